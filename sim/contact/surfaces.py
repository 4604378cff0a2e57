"""Distances between the true surfaces of parts that collide as hulls, to confirm what the hulls suggest."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.model.cell import Cell
from sim.proximity import Proximity


class TrueSurfaces(NamedTuple):
    """A ``cell`` with more parts, and for each of its original parts the index of the one that ``stands_in`` for it."""

    cell: Cell
    stands_in: Array

    @classmethod
    def of(cls, cell: Cell, parts: Collection[int]) -> "TrueSurfaces":
        """Each hull of a mesh among those ``parts`` gives way to the mesh's triangles."""
        hulls = [index for index in parts if cell.parts[index].convex.is_a_mesh_hull]
        exact = [replace(cell.parts[index], convex=cell.parts[index].convex.as_triangles()) for index in hulls]
        stands_in = np.arange(len(cell.parts))
        stands_in[hulls] = len(cell.parts) + np.arange(len(hulls))
        return cls(cell.with_parts(exact), stands_in)

    def make_proximity(self, pairs: Array) -> Proximity:
        """For (n, 2) indices of the original parts."""
        return Proximity(self.cell, self.stands_in[pairs])
