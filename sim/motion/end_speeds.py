"""Estimates from its positions whether a recording begins or ends while the arm is moving, and how fast."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Array

_FEWEST_ROWS = 8
_SHORTEST_RECORDING = 0.05
_LONGEST_WINDOW = 0.6
"""Seconds."""
_SLOWEST_MOTION = 1e-3
"""rad/s or m/s."""
_SIGNIFICANT, _CONSISTENT = 6.0, 4.0
"""Standard errors by which a speed must differ from zero, and by which two estimates of it may differ."""


class _Estimate(NamedTuple):
    """(joints,) of each, in rad/s or m/s."""

    speed: Array
    standard_error: Array


def estimate_end_speeds(times: Array, positions: Array) -> Array:
    """Return (2, joints) speeds at the first and last row. An end's are all zero unless some joint clearly moves.

    Args:
        times: (n,) rising, in seconds.
        positions: (n, joints) in rad or m.
    """
    if len(times) < _FEWEST_ROWS or np.ptp(times) < _SHORTEST_RECORDING:
        return np.zeros((2, positions.shape[1]))
    return np.array([_estimate_first_speed(times, positions), _estimate_first_speed(times[::-1], positions[::-1])])


def _estimate_first_speed(times: Array, positions: Array) -> Array:
    """Fit ever more rows, which averages out noise, for as long as the result agrees with the shorter fits."""
    count = _FEWEST_ROWS
    speed, error = _fit_cubic(times[:count], positions[:count])
    lowest, highest = speed - _CONSISTENT * error, speed + _CONSISTENT * error
    agrees = np.ones(len(speed), dtype=bool)
    while (count := 2 * count) <= len(times) and abs(times[count - 1] - times[0]) <= _LONGEST_WINDOW:
        wider = _fit_cubic(times[:count], positions[:count])
        agrees &= (lowest <= wider.speed) & (wider.speed <= highest) & (wider.standard_error < error)
        speed, error = np.where(agrees, wider.speed, speed), np.where(agrees, wider.standard_error, error)
        lowest = np.maximum(lowest, speed - _CONSISTENT * error)
        highest = np.minimum(highest, speed + _CONSISTENT * error)
    is_moving = np.abs(speed) > np.maximum(_SIGNIFICANT * error, _SLOWEST_MOTION)
    return speed if is_moving.any() else np.zeros_like(speed)


def _fit_cubic(times: Array, positions: Array) -> _Estimate:
    """Return the slope at the first row of the least-squares cubic through the rows."""
    span = times[-1] - times[0]
    powers = np.vander((times - times[0]) / span, 4, increasing=True)
    solver, offsets = np.linalg.pinv(powers), positions - positions[0]
    coefficients = solver @ offsets
    noise = np.linalg.norm(offsets - powers @ coefficients, axis=0) / np.sqrt(len(times) - 4)
    return _Estimate(coefficients[1] / span, noise * np.linalg.norm(solver[1]) / abs(span))
