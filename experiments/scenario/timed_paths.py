"""Builds the trajectory of an ``[arm.path]`` that has times of its own."""

from dataclasses import replace

import numpy as np

from experiments.formats.columns import DEGREE
from experiments.formats.recording import Times
from experiments.scenario.keys import PathKeys
from sim import Arm
from sim.arrays import Array, finite_array
from sim.errors import InputError, note, warn
from sim.motion.end_speeds import estimate_end_speeds, find_moving_ends
from sim.motion.smoothing import smooth_rows
from sim.motion.timed import Points, TimedPoints, check_times, join_points, spline_speeds

_LONGEST_SAMPLE_GAP = 0.125
"""Seconds. A table whose rows are typically further apart holds waypoints, and is no recording."""
_SAME_POSE = 1e-5
"""rad or m."""


def keep_times(arm: Arm, keys: PathKeys, times: Times, factors: Array) -> None:
    """Put a file's times and rates into ``keys``. ``factors`` are (joints,), and convert the rates to SI."""
    keys.times = times.seconds.tolist()
    keys.velocities, keys.accelerations = (
        None if rates is None else [[] if np.isnan(row[0]) else row for row in (rates * factors).tolist()]
        for rates in (times.speeds, times.accelerations)
    )
    if keys.recorded is None and times.origin != "table":
        keys.recorded = times.origin == "log"
    if times.origin != "command":
        return
    if times.seconds[0] > 0 and keys.start is None:
        warn(
            f"arm '{arm.name}': the first point of its message is at {times.seconds[0]:g} s. The trajectory controller "
            "would spend that time moving there from wherever the arm is, but here the arm begins at that point. To "
            "run that move, say where the arm is in path.start"
        )
    if times.speeds is None and len(times.seconds) > 1 and "shape" not in keys.model_fields_set and not keys.smooth:
        warn(
            f"arm '{arm.name}': its message has no velocities, so it is run along a spline from rest to rest. The "
            'trajectory controller would draw straight lines instead. To run those, say path.shape = "linear"'
        )


def build_trajectory(arm: Arm, keys: PathKeys, waypoints: Array, start: Array | None) -> TimedPoints:
    """``waypoints`` are (n, joints), and ``start`` is (joints,) or None. Both are in rad or m."""
    times = finite_array(keys.times or [], "times", (len(waypoints),))
    is_recording = keys.recorded
    if is_recording is None:
        is_dense = len(times) > 1 and np.median(np.diff(times)) <= _LONGEST_SAMPLE_GAP
        is_recording = bool(is_dense) and not keys.velocities
    if start is not None:
        start = _choose_start(arm, start, waypoints[0], times[0])
    times, stretch = _move_in_time(keys, times if start is None else np.append(0.0, times))
    check_times(times)
    start_time, times = times[0], times[-len(waypoints) :]

    speeds, accelerations = _read_rates(arm, keys, waypoints.shape, stretch)
    starts_moving, ends_moving = find_moving_ends(times, waypoints) if is_recording else (False, False)
    if keys.smooth:
        waypoints = smooth_rows(times, waypoints, keys.smooth, at_rest=(not starts_moving, not ends_moving))
    end_speeds = np.zeros((2, arm.dof))
    if starts_moving or ends_moving:
        end_speeds = estimate_end_speeds(times, waypoints) * [[starts_moving], [ends_moving]]
        _warn_of_cut_recording(arm, end_speeds)

    points = Points(times, waypoints, speeds, accelerations)
    if start is not None:
        points = _prepend_start(points, start_time, start)
    is_spline = keys.shape == "spline" and np.isnan(speeds).all() and len(times) > 1
    if is_spline:
        points.v[-len(times) :] = spline_speeds(times, waypoints, end_speeds)
    corners = _find_corners(arm, points) if keys.shape == "spline" else np.empty(0)
    trajectory = join_points(points, is_spline)
    return replace(trajectory, starts_in_motion=starts_moving, ends_in_motion=ends_moving, corners=corners)


