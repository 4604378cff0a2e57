"""What is known of where two arms collide. It begins as a grid, and learns wherever a plan runs into something.

Refining every boundary to a tenth of a millimetre would spend nearly all its work where no plan goes.

The map is a set of points, in *pieces* that are each proved to be connected. Pieces merge at two levels:

- where a line between them breaks the clearance. Those regions are certain, and support bounds and refusals;
- where one comes within `GUARD` of it. Plans go round those regions, and so have room for their proof.
"""

import math

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from planners.coordination.mapping.grid import first_map
from planners.coordination.mapping.probing import GUARD, SHALLOW, walk
from planners.coordination.mapping.regions import Region, RegionName
from planners.coordination.mapping.space import SPACING, CoordinationSpace
from sim.arrays import Array

ACROSS = np.array([0.5, -0.5])
"""Across any timing's curve: a metre of travel, by which the first arm is further ahead of the second."""
_RAY_SPACINGS = 2.0
_JOIN_SPACINGS = 4.0
"""How far a boundary is looked for, and another region to join, in spacings of the grid."""
_MOST_JOINS = 4
_MOST_LEGS = 4000
_BARELY = 1e-12
"""The depth that is recorded of a point just inside a boundary."""


class CollisionMap:
    """The regions of a ``space`` in which its ``arms`` are nearer than ``clearance``.

    Attributes:
        labels: the first map, at the nodes of the space's axes: 0 where free.
    """

    def __init__(self, space: CoordinationSpace, clearance: float) -> None:
        self.space, self.arms, self.clearance = space, space.arms, clearance
        self.labels, depth = first_map(space, clearance)
        i, j = _outlines(self.labels)
        self._points = np.column_stack([space.axes[0].metres[i], space.axes[1].metres[j]])
        self._depth = depth[i, j].astype(float)
        self._is_traced = np.zeros(len(i), dtype=bool)
        labels, self._piece = np.unique(self.labels[i, j], return_inverse=True)
        self._certain, self._guarded = DisjointSet(range(len(labels))), DisjointSet(range(len(labels)))
        self._regions: dict[bool, list[Region]] = {}

        # A grid sees a thin region, or the tip of a thick one, only as scattered nodes.
        for piece, size in enumerate(np.bincount(self._piece).tolist()):
            own = np.flatnonzero(self._piece == piece)
            is_thick = size > 8 and np.count_nonzero(self.labels == labels[piece]) > size
            if not is_thick:
                self._grow(self._points[own[self._depth[own].argmax()]], piece, is_thin=True)

    @property
    def regions(self) -> list[Region]:
        """Those that a plan goes round: the arms come within `GUARD` of the clearance all through them."""
        return self._regions_at(certain=False)

    @property
    def certain_regions(self) -> list[Region]:
        """Those that every safe timing goes round: the arms break the clearance all through them."""
        return self._regions_at(certain=True)

    def learn(self, points: Array) -> None:
        """Finds the boundary to both sides of ``points``, at which a timing came too near, and what they belong to."""
        rays = _RAY_SPACINGS * self.space.spacing * ACROSS
        (inside_a, outside_a), (inside_b, outside_b) = (self._cast(points, points + ray) for ray in (rays, -rays))
        is_inside = ~np.isnan(inside_a[:, 0] + inside_b[:, 0])
        middles = np.where(is_inside[:, None], inside_a + inside_b, outside_a + outside_b) / 2
        depths = self.clearance - self.space.along(middles).distance
        is_thin = np.abs(outside_a - outside_b).sum(axis=1) < _RAY_SPACINGS * self.space.spacing
        for k in np.argsort(-depths).tolist():
            piece = len(self._certain)
            self._certain.add(piece)
            self._guarded.add(piece)
            self._add(np.array([middles[k], outside_a[k], outside_b[k]]), piece, np.array([depths[k], 0, 0]))
            if is_inside[k]:
                self._add(np.array([inside_a[k], inside_b[k]]), piece, _BARELY)
            self._grow(middles[k], piece, is_thin[k])

    def sharpen(self, places: Array, leading: Array) -> None:
        """Finds the boundary beyond some of a region's own ``places``, on the side where arm 0 or 1 is ``leading``."""
        known = [int(np.abs(self._points - point).sum(axis=1).argmin()) for point in self.space.points(places)]
        starts, pieces = self._points[known], self._piece[known]
        rays = _RAY_SPACINGS * self.space.spacing * np.outer(1 - 2 * leading, ACROSS)
        inside, outside = self._cast(starts, starts + rays)
        is_inside = ~np.isnan(inside[:, 0]) & (self._depth[known] > 0)
        self._add(inside[is_inside], pieces[is_inside], _BARELY)
        self._add(outside, pieces, 0.0)

    def _cast(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """How far along each line the arms break the clearance (NaN if not at all), and are within the guard of it."""
        shares = self.space.proved_shares(starts, ends, self.clearance)[:, None]
        inside = starts + shares.clip(min=0) * (ends - starts)
        further = self.space.proved_shares(inside, ends, self.clearance + GUARD)[:, None]
        return np.where(shares < 0, np.nan, inside), inside + further.clip(min=0) * (ends - inside)

    def _add(self, points: Array, piece: Array | int, depth: Array | float, is_traced: bool = False) -> None:
        def extended(known: Array, new: Array | float) -> Array:
            return np.append(known, np.broadcast_to(new, len(points)))

        self._points = np.vstack([self._points, points.clip(0, self.space.size)])
        self._piece, self._depth = extended(self._piece, piece), extended(self._depth, depth)
        self._is_traced = extended(self._is_traced, is_traced)
        self._regions.clear()

    def _grow(self, point: Array, piece: int, is_thin: bool) -> None:
        """Joins a point to its neighbours. A thin region may go on unseen, so it is then traced to both its ends."""
        point = point.clip(0, self.space.size)
        self._join(point, piece)
        if (is_thin or self._certain.subset_size(piece) == 1) and not self._was_traced(point, piece):
            for heading in (math.pi / 4, -3 * math.pi / 4):
                self._trace(point, piece, heading)

    def _join(self, point: Array, piece: int) -> None:
        """Tries the lines to the nearest points of other regions."""
        apart = np.abs(self._points - point).sum(axis=1)
        near = np.flatnonzero((apart < _JOIN_SPACINGS * self.space.spacing) & (self._depth != _BARELY))
        near = near[np.argsort(apart[near] - self._depth[near])]
        _, nearest_of_each = np.unique(self._piece[near], return_index=True)
        tried = set()
        for target in near[np.sort(nearest_of_each)].tolist():
            other = int(self._piece[target])
            if self._certain.connected(piece, other) or self._certain[other] in tried:
                continue
            line = point, self._points[target]
            if self._depth[target] > 0 and self._collides(*line, self.clearance):
                self._certain.merge(piece, other)
                self._guarded.merge(piece, other)
                continue
            if not self._guarded.connected(piece, other) and self._collides(*line, self.clearance + GUARD):
                self._guarded.merge(piece, other)
            tried.add(self._certain[other])
            if len(tried) == _MOST_JOINS:
                break
        self._regions.clear()

    def _collides(self, start: Array, end: Array, level: float) -> bool:
        """Whether the arms are proved nearer than ``level`` all along a line."""
        return bool(self.space.proved_shares(start[None], end[None], level)[0] == 1)

    def _trace(self, point: Array, piece: int, heading: float) -> None:
        """Walks along a region until it ends, grows thick enough for the grid, or has been traced before."""
        for _ in range(_MOST_LEGS):
            end, depth = walk(self.space.probe, (point[0], point[1]), heading, self._leg, self.clearance)
            if depth <= 0:
                return
            previous, point = point, np.clip(end, 0, self.space.size)
            self._join(point, piece)
            has_ended = depth < SHALLOW or depth > self._leg / 2 or self._was_traced(point, piece)
            self._add(point[None], piece, depth, is_traced=True)
            if has_ended:
                return
            heading = math.atan2(point[1] - previous[1], point[0] - previous[0])

    @property
    def _leg(self) -> float:
        return min(self.space.spacing, SPACING)

    def _was_traced(self, point: Array, piece: int) -> bool:
        is_near = np.abs(self._points - point).sum(axis=1) < 0.6 * self._leg
        return any(self._certain.connected(piece, other) for other in self._piece[is_near & self._is_traced].tolist())

    def _regions_at(self, certain: bool) -> list[Region]:
        if certain not in self._regions:
            merged = self._certain if certain else self._guarded
            oldest = np.empty(len(merged), dtype=int)
            for pieces in merged.subsets():
                oldest[list(pieces)] = min(pieces)
            kept = self._depth > (0 if certain else -np.inf)
            numbers, places = oldest[self._piece[kept]], self.space.places(self._points[kept])
            self._regions[certain] = [
                Region(RegionName(self.arms, number), places[numbers == number])
                for number in np.unique(numbers).tolist()
            ]
        return self._regions[certain]


def _outlines(labels: Array) -> tuple[Array, Array]:
    """The nodes at the edge of each label, but for those labels that others enclose: no timing gets near them."""
    padded = np.pad(labels, 1)
    around = np.array([padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2]])
    i, j = np.nonzero((labels > 0) & (around != labels).any(axis=0))
    exposed = labels[i, j][(around[:, i, j] == 0).any(axis=0)]
    kept = np.isin(labels[i, j], exposed)
    return i[kept], j[kept]
