"""Finds the poses in which one arm can stand at one target, or the reason why there is none."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.assignment.problem import TargetProblem
from planners.assignment.settings import POSES
from planners.checks.end_poses import PoseChecker
from planners.timing.nominal import require_holding
from sim.arrays import Array
from sim.contact.touches import add_cores, split_by_touch
from sim.control import Touch
from sim.errors import InfeasibleError
from sim.model.ik import (
    REACHED,
    Targets,
    describe_miss,
    list_other_turns,
    solve,
    solve_within,
    tool_kinematics,
    wrapped,
)
from sim.model.tolerance import EXACT
from sim.motion.curve_follower import advise_on_spin
from sim.motion.path import JointPath
from sim.proximity import Proximity, find_link_pairs

_ITERATIONS = 60
_LINE_SAMPLES = 4
_MOST_STEP = 0.4
"""rad or m, in a push or between two samples of an approach."""


class Caution(NamedTuple):
    """A pose keeps ``room`` metres beyond the clearance, and may have to be clear of the other arms' homes."""

    room: float
    avoids_homes: bool


CAUTIONS = (Caution(POSES.room, True), Caution(0.0, True), Caution(0.0, False))
"""The first of these that leaves any pose is used."""


class Poses(NamedTuple):
    """(n, joints) positions ``q`` at a target, and the ``entry`` of each: where its approach begins, or else ``q``."""

    q: Array
    entry: Array

    def select(self, which: Array | slice) -> "Poses":
        return Poses(self.q[which], self.entry[which])

    def join(self, other: "Poses") -> "Poses":
        return Poses(np.vstack([self.q, other.q]), np.vstack([self.entry, other.entry]))


class CheckerCache:
    """The checkers of a problem's arms, which many targets share."""

    def __init__(self, problem: TargetProblem) -> None:
        self._problem = problem
        self.find_checker = functools.cache(self._make_checker)
        self.find_depth_limits = functools.cache(self._make_depth_limits)

    def _make_checker(self, arm: int, caution: Caution, touches: tuple[Touch, ...]) -> PoseChecker:
        problem = self._problem
        among = range(len(problem.homes)) if caution.avoids_homes else problem.still
        return PoseChecker(problem.cell, [arm], problem.clearance + caution.room, among, touches)

    def _make_depth_limits(self, arm: int, touch: Touch) -> list[tuple[Proximity, float]]:
        """Return the link's pairs and those of its core, each with the least distance that they may have."""
        cell = self._problem.cell
        every = list(map(tuple, find_link_pairs(cell, arm, None).tolist()))
        pairs = split_by_touch(cell, every, [touch])[1][touch.link, touch.obstacle]
        return (
            [(Proximity(cell, pairs), -touch.depth), (Proximity(*add_cores(cell, pairs, touch.depth)), 0.0)]
            if pairs
            else []
        )


