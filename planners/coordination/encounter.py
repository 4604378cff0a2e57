"""The coordination space of two arms: its collision regions, refined wherever a plan comes near them.

Refining a whole boundary to a tenth of a millimetre would spend nearly all its work where no plan goes. Instead each
candidate plan is surveyed in continuous time, and where it breaks the clearance the true boundary is found there.
"""

from collections.abc import Sequence

import numpy as np

from planners.coordination.grid import Sweep, map_regions
from planners.coordination.region import Region
from sim.arrays import Array, even_indices, runs
from sim.contact.swept_check import swept_check
from sim.model.cell import Cell
from sim.motion.trajectory import TimeLaw
from sim.proximity import Proximity, moving_pairs

GUARD = 1e-4
"""Metres beyond the clearance at which the refined boundary is drawn."""
_PROBES = 8
_CUTS_PER_BREACH = 24


class Encounter:
    """``labels`` is the first map, over the two ``sweeps``' nodes: 0 where free, or else a region's number."""

    def __init__(self, proximity: Proximity, first: Sweep, second: Sweep, clearance: float) -> None:
        self.proximity, self.sweeps, self.clearance = proximity, (first, second), clearance
        self.arms = (first.arm, second.arm)
        self.labels = map_regions(proximity, first, second, clearance)
        padded = np.pad(self.labels, 1)
        around = (padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2])
        i, j = np.nonzero((self.labels > 0) & np.any([other != self.labels for other in around], axis=0))
        rim, owner = np.column_stack([first.s[i], second.s[j]]), self.labels[i, j]
        self.regions = [Region(self.arms, rim[owner == number]) for number in np.unique(owner)]

    def positions(self, points: Array) -> Array:
        """The cell's joint positions at rows of (s₁, s₂)."""
        cell = self.proximity.cell
        q = np.zeros((len(points), cell.dof))
        for sweep, s in zip(self.sweeps, points.T, strict=True):
            q[:, cell.slices[sweep.arm]] = sweep.path(s)
        return q

    def refine(self, laws: Sequence[TimeLaw]) -> bool:
        """Learns the boundary wherever these timings break the clearance. Returns whether they did."""

        def curve(t: Array) -> Array:
            return np.column_stack([laws[arm].s_at(t) for arm in self.arms])

        def motion(t: Array) -> tuple[Array, Array]:
            points = curve(t)
            return self.positions(points), self._metres(points).sum(axis=1)

        found = swept_check(self.proximity, motion, max(laws[arm].duration for arm in self.arms), self.clearance)
        for breach in runs(found.breached):
            depth = found.distance[breach]
            spread = even_indices(len(depth), _CUTS_PER_BREACH)
            chosen = np.union1d(spread, depth.argmin())
            points = curve(found.parameter[breach][chosen])
            inside, outside = self._boundary_beside(points, depth[chosen])
            region = self._region_touching(points)
            if region is None:
                region = Region(self.arms, np.empty((0, 2)))
                self.regions.append(region)
            region.extend(np.vstack([inside, points[depth[chosen] < self.clearance]]), outside)
        return bool(found.breached.any())

    def _metres(self, points: Array) -> Array:
        return np.stack([sweep.travel(points[..., k]) for k, sweep in enumerate(self.sweeps)], axis=-1)

    def _places(self, metres: Array) -> Array:
        return np.stack([sweep.travel.place(metres[..., k]) for k, sweep in enumerate(self.sweeps)], axis=-1)

    def _distances(self, metres: Array) -> Array:
        q = self.positions(self._places(metres).reshape(-1, 2))
        return self.proximity.along(q).distance.reshape(metres.shape[:-1])

    def _boundary_beside(self, points: Array, distances: Array) -> tuple[Array, Array]:
        """Walks from each point to both sides of the curve. Returns points just inside and just outside the region."""
        stride = 2 * max(sweep.spacing for sweep in self.sweeps)
        across = np.repeat([[stride, -stride], [-stride, stride]], len(points), axis=0)
        near, d_near = np.tile(self._metres(points), (2, 1)), np.tile(distances, 2)
        far, level, rays = near + across, self.clearance + GUARD, np.arange(len(near))
        shares = np.linspace(0, 1, _PROBES + 1)[:, None]
        for _ in range(2):
            probes = near[:, None] + shares * (far - near)[:, None]
            d = np.column_stack([d_near, self._distances(probes[:, 1:])])
            out = np.where((d >= level).any(axis=1), (d >= level).argmax(axis=1), _PROBES)
            near, far, d_near, d_far = (probes[rays, out - 1], probes[rays, out], d[rays, out - 1], d[rays, out])
        emerged = d_far >= level
        per_metre = (far - near) / np.where(emerged, d_far - d_near, np.inf)[:, None]
        outside = far - per_metre * (d_far - level)[:, None]
        step_back = np.minimum(1.1 * GUARD * np.abs(per_metre), np.abs(outside - np.tile(self._metres(points), (2, 1))))
        inside = outside - np.sign(across) * step_back
        return self._places(inside[self._distances(inside) < self.clearance]), self._places(outside)

    def _region_touching(self, points: Array) -> Region | None:
        """A known region that a short colliding line joins to one of ``points``."""
        metres, reach = self._metres(points), 4 * max(sweep.spacing for sweep in self.sweeps)
        links = []
        for region in self.regions:
            known = self._metres(region.guarded)
            gaps = np.linalg.norm(metres[:, None] - known, axis=2)
            here, there = np.unravel_index(gaps.argmin(), gaps.shape)
            links.append((gaps[here, there], metres[here], known[there], region))
        for gap, here, there, region in sorted(links, key=lambda link: link[0]):
            if gap < reach and self._distances(np.linspace(here, there, 16)).max() < self.clearance + 2 * GUARD:
                return region
        return None


def encounters(cell: Cell, sweeps: Sequence[Sweep], clearance: float) -> list[Encounter]:
    """One for each two arms that have anything to collide with."""
    pairs: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for i, j in moving_pairs(cell):
        if cell.parts[j].arm >= 0:
            pairs.setdefault((cell.parts[i].arm, cell.parts[j].arm), []).append((i, j))
    return [Encounter(Proximity(cell, own), sweeps[a], sweeps[b], clearance) for (a, b), own in pairs.items()]
