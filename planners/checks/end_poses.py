"""Whether arms can stand at their starts and their goals. No search need begin if they cannot."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from planners.checks.clearance import TOO_CLOSE_TO_TELL, advise_on_self_contact, describe_gap
from planners.checks.hulls import advise_on_hulls
from planners.protocol import Task
from sim.arrays import Array
from sim.contact.link_pairs import self_pairs, stack_alone
from sim.contact.self_contact import SelfProximity
from sim.contact.swept_check import RESOLUTION
from sim.contact.touches import split_by_touch
from sim.control import Touch
from sim.errors import InfeasibleError
from sim.model.cell import Cell
from sim.proximity import Proximity, find_moving_pairs, join_pairs, moving_pairs, tabulate_parts

_ROOM = 10 * RESOLUTION
"""Metres that a free pose has to spare."""


class Collision(NamedTuple):
    """The ``labels`` of two bodies that are too near, and ``words`` that say so, with any advice."""

    labels: tuple[str, str]
    words: str


class Pushes(NamedTuple):
    """For each pose: the metres by which it is too near, as ``depths``, and the joint ``steps`` that would free it."""

    depths: Array
    steps: Array


class PoseChecker:
    """Checks poses of some ``arms``: against themselves, each other, all that is fixed, and the arms ``among``.

    The pairs that the ``touches`` are about are left out.
    """

    def __init__(
        self,
        cell: Cell,
        arms: Sequence[int],
        clearance: float,
        among: Sequence[int] = (),
        touches: Collection[Touch] = (),
    ) -> None:
        self._cell, self._arms, pairs = cell, arms, find_moving_pairs(cell)
        if touches:
            pairs = np.array(split_by_touch(cell, moving_pairs(cell), touches)[0], dtype=int).reshape(-1, 2)
        moves, is_there = np.zeros((2, len(cell.arms) + 1), dtype=bool)
        moves[list(arms)] = is_there[[-1, *arms, *among]] = True
        first, second = tabulate_parts(cell).movers[pairs.T]
        pairs = pairs[(moves[first] | moves[second]) & is_there[first] & is_there[second]]
        own = join_pairs([self_pairs(cell, arm).watched for arm in arms])
        self._others, self._own, self._clearance = Proximity(cell, pairs), SelfProximity(cell, own), clearance

    def are_free(self, rows: Array) -> Array:
        """For each row of the cell's stacked joint positions, or of the first arm's own if it is checked alone."""
        rows = stack_alone(self._cell, self._arms[0], rows) if rows.shape[1] != self._cell.dof else rows
        are_free = self._others.along(rows, self._clearance + _ROOM).pair < 0
        if are_free.any():
            are_free[are_free] = self._own.are_apart(rows[are_free], _ROOM)
        return are_free

    def compute_pushes(self, rows: Array, room: float) -> Pushes:
        """For (n, dof) stacked positions that should have ``room`` metres to spare."""
        pushes = Pushes(np.zeros(len(rows)), np.zeros(rows.shape))
        for proximity, level in ((self._others, self._clearance + room + _ROOM), (self._own, _ROOM)):
            row, distance, gradient = proximity.near_along(rows, level)
            depth = level - distance
            np.maximum.at(pushes.depths, row, depth)
            np.add.at(pushes.steps, row, gradient * (depth / (np.square(gradient).sum(axis=1) + 1e-4))[:, None])
        return pushes

    def describe_collision(self, q: Array) -> Collision | None:
        """For (dof,) stacked positions. Return None if they are free."""
        for proximity, level in ((self._others, self._clearance), (self._own, 0.0)):
            if (closest := proximity.closest(q)) and closest.distance < level + RESOLUTION:
                words = f"{closest.link_a} {describe_gap(closest.distance, level)} {closest.link_b}"
                if isinstance(proximity, SelfProximity):
                    words += f". {advise_on_self_contact(closest.link_a, closest.link_b)}"
                elif closest.distance >= level:
                    words += f". {TOO_CLOSE_TO_TELL}"
                elif advice := advise_on_hulls(proximity, (closest.link_a, closest.link_b), q[None], level):
                    words += f". {advice}"
                return Collision((closest.link_a, closest.link_b), words)
        return None

    def require_free(self, q: Array, end: str) -> None:
        """``end`` is "start", "goal" or "home", for the message."""
        if found := self.describe_collision(q):
            owners = {part.arm for part in self._cell.parts if part.label in found.labels}
            names = [f"'{arm.name}'" for index, arm in enumerate(self._cell.arms) if index in owners]
            whose = f"{end} of arm {names[0]}" if len(names) == 1 else f"{end}s of arms {' and '.join(names)}"
            raise InfeasibleError(f"at the {whose}, {found.words}")


def require_free_ends(cell: Cell, task: Task, clearance: float) -> None:
    """For the arms that have no path."""
    free = [arm for arm, job in enumerate(task.jobs) if job.path is None]
    if free:
        standing = PoseChecker(cell, free, clearance, range(len(cell.arms)))
        ends = np.hstack([path(np.array([0.0, 1.0])) for path in task.paths])
        for end, q, is_free in zip(("start", "goal"), ends, standing.are_free(ends), strict=True):
            if not is_free:
                standing.require_free(q, end)
