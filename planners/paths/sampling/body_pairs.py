"""Prepares a cell for the checker: which bodies must keep apart, by how much, and how fast they can close."""

import sys
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from planners.paths.sampling.motion_checker import (
    ARM,
    BODY_PAIR,
    CONTACT,
    DEEPEST,
    DOUBT,
    LEVEL,
    NO_ARM,
    REACH,
    Checker,
    PairSelection,
)
from sim.arrays import Array
from sim.collision.batch import make_batch
from sim.collision.hierarchy import build_hierarchy
from sim.contact.link_pairs import self_pairs
from sim.contact.self_contact import SelfProximity
from sim.contact.swept_check import RESOLUTION
from sim.lanes import make_table
from sim.model.cell import Cell
from sim.motion.travel import closing_levers
from sim.proximity import Proximity, find_moving_pairs, find_near_pairs, list_near, tabulate_parts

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
        self.cell, parts = cell, tabulate_parts(cell)
        watched = np.concatenate([find_moving_pairs(cell), *list_searched_self_pairs(cell)])
        self._hierarchy = hierarchy = build_hierarchy(cell, watched)
        sides = hierarchy.pairs[hierarchy.first_pairs]
        self.owners, self.movers = parts.owners[sides], parts.movers[sides]
        self._are_two_arms = (self.movers >= 0).all(axis=1) & (self.movers[:, 0] != self.movers[:, 1])

        self._selections: dict[tuple[tuple[int, ...], ...], tuple[Array, Array]] = {}

        self._table = np.zeros(len(sides), BODY_PAIR)
        if len(watched):
            needed = _harmless_overlaps(cell, hierarchy.pairs, ends, touching)
            near = list_near(Proximity(cell, hierarchy.pairs), ends, clearance + 2 * max(room))
            np.minimum.at(needed, near.pair, near.distance)
            self._set_levels(np.minimum.reduceat(needed, hierarchy.first_pairs), clearance, room)
        self._reaches, self._levers = self._tabulate_reaches(parts.bodies[sides], np.abs(ends).max(axis=0))

    def _set_levels(self, at_ends: Array, clearance: float, room: Margins) -> None:
        is_own = self.owners[:, 0] == self.owners[:, 1]
        wanted = np.where(self._are_two_arms, room.arms, room.fixed)
        # An arm's own hulls may overlap where its surfaces do not. They may then go on doing so, by as much.
        least = np.where(is_own, np.where(at_ends < _LEAST_ROOM, at_ends - 2 * room.fixed, 0.0), clearance)
        spare = np.minimum(wanted, 0.7 * (at_ends - least))
        self._table["level"], self._table["margin"] = least + 0.4 * spare, 0.6 * spare
        self._table["overlook"] = np.where(is_own, 6, 2) * np.where(is_own, room.fixed, spare)

    def _tabulate_reaches(self, bodies: Array, ends: Array) -> tuple[Array, Array]:
        """Return the `REACH` table and its levers. The first entry is for a side that never moves."""
        cell, arms = self.cell, [NO_ARM]
        levers = [np.zeros((1, max(arm.dof for arm in cell.arms)))]
        for index, (arm, span) in enumerate(zip(cell.arms, cell.slices, strict=True)):
            closing = closing_levers(cell, index, np.maximum(np.abs(arm.sampling_range).max(axis=0), ends[span]))
            is_its = self.movers == index
            a, b = np.where(is_its, bodies - cell.body_slices[index].start, len(arm.chain)).T
            body_pairs = is_its.any(axis=1).nonzero()[0]
            rows = np.minimum(a, b) * len(closing) + np.maximum(a, b)
            self._table["reaches"][body_pairs, is_its[body_pairs].argmax(axis=1)] = len(arms) + rows[body_pairs]
            levers.append(np.zeros((len(closing) ** 2, levers[0].shape[1])))
            levers[-1][:, : arm.dof] = closing.reshape(-1, arm.dof)
            arms += [index] * len(closing) ** 2
        reaches = np.zeros(len(arms), REACH)
        reaches["arm"], reaches["found_for"][0] = arms, sys.maxsize
        return reaches, np.concatenate(levers)

    def checker(self, rows: int) -> Checker:
        """For motions of up to so many ``rows``."""
        cell, hierarchy = self.cell, self._hierarchy
        spans = zip(cell.slices, cell.body_slices, strict=True)
        arms = [(own.start, own.stop - own.start, bodies.start, bodies.stop - bodies.start, 0) for own, bodies in spans]
        return Checker(
            make_batch(cell.chain, cell.geometry, hierarchy),
            np.array(arms, ARM),
            self._table,
            hierarchy.roots,
            np.zeros(len(hierarchy.roots), dtype=np.int64),
            self._reaches.copy(),
            self._levers,
            reach=make_table(len(self._reaches)),
            joint_reach=make_table(cell.dof),
            weights=make_table(2 * rows, is_cleared=False),
            levels=np.zeros(DEEPEST + 1, LEVEL),
            doubts=np.empty((2 * DEEPEST + 2, len(hierarchy.pairs)), DOUBT),
            contact=np.zeros(1, CONTACT),
            push=np.zeros((2, cell.dof)),
        )

    def selection(
        self, arms: Collection[int], among: Collection[int] = (), waiting: Collection[int] = (), until: int = 0
    ) -> PairSelection:
        """The ``arms`` against what is fixed, each other and those ``among``; and ``until`` a span the ``waiting``."""
        key = (tuple(arms), tuple(among), tuple(waiting))
        if key not in self._selections:
            self._selections[key] = self._select(*key)
        return PairSelection(*self._selections[key], until)

    def _select(self, arms: Sequence[int], among: Sequence[int], waiting: Sequence[int]) -> tuple[Array, Array]:
        first, second = self.movers.T
        moves, is_late, is_early = np.zeros((3, len(self.cell.arms) + 1), dtype=bool)
        moves[list(arms)] = is_late[[NO_ARM, *arms, *among]] = is_early[[NO_ARM, *arms, *among, *waiting]] = True
        involved = moves[first] | moves[second]
        early, late = (np.flatnonzero(involved & there[first] & there[second]) for there in (is_early, is_late))
        return early, late

    def between_arms(self, selection: PairSelection) -> PairSelection:
        """Those of its body pairs that a change of timing could bring together."""
        are_two = self._are_two_arms
        return selection._replace(
            early=selection.early[are_two[selection.early]], late=selection.late[are_two[selection.late]]
        )


