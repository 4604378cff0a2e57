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
_FINEST_DECIMALS = 12
_WIDEST = 0.2
"""Seconds between points."""
_EVEN = 1e-9
"""Seconds. Times this evenly spaced are exact, however few digits they have."""


class Jerks(NamedTuple):
    """At times ``t``, times × joints of ``values``."""

    t: Array
    values: Array


def of_curve(trajectory: Trajectory) -> Jerks:
    t = _STEP * np.arange(-3, trajectory.duration / _STEP + 4)
    return Jerks(t[1:-2].clip(min=0), np.diff(trajectory.position(t), 3, axis=0) / _STEP**3)


def of_points(trajectory: TimedPoints) -> Jerks:
    """From a file's own positions, and any accelerations. The arm is at rest before and after them."""
    return Jerks(*map(np.concatenate, zip(*_of_points(trajectory), strict=True)))


def _of_points(trajectory: TimedPoints) -> Iterator[Jerks]:
    times, gap = trajectory.times, float(np.median(np.diff(trajectory.times)))
    is_even = np.abs(np.diff(times[:-1]) - gap).max(initial=0) < _EVEN
    late = 0.0 if is_even else _rounding(times)
    _, _, q, v, a = trajectory.at(times)
    if trajectory.has_accelerations:
        yield _differences(times[:-1], a[:-1], np.full(a[:-1].shape, _rounding(a[:-1])), 1, 1)
    doubt, stride = _rounding(q) + late * np.abs(v), 1
    while stride == 1 or stride * gap < _WIDEST:
        rest = gap * np.arange(1, 3 * stride + 1)
        t = np.concatenate([times[0] - rest[::-1], times, times[-1] + rest])
        positions, doubts = (np.pad(rows, ((len(rest), len(rest)), (0, 0)), "edge") for rows in (q, doubt))
        yield _differences(t, positions, doubts, 3, stride)
        stride *= 2


def _differences(t: Array, values: Array, doubt: Array, order: int, stride: int) -> Jerks:
    """The derivative of that ``order`` from rows a ``stride`` apart, less what their ``doubt`` could make of it."""
    for k in range(1, order + 1):
        span = (t[k * stride :] - t[: -k * stride])[:, None] / k
        values, doubt = (values[stride:] - values[:-stride]) / span, (doubt[stride:] + doubt[:-stride]) / span
    middles = (t[order * stride :] + t[: -order * stride]) / 2
    return Jerks(middles.clip(min=0), np.sign(values) * (np.abs(values) - doubt).clip(min=0))


def _rounding(values: Array) -> float:
    """Half the last decimal place that they were written with, in radians or degrees; or a float32's, if they are."""
    for decimals in range(2, _FINEST_DECIMALS - 2):
        for unit in (1.0, np.pi / 180):
            if np.abs(values / unit - (values / unit).round(decimals)).max(initial=0) < 10.0 ** -(decimals + 3):
                return 0.5 * 10.0**-decimals * unit
    size = np.abs(values).max(initial=0)
    return size * (1e-7 if np.allclose(values.astype(np.float32), values, 0, 1e-12) else 10.0**-_FINEST_DECIMALS)