class PoseFinder:
    """For one ``target`` and one ``arm`` that may take it.

    Attributes:
        has_spare_freedom: whether there are endless poses, by a spare joint, a free rotation or a tolerance.
        caution: that of the poses that `search` found.
        reason: why `search` found none.
    """

    def __init__(self, problem: TargetProblem, checkers: CheckerCache, target: int, arm: int) -> None:
        self._problem, self._checkers, self._index, self._arm = problem, checkers, arm, problem.cell.arms[arm]
        self._goal = problem.locate(target, arm).tighten(POSES.tolerance_share)
        self._touches, self._approach = problem.list_touches(target, arm), problem.targets[target].approach
        self._random = np.random.default_rng([problem.seed, target, arm])
        self.has_spare_freedom = self._arm.dof > self._goal.size or self._goal.tolerance != EXACT
        self.caution, self.reason = CAUTIONS[0], ""
        self._blocked = np.empty((0, self._arm.dof))

    def search(self) -> Poses:
        """From guesses all over the joints' ranges."""
        rows = self._solve_from_anywhere()
        if not len(rows):
            return Poses(rows, rows)
        found = self._select_most_cautious(rows)
        return found if len(found.q) else self.escape(POSES.escapes)

    def escape(self, rounds: int) -> Poses:
        """Push the poses that `search` found in collision out of it, as far as the target leaves them free to move."""
        rows, checker = self._blocked, self._checkers.find_checker(self._index, CAUTIONS[-1], self._touches)
        for _ in range(rounds if self.has_spare_freedom and len(rows) else 0):
            depths, pushes = checker.compute_pushes(self._problem.stack(self._index, rows), POSES.room)
            best = self._random.permutation(len(rows)) if not depths.any() else depths.argsort(kind="stable")
            best = best[: POSES.escaping_poses]
            pushes = pushes[best, self._problem.cell.slices[self._index]].clip(-_MOST_STEP, _MOST_STEP)
            # Most of a push is undone by putting the tool back on its target, so it is made larger at random.
            guesses = rows[best] + pushes * self._random.uniform(1, 4, (len(best), 1))
            guesses += self._random.normal(0, 1, guesses.shape) * 0.02 ** self._random.uniform(0.2, 1, (len(best), 1))
            moved, reason = self.solve_near(guesses), self.reason
            if len(moved) and checker.are_free(self._problem.stack(self._index, moved)).any():
                if len((found := self._select_most_cautious(moved)).q):
                    return found
                self.reason = reason
            self._blocked = rows = np.vstack([rows[best], moved])
        return Poses(rows[:0], rows[:0])

    def add_more(self, poses: Poses, guesses: int) -> Poses:
        """Return those ``poses`` and more, from so many further ``guesses`` round them, if there are endless ones."""
        if not self.has_spare_freedom or guesses <= 0:
            return poses
        parents = poses.q[self._random.integers(len(poses.q), size=guesses)]
        spread = 0.2 ** self._random.random((guesses, 1))
        rows = self.solve_near(parents + spread * self._random.normal(0, 1, parents.shape))
        return poses.join(self._add_other_turns(self.select_usable(rows)))

    def solve_near(self, guesses: Array, goal: Targets | None = None) -> Array:
        """Return the solutions within the joints' ranges that the rows of ``guesses`` lead to."""
        arm, goals = self._arm, (goal or self._goal).repeat(len(guesses))
        q, errors = solve(arm, goals, guesses, _ITERATIONS)
        is_reached, bounds = self._is_reached(errors), arm.position_range
        q = wrapped(arm, q, guesses)[is_reached]
        if self.has_spare_freedom and len(q):
            inner = bounds + np.outer([1, -1], np.minimum(POSES.range_margin, np.ptp(bounds, axis=0) / 4))
            held, errors = solve_within(arm, replace(goals, poses=goals.poses[is_reached]), q, inner)
            q = np.where(self._is_reached(errors)[:, None], held, q)
        q = arm.onto_range(q.round(POSES.decimals)) + 0.0  # adding zero turns -0.0 into 0.0
        return q[((bounds[0] <= q) & (q <= bounds[1])).all(axis=1)]

    def select_usable(self, rows: Array) -> Poses:
        """Return those of some solutions that are clear, that the motors can hold, and that have an approach."""
        return self._select_usable(rows, self.caution)[0]

    def are_clear_of(self, arms: Sequence[int], rows: Array) -> Array:
        """For each pose, whether it is clear of what is fixed, and of those ``arms`` at their homes."""
        problem = self._problem
        checker = PoseChecker(problem.cell, [self._index], problem.clearance, arms, self._touches)
        return checker.are_free(problem.stack(self._index, rows))

    def describe_blocking_home(self, q: Array) -> str:
        """Say which arm's home is in the way of a pose."""
        checker = self._checkers.find_checker(self._index, CAUTIONS[1], self._touches)
        poses = self._find_approach(q[None])[0]
        collisions = (checker.describe_collision(row) for row in self._problem.stack(self._index, poses))
        return next((found.words for found in collisions if found), "it is too near")

    def _is_reached(self, errors: Array) -> Array:
        return np.linalg.norm(errors, axis=1) < (REACHED if self._arm.dof < self._goal.size else 1e-9)

    def _solve_from_anywhere(self) -> Array:
        arm, home = self._arm, self._problem.homes[self._index]
        for _ in range(POSES.attempts):
            guesses = arm.random_positions(self._random, POSES.guesses)
            half = len(guesses) // 2
            guesses[:half] = home + np.linspace(0, 1, half)[:, None] * (guesses[:half] - home)
            q, errors = solve(arm, self._goal.repeat(len(guesses)), guesses, _ITERATIONS)
            solved = wrapped(arm, q, home)[self._is_reached(errors)]
            rows = self.solve_near(solved) if len(solved) else solved
            if self.has_spare_freedom and len(solved) and not len(rows):  # it may need the very ends of the ranges
                rows = self.solve_near(solve_within(arm, self._goal.repeat(len(solved)), solved, arm.position_range)[0])
            if self._goal.tolerance != EXACT and len(rows):  # those are all on the edge of the tolerance
                rows = np.vstack([rows, self.solve_near(rows[::2], self._goal.tighten(0.0))])
            if len(rows):
                return rows
            miss = errors[np.linalg.norm(errors, axis=1).argmin()]
            if len(solved):
                self.reason = self._describe_range(solved)
            elif not self.reason.startswith("joint range"):
                beyond = " beyond its tolerance" * (self._goal.tolerance != EXACT)
                self.reason = f"out of reach: it misses by {describe_miss(miss)}{beyond}"
                self.reason += advise_on_spin(arm, self._goal) * bool(np.linalg.norm(miss[:3]) < POSES.near_miss)
                if np.linalg.norm(miss) > POSES.near_miss:
                    break
        return rows

    def _describe_range(self, solved: Array) -> str:
        lower, upper = self._arm.position_range
        excess = np.maximum(lower - solved, solved - upper)
        row = int(excess.max(axis=1).argmin())
        joint = int(excess[row].argmax())
        return (
            f"joint range: joint '{self._arm.joints[joint]}' would have to be at {solved[row, joint]:.4g}, but goes "
            f"only from {lower[joint]:.4g} to {upper[joint]:.4g}"
        )

    def _select_most_cautious(self, rows: Array) -> Poses:
        rows = rows[np.sort(np.unique(rows.round(2), axis=0, return_index=True)[1])]
        for caution in CAUTIONS:
            found, explain = self._select_usable(rows, caution)
            if len(found.q):
                self.caution = caution
                return self._add_other_turns(found)
        self.reason, self._blocked = explain(), rows
        return found

    def _add_other_turns(self, poses: Poses) -> Poses:
        """A joint whose range is over a whole turn has the same pose twice."""
        others = [other for q in poses.q for other in list_other_turns(self._arm, q)]
        if not others:
            return poses
        rows = np.round(others, POSES.decimals).clip(*self._arm.position_range)
        return poses.join(self.select_usable(rows) if self._approach else Poses(rows, rows))

    def _select_usable(self, rows: Array, caution: Caution) -> tuple[Poses, Callable[[], str]]:
        """Also return a function that says why the last of them failed, if all did."""
        checker = self._checkers.find_checker(self._index, caution, self._touches)
        stack, none = functools.partial(self._problem.stack, self._index), Poses(rows[:0], rows[:0])
        free = rows[checker.are_free(stack(rows))] if len(rows) else rows
        if not len(free):
            return none, lambda: f"collision: {self._describe_collision(checker, rows)}"
        for touch in self._touches:
            for proximity, floor in self._checkers.find_depth_limits(self._index, touch):
                if not len(free := free[proximity.along(stack(free), floor + 1e-9).pair < 0]):
                    words = f"collision: {touch.link} goes over {1000 * touch.depth:g} mm deep into {touch.obstacle}"
                    return none, functools.partial(str, f"{words}, which is more than its touch_depth allows")
        held = free[self._can_hold(free)]
        if not len(held):
            return none, lambda: f"torque: {self._describe_overload(free[0])}"
        if not self._approach:
            return Poses(held, held), str

        lines = self._find_approach(held)
        lines = lines[np.isfinite(lines).all(axis=(1, 2))]
        if not len(lines):
            return none, lambda: f"approach: the tool cannot move straight over {self._approach:g} m from there"
        on_lines = lines[:, 1:].reshape(-1, self._arm.dof)
        is_clear = checker.are_free(stack(on_lines)).reshape(len(lines), -1)
        found = Poses(lines[:, 0], lines[:, -1]).select(np.all(is_clear, axis=1))
        return (
            found,
            lambda: f"collision on its approach: {self._describe_collision(checker, on_lines[~is_clear.ravel()])}",
        )

    def _find_approach(self, rows: Array) -> Array:
        """Return (n, samples, joints) poses along each approach, from the target on. They are NaN if it fails."""
        arm, samples = self._arm, [rows]
        poses, (lower, upper) = tool_kinematics(arm, rows).poses, arm.position_range
        for _ in range(_LINE_SAMPLES if self._approach else 0):
            poses[:, :3, 3] -= poses[:, :3, 2] * (self._approach or 0.0) / _LINE_SAMPLES
            q, errors = solve(arm, Targets(poses, 6 if arm.dof >= 6 else 3), np.nan_to_num(samples[-1]))
            is_followed = (np.linalg.norm(errors, axis=1) < REACHED) & (np.abs(q - samples[-1]) < _MOST_STEP).all(
                axis=1
            )
            is_followed &= ((lower <= q) & (q <= upper)).all(axis=1)
            samples.append(np.where(is_followed[:, None], q, np.nan))
        return np.stack(samples, axis=1)

    def _can_hold(self, rows: Array) -> Array:
        rest, allowed = np.zeros(self._arm.dof), self._arm.limits.torque * (1 - self._problem.torque_margin)
        torques = np.array([self._arm.dynamics.inverse(q, rest, rest) for q in rows])
        return ((allowed[0] <= torques) & (torques <= allowed[1])).all(axis=1)

    def _describe_overload(self, q: Array) -> str:
        try:
            require_holding(self._arm, JointPath.through([q]), 0.0, self._problem.torque_margin)
        except InfeasibleError as error:
            return str(error)
        return "the motors cannot hold the pose"

    def _describe_collision(self, checker: PoseChecker, rows: Array) -> str:
        """Of the pose that comes nearest to being free."""
        stacked = self._problem.stack(self._index, rows)
        found = checker.describe_collision(stacked[checker.compute_pushes(stacked, 0.0).depths.argmin()])
        return found.words if found else "it has too little room to prove the clearance kept"
