"""What the stages of a search share, and the few things that they do to a draft."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from planners.paths.sampling.body_pairs import BodyPairs
from planners.paths.sampling.draft import FIRST_ROW, Draft, Pace
from planners.paths.sampling.motion_checker import PairSelection, find_first_collision
from planners.paths.sampling.rrt_connect import TreeQuery, grow_trees
from planners.paths.sampling.shortcuts import push_apart, shorten
from sim.arrays import Array
from sim.jit import in_threads
from sim.model.cell import Cell

Item = TypeVar("Item")
Found = TypeVar("Found")

_TREE_HASTE = 4.0
"""Most of a tree's edges are never used, so they are checked hastily, and the path through them once more."""
_PUSH_REACH = (0.15, 0.6)
"""The shares of a motion that a push bends on either side."""


@dataclass(frozen=True, eq=False)
class SearchProblem:
    """The arms go between the two rows of ``ends``. Those that are ``free`` may take any way; the rest have a path.

    The slowest straight motion takes about ``spans`` steps. ``haste`` is that of every check that counts. If the
    search ``is_brief``, it grows only small trees.
    """

    cell: Cell
    ends: Array
    free: Sequence[int]
    body_pairs: BodyPairs
    pace: Pace
    spans: int
    haste: float
    is_brief: bool = False

    def in_threads(
        self, work: Callable[["Router", Item], Found], items: Sequence[Item], random: np.random.Generator
    ) -> list[Found]:
        """Each item has a router of its own, so the results do not depend on the number of cores."""
        pairs = list(zip(items, random.spawn(len(items)), strict=True))
        return list(in_threads(lambda pair: work(Router(self, pair[1]), pair[0]), pairs))


class Router:
    """One thread's means to check and change drafts."""

    def __init__(self, problem: SearchProblem, random: np.random.Generator) -> None:
        self.problem, self.random, self.slices = problem, random, problem.cell.slices
        self._checker = problem.body_pairs.checker()
        self._state = random.integers(1, 2**63, 1, dtype=np.uint64)

    def selection(
        self, arms: Sequence[int], among: Sequence[int] = (), waiting: Sequence[int] = (), until: int = 0
    ) -> PairSelection:
        return self.problem.body_pairs.selection(arms, among, waiting, until)._replace(haste=self.problem.haste)

    def is_free(self, draft: Draft, selection: PairSelection, begin: int = 0) -> bool:
        """From the span ``begin`` on."""
        return (
            find_first_collision(self._checker, draft.control, selection, begin, max(int(draft.ends.max()), begin) + 1)
            < 0
        )

    def meets(self, draft: Draft, arm: int, other: int) -> bool:
        return not self.is_free(draft, self.problem.body_pairs.between_arms(self.selection([arm], [other])))

    def grow(
        self,
        draft: Draft,
        arms: Sequence[int],
        selection: PairSelection,
        guide: Draft,
        limit: float,
        draws: int,
        arrival: int = 0,
    ) -> bool:
        """Gives the ``arms`` a new motion together, if two trees join in so many ``draws``. See `TreeQuery`."""
        columns = np.r_[tuple(self.slices[arm] for arm in arms)]
        rows = guide.control[FIRST_ROW : max(guide.ends[list(arms)].max(), FIRST_ROW + 1) + 1, columns]
        wish = TreeQuery(columns, np.ascontiguousarray(rows), float(limit), int(arrival))
        for haste in (_TREE_HASTE * selection.haste, selection.haste):
            end = grow_trees(
                self._checker, selection._replace(haste=haste), self.problem.pace, draft, wish, draws, self._state
            )
            if end is None:
                return False
            draft.ends[list(arms)] = end
            if self.is_free(draft, selection):
                return True
        return False

    def push_free(self, draft: Draft, arm: int, selection: PairSelection, pushes: int) -> bool:
        """Pushes one arm's motion off whatever it meets, so many times at most. Returns whether it is then free."""
        columns, pace, last = self.slices[arm], self.problem.pace, int(draft.ends[arm])
        for reach in self.random.uniform(*_PUSH_REACH, pushes) * last:
            if (body_pair := find_first_collision(self._checker, draft.control, selection, 0, last + 1)) < 0:
                return True
            row = self._checker.sample["time"][0] + 1
            begin, end = max(FIRST_ROW, math.floor(row - reach)), min(last, math.ceil(row + reach))
            push_apart(
                self._checker, pace, draft.control, columns.start, columns.stop - columns.start, body_pair, begin, end
            )
        return False

    def shorten(self, draft: Draft, arm: int, selection: PairSelection, tries: int) -> float:
        """Returns what the arm's motion then costs, in steps."""
        selections = (selection, self.problem.body_pairs.between_arms(selection))
        return shorten(self._checker, selections, self.problem.pace, draft, arm, tries, self._state)
