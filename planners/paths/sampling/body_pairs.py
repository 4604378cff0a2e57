"""Prepares a cell for the checker: which bodies must keep apart, by how much, and how fast they can close."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from planners.paths.sampling.motion_checker import (
    ARM,
    BODY_PAIR,
    CLUSTER,
    DEEPEST,
    NO_ARM,
    SAMPLE,
    STRETCH,
    Checker,
    PairSelection,
)
from planners.paths.sampling.rounded_boxes import BOX, box_round
from sim.arrays import Array
from sim.contact.link_pairs import self_pairs
from sim.contact.self_contact import SelfProximity
from sim.contact.swept_check import RESOLUTION
from sim.model.cell import Cell
from sim.motion.travel import closing_levers
from sim.proximity import Proximity, moving_pairs, new_scene, pair_table

_LEAST_ROOM = 2e-5
_LINE_SAMPLES = 32


class Margins(NamedTuple):
    """Metres beyond the clearance that a search aims to leave: from what is ``fixed``, and between two ``arms``."""

    fixed: float
    arms: float


class BodyPairs:
    """For arms that go between the two rows of ``ends``. A pair that has less ``room`` there keeps less throughout.

    Rows of stacked positions in which an arm was found ``touching`` itself make it more careful of those links.

    Attributes:
        owners: body pairs × 2, the arm of each side, or -1 for an obstacle.
        movers: likewise, but -1 for whatever never moves.
    """

    def __init__(
        self, cell: Cell, ends: Array, clearance: float, room: Margins, touching: Sequence[Array] = ()
    ) -> None:
        self.cell = cell
        watched = np.array([*moving_pairs(cell), *_list_self_pairs(cell)], dtype=int).reshape(-1, 2)
        cluster_of, self._clusters, self._boxes, self._members = _cluster_parts(cell)
        self._part_boxes = np.array(
            [
                box_round([part.convex], part.body) if self._clusters["count"][cluster] > 1 else self._boxes[cluster]
                for part, cluster in zip(cell.parts, cluster_of, strict=True)
            ],
            BOX,
        )
        watched = watched[np.lexsort(cluster_of[watched].T)]
        _, firsts, counts = np.unique(cluster_of[watched] @ (1, len(cell.parts)), return_index=True, return_counts=True)
        self._parts, clusters = watched[firsts], cluster_of[watched[firsts]]
        self.owners = np.array([part.arm for part in cell.parts])[self._parts]
        self.movers = self._clusters["arm"][clusters]

        self._are_two_arms = (self.movers >= 0).all(axis=1) & (self.movers[:, 0] != self.movers[:, 1])

        self._table = np.zeros(len(firsts), BODY_PAIR)
        self._table["a"], self._table["b"] = clusters.T
        self._table["first"], self._table["count"] = firsts, counts
        self._pairs = pair_table(watched)
        if len(watched):
            every = Proximity(cell, watched)
            at_ends = np.minimum(*(every.each(q, clearance + 2 * max(room)) for q in ends))
            needed = np.minimum(at_ends, _harmless_overlaps(cell, watched, ends, touching))
            self._set_levels(np.minimum.reduceat(needed, firsts), clearance, room)
        self._levers = self._lever_table(np.abs(ends).max(axis=0))

    def _set_levels(self, at_ends: Array, clearance: float, room: Margins) -> None:
        is_own = self.owners[:, 0] == self.owners[:, 1]
        wanted = np.where(self._are_two_arms, room.arms, room.fixed)
        # An arm's own hulls may overlap where its surfaces do not. They may then go on doing so, by as much.
        least = np.where(is_own, np.where(at_ends < _LEAST_ROOM, at_ends - 2 * room.fixed, 0.0), clearance)
        spare = np.minimum(wanted, 0.7 * (at_ends - least))
        self._table["level"], self._table["margin"] = least + 0.4 * spare, 0.6 * spare
        self._table["overlook"] = np.where(is_own, 6, 2) * np.where(is_own, room.fixed, spare)

    def _lever_table(self, ends: Array) -> Array:
        cell = self.cell
        levers = np.zeros((len(self._table), 2, max(arm.dof for arm in cell.arms)))
        bodies = np.array([part.body for part in cell.parts])[self._parts]
        for index, (arm, span) in enumerate(zip(cell.arms, cell.slices, strict=True)):
            closing = closing_levers(cell, index, np.maximum(np.abs(arm.sampling_range).max(axis=0), ends[span]))
            is_its = self.movers == index
            a, b = np.where(is_its, bodies - cell.body_slices[index].start, -1).T
            body_pairs = np.flatnonzero(is_its.any(axis=1))
            levers[body_pairs, is_its[body_pairs].argmax(axis=1), : arm.dof] = closing[a[body_pairs], b[body_pairs]]
        return levers

    def checker(self) -> Checker:
        cell, arms = self.cell, np.zeros(len(self.cell.arms), ARM)
        for index, (arm, columns, bodies) in enumerate(zip(arms, cell.slices, cell.body_slices, strict=True)):
            own = np.flatnonzero(self._clusters["arm"] == index)
            arm["column"], arm["dof"] = columns.start, columns.stop - columns.start
            arm["body"], arm["bodies"] = bodies.start, bodies.stop - bodies.start
            arm["cluster"], arm["clusters"] = own.min(initial=len(self._clusters)), len(own)
        scene = new_scene(cell.chain, cell.geometry)
        bounds = (self._clusters.copy(), self._boxes.copy(), self._members, self._part_boxes.copy())
        tables = (arms, *bounds, self._table, self._pairs.copy(), self._levers)
        stack, in_doubt = np.zeros(DEEPEST + 3, STRETCH), np.empty((DEEPEST + 2, len(self._table)), dtype=np.int64)
        return Checker(
            cell.chain, scene, *tables, np.zeros(cell.dof), np.zeros(cell.dof), stack, in_doubt, np.zeros(1, SAMPLE)
        )

    def selection(
        self, arms: Collection[int], among: Collection[int] = (), waiting: Collection[int] = (), until: int = 0
    ) -> PairSelection:
        """The ``arms`` against what is fixed, each other and those ``among``; and ``until`` a span the ``waiting``."""
        first, second = self.movers.T
        moves, is_late, is_early = np.zeros((3, len(self.cell.arms) + 1), dtype=bool)
        moves[list(arms)] = is_late[[NO_ARM, *arms, *among]] = is_early[[NO_ARM, *arms, *among, *waiting]] = True
        involved = moves[first] | moves[second]
        early, late = (np.flatnonzero(involved & there[first] & there[second]) for there in (is_early, is_late))
        return PairSelection(early, late, until)

    def between_arms(self, selection: PairSelection) -> PairSelection:
        """Those of its body pairs that a change of timing could bring together."""
        are_two = self._are_two_arms
        return selection._replace(
            early=selection.early[are_two[selection.early]], late=selection.late[are_two[selection.late]]
        )


def _list_self_pairs(cell: Cell) -> list[tuple[int, int]]:
    """Hulls of meshes that always sit snugly say nothing of the surfaces, so those are left to the last check."""
    return [
        pair
        for arm in range(len(cell.arms))
        for own in [self_pairs(cell, arm)]
        for pair in own.watched
        if pair not in own.snug or not any(cell.parts[part].convex.is_a_mesh_hull for part in pair)
    ]


def _harmless_overlaps(cell: Cell, pairs: Array, ends: Array, touching: Sequence[Array]) -> Array:
    """For each pair of an arm's own meshes, how far its hulls may overlap, as a distance; or else infinity.

    That is as far as they do on the straight path, but well short of any depth at which the surfaces touch. A UR's
    forearm and wrist overlap as hulls through a quarter of a turn, which would otherwise be a wall.
    """
    owners, is_mesh = np.transpose([(part.arm, part.convex.is_a_mesh_hull) for part in cell.parts])[:, pairs]
    own = np.flatnonzero((owners[:, 0] == owners[:, 1]) & is_mesh.any(axis=1))
    least, rows = np.full(len(pairs), np.inf), np.vstack([np.linspace(ends[0], ends[1], _LINE_SAMPLES), *touching])
    hulls = Proximity(cell, pairs[own])
    for pair in own[np.unique(np.concatenate([hulls.near(q, 0.0).which for q in rows]))] if len(own) else ():
        depths = Proximity(cell, pairs[[pair]]).along(rows).distance
        touches = SelfProximity(cell, pairs[[pair]]).along(rows, RESOLUTION).pair >= 0
        harmless = max(depths[~touches].min(initial=np.inf), depths[touches].max(initial=-np.inf) / 2)
        least[pair] = harmless if harmless < 0 else np.inf
    return least


class _Clusters(NamedTuple):
    """Each part's cluster; and the `CLUSTER` table, with a box for each and their ``members``."""

    cluster_of: Array
    clusters: Array
    boxes: Array
    members: Array


def _cluster_parts(cell: Cell) -> _Clusters:
    keys = [part.body if part.body >= 0 else len(cell.chain) + index for index, part in enumerate(cell.parts)]
    _, cluster_of, counts = np.unique(np.array(keys, dtype=int), return_inverse=True, return_counts=True)
    members, clusters, boxes = np.argsort(cluster_of, kind="stable"), np.zeros(len(counts), CLUSTER), []
    clusters["first"], clusters["count"] = counts.cumsum() - counts, counts
    for cluster in clusters:
        parts = [cell.parts[index] for index in members[cluster["first"] :][: cluster["count"]]]
        cluster["arm"] = parts[0].arm if parts[0].body >= 0 else NO_ARM
        boxes.append(box_round([part.convex for part in parts], parts[0].body))
    return _Clusters(cluster_of, clusters, np.array(boxes, BOX), members)
