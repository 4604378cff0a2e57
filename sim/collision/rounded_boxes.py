"""Rounded boxes: the simple shapes that bound a cell's parts. A ball, a capsule and a box are each their own bound."""

import functools
import math
import struct
from collections.abc import Sequence

import numpy as np

from sim.arrays import Array, Record
from sim.geometry.convex import CACHED_HULLS, Convex
from sim.geometry.poses import z_along
from sim.geometry.vectors import Frame, Vector, add_scaled, dot, subtract, unrotate
from sim.jit import inline
from sim.lanes import Lanes, absolute, find_below, maximum, minimum, select, square_root

BOX = np.dtype(
    [
        ("on_body", "f8", (4, 3)),  # its `Frame`
        ("half", "f8", 3),  # the sides of its core
        ("radius", "f8"),  # added all round the core
        ("ball", "f8"),  # the radius of a sphere about its centre that holds its parts
        ("body", "i8"),
        ("placed_for", "i8"),  # the batch for which it was last placed in the world
        ("is_exact", "i8"),  # whether it is the very shape of its one part
    ]
)
_BOX_CORNERS = np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)], dtype=float)
_ROUNDING = 1e-12
"""Metres."""


def fit_boxes(groups: Sequence[Sequence[Convex]]) -> Array:
    """Return a `BOX` round each group of parts. Its ``body`` is still to be filled in."""
    keys = (
        tuple((part.points.astype(float, copy=False).tobytes(), part.radius, part.cylinder) for part in group)
        for group in groups
    )
    boxes = np.frombuffer(bytearray().join(map(_fit_box, keys)), BOX)
    boxes["is_exact"][[group[0].collides_as_triangles for group in groups]] = False
    return boxes


@functools.lru_cache(maxsize=8 * CACHED_HULLS)
def _fit_box(parts: tuple[tuple[bytes, float, bool], ...]) -> bytes:
    """Each part is the bytes of its points, its radius, and whether it is a cylinder."""
    solids = [
        Convex(np.frombuffer(points).reshape(-1, 3), radius, is_cylinder) for points, radius, is_cylinder in parts
    ]
    return (len(solids) == 1 and _fit_primitive(solids[0])) or _fit_points(solids)


def _make_box(axes: Array, centre: Array, half: Sequence[float], radius: float, ball: float, is_exact: bool) -> bytes:
    """Return the bytes of a `BOX`."""
    return axes.tobytes() + centre.tobytes() + struct.pack("5d3q", *half, radius, ball, 0, 0, is_exact)


def _fit_primitive(part: Convex) -> bytes | None:
    """Return None unless it is a ball, a capsule, a cylinder or a box."""
    points, radius = part.points, part.radius
    centre = (points[0] + points[-1]) / 2
    if len(points) == 1:
        return _make_box(np.eye(3), centre, (0, 0, 0), radius, radius, True)
    if len(points) == 2 and (half := math.dist(points[0], centre)) > _ROUNDING:
        axes = z_along((points[1] - centre) / half)[:3, :3].T
        if not part.cylinder:
            return _make_box(axes, centre, (0, 0, half), radius, half + radius, True)
        # A disc's edge is rounded as far as its thickness allows.
        rounding = min(radius, 4 * half)
        flat = radius - rounding
        return _make_box(axes, centre, (flat, flat, half), rounding, math.hypot(half, radius), False)
    if len(points) == len(_BOX_CORNERS):
        edges = (points.take((4, 2, 1), axis=0) - points[0]) / 2
        (xx, xy, xz), (_, yy, yz), (_, _, zz) = (edges @ edges.T).tolist()
        sides = [math.sqrt(square) for square in (xx, yy, zz)]
        is_square = max(abs(xy), abs(xz), abs(yz)) < _ROUNDING * min(sides)
        if is_square and np.abs(centre + _BOX_CORNERS @ edges - points).max() < _ROUNDING:
            return _make_box((edges.T / sides).T, centre, sides, radius, math.hypot(*sides) + radius, True)
    return None


def _fit_points(parts: Sequence[Convex]) -> bytes:
    """Along the parts' principal axes: a box, a capsule or something between, whichever is narrowest on average."""
    solids = [_make_bounding_box_hull(part) if part.cylinder else part for part in parts]
    points = np.vstack([solid.points for solid in solids])
    radii = np.repeat([solid.radius for solid in solids], [len(solid.points) for solid in solids])
    offsets = points - points.mean(axis=0)
    axes = np.linalg.eigh(offsets.T @ offsets).eigenvectors.T
    local = points @ axes.T
    low, high = (local - radii[:, None]).min(axis=0), (local + radii[:, None]).max(axis=0)
    middle, extent = (low + high) / 2, (high - low) / 2

    # Each core is the tightest box less some rounding, and its radius is then what holds every point.
    roundings = np.array([radii.min(), *np.outer(extent, [0.5, 1.0]).ravel()])
    cores = (extent - roundings[:, None]).clip(min=0)
    beyond = (np.abs(local - middle) - cores[:, None]).clip(min=0)
    needed = (np.sqrt((beyond * beyond).sum(axis=2)) + radii).max(axis=1) + _ROUNDING
    best = (cores.sum(axis=1) + 2 * needed).argmin()
    ball = (np.linalg.norm(local - middle, axis=1) + radii).max()
    return _make_box(axes, middle @ axes, cores[best], needed[best], ball, False)


def _make_bounding_box_hull(cylinder: Convex) -> Convex:
    start, end = cylinder.points
    x, y, _ = cylinder.radius * z_along((end - start) / np.linalg.norm(end - start))[:3, :3].T
    return Convex((start + end) / 2 + _BOX_CORNERS @ np.array([x, y, (end - start) / 2]))


@inline
def measure_point(box: Record, pose: Frame, point: Vector) -> Lanes:
    """Return the signed distance from a box to a point, in each lane."""
    x, y, z = unrotate(pose, subtract(point, pose.origin))
    x, y, z = absolute(x) - box["half"][0], absolute(y) - box["half"][1], absolute(z) - box["half"][2]
    outside = (maximum(x, 0.0), maximum(y, 0.0), maximum(z, 0.0))
    return square_root(dot(outside, outside)) + minimum(maximum(maximum(x, y), z), 0.0) - box["radius"]


@inline
def _find_nearest_in_core(box: Record, pose: Frame, point: Vector) -> Vector:
    nearest, offset = pose.origin, subtract(point, pose.origin)
    for axis in range(3):
        half = box["half"][axis]
        nearest = add_scaled(nearest, pose[axis], minimum(maximum(dot(offset, pose[axis]), -half), half))
    return nearest


@inline
def _measure_extent(box: Record, pose: Frame, line: Vector) -> Lanes:
    x, y, z = unrotate(pose, line)
    return box["half"][0] * absolute(x) + box["half"][1] * absolute(y) + box["half"][2] * absolute(z)


@inline
def bound_gap(a: Record, pose_a: Frame, b: Record, pose_b: Frame) -> Lanes:
    """Return a lower bound on their distance in each lane: the gap along the line that projecting to and fro finds."""
    on_a = _find_nearest_in_core(a, pose_a, _find_nearest_in_core(b, pose_b, pose_a.origin))
    line = subtract(_find_nearest_in_core(b, pose_b, on_a), on_a)
    gap = dot(subtract(pose_b.origin, pose_a.origin), line)
    gap = gap - _measure_extent(a, pose_a, line) - _measure_extent(b, pose_b, line)
    length = square_root(dot(line, line))
    return select(find_below(1e-9, length), gap / length - (a["radius"] + b["radius"]), -math.inf)
