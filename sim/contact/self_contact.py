"""The distance between an arm's own links, by their true surfaces.

The hulls of an arm's own links often overlap where the links do not, as at a forked wrist. So a hull only raises the
question, and the mesh's triangles settle it.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array
from sim.geometry.surfaces import Gap, Solid, are_within, surface_gap
from sim.geometry.two_stage import Scene
from sim.jit import kernel
from sim.model.cell import Part
from sim.model.chain import place_bodies
from sim.proximity import Closest, Near, Nearest, Proximity, distance_gradient

CONFIRM_BELOW = 1e-3
"""Metres. Hulls further apart than this are trusted, since the surfaces inside them are at least as far apart."""


class SelfProximity(Proximity):
    """A `Proximity` in which hulls that are nearer than `CONFIRM_BELOW` give way to the true surfaces.

    Surfaces that cross have no depth, so in contact the distance is the hulls'.
    """

    @functools.cached_property
    def _of_meshes(self) -> Array:
        is_mesh = np.array([bool(part.convex.source) for part in self.cell.parts])
        return is_mesh[self.pairs["a"]] | is_mesh[self.pairs["b"]]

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
        found = self._list_near(finite_array(q, "joint positions", (None, self.cell.dof)), ceiling)
        doubtful = (found.distance < CONFIRM_BELOW) & self._of_meshes[found.pair]
        for entry in np.flatnonzero(doubtful).tolist():
            pair = int(found.pair[entry])
            _place(self.cell.chain, np.ascontiguousarray(q[found.row[entry]]), self.scene.poses)
            gap = self._gap(pair, CONFIRM_BELOW)
            if gap is None:
                found.distance[entry] = math.inf
            elif gap.distance > 0:
                self._keep(pair, gap)
                found.distance[entry] = gap.distance
                _gradient(self.cell.chain, self.scene, self.pairs, pair, found.gradient[entry])
        kept = found.distance < ceiling
        return Near(found.row[kept], found.distance[kept], found.gradient[kept])

    def touch_in_all(self, q: Array, gap: float) -> bool:
        """Whether the surfaces of some pair are within ``gap`` metres in each of the (rows, dof) poses ``q``."""
        return all(self._touch(row, gap) for row in q)

    def _touch(self, q: Array, gap: float) -> bool:
        hulls = self.each(q, 2 * gap, floor=0.0)
        near = [pair for pair in np.argsort(hulls).tolist() if hulls[pair] < gap]
        return any(not self._of_meshes[pair] or are_within(*self._place_solids(pair), gap) for pair in near)

    def _find_minimum_distance(self, q: Array, ceiling: float) -> tuple[float, int]:
        hulls = self.each(q, ceiling)
        least, nearest = ceiling, -1
        for pair in np.argsort(hulls).tolist():
            if hulls[pair] >= least:
                break
            distance = hulls[pair]
            if distance < CONFIRM_BELOW and self._of_meshes[pair]:
                gap = self._gap(pair, least)
                if gap is None:
                    continue
                if gap.distance > 0:
                    self._keep(pair, gap)
                distance = gap.distance or min(distance, 0.0)
            if distance < least:
                least, nearest = distance, pair
        return least, nearest

    def _gap(self, pair: int, ceiling: float) -> Gap | None:
        """Between a pair's true surfaces, where they were last placed."""
        return surface_gap(*self._place_solids(pair), max(ceiling, 0.0))

    def _place_solids(self, pair: int) -> tuple[Solid, Array, Solid, Array]:
        a, b = (self.cell.parts[self.pairs[end][pair]] for end in "ab")
        world_from_a, world_from_b = (np.vstack([self.scene.poses[part.body].T, [0, 0, 0, 1]]) for part in (a, b))
        return solid_of(a), world_from_a, solid_of(b), world_from_b

    def _keep(self, pair: int, gap: Gap) -> None:
        record = self.pairs[pair]
        record["distance"], record["on_a"] = gap.distance, gap.point_a
        record["normal"] = (gap.point_b - gap.point_a) / gap.distance


@functools.lru_cache(maxsize=1024)
def solid_of(part: Part) -> Solid:
    return Solid(part.convex)


@kernel
def _place(chain: Array, q: Array, poses: Array) -> None:
    place_bodies(chain, q, poses)


@kernel
def _gradient(chain: Array, scene: Scene, pairs: Array, pair: int, gradient: Array) -> None:
    distance_gradient(chain, scene, pairs[pair], gradient)
