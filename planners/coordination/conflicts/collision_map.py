"""What is known of where two arms collide. It begins as a grid, and learns wherever a plan runs into something.

Refining every boundary to a tenth of a millimetre would spend nearly all its work where no plan goes.

The map is a set of points, in *pieces* that are each proved to be connected. Pieces merge at two levels:

- where a line between them breaks the clearance. Those regions are certain, and support bounds and refusals;
- where one comes within `GUARD` of it. Plans go round those regions, and so have room for their proof.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from planners.budget import Budget
from planners.coordination.conflicts.grid import map_on_grid
from planners.coordination.conflicts.known_points import KnownPoints
from planners.coordination.conflicts.probing import GUARD, SHALLOW, walk
from planners.coordination.conflicts.regions import Region, RegionName
from planners.coordination.conflicts.settings import MAP
from planners.coordination.conflicts.space import CoordinationSpace
from sim.arrays import Array

ACROSS = np.array([0.5, -0.5])
"""Across any timing's curve: a metre of travel, by which the first arm is further ahead of the second."""
_HEADINGS = np.pi * np.array([1, -3, 3, -1]) / 4
"""Both ways along a region in which two arms move together, and along one in which they meet head-on."""


class _Edge(NamedTuple):
    """How far rays got while the arms broke the clearance, and then while they were within the guard of it.

    ``inside`` means nothing unless the ray's start ``is_inside``.
    """

    is_inside: Array
    inside: Array
    outside: Array


