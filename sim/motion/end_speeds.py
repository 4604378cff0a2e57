"""Estimates from its positions whether a recording begins or ends while the arm is moving, and how fast."""

import numpy as np
from numpy.polynomial import polynomial

from sim.arrays import Array

_FEWEST_ROWS = 8
_SHORTEST_RECORDING = 0.05
_LONGEST_WINDOW = 0.5
"""Seconds from an end, within which a joint must have moved clearly."""
_SLOWEST_MOTION = 1e-3
"""rad/s or m/s."""
_CLEAR_OF_NOISE = 20.0
"""Standard deviations of the noise by which a joint must have moved."""
_NOISE_BLOCK_ROWS, _NOISE_BLOCKS = 6, 6
_DENSE_GAP = 0.015
"""Seconds. Between nearer rows, noise matters more to a speed than the motion's own shape does."""


def find_moving_ends(times: Array, positions: Array) -> tuple[bool, bool]:
    """Return whether some joint clearly moves at the first row, and whether one does at the last.

    Args:
        times: (n,) rising, in seconds.
        positions: (n, joints) in rad or m.
    """
    if len(times) < _FEWEST_ROWS or np.ptp(times) < _SHORTEST_RECORDING:
        return False, False
    return _starts_moving(times - times[0], positions), _starts_moving(times[-1] - times[::-1], positions[::-1])


def estimate_end_speeds(times: Array, positions: Array) -> Array:
    """Return (2, joints) speeds in rad/s or m/s, at the first and the last of at least eight rows."""
    return np.array([_estimate_first_speed(times, positions), _estimate_first_speed(times[::-1], positions[::-1])])


def _starts_moving(elapsed: Array, positions: Array) -> bool:
    """Compare each joint's mean speed up to the first row at which it has clearly moved with that up to twice as far.

    A joint that sets off from rest at least doubles its mean speed between them. One that was moving keeps it.
    """
    offsets, noise = positions - positions[0], _measure_noise(elapsed, positions)
    is_undecided, row = np.ones(len(noise), dtype=bool), 1
    while 2 * row < len(elapsed) and (row == 1 or elapsed[2 * row] <= _LONGEST_WINDOW):
        near, far = offsets[row] / elapsed[row], offsets[2 * row] / elapsed[2 * row]
        speed = near - (far - near) * elapsed[row] / (elapsed[2 * row] - elapsed[row])
        is_clear = is_undecided & (np.abs(offsets[row]) > _CLEAR_OF_NOISE * noise)
        if (is_clear & (speed * np.sign(near) > np.maximum(np.abs(near) / 2, _SLOWEST_MOTION))).any():
            return True
        is_undecided, row = is_undecided & ~is_clear, 2 * row
    return False


def _measure_noise(elapsed: Array, positions: Array) -> Array:
    """Return (joints,) standard deviations of the first rows about cubics that are fitted to short blocks of them."""
    variances = []
    for first in range(0, min(_NOISE_BLOCKS, len(elapsed) // _NOISE_BLOCK_ROWS) * _NOISE_BLOCK_ROWS, _NOISE_BLOCK_ROWS):
        block = slice(first, first + _NOISE_BLOCK_ROWS)
        _, residuals = _fit_polynomial(elapsed[block], positions[block], degree=3)
        variances.append((residuals**2).sum(axis=0) / (_NOISE_BLOCK_ROWS - 4))
    # A slow joint's rounded positions are a staircase. Its noise is that of rounding, however flat most blocks are.
    steps = np.abs(np.diff(positions[: _NOISE_BLOCKS * _NOISE_BLOCK_ROWS], axis=0))
    smallest_step = np.where(steps > 0, steps, steps.max(axis=0)).min(axis=0)
    rounding = (steps == 0).any(axis=0) * smallest_step / np.sqrt(12)
    return np.maximum(np.sqrt(np.mean(variances, axis=0)), rounding)


def _estimate_first_speed(times: Array, positions: Array) -> Array:
    rows, degree = (_FEWEST_ROWS, 3) if abs(times[4] - times[0]) < 4 * _DENSE_GAP else (5, 4)
    speed, _ = _fit_polynomial(times[:rows], positions[:rows], degree)
    return speed


def _fit_polynomial(times: Array, positions: Array, degree: int) -> tuple[Array, Array]:
    """Return the least-squares polynomial's (joints,) slope at the first row, and its (rows, joints) residuals."""
    span, offsets = times[-1] - times[0], positions - positions[0]
    powers = polynomial.polyvander((times - times[0]) / span, degree)
    coefficients = np.linalg.lstsq(powers, offsets)[0]
    return coefficients[1] / span, offsets - powers @ coefficients