def _find_corners(arm: Arm, points: Points) -> Array:
    """Return the times at the ends of the straight lines, which join points that lack speeds. Warn of them."""
    is_line = np.isnan(points.v[1:, 0] + points.v[:-1, 0])
    slopes = np.diff(points.q, axis=0) / np.diff(points.t)[:, None]
    arriving = np.pad(np.where(is_line[:, None], slopes, points.v[1:]), ((1, 0), (0, 0)))
    leaving = np.pad(np.where(is_line[:, None], slopes, points.v[:-1]), ((0, 1), (0, 0)))
    is_corner = np.append(is_line, False) | np.append(False, is_line)
    jumps = np.abs(leaving - arriving) * is_corner[:, None]
    if jumps.any():
        point, joint = divmod(int(jumps.argmax()), arm.dof)
        warn(
            f"arm '{arm.name}': as in the trajectory controller, a straight line leads to each point that has no "
            f"velocities. So the speed of joint '{arm.joints[joint]}' jumps by {jumps[point, joint]:.3g} "
            f"{_speed_unit(arm, joint)} at t = {points.t[point]:.4g} s. No motor can follow that exactly, and the jump "
            "itself is not held to the limits. Give every point velocities to avoid it"
        )
    return points.t[is_corner]


def _speed_unit(arm: Arm, joint: int) -> str:
    return "m/s" if arm.prismatic[joint] else "rad/s"


def _choose_start(arm: Arm, start: Array, first_point: Array, first_time: float) -> Array | None:
    """Return the pose from which the arm moves to its first point, or None if there is no such move."""
    # The controller takes a continuous joint the short way round to the first point.
    turns = np.where(arm.continuous, np.round((first_point - start) / (2 * np.pi)), 0.0)
    if turns.any():
        note(f"arm '{arm.name}': whole turns are added to path.start, so that its continuous joints go the short way")
    start = start + 2 * np.pi * turns
    if first_time > 0:
        return start
    offsets = np.abs(first_point - start)
    if offsets.max() > _SAME_POSE:
        raise InputError(
            f"its first point is at {first_time:g} s, so there is no time to get there from path.start, where joint "
            f"'{arm.joints[offsets.argmax()]}' is {offsets.max():.3g} away. The trajectory controller would command a "
            "jump. Give the first point a later time, or leave path.start out"
        )
    note(f"arm '{arm.name}': path.start changes nothing, since it is the first point")
    return None


def _move_in_time(keys: PathKeys, times: Array) -> tuple[Array, float]:
    """Return the times as ``start_time`` and ``duration`` change them, and the factor by which they are stretched."""
    if keys.start_time is None and not keys.duration:
        return times, 1.0
    elapsed = times - times[0]
    stretch = keys.duration / elapsed[-1] if keys.duration and elapsed[-1] > 0 else 1.0
    return (times[0] if keys.start_time is None else keys.start_time) + stretch * elapsed, stretch


def _read_rates(arm: Arm, keys: PathKeys, shape: tuple[int, ...], stretch: float) -> tuple[Array, Array]:
    """Return the speeds and the accelerations in SI, each of this ``shape``. A point that has none is a row of NaN."""
    factors = np.where(arm.prismatic | (keys.unit != "deg"), 1.0, DEGREE)

    def read(rows: list[list[float]] | None, what: str, order: int) -> Array:
        if rows is None:
            return np.full(shape, np.nan)
        values = finite_array([row or [0.0] * arm.dof for row in rows], what, shape)
        values[[not row for row in rows]] = np.nan
        return values * factors / stretch**order

    speeds, accelerations = read(keys.velocities, "velocities", 1), read(keys.accelerations, "accelerations", 2)
    if (np.isnan(speeds) & ~np.isnan(accelerations)).any():
        raise InputError("a point that has accelerations needs velocities too")
    if keys.velocities and (keys.smooth or keys.shape == "linear"):
        warn(f"arm '{arm.name}': with path.smooth or a linear shape, its velocities and accelerations are not used")
        speeds[:] = accelerations[:] = np.nan
    return speeds, accelerations


def _prepend_start(points: Points, time: float, start: Array) -> Points:
    """The arm is at rest there. As in the controller, that counts only for the rates that the first point has too."""
    t, q, v, a = points
    return Points(np.append(time, t), np.vstack([start, q]), np.vstack([0 * v[0], v]), np.vstack([0 * a[0], a]))


def _warn_of_cut_recording(arm: Arm, end_speeds: Array) -> None:
    """``end_speeds`` are (2, joints), at the first and the last row."""
    assumptions = (
        ("starts", "The arm sets off from rest at the first row and catches up"),
        ("ends", "The arm is stopped at the last row"),
    )
    for (verb, assumption), speeds in zip(assumptions, end_speeds, strict=True):
        if speeds.any():
            joint = int(np.abs(speeds).argmax())
            unit = _speed_unit(arm, joint)
            warn(
                f"arm '{arm.name}': its recording {verb} in motion, with joint '{arm.joints[joint]}' at "
                f"{speeds[joint]:.3g} {unit}, so it is assumed to have been cut there. {assumption}, and that is not "
                "held to its limits. If the rows are a command, and not a recording, say path.recorded = false"
            )