def list_searched_self_pairs(cell: Cell) -> list[Array]:
    """Hulls of meshes that always sit snugly say nothing of the surfaces, so those are left to the last check."""
    is_mesh, each = tabulate_parts(cell).are_mesh_hulls, (self_pairs(cell, arm) for arm in range(len(cell.arms)))
    return [own.watched[~(own.is_snug & is_mesh[own.watched].any(axis=1))] for own in each]


def _harmless_overlaps(cell: Cell, pairs: Array, ends: Array, touching: Sequence[Array]) -> Array:
    """For each pair of an arm's own meshes, how far its hulls may overlap, as a distance; or else infinity.

    That is as far as they do on the straight path, but well short of any depth at which the surfaces touch. A UR's
    forearm and wrist overlap as hulls through a quarter of a turn, which would otherwise be a wall.
    """
    owners, is_mesh = tabulate_parts(cell).owners[pairs], tabulate_parts(cell).are_mesh_hulls[pairs]
    own = np.flatnonzero((owners[:, 0] == owners[:, 1]) & is_mesh.any(axis=1))
    least, rows = np.full(len(pairs), np.inf), np.vstack([np.linspace(ends[0], ends[1], _LINE_SAMPLES), *touching])
    for pair in own[find_near_pairs(Proximity(cell, pairs[own]), rows, 0.0)] if len(own) else ():
        depths = Proximity(cell, pairs[[pair]]).along(rows).distance
        touches = SelfProximity(cell, pairs[[pair]]).along(rows, RESOLUTION).pair >= 0
        harmless = max(depths[~touches].min(initial=np.inf), depths[touches].max(initial=-np.inf) / 2)
        least[pair] = harmless if harmless < 0 else np.inf
    return least
