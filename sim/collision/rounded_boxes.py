"""Rounded boxes: bounds whose gap takes a tenth of the time of GJK. A ball, a capsule and a box are each their own."""

import itertools
from collections.abc import Sequence

import numpy as np

from sim.arrays import Array, Record
from sim.geometry.convex import Convex
from sim.geometry.poses import z_along
from sim.geometry.vectors import Vector, add_scaled, dot, frame, norm, rotate, row, set_row, subtract, transform
from sim.jit import inline, inner

BOX = np.dtype(
    [
        ("body", "i8"),
        ("half", "f8", 3),  # sides
        ("radius", "f8"),  # added all round
        ("on_body", "f8", (4, 3)),  # its `Frame`
        ("in_world", "f8", (4, 3)),
    ],
    align=True,
)


def box_round(parts: Sequence[Convex], body: int) -> Array:
    """One `BOX`: along the parts' principal axes or their first edges, or a capsule, whichever is smallest."""
    if len(parts) == 1 and len(parts[0].points) == 1:
        return _box(body, np.eye(3), parts[0].points[0], np.zeros(3), parts[0].radius)
    solids = [_make_bounding_box_hull(part) if part.cylinder else part for part in parts]
    points = np.vstack([solid.points for solid in solids])
    radii = np.repeat([solid.radius for solid in solids], [len(solid.points) for solid in solids])
    if len(points) == 8:  # the principal axes of a square section could be any
        edges = points[np.linalg.norm(points - points[0], axis=1).argsort()[1:4]] - points[0]
        axes = np.linalg.qr(edges.T).Q.T
    else:
        offsets = points - points.mean(axis=0)
        axes = np.linalg.eigh(offsets.T @ offsets).eigenvectors.T
    local, radius = points @ axes.T, radii.min()
    low, high = (local - radii[:, None]).min(axis=0), (local + radii[:, None]).max(axis=0)
    middle, half = (low + high) / 2, (high - low) / 2 - radius
    # The capsule's ends are drawn in as far as they still hold every point.
    across, along = np.hypot(*(local - middle).T[:2]), np.abs(local[:, 2] - middle[2])
    thickness = (across + radii).max()
    dome = np.sqrt(np.maximum((thickness - radii) ** 2 - across**2, 0))
    core = np.array([0, 0, max((along - dome).max(), 0)])
    if _mean_width(core, thickness) < _mean_width(half, radius):
        half, radius = core, thickness
    return _box(body, axes, middle @ axes, half, radius)


def _box(body: int, axes: Array, middle: Array, half: Array, radius: float) -> Array:
    pose = np.concatenate([axes, middle[None]])
    return np.array((body, half, radius, pose, pose), BOX)


def _mean_width(half: Array, radius: float) -> float:
    return float(half.sum() + 2 * radius)


def _make_bounding_box_hull(cylinder: Convex) -> Convex:
    start, end = cylinder.points
    x, y, _ = cylinder.radius * z_along((end - start) / np.linalg.norm(end - start))[:3, :3].T
    return Convex(np.array([cap + a * x + b * y for cap, a, b in itertools.product((start, end), (-1, 1), (-1, 1))]))


@inline
def place_box(box: Record, poses: Array) -> None:
    pose = frame(poses[box["body"]])
    for axis in range(3):
        set_row(box["in_world"], axis, rotate(pose, row(box["on_body"], axis)))
    set_row(box["in_world"], 3, transform(pose, row(box["on_body"], 3)))


@inline
def _nearest_in(box: Record, point: Vector) -> Vector:
    nearest = row(box["in_world"], 3)
    offset = subtract(point, nearest)
    for k in range(3):
        axis = row(box["in_world"], k)
        nearest = add_scaled(nearest, axis, min(max(dot(offset, axis), -box["half"][k]), box["half"][k]))
    return nearest


@inner
def box_gap(a: Record, b: Record) -> float:
    """A lower bound on their distance: the gap along the line that projecting to and fro finds."""
    offset = subtract(row(b["in_world"], 3), row(a["in_world"], 3))
    on_a = _nearest_in(a, _nearest_in(b, row(a["in_world"], 3)))
    line = subtract(_nearest_in(b, on_a), on_a)
    gap = dot(offset, line)
    for k in range(3):
        gap -= a["half"][k] * abs(dot(row(a["in_world"], k), line)) + b["half"][k] * abs(
            dot(row(b["in_world"], k), line)
        )
    length = norm(line)
    return gap / length - a["radius"] - b["radius"] if length > 1e-9 else -np.inf
