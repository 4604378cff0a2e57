"""Where each of one arm's steps ends, and the paths of those that give one."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.paths.tool_goals import generate_inverse_solutions
from planners.program import count_whole_turns
from planners.programs.approaches import Approach, find_retreat, list_approaches
from planners.programs.settings import STEP_PATHS
from planners.programs.surroundings import FixedSurroundings
from planners.steps import Step, describe_step
from sim.arrays import Array, finite_array
from sim.errors import InfeasibleError, InputError
from sim.geometry.poses import rpy_of
from sim.model.arm import Arm, Mount
from sim.model.ik import REACHED, WORLD_FRAME, Targets, list_other_turns, solve, tool_kinematics
from sim.model.tolerance import EXACT
from sim.motion.curve_follower import CurveFollower
from sim.motion.path import JointPath
from sim.motion.pose_curve import PoseCurve
from sim.motion.smoothing import smoothed_path
from sim.motion.splicing import join_with_stops, reverse_path, shift_path
from sim.motion.tool_path import CurveError, list_tool_paths

_AT_HOME = 2e-3
"""rad or m. A last move that ends this near home is bent to end there, since poses are typed with few digits."""


class Move(NamedTuple):
    """A step's ``path``, and the pose at its ``end``. A move that has only a goal ``is_free``: its path is straight.

    It may have the lines of an ``approach`` as well, on which it ``leaves`` before that path and ``arrives`` after it.
    Its poses and its speed are relative to a ``frame``. If poses are given for the tool, ``size`` is that of `Targets`.
    """

    path: JointPath
    end: Array
    is_free: bool = False
    leaves: JointPath | None = None
    arrives: JointPath | None = None
    approach: Approach = Approach()
    frame: Mount = WORLD_FRAME
    size: int = 0

    @property
    def fixed_paths(self) -> list[JointPath]:
        """All of it that the planner cannot change."""
        lines = [line for line in (self.leaves, self.arrives) if line]
        return [JointPath.through([self.end]), *lines] if self.is_free else [self.path]

    def complete(self, path: JointPath) -> JointPath:
        """Return the whole step, with that path between its lines."""
        return join_with_stops([one for one in (self.leaves, path, self.arrives) if one])

    def shift(self, offset: Array) -> "Move":
        path, leaves, arrives = (one and shift_path(one, offset) for one in (self.path, self.leaves, self.arrives))
        return self._replace(path=path or self.path, end=self.end + offset, leaves=leaves, arrives=arrives)


class Frames(NamedTuple):
    """``locate`` takes a step's index and the arm's moves before it. ``advise`` adds to the message if a step fails."""

    locate: Callable[[int, Sequence[Move]], Mount]
    advise: Callable[[int], str]


class _StepError(Exception):
    """Wraps the ``error`` of the step with that ``index``, which was found while an earlier step was being compiled."""

    def __init__(self, error: Exception, index: int) -> None:
        self.error, self.index = error, index


class MoveCompiler:
    """For the ``steps`` of an arm that begins at its ``home``. If it ``repeats`` them, it must end there too."""

    def __init__(self, arm: Arm, home: Array, steps: Sequence[Step], repeats: bool, frames: Frames) -> None:
        self._arm, self._home, self._steps, self._repeats = arm, home, steps, repeats
        (self._locate_frame, self._advise), self._approaches = frames, list_approaches(steps, repeats)
        self._retreat = functools.cache(lambda q, distance: find_retreat(arm, np.array(q), distance))
        self._followed: dict[tuple[int, bytes], Sequence[JointPath]] = {}

    def compile(self, surroundings: FixedSurroundings, may_search: bool) -> list[Move]:
        """Each tool goal takes the inverse solution that looks soonest reached, of those that let the later steps work.

        Each pose that it ends in, and each path that is given, must be clear of the ``surroundings``. Tool paths use
        the spare joints only if it ``may_search``.
        """
        self._surroundings, self._may_search = surroundings, may_search
        self._followed.clear()
        steps, moves, choices = self._steps, list[Move](), list[Iterator[Move]]()
        furthest = -1
        failure: Exception = InfeasibleError("no inverse solutions are clear")
        for tries in itertools.count():
            index, q = len(moves), moves[-1].end if moves else self._home
            try:
                if index == len(steps):
                    return _end_exactly_at_home(self._arm, self._home, moves) if self._repeats else moves
                if len(choices) == index:
                    choices.append(self._add_approach(self._list_choices(list(moves), q), q, self._approaches[index]))
                if move := next((one for one in choices[index] if self._is_clear(steps[index], one)), None):
                    moves.append(move)
                    continue
            except (InputError, InfeasibleError, _StepError) as raised:
                error, culprit = (raised.error, raised.index) if isinstance(raised, _StepError) else (raised, index)
                if culprit > furthest:
                    words = describe_step(self._arm.name, steps, min(culprit, len(steps) - 1))
                    hint = ". Waypoint 1 is where the step begins" * ("between waypoints" in str(error))
                    hint += self._advise(culprit) if isinstance(error, InfeasibleError) else ""
                    kind = InputError if isinstance(error, InputError) else InfeasibleError
                    furthest, failure = culprit, kind(f"{words}: {error}{hint}")
            if not moves or tries > len(steps) + (
                STEP_PATHS.most_searched_tries if may_search else STEP_PATHS.most_tries
            ):
                break
            del choices[index:], moves[-1]
        raise failure

    def _is_clear(self, step: Step, move: Move) -> bool:
        """A tool path has been checked already."""
        return not step.moves or step.tool is not None or all(map(self._surroundings.keeps_clear, move.fixed_paths))

    def _add_approach(self, moves: Iterator[Move], q: Array, approach: Approach) -> Iterator[Move]:
        """Pass over ``moves`` from ``q`` whose ends have no room for the line. If none has, raise the first reason."""
        if not any(approach):
            yield from moves
            return
        leaves = self._retreat(tuple(q), approach.leaves) if approach.leaves else None
        failure, is_any_feasible = None, False
        for move in moves:
            try:
                arrives = reverse_path(self._retreat(tuple(move.end), approach.arrives)) if approach.arrives else None
            except InfeasibleError as error:
                failure = failure or error
                continue
            between = JointPath.through([leaves(1.0) if leaves else q, arrives(0.0) if arrives else move.end])
            is_any_feasible = True
            yield move._replace(path=between, leaves=leaves, arrives=arrives, approach=approach)
        if failure and not is_any_feasible:
            raise failure

    def _list_choices(self, earlier: Sequence[Move], q: Array) -> Iterator[Move]:
        arm, step, frame = self._arm, self._steps[len(earlier)], self._locate_frame(len(earlier), earlier)
        if step.tool_goal is not None:
            curve = PoseCurve([finite_array(step.tool_goal, "tool_goal", (None,))], free=step.free)
            target = Targets(curve(np.zeros(1)), curve.size, frame, step.tolerance or EXACT)
            for goal in self._list_goals(earlier, q, target):
                yield Move(JointPath.through([q, goal]), goal, is_free=True, frame=frame, size=target.size)
        elif step.tool is not None:
            followers = self._list_followers(len(earlier), earlier, q)
            known = self._followed.get((len(earlier), q.tobytes()))
            for paths in [known] if known else self._follow(len(earlier), followers, [q]):
                self._remember(len(earlier), paths)
                yield Move(paths[0], paths[0](1.0), frame=frame, size=followers[0].size)
        elif step.moves:
            rows = _joint_rows(arm, step)
            path = smoothed_path([q, *rows], step.smooth) if step.smooth else JointPath.through([q, *rows], step.shape)
            arm.check_path(path)
            yield Move(path, rows[-1], is_free=step.joints is None, frame=frame)
        else:
            yield Move(JointPath.through([q]), q)

    def _list_goals(self, earlier: Sequence[Move], q: Array, target: Targets) -> Iterator[Array]:
        """In a search, a goal from which a tool path goes on is chosen together with that path."""

        def generate() -> Iterator[Array]:
            # An arm with joints to spare would otherwise never find its way back to the very same pose.
            known = np.array([q, self._home])
            yield from known[
                np.linalg.norm(solve(self._arm, target.tighten(0).repeat(2), known, 0).errors, axis=1) < REACHED
            ]
            cell, arm, clearance, touches = self._surroundings.terms
            yield from generate_inverse_solutions(cell, arm, q, target, clearance, touches)

        following = self._find_next_move(len(earlier))
        if not self._may_search or following is None or self._steps[following].tool is None:
            yield from generate()
            return
        goals = [other for goal in generate() for other in (goal, *list_other_turns(self._arm, goal))]
        while goals:
            standing = [*earlier, *[Move(JointPath.through([goals[0]]), goals[0])] * (following - len(earlier))]
            try:
                followers = self._list_followers(following, standing, goals[0])
            except InputError as error:
                raise _StepError(error, following) from None
            starts = followers[0].targets(0.0).repeat(len(goals))
            is_alike = np.linalg.norm(solve(self._arm, starts, np.array(goals), 0).errors, axis=1) < REACHED
            is_alike[0] = True
            alike, goals = (list(itertools.compress(goals, mask)) for mask in (is_alike, ~is_alike))
            for paths in self._follow(following, followers, alike):
                goal = min(alike, key=lambda one: float(np.abs(one - paths[0](0.0)).max()))
                self._followed[following, goal.tobytes()] = paths
                yield goal

    def _find_next_move(self, index: int) -> int | None:
        return next((k for k in range(index + 1, len(self._steps)) if self._steps[k].moves), None)

    def _list_followers(self, index: int, earlier: Sequence[Move], q: Array) -> list[CurveFollower]:
        """For a tool path from ``q``. In a search, also for those that go on from it with the same kind of poses."""
        first, frame = self._steps[index], self._locate_frame(index, earlier)
        pose = tool_kinematics(self._arm, q[None], frame).poses[0]
        rows = finite_array(first.tool, "tool", (None, None))  # type: ignore[arg-type]
        here, followers = np.append(pose[:3, 3], rpy_of(pose))[: rows.shape[1]], []
        while True:
            step = self._steps[index]
            curve = PoseCurve([here, *rows], step.shape, step.via, step.free)
            followers.append(CurveFollower(self._arm, curve, frame=frame, tolerance=step.tolerance or EXACT))
            following = self._find_next_move(index)
            if not self._may_search or following is None or not _are_alike(self._steps[index : following + 1]):
                return followers
            index, here = following, rows[-1]
            try:
                rows = finite_array(self._steps[index].tool, "tool", (None, len(here)))  # type: ignore[arg-type]
                PoseCurve([here, *rows], self._steps[index].shape, self._steps[index].via)
            except InputError:  # that step will say so itself
                return followers

    def _follow(
        self, index: int, followers: Sequence[CurveFollower], starts: Sequence[Array]
    ) -> Iterator[Sequence[JointPath]]:
        try:
            yield from list_tool_paths(followers, starts, self._surroundings, self._may_search)
        except CurveError as error:
            for _ in range(error.curve):
                index = self._find_next_move(index) or index
            raise _StepError(error, index) from None

    def _remember(self, index: int, paths: Sequence[JointPath]) -> None:
        """Keep the later of some paths that were found together, for their own steps."""
        if (following := self._find_next_move(index)) is not None and paths[1:]:
            self._followed[following, paths[0](1.0).tobytes()] = paths[1:]


def _are_alike(steps: Sequence[Step]) -> bool:
    """Whether the last is a tool path like the first. A pick or a place between them could move their frame."""
    first, last = steps[0], steps[-1]
    if last.tool is None or (first.frame is not None and any(step.pick or step.place for step in steps)):
        return False
    has_the_same_frame = np.array_equal(np.asarray(first.frame), np.asarray(last.frame))
    return has_the_same_frame and (first.free, first.tolerance) == (last.free, last.tolerance)


def _joint_rows(arm: Arm, step: Step) -> Array:
    if step.goal is not None:
        return arm.onto_range(finite_array(step.goal, "goal", (arm.dof,))[None])
    return arm.onto_range(finite_array(step.joints, "joints", (None, arm.dof)))  # type: ignore[arg-type]


def _end_exactly_at_home(arm: Arm, home: Array, moves: list[Move]) -> list[Move]:
    end = home + count_whole_turns(arm, moves[-1].end - home) if moves else home
    miss = end - moves[-1].end if moves else 0 * home
    joint = int(np.abs(miss).argmax())
    if abs(miss[joint]) > _AT_HOME:
        raise InputError(
            f"the program repeats, so the arm must end at its home, but joint '{arm.joints[joint]}' ends at "
            f"{moves[-1].end[joint]:.5g}, not {end[joint]:.5g}. Add a last step with goal = {end.tolist()}"
        )
    moving = [index for index, move in enumerate(moves) if move.path.moves or move.leaves or move.arrives]
    if not (moving and miss.any()):
        return moves
    last = moves[moving[-1]]
    standing = [Move(JointPath.through([end]), end)] * (len(moves) - moving[-1] - 1)
    if last.arrives:
        last = last._replace(arrives=_shear_path(last.arrives, miss), end=end)
    else:
        path = JointPath.through([last.path(0.0), end]) if last.is_free else _shear_path(last.path, miss)
        last = last._replace(path=path, end=end)
    return [*moves[: moving[-1]], last, *standing]


def _shear_path(path: JointPath, shift: Array) -> JointPath:
    """With s × ``shift`` added."""
    coefficients = path.polynomial.c.copy()
    coefficients[-1] += np.outer(path.knots[:-1], shift)
    coefficients[-2] += shift
    return JointPath(path.polynomial.construct_fast(coefficients, path.knots), path.stops, path.waypoints)
