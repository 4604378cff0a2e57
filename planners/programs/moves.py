"""Where each of one arm's steps ends, and the paths of those that give one."""

import functools
import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.paths.tool_goals import find_inverse_solutions, target_of
from planners.program import Step, describe_step, join_with_stops
from planners.programs.approaches import Approach, find_retreat, list_approaches
from planners.programs.settings import STEP_PATHS
from planners.protocol import Job
from sim.arrays import Array, finite_array
from sim.control import Touch
from sim.errors import InfeasibleError, InputError
from sim.geometry.poses import rpy_of
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.ik import REACHED, solve
from sim.motion.path import JointPath, reverse_path
from sim.motion.smoothing import smoothed_path
from sim.motion.tool_path import tool_path

_AT_HOME = 2e-3
"""rad or m. A last move that ends this near home is bent to end there, since poses are typed with few digits."""


class Move(NamedTuple):
    """A step's ``path``, and the pose at its ``end``. A move that has only a goal ``is_free``: its path is straight.

    It may have the lines of an approach as well, on which it ``leaves`` before that path and ``arrives`` after it.
    """

    path: JointPath
    end: Array
    is_free: bool = False
    leaves: JointPath | None = None
    arrives: JointPath | None = None

    @property
    def fixed_paths(self) -> list[JointPath]:
        """All of it that the planner cannot change."""
        lines = [line for line in (self.leaves, self.arrives) if line]
        return [JointPath.through([self.end]), *lines] if self.is_free else [self.path]

    def complete(self, path: JointPath) -> JointPath:
        """Return the whole step, with that path between its lines."""
        return join_with_stops([one for one in (self.leaves, path, self.arrives) if one])


def compile_moves(
    cell: Cell,
    arm: int,
    home: Array,
    steps: Sequence[Step],
    repeats: bool,
    clearance: float,
    touches: Collection[Touch],
    is_clear: Callable[[JointPath], bool],
) -> list[Move]:
    """Each tool goal takes the inverse solution that looks soonest reached, of those that let the later steps work.

    Each pose that it ends in, and each path that is given, must be one that ``is_clear``.
    """
    own, moves = cell.arms[arm], list[Move]()
    choices: list[Iterator[Move]] = []
    approaches = list_approaches(steps, repeats)
    retreat = functools.cache(lambda q, distance: find_retreat(own, np.array(q), distance))
    furthest = -1
    failure: Exception = InfeasibleError("no inverse solutions are clear")
    for tries in itertools.count():
        index, q = len(moves), moves[-1].end if moves else home
        try:
            if index == len(steps):
                return _end_exactly_at_home(own, home, moves) if repeats else moves
            if len(choices) == index:
                direct = _list_choices(cell, arm, steps[index], q, home, clearance, touches)
                choices.append(_add_approach(direct, q, approaches[index], retreat))
            for move in choices[index]:
                if not steps[index].moves or all(map(is_clear, move.fixed_paths)):
                    moves.append(move)
                    break
            if len(moves) > index:
                continue
        except (InputError, InfeasibleError) as error:
            if index > furthest:
                words = describe_step(own.name, steps, min(index, len(steps) - 1))
                hint = ". Waypoint 1 is where the step begins" * ("between waypoints" in str(error))
                furthest, failure = index, type(error)(f"{words}: {error}{hint}")
        if not moves or tries > len(steps) + STEP_PATHS.most_tries:
            break
        del choices[index:], moves[-1]
    raise failure


def _add_approach(
    moves: Iterator[Move], q: Array, approach: Approach, retreat: Callable[[tuple, float], JointPath]
) -> Iterator[Move]:
    """Pass over the ``moves`` from ``q`` whose ends have no room for the line. If none has, raise the first reason."""
    if not any(approach):
        yield from moves
        return
    leaves = retreat(tuple(q), approach.leaves) if approach.leaves else None
    failure, is_any_feasible = None, False
    for move in moves:
        try:
            arrives = reverse_path(retreat(tuple(move.end), approach.arrives)) if approach.arrives else None
        except InfeasibleError as error:
            failure = failure or error
            continue
        between = JointPath.through([leaves(1.0) if leaves else q, arrives(0.0) if arrives else move.end])
        is_any_feasible = True
        yield Move(between, move.end, True, leaves, arrives)
    if failure and not is_any_feasible:
        raise failure


