"""What a motion asks of an arm's accelerations and torques, beside their limits.

A file gives points, and not what lies between them. Where its acceleration jumps, any polynomial through them rings.
So a demand is a mean round a point, weighted by the triangle that reaches to its neighbours. For an acceleration that
is the second divided difference, which every motion through those points must reach.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from experiments.verdict.jerks import is_near_a_corner, jerks_of_curve, jerks_of_points
from sim import Arm, Trajectory
from sim.arrays import Array
from sim.motion.path import subdivide
from sim.motion.path_dynamics import compute_torques
from sim.motion.timed import TimedPoints

SHORTEST_WINDOW = 0.01
"""Seconds between the points that are judged. Over less, a file's rounding would look like acceleration."""
_GROSS_RATIO, _GROSS_ACCELERATION = 3.0, 10.0
"""Ringing does not explain so many times a limit, nor rounding so many rad/s² beyond one."""
MEASURED_WINDOW = 0.1
"""For what the engine did, where feedback makes brief corrections."""
_STEP = 0.001
_UNITS = {"acceleration": ("rad/s²", "m/s²"), "torque": ("N·m", "N"), "jerk": ("rad/s³", "m/s³")}


class Demand(NamedTuple):
    """The greatest ``ratio`` of one joint's ``value`` of some ``kind`` to its ``limit``, and its ``time``."""

    arm: str
    joint: str
    kind: str
    time: float
    value: float
    limit: float
    ratio: float
    unit: str

    def __str__(self) -> str:
        return (
            f"{'an' if self.kind[0] == 'a' else 'a'} {self.kind} of {self.value:.4g} {self.unit} "
            f"at t = {self.time:.4g} s: {self.ratio:.3g} times its limit of {self.limit:.4g}"
        )


class _Series(NamedTuple):
    """At times ``t``: times × joints of ``values``, and of their ``lower`` and ``upper`` limits."""

    kind: str
    t: Array
    values: Array
    lower: Array
    upper: Array


class Demands(NamedTuple):
    """One for each joint and kind that has a limit: those that are ``certain``, and the curve's ``momentary`` ones."""

    certain: list[Demand]
    momentary: list[Demand]


def compute_planned_demands(arm: Arm, trajectory: Trajectory, with_torques: bool) -> Demands:
    if not trajectory.path.moves or not (with_torques or np.isfinite(arm.limits.acceleration).any()):
        return Demands([], [])
    if isinstance(trajectory, TimedPoints):
        nodes = _windows_of_points(trajectory)
    else:
        nodes = _windows(np.array([0.0, trajectory.duration]))
    counts = np.ceil(np.diff(nodes) / _STEP - 1e-6).astype(int)
    t = subdivide(nodes, counts)
    momentary = list(_series(arm, t[1:-1], *_differences(t, trajectory.position(t)), with_torques))
    certain = [_average_series(series, t, np.append(0, counts.cumsum())) for series in momentary]
    if isinstance(trajectory, TimedPoints):
        certain += _list_stated_demands(arm, trajectory, with_torques)
        is_smooth = ~is_near_a_corner(trajectory, t[1:-1])[:, None]
        momentary = [series._replace(values=series.values * is_smooth) for series in momentary]
    brief = [peak for series in momentary for peak in _peaks(arm, series)]
    proved = [peak for series in certain for peak in _peaks(arm, series)]
    if isinstance(trajectory, TimedPoints):
        proved += filter(_is_gross, brief)
    worst = {(peak.kind, peak.joint): peak for peak in sorted(proved, key=lambda peak: peak.ratio)}
    return Demands([worst[peak.kind, peak.joint] for peak in brief], brief)


def jerk_demands(arm: Arm, trajectory: Trajectory) -> list[Demand]:
    """Samples are judged as they stand, since the curve through them has a jerk of its own."""
    if not trajectory.path.moves or not np.isfinite(arm.limits.jerk).any():
        return []
    if isinstance(trajectory, TimedPoints) and not has_waypoints(trajectory.times):
        t, values = jerks_of_points(trajectory)
    else:
        t, values = jerks_of_curve(trajectory)
    return _peaks(arm, _Series("jerk", t, values, *arm.limits.jerk))


def has_waypoints(points: Array) -> bool:
    return bool(_are_far_apart(points).any())


def _are_far_apart(points: Array) -> Array:
    """For each two points, whether they are waypoints and not samples. The curve between them is then judged too."""
    gaps, duration = np.diff(points), np.ptp(points)
    return (gaps > np.clip(0.08 * duration, 0.125, 0.5)) | (gaps > 0.3 * duration)


def _is_gross(peak: Demand) -> bool:
    return peak.ratio > _GROSS_RATIO and (peak.kind == "torque" or peak.value > peak.limit + _GROSS_ACCELERATION)


def _list_stated_demands(arm: Arm, trajectory: TimedPoints, with_torques: bool) -> Iterator[_Series]:
    """What a file's own accelerations ask, and the least peak acceleration that joins its positions and speeds."""
    if trajectory.has_accelerations:
        yield from _series(arm, trajectory.times, *trajectory.at(trajectory.times)[2:], with_torques)
    if trajectory.has_speeds:
        t, _, q, v, _ = trajectory.at(_downsample_times(trajectory.times)[:-1])
        h = np.diff(t)[:, None]
        surplus, gain = 2 * np.diff(q, axis=0) / h - v[1:] - v[:-1], np.diff(v, axis=0)
        least = (np.abs(surplus) + np.hypot(surplus, gain)) / h  # full drive and then full braking, or the reverse
        if len(h):
            yield from _series(arm, t[:-1] + h[:, 0] / 2, q[1:], v[1:], np.copysign(least, gain), with_torques=False)


