"""ROS messages, as plain mappings: a ``JointTrajectory`` alone or inside another, or a series of ``JointState``."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from experiments.formats.recording import Recording, Times
from sim.arrays import Array, finite_array
from sim.errors import InputError, listed, note, warn

_DEEPEST = 8
_CUT = "..."
"""What ``ros2 topic echo`` ends a list or a name with, after 128 entries or letters."""
_TRAJECTORY, _STATE = ("joint_names", "points"), ("name", "position")


def joints_in(messages: list[object]) -> list[str]:
    """The joints that `recording_of` would give."""
    if trajectories := _usable(_trajectories(messages)):
        return list(map(str, trajectories[0]["joint_names"]))
    return list(dict.fromkeys(str(name) for state in _having(_STATE, messages) for name in state["name"]))


def recording_of(file: Path, messages: list[object], timed: bool) -> Recording:
    """Of several trajectories, the first. Its times are read only if it is to be ``timed``."""
    trajectories = _trajectories(messages)
    if usable := _usable(trajectories):
        if timed and len(usable) > 1 and len(usable[0]["points"]) == 1:
            raise InputError(
                f"{file} holds {len(usable)} trajectories, and the first has one point, as a stream of commands does. "
                "Replay the joint states instead, or put one whole trajectory in a file of its own"
            )
        if len(trajectories) > 1:
            number = next(number for number, one in enumerate(trajectories, 1) if one is usable[0])
            warn(
                f"{file} holds {len(trajectories)} trajectories, and only "
                f"{'the first' if number == 1 else f'number {number}'} is used, with its {len(usable[0]['points'])} "
                "points. Put the one that you want in a file of its own"
            )
        return _of_trajectory(file, usable[0], timed)
    if states := list(_having(_STATE, messages)):
        if len(states) < len(others := [one for one in messages if one is not None]):
            warn(f"{file.name}: {len(others) - len(states)} of its messages are no whole JointState, and are left out")
        return _of_states(file, states, timed)
    raise InputError(
        f"{file} holds no JointTrajectory, which needs the lists joint_names and points, and no JointState, which "
        "needs name and position"
    )


def _trajectories(messages: list[object]) -> list[dict]:
    return [one for one in _having(_TRAJECTORY, messages) if one["joint_names"] or one["points"]]


def _usable(trajectories: list[dict]) -> list[dict]:
    """Not those of a floating base."""
    return [one for one in trajectories if not any(isinstance(p, dict) and "transforms" in p for p in one["points"])]


def _having(lists: Sequence[str], messages: list[object]) -> Iterator[dict]:
    """Every mapping that has these lists, the outermost first."""
    level, seen = messages, set()  # YAML's aliases can repeat a thing a billion times
    for _ in range(_DEEPEST):
        inner: list[object] = []
        for entry in level:
            if isinstance(entry, dict | list) and id(entry) not in seen:
                seen.add(id(entry))
                if isinstance(entry, dict) and all(isinstance(entry.get(key), list) for key in lists):
                    yield entry
                else:
                    inner += entry.values() if isinstance(entry, dict) else entry
        level = inner


def _require_whole(file: Path, *lists: list) -> None:
    for entries in lists:
        if entries and entries[-1] == _CUT:
            raise InputError(
                f"{file} is cut short: a list ends in '...' after {len(entries) - 1} entries. Record it again with "
                "ros2 topic echo --full-length"
            )


def _of_trajectory(file: Path, message: dict, timed: bool) -> Recording:
    names, points = list(map(str, message["joint_names"])), message["points"]
    _require_whole(file, names, points)

    def column(field: str) -> Array:
        rows: list = [point.get(field) if isinstance(point, dict) else None for point in points]
        for index, row in enumerate(rows):
            if not isinstance(row, list) or len(row) != len(names):
                count = len(row) if isinstance(row, list) else "no"
                raise InputError(
                    f"{file}: points[{index}].{field} has {count} values, where joint_names has {len(names)}"
                )
            if any(isinstance(value, bool) for value in row):
                raise InputError(f"{file}: points[{index}].{field} must be numbers, not {row}")
        return finite_array(rows, f"the {field} in {file}", (None, len(names)))

    positions, times, used = column("positions"), None, ["positions"]
    filled = dict.fromkeys(str(key) for point in points for key, value in point.items() if value not in ([], None))
    if timed and "time_from_start" in filled:
        rates = [field for field in ("velocities", "accelerations") if field in filled and "velocities" in filled]
        seconds = _each_time(file, points, lambda point: point.get("time_from_start"), "points[{}].time_from_start")
        times, used = Times(seconds, *map(column, rates)), [*used, "time_from_start", *rates]
        if _stamp(message) and _seconds(_stamp(message)):
            note(f"{file.name}: its header's stamp is not used, so time_from_start counts from the start of the run")
    if unused := [key for key in filled if key not in used]:
        note(f"{file.name}: only the points' {', '.join(used)} are used, and not their {', '.join(unused)}")
    return Recording(names, positions, times, lambda row: f"row {row + 1} (points[{row}])", is_log=False)


def _of_states(file: Path, states: list[dict], timed: bool) -> Recording:
    """Several nodes may publish on one topic, so each message names its own joints."""
    columns = {name: column for column, name in enumerate(dict.fromkeys(str(n) for one in states for n in one["name"]))}
    positions = np.full((len(states), len(columns)), np.nan)
    for row, state in enumerate(states):
        names, values = list(map(str, state["name"])), state["position"]
        _require_whole(file, names, values)
        if values and not len(set(names)) == len(names) == len(values):
            raise InputError(f"{file}: message {row + 1} has {len(values)} positions for the joints {listed(names)}")
        for name, value in zip(names, values, strict=False):
            positions[row, columns[name]] = _position(value, f"{file}: message {row + 1}, joint '{name}'")
    times = None
    if timed and any(map(_stamp, states)):
        times = Times(_each_time(file, states, _stamp, "the stamp of message {} (from 0)"))
    note(f"{file.name}: only the messages' positions{' and stamps' if times else ''} are used")
    return Recording(list(columns), positions, times, lambda row: f"message {row + 1}", is_log=True)


def _position(value: object, place: str) -> float:
    """NaN is how a driver says that it has no reading."""
    try:
        position = float(str(value))
    except ValueError:
        position = math.inf
    if math.isinf(position):
        raise InputError(f"{place}: {str(value)[:40]!r} is not a position")
    return position


def _stamp(message: dict) -> object:
    header = message.get("header")
    return header.get("stamp") if isinstance(header, dict) else None


def _each_time(file: Path, entries: list[dict], time_of: Callable[[dict], object], what: str) -> Array:
    seconds = np.array([_seconds(time_of(entry)) for entry in entries])
    for index in np.flatnonzero(~np.isfinite(seconds)).tolist():
        found = str(time_of(entries[index]))[:60]
        raise InputError(f"{file}: {what.format(index)} must be seconds, or sec and nanosec, and not {found}")
    return seconds


def _seconds(time: object) -> float:
    """From a number, or ROS 1's or ROS 2's two fields; NaN if it is none of them."""
    worth = {"sec": 1.0, "secs": 1.0, "nanosec": 1e-9, "nsec": 1e-9, "nsecs": 1e-9}
    try:
        if isinstance(time, dict):
            return sum(worth[key] * float(str(value)) for key, value in time.items())
        return float(str(time))
    except (KeyError, ValueError):
        return math.nan
