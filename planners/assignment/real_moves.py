"""Plans one move between two poses, as the compiler of a program would, but with no regard for the arms that move."""

import functools
from typing import NamedTuple

import numpy as np

from planners.assignment.move_model import NO_TARGET
from planners.assignment.pose_pool import PosePool
from planners.assignment.problem import TargetProblem
from planners.assignment.settings import MODEL
from planners.paths.search_options import PathSearch
from planners.program import StepId, StepTouch, count_whole_turns
from planners.programs.approaches import find_retreat
from planners.programs.collision_rules import CollisionRules
from planners.programs.order import StepOrder
from planners.programs.transfer_paths import StepSearch, TransferPathFinder
from planners.steps import Step
from planners.timing.nominal import Timing, arm_profile
from sim.arrays import Array
from sim.errors import InfeasibleError, silence
from sim.motion.path import JointPath
from sim.motion.splicing import join_with_stops, reverse_path
from sim.motion.trajectory import Trajectory

_THE_MOVE = 1
"""Each arm is given three steps: it stands, it moves, and it stands again."""


class RealMove(NamedTuple):
    """The ``seconds`` of a move with its approaches, and (samples, joints) positions that are even in time.

    ``path`` is its part between the approaches.
    """

    seconds: float
    samples: Array
    path: JointPath
    is_straight: bool


class MovePlanner:
    """For the poses of a ``pool``."""

    def __init__(self, problem: TargetProblem, pool: PosePool, search: PathSearch) -> None:
        self._problem, self._pool, self._search = problem, pool, search._replace(is_brief=True)
        arms = range(len(problem.homes))
        touches = [
            StepTouch(StepId(arm, step), touch)
            for touch, arm in pool.list_touches().items()
            for step in (_THE_MOVE - 1, _THE_MOVE + 1)
        ]
        # A path goes round an arm only if all of that arm's poses are the same.
        poses = [problem.homes[arm] + np.arange(4)[:, None] * (arm not in problem.still) for arm in arms]
        self._rules = CollisionRules(problem.cell, poses, [], [], problem.clearance, False, touches)
        self._order = StepOrder([arm.name for arm in problem.cell.arms], [[Step(dwell=0.0)] * 3 for _ in arms])
        self._find_line = functools.cache(self._follow_approach)

    def has_approach(self, pose: int) -> bool:
        """Whether the arm can follow the whole line of a pose's approach, if it has one."""
        return self._find_line(pose) is not None

    def plan(self, start: int, goal: int, may_search: bool) -> RealMove | None:
        """Return None if no path is found, or the motors cannot follow it. A search is far slower than the rest."""
        pool, index = self._pool, self._pool.arms[start]
        turns = count_whole_turns(self._problem.cell.arms[index], pool.poses[goal].q - pool.poses[start].q)
        leaves = self._find_line(start)
        arrives = self._find_line(goal, tuple(turns)) if turns.any() else self._find_line(goal)
        if leaves is None or arrives is None:
            return None
        ends = np.array([leaves(1.0), arrives(1.0)])
        straight = JointPath.through(ends)
        with silence():
            finder = TransferPathFinder(
                self._rules, self._order, StepId(index, _THE_MOVE), ends, StepSearch(self._search, {})
            )
            find_path = finder.find_clear_path if may_search else finder.find_simple_path
            path = find_path(straight) if straight.moves else straight
            if path is None:
                return None
            whole = join_with_stops([leaves, path, reverse_path(arrives)]) if leaves.moves or arrives.moves else path
            if whole is not path and not finder.allows(whole):
                return None
            try:
                timing = Timing.of(
                    whole, arm_profile(self._problem.cell.arms[index], whole, self._problem.torque_margin)
                )
            except InfeasibleError:
                return None
        return RealMove(timing.duration, sample_motion(timing), path, path is straight)

    def _follow_approach(self, pose: int, turns: tuple[float, ...] = (0.0,)) -> JointPath | None:
        """Return the line on which the arm leaves a pose less some whole ``turns``, or None if it cannot.

        The line may have no length.
        """
        pool = self._pool
        q, place = pool.poses[pose].q - turns, pool.places[pose]
        if place == NO_TARGET or not (distance := self._problem.targets[pool.targets[place]].approach):
            return JointPath.through([q])
        try:
            with silence():
                return find_retreat(self._problem.cell.arms[pool.arms[pose]], q, distance)
        except InfeasibleError:
            return None


def sample_motion(motion: Trajectory) -> Array:
    return motion.position(np.linspace(0, motion.duration, MODEL.fine_samples))
