"""A trajectory through points that have times of their own, as another planner or a recording gives them."""

from dataclasses import dataclass, field
from typing import NamedTuple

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
_NO_BULGE = 5e-3
"""rad or m. An acceleration times the square of an interval below this bends a quintic by under 0.1 mrad."""


class Points(NamedTuple):
    """(n,) times ``t`` in seconds, and (n, joints) of positions ``q``, speeds ``v`` and accelerations ``a`` in SI.

    The row of ``v`` or ``a`` is NaN for a point that has none.
    """

    t: Array
    q: Array
    v: Array
    a: Array


@dataclass(frozen=True, eq=False)
class TimedPoints(Trajectory):
    """It has a point at each of ``times``, in seconds. Its s is the share of the time for which it moves.

    ``has_speeds`` and ``has_accelerations`` say that they were given for every point, and ``is_spline`` that we chose
    the speeds. ``starts_in_motion`` and ``ends_in_motion`` mark a recording that was cut while the arm was moving.
    ``corners`` are the times at which the speed may jump only because a point there, or beside it, has none.
    """

    times: Array
    has_speeds: bool
    has_accelerations: bool
    is_spline: bool = False
    starts_in_motion: bool = False
    ends_in_motion: bool = False
    corners: Array = field(default_factory=lambda: np.empty(0))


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
    check_times(t)
    is_spline, missing = v is None and shape != "linear" and len(t) > 1, np.full(q.shape, np.nan)
    if is_spline:
        v = spline_speeds(t, q, np.zeros((2, q.shape[1])))
    return join_points(Points(t, q, missing if v is None else v, missing if a is None else a), is_spline)


def check_times(times: Array) -> None:
    if times[0] < 0 or (np.diff(times) <= 0).any():
        raise InputError("times must begin at 0 or later, and each be later than the one before")


def join_points(points: Points, is_spline: bool) -> TimedPoints:
    """Join each two points as ROS's trajectory controller does. ``is_spline`` says that we chose their speeds."""
    t, q, v, a = points
    pieces = _build_pieces(points)
    moving = np.flatnonzero(pieces[:-1].any(axis=(0, 2)))
    if not moving.size:
        law = TimeLaw(np.array([0.0, 0.0, t[-1]]), np.array([0.0, 1.0, 1.0]), np.zeros(3))
        return TimedPoints(JointPath.through(q[:1]), law, t, False, False)

    first, last = moving[0], moving[-1] + 1
    start, finish = t[first], t[last]
    powers = np.arange(len(pieces))[::-1, None, None]
    path = JointPath(
        PPoly(pieces[:, first:last] * (finish - start) ** powers, (t[first : last + 1] - start) / (finish - start))
    )
    nodes, rate = np.array([0, start, start, finish, finish, t[-1]]), 1 / (finish - start)
    law = TimeLaw(nodes, np.array([0.0, 0, 0, 1, 1, 1]), np.array([0, 0, rate, rate, 0, 0]))
    has_speeds = not is_spline and not np.isnan(v).any()
    return TimedPoints(path, law, t, has_speeds, not np.isnan(a).any(), is_spline)


def _build_pieces(points: Points) -> Array:
    """Return (powers, intervals, joints) coefficients in time, the highest power first.

    An interval is a straight line; or a cubic if both ends have speeds; or a quintic if they have accelerations too.
    """
    t, q, v, a = points
    h = np.diff(t)[:, None]
    is_cubic, is_quintic = (~np.isnan(rates[1:, 0] + rates[:-1, 0]) for rates in (v, a))
    pieces = np.zeros((6 if is_quintic.any() else 4 if is_cubic.any() else 2, len(h), q.shape[1]))
    pieces[-2:] = np.diff(q, axis=0) / h, q[:-1]
    if is_cubic.any():
        pieces[-4:, is_cubic] = hermite(h, q, v, None)[:, is_cubic]
    if is_quintic.any():
        pieces[:, is_quintic] = hermite(h, q, v, a)[:, is_quintic]
    # A joint that is at rest in one place at both ends stands still. Comparisons with NaN are false.
    has_speed = np.maximum(np.abs(v[1:]), np.abs(v[:-1])) >= _AT_REST
    bulges = np.maximum(np.abs(a[1:]), np.abs(a[:-1])) * h**2 >= _NO_BULGE
    pieces[:-1, (np.diff(q, axis=0) == 0) & ~has_speed & ~bulges] = 0.0
    return pieces


def spline_speeds(t: Array, q: Array, end_speeds: Array) -> Array:
    """Return the (n, joints) speeds that make each joint's acceleration continuous.

    ``end_speeds`` are (2, joints), at the first and last point. A joint's speed is 0 beside two equal positions.
    """
    h, still = np.diff(t), np.diff(q, axis=0) == 0
    slopes = np.diff(q, axis=0) / h[:, None]
    speeds = np.zeros_like(q)
    for joint in range(q.shape[1]):
        free = ~(still[1:, joint] | still[:-1, joint])
        bands, known = np.zeros((3, len(t))), np.zeros(len(t))
        bands[1] = np.concatenate([[1], 2 * (h[1:] + h[:-1]), [1]])
        bands[0, 2:], bands[2, :-2] = free * h[:-1], free * h[1:]
        known[1:-1] = free * 3 * (h[1:] * slopes[:-1, joint] + h[:-1] * slopes[1:, joint])
        known[[0, -1]] = end_speeds[:, joint] * ~still[[0, -1], joint]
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
