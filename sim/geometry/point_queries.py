"""The distance from points to a mesh's triangles."""

import math
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.geometry.epa import PosedPair
from sim.geometry.mesh_distance import make_scratch, measure_meshes
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.support import PART, VERTEX
from sim.geometry.triangle_tree import build_tree
from sim.geometry.vectors import IDENTITY, Frame, add_scaled, row, set_row
from sim.jit import kernel


class NearestPoints(NamedTuple):
    """For each point: its ``distance`` in metres, which is negative inside a closed shell; and the mesh's ``point``."""

    distance: Array
    point: Array


class PointQuery:
    def __init__(self, surface: Surface) -> None:
        self._parts = np.zeros(2, PART)
        self._parts["count"], self._parts["root"], self._parts["body_from_surface"] = 1, (-1, 0), np.eye(4, 3)
        self._tables = (np.zeros(1, VERTEX), np.zeros(0, np.int32), build_tree(surface).nodes, make_scratch())

    def measure(self, points: Array) -> NearestPoints:
        """From (n, 3) points in the surface's frame."""
        found = NearestPoints(np.empty(len(points)), np.empty((len(points), 3)))
        _measure_points(self._parts, *self._tables, np.zeros(2, np.int32), np.ascontiguousarray(points), found)
        return found


@kernel
def _measure_points(
    parts: Array,
    vertices: Array,
    neighbours: Array,
    nodes: Array,
    scratch: Array,
    last: Array,
    points: Array,
    found: NearestPoints,
) -> None:
    """The first of the ``parts`` is a point at its own origin, and the second is the mesh."""
    x, y, z, _ = IDENTITY
    for index in range(len(points)):
        pair = PosedPair(parts[0], Frame(x, y, z, row(points, index)), parts[1], IDENTITY, vertices, neighbours)
        distance, normal, on_a = measure_meshes(pair, nodes, scratch[0], last, x, -math.inf, math.inf)
        found.distance[index] = distance
        set_row(found.point, index, add_scaled(on_a, normal, distance))