class CollisionMap:
    """The regions of a ``space`` in which its ``arms`` are nearer than ``clearance``.

    If ``irrelevance`` gives a number for each row of places, only some hundreds of the thin regions are traced: those
    for which it is least. The others are then known only by the grid's nodes in them.

    Attributes:
        labels: the first map, at the nodes of the space's axes: 0 where free.
        is_finished: False if the budget was overdue before every thin region was traced.
    """

    def __init__(
        self,
        space: CoordinationSpace,
        clearance: float,
        budget: Budget | None = None,
        irrelevance: Callable[[Array], Array] | None = None,
    ) -> None:
        self.space, self.arms, self.clearance = space, space.arms, clearance
        self.is_finished = True
        self.labels, depth = map_on_grid(space, clearance)
        i, j = _find_outlines(self.labels)
        labels, pieces, sizes = np.unique(self.labels[i, j], return_inverse=True, return_counts=True)
        points = np.column_stack([space.axes[0].metres[i], space.axes[1].metres[j]])
        self._known = KnownPoints(MAP.join_spacings * space.spacing)
        self._known.add(points, pieces, is_certain=True, depth=depth[i, j])
        self._certain, self._guarded = DisjointSet(range(len(labels))), DisjointSet(range(len(labels)))
        self._regions: dict[bool, list[Region]] = {}

        # A grid sees a thin region, or the tip of a thick one, only as scattered nodes: pieces that are all outline.
        is_thin = (sizes <= MAP.small_piece) | (np.bincount(self.labels[self.labels > 0])[labels] == sizes)
        deepest = np.lexsort((depth[i, j], pieces))[sizes.cumsum() - 1]
        thin = np.flatnonzero(is_thin)
        if irrelevance is not None and len(thin) > MAP.most_traced:
            thin = np.sort(thin[np.argsort(irrelevance(space.places(points[deepest[thin]])))[: MAP.most_traced]])
        for piece in thin.tolist():
            if budget and budget.is_overdue:
                self.is_finished = False
                break
            self._grow(points[deepest[piece]], piece, is_thin=True)

    @property
    def regions(self) -> list[Region]:
        """Those that a plan goes round: the arms come within `GUARD` of the clearance all through them."""
        return self._list_regions(certain=False)

    @property
    def certain_regions(self) -> list[Region]:
        """Those that every safe timing goes round: the arms break the clearance all through them."""
        return self._list_regions(certain=True)

    def learn(self, points: Array) -> None:
        """Finds the boundary to both sides of ``points``, at which a timing came too near, and what they belong to."""
        ray = MAP.ray_spacings * self.space.spacing
        ahead, behind = self._cast(points, ray * ACROSS), self._cast(points, -ray * ACROSS)
        is_inside = ahead.is_inside & behind.is_inside
        middles = np.where(is_inside[:, None], ahead.inside + behind.inside, ahead.outside + behind.outside) / 2
        depths = (self.clearance - self.space.along(middles).distance).clip(min=0)
        is_thin = np.abs(ahead.outside - behind.outside).sum(axis=1) < ray
        for k in np.argsort(-depths).tolist():
            piece = len(self._certain)
            self._certain.add(piece)
            self._guarded.add(piece)
            self._add(middles[k][None], piece, is_certain=depths[k] > 0, depth=depths[k])
            self._add(np.array([ahead.outside[k], behind.outside[k]]), piece, is_certain=False)
            if is_inside[k]:
                self._add(np.array([ahead.inside[k], behind.inside[k]]), piece, is_certain=True)
            self._grow(middles[k].clip(0, self.space.size), piece, is_thin[k])

    def sharpen(self, places: Array, leading: Array) -> None:
        """Finds the boundary beyond some of a region's own ``places``, on the side where arm 0 or 1 is ``leading``."""
        starts = np.concatenate(
            [self._known.near(point, self.space.spacing)[:1] for point in self.space.points(places)]
        )
        edge = self._cast(starts["at"], MAP.ray_spacings * self.space.spacing * np.outer(1 - 2 * leading, ACROSS))
        is_certain = edge.is_inside & starts["is_certain"]
        self._add(edge.inside[is_certain], starts["piece"][is_certain], is_certain=True)
        self._add(edge.outside, starts["piece"], is_certain=False)

    def _cast(self, starts: Array, rays: Array) -> _Edge:
        ends = starts + rays
        shares = self.space.prove_collision_along(starts, ends, self.clearance)
        inside = starts + shares.clip(min=0)[:, None] * rays
        further = self.space.prove_collision_along(inside, ends, self.clearance + GUARD)
        return _Edge(shares >= 0, inside, inside + further.clip(min=0)[:, None] * (ends - inside))

    def _add(self, points: Array, piece: Array | int, is_certain: bool, depth: float = 0.0) -> None:
        self._known.add(points.clip(0, self.space.size), piece, is_certain, depth)
        self._regions.clear()

    def _grow(self, point: Array, piece: int, is_thin: bool) -> None:
        """Joins a point to its neighbours. A thin region may go on unseen, so it is then traced to its ends."""
        self._join(point, piece)
        is_alone = self._certain.subset_size(piece) == 1
        if (is_thin or is_alone) and not self._was_traced(point, piece, self.space.spacing):
            for heading in _HEADINGS.tolist():
                self._trace(point, piece, heading)

    def _join(self, point: Array, piece: int) -> None:
        """Tries the lines to the nearest points of other regions."""
        near = self._known.near(point, MAP.join_spacings * self.space.spacing)
        near = near[(near["depth"] > 0) | ~near["is_certain"]]  # no line can be proved up to the very boundary
        _, nearest_of_each = np.unique(2 * near["piece"] + near["is_certain"], return_index=True)
        failures = Counter[int]()
        for target in near[np.sort(nearest_of_each)]:
            other = int(target["piece"])
            if self._certain.connected(piece, other) or failures[self._certain[other]] > 1:
                continue
            if target["is_certain"] and self._collides(point, target["at"], self.clearance):
                self._certain.merge(piece, other)
                self._guarded.merge(piece, other)
                continue
            if not self._guarded.connected(piece, other) and self._collides(
                point, target["at"], self.clearance + GUARD
            ):
                self._guarded.merge(piece, other)
            failures[self._certain[other]] += int(target["is_certain"] or not self._guarded.connected(piece, other))
            if len(failures) > MAP.most_failed_joins:
                break

    def _collides(self, start: Array, end: Array, level: float) -> bool:
        """Whether the arms are proved nearer than ``level`` all along a line."""
        return bool(self.space.prove_collision_along(start[None], end[None], level)[0] == 1)

    def _trace(self, point: Array, piece: int, heading: float) -> None:
        """Walks along a region until it ends, grows thick enough for the grid, or has been traced before."""
        spacing = self.space.spacing
        for _ in range(MAP.most_trace_steps):
            end, depth = walk(self.space.probe, (point[0], point[1]), heading, spacing, self.clearance)
            leg = np.clip(end, 0, self.space.size) - point
            if depth <= 0 or not leg.any():
                return
            point, heading = np.clip(end, 0, self.space.size), math.atan2(leg[1], leg[0])
            self._join(point, piece)
            has_ended = depth < SHALLOW or depth > spacing / 2 or self._was_traced(point, piece, np.abs(leg).sum())
            self._known.add(point[None], piece, is_certain=True, depth=depth, is_traced=True)
            if has_ended:
                return

    def _was_traced(self, point: Array, piece: int, leg: float) -> bool:
        """Whether an earlier walk, in legs of this length, came by."""
        near = self._known.near(point, 0.6 * leg)
        return any(self._certain.connected(piece, other) for other in near["piece"][near["is_traced"]].tolist())

    def _list_regions(self, certain: bool) -> list[Region]:
        if certain not in self._regions:
            merged = self._certain if certain else self._guarded
            oldest = np.empty(len(merged), dtype=int)
            for pieces in merged.subsets():
                oldest[list(pieces)] = min(pieces)
            known = self._known.table[self._known.table["is_certain"]] if certain else self._known.table
            known = known[np.argsort(oldest[known["piece"]], kind="stable")]
            numbers, starts = np.unique(oldest[known["piece"]], return_index=True)
            places = np.split(self.space.places(known["at"]), starts)[1:]
            names = [RegionName(self.arms, number) for number in numbers.tolist()]
            self._regions[certain] = [Region(*both) for both in zip(names, places, strict=True)]
        return self._regions[certain]


def _find_outlines(labels: Array) -> tuple[Array, Array]:
    """The nodes at the edge of each label, but for those labels that others enclose: no timing gets near them."""
    i, j = np.divmod(np.flatnonzero(labels), labels.shape[1])
    padded = np.pad(labels, 1)
    around = np.array([padded[i + 2, j + 1], padded[i, j + 1], padded[i + 1, j + 2], padded[i + 1, j]])
    is_edge = (around != labels[i, j]).any(axis=0)
    i, j = i[is_edge], j[is_edge]
    exposed = labels[i, j][(around[:, is_edge] == 0).any(axis=0)]
    kept = np.isin(labels[i, j], exposed)
    return i[kept], j[kept]