def compute_measured_demands(arm: Arm, t: Array, q: Array) -> list[Demand]:
    """The accelerations of the joints that have no torque limit, which nothing in the engine holds back."""
    if not np.isinf(arm.limits.torque).any() or len(t) < 2:
        return []
    lag = max(round(MEASURED_WINDOW / t[1]), 1)
    if len(q) <= lag:
        return []
    resting = np.pad(q, ((lag, 0), (0, 0)), mode="edge")
    a = (resting[2 * lag :] - 2 * resting[lag:-lag] + resting[: -2 * lag]) / (lag * t[1]) ** 2
    return _peaks(arm, _Series("acceleration", t[: len(a)], a, *arm.limits.free_acceleration))


def _windows_of_points(trajectory: TimedPoints) -> Array:
    """`_windows`, but with none beyond the cut of a recording, and none inside a straight line between corners.

    So a jump in speed at a corner is averaged over the whole line, as any motion through those points could spread it.
    """
    times, corners = trajectory.times, trajectory.corners
    nodes, is_corner = _windows(times), np.isin(times, corners)
    if corners.size:
        # The first and last lines are matched by a rest of the same length outside them.
        gaps, is_line = np.diff(times), is_corner[1:] & is_corner[:-1]
        inner = nodes[2:-2]
        interval = np.searchsorted(times, inner, side="right") - 1
        inner = inner[~is_line[interval] | (inner == times[interval])]
        before, after = np.maximum(gaps * is_line, SHORTEST_WINDOW)[[0, -1]]
        nodes = np.array([times[0] - before, times[0], *inner, times[-1], times[-1] + after])
    return nodes[int(trajectory.starts_in_motion) : len(nodes) - trajectory.ends_in_motion]


def _windows(points: Array) -> Array:
    """The times at which a motion is judged, with some at rest before and after it."""
    counts = np.where(_are_far_apart(points), np.maximum(np.diff(points) // SHORTEST_WINDOW, 1), 1)
    nodes = _downsample_times(subdivide(points, counts.astype(int)))
    return np.array([nodes[0] - SHORTEST_WINDOW, *nodes, nodes[-1] + SHORTEST_WINDOW])


def _downsample_times(times: Array) -> Array:
    """The first, the last, and those between that are `SHORTEST_WINDOW` apart."""
    kept = [times[0]]
    for time in times[1:-1].tolist():
        if min(time - kept[-1], times[-1] - time) >= 0.999 * SHORTEST_WINDOW:
            kept.append(time)
    return np.array([*kept, times[-1]])


def _differences(t: Array, q: Array) -> tuple[Array, Array, Array]:
    """q, v and a at the inner times."""
    h = np.diff(t)[:, None]
    slopes = np.diff(q, axis=0) / h
    return q[1:-1], (slopes[1:] + slopes[:-1]) / 2, 2 * np.diff(slopes, axis=0) / (h[1:] + h[:-1])


def _series(arm: Arm, t: Array, q: Array, v: Array, a: Array, with_torques: bool) -> Iterator[_Series]:
    yield _Series("acceleration", t, a, *(np.broadcast_to(bound, a.shape) for bound in arm.limits.acceleration))
    if with_torques:
        yield _Series("torque", t, compute_torques(arm, q, v, a), *arm.limits.torque_at(v))


def _average_series(series: _Series, t: Array, nodes: Array) -> _Series:
    """Its triangular means round the inner ``nodes``, which are indices into ``t``. It has a row for each inner t."""
    h = np.diff(t)[:, None]

    def mean(values: Array) -> Array:
        """The second divided difference of the second integral."""
        first_row = np.zeros((1, values.shape[1]))
        changes = np.subtract(values, values[0], out=np.zeros(values.shape), where=np.isfinite(values[0]))
        once = np.cumsum(np.vstack([first_row, changes * (h[1:] + h[:-1]) / 2]), axis=0)
        twice = np.cumsum(np.vstack([first_row, once * h]), axis=0)
        _, _, means = _differences(t[nodes], twice[nodes])
        return values[0] + means

    return _Series(series.kind, t[nodes[1:-1]], mean(series.values), mean(series.lower), mean(series.upper))


def _peaks(arm: Arm, series: _Series) -> list[Demand]:
    limits = np.where(series.values < 0, -series.lower, series.upper)
    ratios = np.abs(series.values) / np.maximum(limits, 1e-9)
    peaks = []
    for joint, step in enumerate(ratios.argmax(axis=0).tolist()):
        if np.isfinite(limit := float(limits[step, joint])):
            value, ratio = abs(float(series.values[step, joint])), float(ratios[step, joint])
            unit = _UNITS[series.kind][int(arm.prismatic[joint])]
            peaks.append(
                Demand(arm.name, arm.joints[joint], series.kind, float(series.t[step]), value, limit, ratio, unit)
            )
    return peaks
