"""Reads a ``JointTrajectory``, and says where ros2_control's trajectory controller would treat it differently."""

import math
import reprlib
from pathlib import Path

import numpy as np

from experiments.formats.message_fields import (
    LARGEST_NUMBER,
    get_stamp,
    has_lists,
    read_names,
    read_times,
    require_moderate_size,
    require_whole,
    to_seconds,
)
from experiments.formats.recording import Recording, Times
from sim.arrays import Array, finite_array
from sim.errors import InputError, listed, note, warn

ARRIVAL_KEY = "received_by_bag"
"""Added to a trajectory in a bag: the time in seconds at which it was recorded."""
_ZERO_SPEED = float(np.finfo(np.float32).eps)
"""rad/s or m/s. The controller takes a faster last point for one that is still moving."""
_LATE_ARRIVAL = 0.1
"""Seconds from a stamp to the message's arrival, beyond which the controller skips a noticeable part."""


def is_trajectory(mapping: dict) -> bool:
    return has_lists(mapping, "joint_names", "points")


def read_trajectory(file: Path, message: dict, timed: bool) -> Recording:
    """Its times, speeds and accelerations are read only if it is to be ``timed``."""
    names, points = read_names(file, message["joint_names"]), message["points"]
    require_whole(file, names, points)
    if not names or not points:
        raise InputError(f"{file}: its trajectory has no {'points' if names else 'joint_names'}")
    require_moderate_size(file, len(points), len(names))
    for index, point in enumerate(points):
        if not isinstance(point, dict):
            raise InputError(f"{file}: points[{index}] must have fields such as positions, not {reprlib.repr(point)}")
    filled = dict.fromkeys(str(key) for point in points for key, value in point.items() if value not in ([], None))
    positions, times, used = _read_field(file, points, "positions", len(names)), None, ["positions"]
    lacks_positions = np.isnan(positions[:, 0])
    if "time_from_start" in filled and (timed or lacks_positions.any()):
        seconds = read_times(file, [point.get("time_from_start") for point in points], "points[{}].time_from_start")
        speeds, accelerations = (_read_field(file, points, key, len(names)) for key in ("velocities", "accelerations"))
        if lacks_positions.any():
            _integrate_missing_positions(file, seconds, positions, speeds, accelerations)
        if timed:
            times = _assemble_times(file, message, seconds, speeds, accelerations)
            _warn_of_rejection(file, names, times, has_efforts="effort" in filled)
            used += ["time_from_start", *(["velocities", "accelerations"] if times.speeds is not None else [])]
    elif lacks_positions.any():
        raise _explain_missing_positions(file, int(lacks_positions.argmax()), len(names))
    if unused := [key for key in filled if key not in used]:
        used = [key for key in used if key in filled]
        note(f"{file.name}: only the points' {', '.join(used)} are used, and not their {', '.join(unused)}")
    return Recording(names, positions, times, lambda row: f"row {row + 1} (points[{row}])", is_log=False)


def _read_field(file: Path, points: list[dict], field: str, joint_count: int) -> Array:
    """Return points × joints of one field. The row of a point that leaves it empty is NaN."""
    rows = [point.get(field) for point in points]
    is_given = np.array([row not in ([], None) for row in rows])
    for index in np.flatnonzero(is_given).tolist():
        row = rows[index]
        if not isinstance(row, list) or len(row) != joint_count:
            count = len(row) if isinstance(row, list) else "no"
            raise InputError(f"{file}: points[{index}].{field} has {count} values, where joint_names has {joint_count}")
        if any(isinstance(value, bool | list | dict) for value in row):
            raise InputError(f"{file}: points[{index}].{field} must be numbers, not {reprlib.repr(row)}")
    blank = [0.0] * joint_count
    values = finite_array([row or blank for row in rows], f"the {field} in {file}", (None, joint_count))
    for index in np.flatnonzero((np.abs(values) > LARGEST_NUMBER).any(axis=1)).tolist():
        raise InputError(f"{file}: points[{index}].{field} has a number that is too large: {rows[index]}")
    values[~is_given] = np.nan
    return values


