"""Finds the motion in ROS messages that are given as plain mappings: a trajectory, or a series of states."""

from pathlib import Path

from experiments.formats.message_fields import find_mappings, get_stamp, read_names, to_seconds
from experiments.formats.recording import Picks, Recording
from experiments.formats.state_messages import (
    convert_controller_states,
    is_controller_state,
    is_joint_state,
    read_states,
)
from experiments.formats.trajectory_messages import ARRIVAL_KEY, is_trajectory, read_trajectory
from sim.errors import InputError, warn

_TOLERANCES = ("path_tolerance", "goal_tolerance")


def list_joints(file: Path, messages: list[object]) -> list[str]:
    """Return the joints that `read_motion` would give."""
    if trajectories := _drop_floating_bases(_find_trajectories(messages)):
        return read_names(file, trajectories[0]["joint_names"])
    lists = [state["name"] for state in find_mappings(messages, is_joint_state)]
    lists = lists or [state["joint_names"] for state in find_mappings(messages, is_controller_state)]
    return list(dict.fromkeys(name for names in lists for name in read_names(file, names)))


def has_controller_states(messages: list[object]) -> bool:
    return any(find_mappings(messages, is_controller_state))


def mark_arrival(message: object, seconds: float) -> bool:
    """Add the time at which a bag recorded the message. Return whether the message holds any motion."""
    motions = list(find_mappings([message], lambda one: is_trajectory(one) or _is_state(one)))
    for motion in motions:
        if is_trajectory(motion):
            motion[ARRIVAL_KEY] = seconds
        elif to_seconds(get_stamp(motion)) == 0:
            motion["header"]["stamp"] = seconds
    return bool(motions)


def read_motion(file: Path, messages: list[object], timed: bool, picks: Picks | None) -> Recording:
    """Read the first trajectory, or else the states. ``picks`` may name a field of a controller's states."""
    trajectories = _find_trajectories(messages)
    if _drop_floating_bases(trajectories):
        if timed and any(find_mappings(messages, lambda goal: any(map(goal.get, _TOLERANCES)))):
            warn(
                f"{file.name}: the goal's tolerances are not used, though the trajectory controller aborts beyond "
                "them. See expect.max_tracking_error and expect.max_goal_error"
            )
        return read_trajectory(file, _choose_trajectory(file, trajectories, timed), timed)
    states = list(find_mappings(messages, is_joint_state))
    if not states and (controller_states := list(find_mappings(messages, is_controller_state))):
        states = convert_controller_states(file, controller_states, picks)
    if not states:
        raise InputError(
            f"{file} holds no JointTrajectory, which needs the lists joint_names and points, and no JointState, which "
            "needs name and position, and no state of a trajectory controller"
        )
    if (others := sum(message is not None for message in messages) - len(states)) > 0:
        warn(f"{file.name}: {others} of its messages are no whole JointState, and are left out")
    return read_states(file, states, timed)


def _is_state(mapping: dict) -> bool:
    return is_joint_state(mapping) or is_controller_state(mapping)


def _find_trajectories(messages: list[object]) -> list[dict]:
    return [one for one in find_mappings(messages, is_trajectory) if one["joint_names"] or one["points"]]


def _drop_floating_bases(trajectories: list[dict]) -> list[dict]:
    return [one for one in trajectories if not any(isinstance(p, dict) and "transforms" in p for p in one["points"])]


def _choose_trajectory(file: Path, trajectories: list[dict], timed: bool) -> dict:
    first, *later = _drop_floating_bases(trajectories)
    if timed and later and len(first["points"]) == 1:
        raise InputError(
            f"{file} holds {len(later) + 1} trajectories, and the first has one point, as a stream of commands does. "
            "Replay the joint states instead, or put one whole trajectory in a file of its own"
        )
    if len(trajectories) > 1:
        number = next(number for number, one in enumerate(trajectories, 1) if one is first)
        replaced = "The trajectory controller would replace it with each later one as that arrives. " * bool(later)
        warn(
            f"{file} holds {len(trajectories)} trajectories, and only "
            f"{'the first' if number == 1 else f'number {number}'} is used, with its {len(first['points'])} points. "
            f"{replaced if timed else ''}Put the one that you want in a file of its own"
        )
    return first
