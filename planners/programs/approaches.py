"""The straight lines along the tool's z on which an arm arrives at a pose and leaves it."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.steps import Step, describe_step
from sim.arrays import Array
from sim.errors import InfeasibleError, note, warn
from sim.geometry.poses import rpy_of
from sim.model.arm import Arm
from sim.motion.curve_follower import CurveFollower
from sim.motion.path import JointPath
from sim.motion.pose_curve import PoseCurve
from sim.motion.tool_path import list_tool_paths


class Approach(NamedTuple):
    """For a move that has only a goal: metres over which it ``leaves`` its start and ``arrives``, or else None."""

    leaves: float | None = None
    arrives: float | None = None


class _Station(NamedTuple):
    """A pose between the moves that ``arrive`` at it and ``leave`` it, and the steps that are ``asking`` for a line."""

    arrive: int | None
    leave: int | None
    asking: list[int]


def list_approaches(steps: Sequence[Step], repeats: bool) -> list[Approach]:
    """For each step. If several steps at one pose ask for a line, the first gives the way in and the last out."""
    approaches = [Approach()] * len(steps)
    for arrive, leave, asking in _list_stations(steps, repeats):
        if asking and arrive is not None and steps[arrive].has_only_a_goal:
            approaches[arrive] = approaches[arrive]._replace(arrives=steps[asking[0]].approach)
        if asking and leave is not None and steps[leave].has_only_a_goal:
            approaches[leave] = approaches[leave]._replace(leaves=steps[asking[-1]].approach)
    return approaches


def report_unused_approaches(arm: str, steps: Sequence[Step], repeats: bool) -> None:
    stations = list(_list_stations(steps, repeats))
    for index in (index for index, step in enumerate(steps) if step.approach):
        neighbours = {move for one in stations if index in one.asking for move in one[:2] if move is not None}
        neighbours -= set() if steps[index].has_only_a_goal else {index}
        given, subject = (
            [move for move in sorted(neighbours) if not steps[move].has_only_a_goal],
            describe_step(arm, steps, index),
        )
        if len(given) == len(neighbours):
            warn(f"the approach of {subject} had no effect, since no move with a goal or a tool_goal is next to it")
        elif given := [move for move in given if not steps[move].speed]:  # nobody expects a process to change
            note(
                f"the approach of {subject} does not change {describe_step(arm, steps, given[0])}, whose path is given"
            )


def _list_stations(steps: Sequence[Step], repeats: bool) -> Iterator[_Station]:
    """A goal's ``approach`` is for where it ends. That of a move with a given path is for both of its ends."""
    moves = [index for index, step in enumerate(steps) if step.moves]
    ends: list[int | None] = [*moves, moves[0]] if repeats and moves else [None, *moves, None]
    for arrive, leave in itertools.pairwise(ends):
        first, end = arrive or 0, len(steps) if leave is None else leave
        between = list(range(first, end + len(steps) * (arrive is not None and end <= first)))
        between += [leave] if leave is not None and not steps[leave].has_only_a_goal else []
        yield _Station(arrive, leave, [k % len(steps) for k in between if steps[k % len(steps)].approach])


def find_retreat(arm: Arm, q: Array, distance: float) -> JointPath:
    """Return the path from ``q`` on which the tool goes so many metres straight back along its z."""
    pose = arm.link_pose(q)
    rows = np.array([[*(pose[:3, 3] - gone * pose[:3, 2]), *rpy_of(pose)] for gone in (0.0, distance)])
    curves = [PoseCurve(rows)]
    if arm.dof < 6:  # it may have too few joints to keep the tool from turning
        curves += [PoseCurve(rows, free="z"), PoseCurve(rows[:, :3])]
    followers = [CurveFollower(arm, curve) for curve in curves]
    for follower in followers:
        with contextlib.suppress(InfeasibleError):
            return follower.follow(q)
    try:
        return next(list_tool_paths(followers[-1:], [q], None))[0]
    except InfeasibleError as error:
        reason = str(error).replace(", between waypoints 1 and 2", "")
        raise InfeasibleError(f"the tool cannot move straight over its approach of {distance:g} m: {reason}") from None
