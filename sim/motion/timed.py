"""A trajectory through points that have times of their own, as another planner or a recording gives them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly
from scipy.linalg import solve_banded

from sim.arrays import Array, finite_array
from sim.errors import InputError
from sim.motion.path import JointPath, PathShape
from sim.motion.trajectory import TimeLaw, Trajectory

_AT_REST = 1e-6
"""rad/s or m/s."""


@dataclass(frozen=True, eq=False)
class TimedPoints(Trajectory):
    """It has a point at each of ``times``, in seconds. Its s is the share of the time for which it moves."""

    times: Array
    has_speeds: bool
    has_accelerations: bool


def timed_trajectory(
    times: ArrayLike,
    positions: ArrayLike,
    speeds: ArrayLike | None = None,
    accelerations: ArrayLike | None = None,
    shape: PathShape = "spline",
) -> TimedPoints:
    """The motion through points at their own times, for the planner ``replay``.

    Between two points it is what ROS's trajectory controller draws: the cubic of their speeds, or the quintic of their
    accelerations too. With positions alone it is the cubic spline from rest to rest. It stands still before its first
    point, and between two that are the same.

    Args:
        times: (n,) rising, in seconds from 0 or later.
        positions: (n, joints) in rad or m.
        speeds: (n, joints) in rad/s or m/s.
        accelerations: (n, joints) in rad/s² or m/s². They need ``speeds``.
        shape: "linear" joins positions alone by straight lines.

    Returns:
        A `Trajectory`.

    Raises:
        InputError: if the shapes differ, a value is not finite, or the times do not rise.
    """
    q = finite_array(positions, "positions", (None, None))
    t = finite_array(times, "times", (len(q),))
    v = None if speeds is None else finite_array(speeds, "velocities", q.shape)
    a = None if accelerations is None else finite_array(accelerations, "accelerations", q.shape)
    if a is not None and v is None:
        raise InputError("accelerations need velocities too")
    if t[0] < 0 or (np.diff(t) <= 0).any():
        raise InputError("times must begin at 0 or later, and each be later than the one before")

    still = np.diff(q, axis=0) == 0
    if v is not None:
        still &= np.maximum(np.abs(v[1:]), np.abs(v[:-1])) < _AT_REST
    moving = np.flatnonzero(~still.all(axis=1))
    if not moving.size:
        law = TimeLaw(np.array([0.0, 0.0, t[-1]]), np.array([0.0, 1.0, 1.0]), np.zeros(3))
        return TimedPoints(JointPath.through(q[:1]), law, t, False, False)

    if v is None and shape == "linear":
        pieces = np.array([np.diff(q, axis=0) / np.diff(t)[:, None], q[:-1]])
    else:
        pieces = hermite(np.diff(t)[:, None], q, _spline_speeds(t, q, still) if v is None else v, a)
        pieces[:-1, still] = 0.0
    first, last = moving[0], moving[-1] + 1
    start, finish = t[first], t[last]
    powers = np.arange(len(pieces))[::-1, None, None]
    path = JointPath(
        PPoly(pieces[:, first:last] * (finish - start) ** powers, (t[first : last + 1] - start) / (finish - start))
    )
    nodes, rate = np.array([0, start, start, finish, finish, t[-1]]), 1 / (finish - start)
    law = TimeLaw(nodes, np.array([0.0, 0, 0, 1, 1, 1]), np.array([0, 0, rate, rate, 0, 0]))
    return TimedPoints(path, law, t, v is not None, a is not None)


def _spline_speeds(t: Array, q: Array, still: Array) -> Array:
    """Those that make each joint's acceleration continuous. They are 0 at the ends, and wherever it is ``still``."""
    h = np.diff(t)
    slopes = np.diff(q, axis=0) / h[:, None]
    speeds = np.zeros_like(q)
    for joint in range(q.shape[1]):
        free = ~(still[1:, joint] | still[:-1, joint])
        bands, known = np.zeros((3, len(t))), np.zeros(len(t))
        bands[1] = np.concatenate([[1], 2 * (h[1:] + h[:-1]), [1]])
        bands[0, 2:], bands[2, :-2] = free * h[:-1], free * h[1:]
        known[1:-1] = free * 3 * (h[1:] * slopes[:-1, joint] + h[:-1] * slopes[1:, joint])
        speeds[:, joint] = solve_banded((1, 1), bands, known)
    return speeds


def hermite(h: Array, q: Array, v: Array, a: Array | None) -> Array:
    """Each interval's coefficients in time, the highest power first."""
    slope, v0, v1 = np.diff(q, axis=0) / h, v[:-1], v[1:]
    if a is None:
        return np.array([(v0 + v1 - 2 * slope) / h**2, (3 * slope - 2 * v0 - v1) / h, v0, q[:-1]])
    a0, a1 = a[:-1], a[1:]
    fifth = (6 * slope - 3 * (v0 + v1) + (a1 - a0) * h / 2) / h**4
    fourth = (8 * v0 + 7 * v1 - 15 * slope + (3 * a0 - 2 * a1) * h / 2) / h**3
    third = (10 * slope - 6 * v0 - 4 * v1 + (a1 - 3 * a0) * h / 2) / h**2
    return np.array([fifth, fourth, third, a0 / 2, v0, q[:-1]])