def _list_choices(
    cell: Cell, index: int, step: Step, q: Array, home: Array, clearance: float, touches: Collection[Touch]
) -> Iterator[Move]:
    arm = cell.arms[index]
    if step.tool_goal is not None:
        job = Job(start=q, tool_goal=finite_array(step.tool_goal, "tool_goal", (None,)))
        goals = itertools.chain(
            _select_poses_at_goal(arm, job, [q, home]),
            _generate_inverse_solutions(cell, index, job, clearance, touches),
        )
        yield from (Move(JointPath.through([q, goal]), goal, is_free=True) for goal in goals)
    elif step.tool is not None:
        rows = finite_array(step.tool, "tool", (None, None))
        pose = arm.link_pose(q)
        here = np.append(pose[:3, 3], rpy_of(pose))[: rows.shape[1]]
        path = tool_path(arm, [here, *rows], q, step.shape)
        yield Move(path, path(1.0))
    elif step.moves:
        rows = _joint_rows(arm, step)
        path = smoothed_path([q, *rows], step.smooth) if step.smooth else JointPath.through([q, *rows], step.shape)
        arm.check_path(path)
        yield Move(path, rows[-1], is_free=step.joints is None)
    else:
        yield Move(JointPath.through([q]), q)


def _joint_rows(arm: Arm, step: Step) -> Array:
    if step.goal is not None:
        return arm.onto_range(finite_array(step.goal, "goal", (arm.dof,))[None])
    return arm.onto_range(finite_array(step.joints, "joints", (None, arm.dof)))  # type: ignore[arg-type]


def _select_poses_at_goal(arm: Arm, job: Job, poses: Sequence[Array]) -> Iterator[Array]:
    """An arm with joints to spare would otherwise never find its way back to the very same pose."""
    misses = np.linalg.norm(solve(arm, target_of(job, len(poses)), np.array(poses), iterations=0).errors, axis=1)
    yield from (q for q, miss in zip(poses, misses, strict=True) if miss < REACHED)


def _generate_inverse_solutions(
    cell: Cell, arm: int, job: Job, clearance: float, touches: Collection[Touch]
) -> Iterator[Array]:
    yield from find_inverse_solutions(cell, arm, job, clearance, touches)


def _end_exactly_at_home(arm: Arm, home: Array, moves: list[Move]) -> list[Move]:
    miss = home - moves[-1].end if moves else 0 * home
    joint = int(np.abs(miss).argmax())
    if abs(miss[joint]) > _AT_HOME:
        raise InputError(
            f"the program repeats, so the arm must end at its home, but joint '{arm.joints[joint]}' ends at "
            f"{moves[-1].end[joint]:.5g}, not {home[joint]:.5g}. Add a last step with goal = {home.tolist()}"
        )
    moving = [index for index, move in enumerate(moves) if move.path.moves or move.leaves or move.arrives]
    if not (moving and miss.any()):
        return moves
    last = moves[moving[-1]]
    standing = [Move(JointPath.through([home]), home)] * (len(moves) - moving[-1] - 1)
    if last.arrives:
        last = last._replace(arrives=_shear_path(last.arrives, miss), end=home)
    else:
        path = JointPath.through([last.path(0.0), home]) if last.is_free else _shear_path(last.path, miss)
        last = last._replace(path=path, end=home)
    return [*moves[: moving[-1]], last, *standing]


def _shear_path(path: JointPath, shift: Array) -> JointPath:
    """With s × ``shift`` added."""
    coefficients = path.polynomial.c.copy()
    coefficients[-1] += np.outer(path.knots[:-1], shift)
    coefficients[-2] += shift
    return JointPath(path.polynomial.construct_fast(coefficients, path.knots), path.stops, path.waypoints)
