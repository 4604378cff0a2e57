"""The coordination space of two arms: a point for each two places on their paths."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planners.checks.hulls import advise_on_hulls
from planners.coordination.conflicts import probing
from planners.coordination.conflicts.settings import MAP
from sim.arrays import Array
from sim.collision.batch import Batch, make_batch
from sim.collision.hierarchy import Hierarchy, build_hierarchy
from sim.model.cell import Cell
from sim.model.chain import WORLD
from sim.motion.body_travel import bound_body_travel
from sim.motion.path import JointPath
from sim.motion.travel import TravelBound, travel_along
from sim.proximity import Nearest, Proximity, find_moving_pairs, new_scene, pair_table, tabulate_parts


@dataclass(frozen=True, eq=False)
class Axis:
    """One arm's path, with the first map's nodes: about ``spacing`` apart, at ``metres`` of travel and at ``s``."""

    cell: Cell
    arm: int
    name: str
    path: JointPath
    travel: TravelBound
    spacing: float
    metres: Array
    s: Array

    @classmethod
    def of(cls, cell: Cell, arm: int, path: JointPath) -> "Axis":
        travel = travel_along(cell, arm, path)
        wanted = MAP.grid_spacing * max(len(cell.arms) / MAP.arms_at_full_resolution, 1)
        count = int(np.clip(travel.total[-1] / wanted, MAP.fewest_nodes, MAP.most_nodes)) if path.moves else 2
        metres, spacing = np.linspace(0, travel.total[-1], count, retstep=True)
        # An arm reaches furthest at a corner, and is slowest there, so the nearest node moves onto it.
        corners = travel(path.stops)
        nearest = np.rint(corners / spacing).astype(int)
        inner = (nearest > 0) & (nearest < count - 1)
        metres[nearest[inner]] = corners[inner]
        return cls(cell, arm, cell.arms[arm].name, path, travel, float(spacing), metres, travel.place(metres))

    @functools.cached_property
    def tables(self) -> probing.AxisTables:
        cell, arm, path, travel = self.cell, self.arm, self.path, self.travel
        polynomial = (np.ascontiguousarray(path.polynomial.c), path.knots)
        travels = (travel.s, travel.total, bound_body_travel(cell, arm, path, travel))
        return probing.AxisTables(*polynomial, *travels, cell.body_slices[arm].start, cell.slices[arm].start)

    @functools.cached_property
    def fastest_travel(self) -> Array:
        """Like ``metres`` but tighter: between two nodes, no point outruns its linear interpolant in ``metres``."""
        total = self.travel.total
        slopes = np.diff(self.tables.bodies, axis=0).max(axis=1) / np.maximum(np.diff(total), 1e-300)
        intervals = total[1:-1].searchsorted(self.metres)
        steepest = np.maximum(np.maximum.reduceat(slopes, intervals)[:-1], slopes[intervals[1:]])
        return np.append(0, (steepest.clip(max=1) * np.diff(self.metres)).cumsum())


class CoordinationSpace:
    """Its *points* are rows of the two arms' travel in metres, and its *places* rows of their s.

    ``pairs`` are the indices in ``cell.parts`` of the first arm's and the second's parts that may collide.
    """

    def __init__(self, cell: Cell, first: Axis, second: Axis, pairs: Sequence[tuple[int, int]] | Array) -> None:
        self.cell, self.axes, self.arms, self._pairs = cell, (first, second), (first.arm, second.arm), pairs
        self.size = np.array([first.metres[-1], second.metres[-1]])
        self.spacing = max(first.spacing, second.spacing)

        # The probe has these two arms alone, so its queries cost the same in a cell of any size.
        bodies = np.r_[cell.body_slices[first.arm], cell.body_slices[second.arm]]
        columns = np.r_[cell.slices[first.arm], cell.slices[second.arm]]
        renumbered = np.full(len(cell.chain) + 1, WORLD)
        renumbered[bodies] = np.arange(len(bodies))
        chain = cell.chain[bodies]
        chain["parent"], chain["column"] = renumbered[chain["parent"]], np.searchsorted(columns, chain["column"])
        used, own_pairs = np.unique(pairs, return_inverse=True)
        parts = cell.geometry.parts[used]
        parts["body"] = renumbered[parts["body"]]
        self._chain, self._geometry = chain, cell.geometry._replace(parts=parts)
        self._own_pairs, self._dof = own_pairs.reshape(-1, 2), len(columns)

    @functools.cached_property
    def hierarchy(self) -> Hierarchy:
        return build_hierarchy(self.cell, np.array(self._pairs))

    @functools.cached_property
    def batch(self) -> Batch:
        """For the thread that works on this space."""
        return make_batch(self.cell.chain, self.cell.geometry, self.hierarchy)

    @functools.cached_property
    def probe(self) -> probing.Probe:
        """The two arms with scratch space of their own, for the thread that works on this space."""
        scene, pairs = new_scene(self._chain, self._geometry), pair_table(self._own_pairs)
        q, witness = np.zeros(self._dof), np.zeros(1, dtype=np.int64)
        return probing.Probe(self.axes[0].tables, self.axes[1].tables, self._chain, scene, pairs, q, witness)

    def points(self, places: Array) -> Array:
        return np.column_stack([axis.travel(s) for axis, s in zip(self.axes, places.T, strict=True)])

    def places(self, points: Array) -> Array:
        return np.column_stack([axis.travel.place(metres) for axis, metres in zip(self.axes, points.T, strict=True)])

    def along(self, points: Array) -> Nearest:
        """The minimum distance at each point, and the pair of parts that has it."""
        found = Nearest(np.empty(len(points)), np.empty(len(points), dtype=np.int64))
        probing.measure_all(self.probe, np.ascontiguousarray(points), *found)
        return found

    def links(self, pair: int) -> tuple[str, str]:
        first, second = self._pairs[pair]
        return self.cell.parts[first].label, self.cell.parts[second].label

    def advise_on_hulls(self, places: Array, links: tuple[str, str], level: float) -> str:
        """Return a further sentence, with its full stop before it, if only hulls bring the links within ``level``."""
        q = np.zeros((len(places), self.cell.dof))
        for axis, s in zip(self.axes, places.T, strict=True):
            q[:, self.cell.slices[axis.arm]] = axis.path(s)
        advice = advise_on_hulls(Proximity(self.cell, self._pairs), links, q, level)
        return advice and f". {advice}"

    def prove_collision_along(self, starts: Array, ends: Array, level: float) -> Array:
        """How much of each line is proved nearer than ``level``, from 0 to 1; or -1 if its start is not."""
        shares = np.empty(len(starts))
        probing.march_all(self.probe, np.ascontiguousarray(starts), np.ascontiguousarray(ends), level, shares)
        return shares


def build_coordination_spaces(cell: Cell, axes: Sequence[Axis]) -> list[CoordinationSpace]:
    """One for each two arms that have anything to collide with."""
    pairs = find_moving_pairs(cell)
    first, second = tabulate_parts(cell).owners[pairs.T]
    each = ((a, b, pairs[(first == a) & (second == b)]) for a, b in itertools.combinations(range(len(axes)), 2))
    return [CoordinationSpace(cell, axes[a], axes[b], own) for a, b, own in each if len(own)]
