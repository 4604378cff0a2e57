"""What the stages of a search share, and the few things that they do to a motion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from planners.budget import Budget
from planners.paths.sampling.body_pairs import BodyPairs
from planners.paths.sampling.coarse_motion import FIRST_ROW, CoarseMotion, Pace
from planners.paths.sampling.motion_checker import PairSelection, find_first_collision
from planners.paths.sampling.rrt_connect import TreeQuery, grow_trees
from planners.paths.sampling.settings import RRT, SEARCH, SINGLE_ARM
from planners.paths.sampling.shortcuts import push_until_free, shorten
from sim.arrays import Array
from sim.jit import in_threads
from sim.model.cell import Cell

Item = TypeVar("Item")
Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class SearchProblem:
    """The arms go between the two rows of ``ends``. Those that are ``free`` may take any path; the rest have a path.

    The slowest straight motion takes about ``spans`` steps. ``check_coarseness`` is that of every check that counts.
    If the search ``is_brief``, it grows only small trees.
    """

    cell: Cell
    ends: Array
    free: Sequence[int]
    body_pairs: BodyPairs
    pace: Pace
    spans: int
    check_coarseness: float
    budget: Budget
    is_brief: bool = False

    def in_threads(
        self, work: Callable[["MotionEditor", Item], Found], items: Sequence[Item], random: np.random.Generator
    ) -> list[Found]:
        """Each item has a editor of its own, so the results do not depend on the number of cores."""
        pairs = list(zip(items, random.spawn(len(items)), strict=True))
        return list(in_threads(lambda pair: work(MotionEditor(self, pair[1]), pair[0]), pairs))


class MotionEditor:
    """One thread's means to check and change motions."""

    def __init__(self, problem: SearchProblem, random: np.random.Generator) -> None:
        self.problem, self.random, self.slices = problem, random, problem.cell.slices
        self._checker = problem.body_pairs.checker(SEARCH.rows_per_span * problem.spans)
        self._state = random.integers(1, 2**63, 1, dtype=np.uint64)

    def selection(
        self, arms: Sequence[int], among: Sequence[int] = (), waiting: Sequence[int] = (), until: int = 0
    ) -> PairSelection:
        return self.problem.body_pairs.selection(arms, among, waiting, until)._replace(
            check_coarseness=self.problem.check_coarseness
        )

    def is_free(self, motion: CoarseMotion, selection: PairSelection, begin: int = 0) -> bool:
        """From the span ``begin`` on."""
        return (
            find_first_collision(
                self._checker, motion.control, selection, begin, max(int(motion.ends.max()), begin) + 1
            )
            < 0
        )

    def meets(self, motion: CoarseMotion, arm: int, other: int) -> bool:
        return not self.is_free(motion, self.problem.body_pairs.between_arms(self.selection([arm], [other])))

    def grow(
        self,
        motion: CoarseMotion,
        arms: Sequence[int],
        selection: PairSelection,
        guide: CoarseMotion,
        limit: float,
        draws: int,
        arrival: int = 0,
    ) -> bool:
        """Gives the ``arms`` a new motion together, if two trees join in so many ``draws``. See `TreeQuery`."""
        columns = np.r_[tuple(self.slices[arm] for arm in arms)]
        rows = guide.control[FIRST_ROW : max(guide.ends[list(arms)].max(), FIRST_ROW + 1) + 1, columns]
        wish = TreeQuery(columns, np.ascontiguousarray(rows), float(limit), int(arrival))
        for check_coarseness in (RRT.coarseness * selection.check_coarseness, selection.check_coarseness):
            end = grow_trees(
                self._checker,
                selection._replace(check_coarseness=check_coarseness),
                self.problem.pace,
                motion,
                wish,
                draws,
                self._state,
                self.problem.budget,
            )
            if end is None:
                return False
            motion.ends[list(arms)] = end
            if self.is_free(motion, selection):
                return True
        return False

    def push_free(self, motion: CoarseMotion, arm: int, selection: PairSelection, pushes: int) -> bool:
        """Pushes one arm's motion off whatever it meets, so many times at most. Returns whether it is then free."""
        last = int(motion.ends[arm])
        reaches = self.random.uniform(*SINGLE_ARM.push_reach, pushes) * last
        return push_until_free(self._checker, selection, self.problem.pace, motion.control, arm, last, reaches)

    def shorten(self, motion: CoarseMotion, arm: int, selection: PairSelection, tries: int) -> float:
        """Returns what the arm's motion then costs, in steps."""
        selections = (selection, self.problem.body_pairs.between_arms(selection))
        return shorten(self._checker, selections, self.problem.pace, motion, arm, tries, self._state)
