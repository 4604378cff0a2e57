"""The jerk that a motion is proved to reach.

Any motion through four points has, somewhere, six times their third divided difference. That magnifies a file's
rounding by the cube of its sample rate. So what rounding could explain is taken off, and wider spacings are tried too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sim import Trajectory
from sim.arrays import Array
from sim.motion.timed import TimedPoints

_STEP = 0.001
_DECIMALS, _DIGITS = range(2, 10), range(4, 9)
_SINGLE_PRECISION = 1.2e-7
_WIDEST = 0.2
"""Seconds between points."""
_EVEN = 1e-9
"""Seconds. Times this evenly spaced are exact, however few digits they have."""


class Jerks(NamedTuple):
    """At times ``t``, times × joints of ``values``."""

    t: Array
    values: Array


def jerks_of_curve(trajectory: Trajectory) -> Jerks:
    t = _STEP * np.arange(-3, trajectory.duration / _STEP + 4)
    if isinstance(trajectory, TimedPoints):
        t = t[_is_known(trajectory, t)]
    values = np.diff(trajectory.position(t), 3, axis=0) / _STEP**3
    if isinstance(trajectory, TimedPoints):
        values[is_near_a_corner(trajectory, t[1:-2])] = 0.0
    return Jerks(t[1:-2].clip(min=0), values)


def is_near_a_corner(trajectory: TimedPoints, t: Array) -> Array:
    """Return which of the times are so near a corner that differences of positions there show its jump in speed."""
    reach = 2.5 * _STEP
    return np.searchsorted(trajectory.corners, t - reach) < np.searchsorted(trajectory.corners, t + reach)


def jerks_of_points(trajectory: TimedPoints) -> Jerks:
    """From a file's own positions, and any accelerations. The arm is at rest beyond an end that is not a cut."""
    return Jerks(*map(np.concatenate, zip(*_estimate_from_points(trajectory), strict=True)))


def _estimate_from_points(trajectory: TimedPoints) -> Iterator[Jerks]:
    times, gap = trajectory.times, float(np.median(np.diff(trajectory.times)))
    is_even = np.abs(np.diff(times[:-1]) - gap).max(initial=0) < _EVEN
    late = 0.0 if is_even else _estimate_rounding(times[:, None])
    _, _, q, v, a = trajectory.at(times)
    if trajectory.has_accelerations:
        yield _differences(times[:-1], a[:-1], _estimate_rounding(a[:-1]), 1, 1)
    doubt, stride = _estimate_rounding(q) + late * np.abs(v), 1
    while stride == 1 or stride * gap < _WIDEST:
        rest = gap * np.arange(1, 3 * stride + 1)
        t = np.concatenate([times[0] - rest[::-1], times, times[-1] + rest])
        positions, doubts = (np.pad(rows, ((len(rest), len(rest)), (0, 0)), "edge") for rows in (q, doubt))
        known = _is_known(trajectory, t)
        yield _differences(t[known], positions[known], doubts[known], 3, stride)
        stride *= 2


def _is_known(trajectory: TimedPoints, t: Array) -> Array:
    """Return which of the times are not beyond an end at which a recording was cut in motion."""
    is_before = trajectory.starts_in_motion & (t < trajectory.times[0])
    is_after = trajectory.ends_in_motion & (t > trajectory.times[-1])
    return ~(is_before | is_after)


def _differences(t: Array, values: Array, doubt: Array, order: int, stride: int) -> Jerks:
    """The derivative of that ``order`` from rows a ``stride`` apart, less what their ``doubt`` could make of it."""
    for k in range(1, order + 1):
        span = (t[k * stride :] - t[: -k * stride])[:, None] / k
        values, doubt = (values[stride:] - values[:-stride]) / span, (doubt[stride:] + doubt[:-stride]) / span
    middles = (t[order * stride :] + t[: -order * stride]) / 2
    return Jerks(middles.clip(min=0), np.sign(values) * (np.abs(values) - doubt).clip(min=0))


def _estimate_rounding(values: Array) -> Array:
    """Half the last place that each was written to, if all fit so many decimals or significant digits.

    They may have been degrees then, and may always have been single precision.
    """
    doubt = _SINGLE_PRECISION * np.abs(values)
    for unit in (1.0, np.pi / 180):
        written = values / unit
        leading = 10.0 ** np.ceil(np.log10(np.abs(written).clip(min=1e-9)))
        for places in ([np.full(values.shape, 10.0**-n) for n in _DECIMALS], [leading * 10.0**-n for n in _DIGITS]):
            fitting = (
                last
                for last in places
                if (np.abs(written - last * (written / last).round()) < 1e-3 * last + 1e-13).all()
            )
            doubt = np.maximum(doubt, unit * next(fitting, 0.0) / 2)
    return doubt