def _explain_missing_positions(file: Path, index: int, joint_count: int) -> InputError:
    return InputError(
        f"{file}: points[{index}].positions has no values, where joint_names has {joint_count}. The trajectory "
        "controller rejects that by default. Give it positions. A point after the first may instead have a "
        "time_from_start and velocities or accelerations, which are integrated"
    )


def _integrate_missing_positions(file: Path, seconds: Array, q: Array, v: Array, a: Array) -> None:
    """Fill in the NaN rows of ``q``, and the rates that they need, by the trapezoidal rule as the controller does."""
    missing = np.flatnonzero(np.isnan(q[:, 0])).tolist()
    for index in missing:
        if index == 0 or (np.isnan(v[index, 0]) and np.isnan(a[index, 0])):
            raise _explain_missing_positions(file, index, q.shape[1])
        before, step = index - 1, seconds[index] - seconds[index - 1]
        v[before] = np.nan_to_num(v[before])
        if np.isnan(v[index, 0]):
            a[before] = np.nan_to_num(a[before])
            v[index] = v[before] + step * (a[before] + a[index]) / 2
        q[index] = q[before] + step * (v[before] + v[index]) / 2
    warn(
        f"{file.name}: {len(missing)} of its points have no positions, so their velocities or accelerations are "
        "integrated. The trajectory controller does that only with allow_integration_in_goal_trajectories"
    )


def _assemble_times(file: Path, message: dict, seconds: Array, speeds: Array, accelerations: Array) -> Times:
    """``speeds`` and ``accelerations`` are points × joints, with NaN for a point that has none."""
    has_speed, has_acceleration = ~np.isnan(speeds[:, 0]), ~np.isnan(accelerations[:, 0])
    is_undefined = has_acceleration[1:] & has_acceleration[:-1] & ~(has_speed[1:] & has_speed[:-1])
    if is_undefined.any():
        warn(
            f"{file.name}: points[{is_undefined.argmax()}] and the next have accelerations, but not both have "
            "velocities. The trajectory controller has no curve for that, and commands the position 0 between them. "
            "Here those accelerations are not used. Add velocities, or remove the accelerations"
        )
    has_acceleration &= has_speed
    return Times(
        seconds,
        speeds if has_speed.any() else None,
        np.where(has_acceleration[:, None], accelerations, np.nan) if has_acceleration.any() else None,
        origin="command",
        start_stamp=_read_start_stamp(file, message),
    )


def _read_start_stamp(file: Path, message: dict) -> float | None:
    """Return the time in seconds from which the controller counts: the stamp, or if that is zero, the arrival."""
    given = get_stamp(message)
    stamp = 0.0 if given is None else float(read_times(file, [given], "header.stamp")[0])
    arrival = to_seconds(message.get(ARRIVAL_KEY))
    if stamp == 0:
        return arrival if math.isfinite(arrival) else None
    if arrival - stamp > _LATE_ARRIVAL:
        warn(
            f"{file.name}: the trajectory was recorded {arrival - stamp:.6g} s after its stamp. If both are from one "
            "clock, the trajectory controller skipped the part that was already past. Here all of it is run"
        )
    return stamp


def _warn_of_rejection(file: Path, names: list[str], times: Times, has_efforts: bool) -> None:
    """Warn of what runs here, although the controller with its default parameters rejects it."""
    if times.speeds is not None and (moving := np.flatnonzero(np.abs(times.speeds[-1]) > _ZERO_SPEED).tolist()):
        speeds = listed([f"'{names[joint]}' {times.speeds[-1, joint]:.3g}" for joint in moving])
        warn(
            f"{file.name}: the last point's velocity is not zero ({speeds}). The trajectory controller rejects that "
            "unless allow_nonzero_velocity_at_trajectory_end is set. Here the arm is asked to stop there at once"
        )
    if has_efforts:
        warn(
            f"{file.name}: the points' effort is not used here. The trajectory controller adds it to its command if it "
            "has an effort interface, and otherwise rejects the message"
        )
    if (repeats := np.flatnonzero(np.diff(times.seconds) == 0)).size and np.ptp(times.seconds) > 0:
        warn(
            f"{file.name}: points[{repeats[0]}] and the next have the same time_from_start, so the trajectory "
            "controller rejects the message. Here a point that only repeats the one before is skipped"
        )
