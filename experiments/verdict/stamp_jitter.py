"""Recognises a recording whose positions were sampled evenly, but stamped by a clock that jitters."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.motion.timed import TimedPoints

_FEWEST_ROWS = 12
_ROUGHNESS_EXPLAINED = 2.0
"""The stamps are to blame if the motion is this many times rougher by them than by an even clock."""
_SMOOTHING_MARGIN = 2.0


class Jitter(NamedTuple):
    """The stamps stray by up to ``size`` from an even clock of this ``period``, both in seconds.

    ``position_error`` is the most that this displaces a joint, in rad or m.
    """

    period: float
    size: float
    position_error: float

    def __str__(self) -> str:
        return (
            f"The recording's clock is the cause: its stamps jitter by up to {1000 * self.size:.2g} ms about an even "
            f"period of {1000 * self.period:.3g} ms, by which the motion is much smoother. "
            f"Try path.smooth = {_SMOOTHING_MARGIN * self.position_error:.2g}"
        )


def find_jitter(trajectory: TimedPoints) -> Jitter | None:
    """Return None unless uneven stamps explain most of the motion's roughness."""
    times = trajectory.times
    if len(times) < _FEWEST_ROWS or trajectory.has_speeds:
        return None
    positions, gaps = trajectory.position(times), np.diff(times)
    # The second way of counting ticks allows for lost samples. It fails if the stamps arrive in bursts.
    counts = [np.arange(len(times)), np.append(0, np.rint(gaps / np.median(gaps)).clip(min=1).cumsum())]
    ticks = min(counts, key=lambda count: _measure_roughness(count / count[-1], positions))
    period, offset = np.polyfit(ticks, times, 1)
    even_times = offset + period * ticks
    if _measure_roughness(times, positions) <= _ROUGHNESS_EXPLAINED * _measure_roughness(even_times, positions):
        return None
    errors = np.abs(times - even_times)
    speeds = np.abs(np.gradient(positions, even_times, axis=0)).max(axis=1)
    return Jitter(float(period), float(errors.max()), float((errors * speeds).max()))


def _measure_roughness(times: Array, positions: Array) -> float:
    """Return the root mean square of the jerk that the rows imply. It grows with noise far more than with motion."""
    values = positions
    for order in (1, 2, 3):
        values = order * np.diff(values, axis=0) / (times[order:] - times[:-order])[:, None]
    return float(np.sqrt(np.mean(values**2)))
