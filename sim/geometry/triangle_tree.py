"""A bounding-volume hierarchy of oriented boxes over a mesh's triangles (Gottschalk, Lin and Manocha, 1996).

Each box lies flat along its piece of the surface, so its thickness falls with the square of its size. A query then
opens about as many boxes at every level. Boxes along fixed axes would stick out of a slanted sheet, and the work would
grow with the square root of the number of triangles.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sim.arrays import Array, Record
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.meshes import CACHED_FILES
from sim.geometry.shells import find_winding_signs, label_shells
from sim.geometry.vectors import ZERO, Vector, add, add_scaled, cross, dot, row, scale, set_row, subtract, unit
from sim.jit import inline, inner, kernel

NODE = np.dtype(
    [
        ("frame", "f8", (4, 3)),  # a box's three half-sides and centre; or a triangle's two edges, zeros and corner
        ("children", "i4"),  # the first of two that follow each other, counted from the root; 0 for a triangle
        ("winding", "i4"),  # a triangle's winding sign; for a box, 1 if it holds any triangle of a closed shell
    ],
    align=True,
)
_SPLITS_AT_THE_MEAN = 64
"""Deeper boxes are split into equal halves instead, which bounds the depth."""
MAX_DEPTH = _SPLITS_AT_THE_MEAN + 32
_PADDING = 1e-11
"""Metres round each box, for rounding."""


class TriangleTree(NamedTuple):
    """The `NODE` table, which begins with the root; and (shells, 3) ``samples``, a vertex of each connected piece."""

    nodes: Array
    samples: Array


@functools.lru_cache(maxsize=CACHED_FILES)
def build_tree(surface: Surface) -> TriangleTree:
    corners, count = surface.vertices[surface.faces].astype(float), len(surface.faces)
    _, first_of_shell = np.unique(label_shells(surface), return_index=True)
    samples = corners[first_of_shell, 0]
    nodes, ranges = np.zeros(2 * count - 1, NODE), np.zeros((2 * count - 1, 3), dtype=np.int64)
    stack = np.zeros(MAX_DEPTH + 2, dtype=np.int64)
    _fill_tree(np.ascontiguousarray(corners), find_winding_signs(surface), nodes, ranges, stack)
    return TriangleTree(nodes, samples)


@inline
def _find_centroid(triangle: Array) -> Vector:
    return scale(add(add(row(triangle, 0), row(triangle, 1)), row(triangle, 2)), 1.0 / 3.0)


@inner
def _choose_axes(corners: Array, first: int, end: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Return the triangles' longest direction, a second axis, their mean normal, and their mean point."""
    normal, mean = ZERO, ZERO
    for index in range(first, end):
        a, b, c = row(corners[index], 0), row(corners[index], 1), row(corners[index], 2)
        own = cross(subtract(b, a), subtract(c, a))
        normal = add_scaled(normal, own, math.copysign(1.0, dot(own, normal)))
        mean = add_scaled(mean, _find_centroid(corners[index]), 1.0 / (end - first))
    z = unit(normal)
    u = unit(cross(z, (1.0, 0.0, 0.0) if abs(z[0]) < 0.6 else (0.0, 1.0, 0.0)))
    v = cross(z, u)
    uu = uv = vv = 0.0
    for index in range(first, end):
        for corner in range(3):
            offset = subtract(row(corners[index], corner), mean)
            along_u, along_v = dot(offset, u), dot(offset, v)
            uu, uv, vv = uu + along_u * along_u, uv + along_u * along_v, vv + along_v * along_v
    angle = 0.5 * math.atan2(2.0 * uv, uu - vv)
    x = add_scaled(scale(u, math.cos(angle)), v, math.sin(angle))
    return x, cross(z, x), z, mean


@inner
def _fit_box(node: Record, corners: Array, first: int, end: int, axes: tuple[Vector, Vector, Vector]) -> None:
    centre = ZERO
    for k in range(3):
        low, high = math.inf, -math.inf
        for index in range(first, end):
            for corner in range(3):
                height = dot(row(corners[index], corner), axes[k])
                low, high = min(low, height), max(high, height)
        set_row(node["frame"], k, scale(axes[k], 0.5 * (high - low) + _PADDING))
        centre = add_scaled(centre, axes[k], 0.5 * (low + high))
    set_row(node["frame"], 3, centre)


@inner
def _partition(corners: Array, signs: Array, first: int, end: int, axis: Vector, level: float) -> int:
    """Move the triangles that are below ``level`` along the ``axis`` to the front, and return where they end."""
    middle = first
    for index in range(first, end):
        if dot(_find_centroid(corners[index]), axis) < level:
            for corner in range(3):
                other = row(corners[middle], corner)
                set_row(corners[middle], corner, row(corners[index], corner))
                set_row(corners[index], corner, other)
            signs[middle], signs[index] = signs[index], signs[middle]
            middle += 1
    return middle


@kernel
def _fill_tree(corners: Array, signs: Array, nodes: Array, ranges: Array, stack: Array) -> None:
    """It reorders the (n, 3, 3) ``corners`` and their ``signs``. ``ranges`` has each node's first, end and depth."""
    ranges[0, 1], used, waiting = len(corners), 1, 1
    while waiting:
        waiting -= 1
        index = stack[waiting]
        node, first, end, depth = nodes[index], ranges[index, 0], ranges[index, 1], ranges[index, 2]
        if end - first == 1:
            origin = row(corners[first], 0)
            set_row(node["frame"], 0, subtract(row(corners[first], 1), origin))
            set_row(node["frame"], 1, subtract(row(corners[first], 2), origin))
            set_row(node["frame"], 3, origin)
            node["winding"] = signs[first]
            continue
        x, y, z, mean = _choose_axes(corners, first, end)
        _fit_box(node, corners, first, end, (x, y, z))
        for triangle in range(first, end):
            node["winding"] |= abs(signs[triangle])

        # Two sheets that face each other have one mean normal, and may be further apart than they are long.
        length, thickness = row(node["frame"], 0), row(node["frame"], 2)
        across = z if dot(thickness, thickness) > dot(length, length) else x
        middle = _partition(corners, signs, first, end, across, dot(mean, across))
        if depth >= _SPLITS_AT_THE_MEAN or not first < middle < end:
            middle = (first + end) // 2
        node["children"] = used
        ranges[used, 0], ranges[used, 1], ranges[used, 2] = first, middle, depth + 1
        ranges[used + 1, 0], ranges[used + 1, 1], ranges[used + 1, 2] = middle, end, depth + 1
        stack[waiting], stack[waiting + 1] = used + 1, used
        used, waiting = used + 2, waiting + 2
