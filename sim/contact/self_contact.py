"""The distance between an arm's own links, by their true surfaces.

The hulls of an arm's own links often overlap where the links do not, as at a forked wrist. So a hull only raises the
question, and the mesh's triangles settle it.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array
from sim.contact.surfaces import TrueSurfaces
from sim.geometry.two_stage import Scene, measure
from sim.jit import kernel
from sim.model.cell import Cell
from sim.model.chain import place_bodies
from sim.proximity import Closest, Near, Nearest, Proximity, distance_gradient, list_near, tabulate_parts

CONFIRM_BELOW = 1e-3
"""Metres. Hulls further apart than this are trusted, since the surfaces inside them are at least as far apart."""
_TOUCHING = 1e-12


class SelfProximity(Proximity):
    """A `Proximity` in which hulls that are nearer than `CONFIRM_BELOW` give way to the true surfaces.

    Surfaces that cross have hardly any depth, so in contact the distance is the hulls'.
    """

    @functools.cached_property
    def _of_meshes(self) -> Array:
        is_hull = tabulate_parts(self.cell).are_mesh_hulls
        return is_hull[self.pairs["a"]] | is_hull[self.pairs["b"]]

    @functools.cached_property
    def _surfaces(self) -> Proximity:
        """The same pairs, with triangles in place of hulls."""
        pairs = np.column_stack([self.pairs["a"], self.pairs["b"]])
        arms = frozenset(tabulate_parts(self.cell).owners[pairs.ravel()].tolist())
        return _find_true_surfaces(self.cell.shaped_like or self.cell, arms).make_proximity(pairs)

    def along(self, q: ArrayLike, ceiling: float = math.inf) -> Nearest:
        rows = finite_array(q, "joint positions", (None, self.cell.dof))
        distances, nearest = super().along(rows, ceiling)
        for row in np.flatnonzero(distances < min(CONFIRM_BELOW, ceiling)).tolist():
            distances[row], nearest[row] = self._find_minimum_distance(rows[row], ceiling)
        return Nearest(distances, nearest)

    def distance(self, q: ArrayLike) -> float:
        return float(self.along(np.asarray(q)[None]).distance[0])

    def closest(self, q: ArrayLike) -> Closest | None:
        return self._closest_of(
            *self._find_minimum_distance(finite_array(q, "joint positions", (self.cell.dof,)), math.inf)
        )

    def near_along(self, q: Array, ceiling: float) -> Near:
        """Leaves out the pairs that only their hulls bring within `CONFIRM_BELOW`."""
        found = list_near(self, finite_array(q, "joint positions", (None, self.cell.dof)), ceiling)
        doubtful = (found.distance < CONFIRM_BELOW) & self._of_meshes[found.pair]
        for entry in np.flatnonzero(doubtful).tolist():
            pair = int(found.pair[entry])
            gap = self._measure_surfaces(pair, q[found.row[entry]], 0.0, CONFIRM_BELOW)
            if gap > CONFIRM_BELOW:
                found.distance[entry] = math.inf
            elif gap > 0:
                found.distance[entry], surfaces = gap, self._surfaces
                _gradient(self.cell.chain, surfaces.scene, surfaces.pairs, pair, found.gradient[entry])
        kept = found.distance < ceiling
        return Near(found.row[kept], found.distance[kept], found.gradient[kept])

    def are_apart(self, q: Array, gap: float) -> Array:
        """For each of the (rows, dof) poses ``q``, whether all the surfaces are ``gap`` metres apart or more."""
        are_apart = super().along(q, gap).pair < 0
        for row in (~are_apart).nonzero()[0].tolist():
            are_apart[row] = not self.touch_in_all(q[[row]], gap)
        return are_apart

    def touch_in_all(self, q: Array, gap: float) -> bool:
        """Whether the surfaces of some pair are within ``gap`` metres in each of the (rows, dof) poses ``q``."""
        return all(self.find_touching_groups(row, gap, [len(self.pairs)])[0] for row in q)

    def find_touching_groups(self, q: Array, gap: float, sizes: Sequence[int]) -> list[bool]:
        """The pairs come in groups of those ``sizes``. Return whether each has one within ``gap`` metres at ``q``."""
        hulls, of_meshes = self.each(q, 2 * gap, floor=0.0).tolist(), self._of_meshes.tolist()

        def touches(first: int, end: int) -> bool:
            near = sorted((pair for pair in range(first, end) if hulls[pair] < gap), key=hulls.__getitem__)
            return any(not of_meshes[pair] or self._measure_surfaces(pair, q, gap, gap) < gap for pair in near)

        return list(itertools.starmap(touches, itertools.pairwise(itertools.accumulate(sizes, initial=0))))

    def _find_minimum_distance(self, q: Array, ceiling: float) -> tuple[float, int]:
        hulls = self.each(q, ceiling)
        least, nearest = ceiling, -1
        for pair in np.argsort(hulls).tolist():
            if hulls[pair] >= least:
                break
            distance = hulls[pair]
            if distance < CONFIRM_BELOW and self._of_meshes[pair]:
                gap = self._measure_surfaces(pair, q, _TOUCHING, max(least, _TOUCHING))
                distance = gap if gap > _TOUCHING else min(distance, 0.0)
                if gap > _TOUCHING:
                    for field in ("distance", "normal", "on_a"):
                        self.pairs[field][pair] = self._surfaces.pairs[field][pair]
            if distance < least:
                least, nearest = distance, pair
        return least, nearest

    def _measure_surfaces(self, pair: int, q: Array, floor: float, ceiling: float) -> float:
        surfaces, positions = self._surfaces, np.ascontiguousarray(q, dtype=float)
        return _measure_pair(self.cell.chain, surfaces.scene, surfaces.pairs, pair, positions, floor, float(ceiling))


@functools.lru_cache(maxsize=16)
def _find_true_surfaces(cell: Cell, arms: frozenset[int]) -> TrueSurfaces:
    return TrueSurfaces.of(cell, [index for index, part in enumerate(cell.parts) if part.arm in arms])


@kernel
def _measure_pair(chain: Array, scene: Scene, pairs: Array, pair: int, q: Array, floor: float, ceiling: float) -> float:
    place_bodies(chain, q, scene.poses)
    return measure(scene, pairs[pair], floor, ceiling)


@kernel
def _gradient(chain: Array, scene: Scene, pairs: Array, pair: int, gradient: Array) -> None:
    distance_gradient(chain, scene, pairs[pair], gradient)
