"""Chooses the points of an exported ``JointTrajectory``, so that a controller's curve through them keeps the limits.

ROS's trajectory controller joins each two points by a quintic. Where the planned acceleration or jerk jumps between
two of them, that quintic overshoots, however close together they are. So points are added at those jumps.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sim import Arm, Trajectory
from sim.arrays import Array
from sim.errors import note, warn
from sim.model.limits import JointLimits
from sim.motion.path_dynamics import compute_torques
from sim.motion.timed import hermite
from sim.motion.trajectory import Samples

_KINDS = ("speed", "acceleration", "jerk", "torque")
_PROMISED_RATIO = 1.02
_REFINED_ABOVE = 1.01
"""Ratios to a limit. The second leaves room for peaks that fall between the probes."""
_PROBES = (1 - np.cos(np.linspace(0, np.pi, 13))) / 2
"""The shares of an interval at which its quintic is checked. They are denser near the ends, where it bends most."""
_MAX_ROUNDS, _SPARE_POINTS = 40, 10_000
_INTERVALS_AT_ONCE = 4096
_TICK = 1e-9
"""Seconds. A message's times are whole nanoseconds."""


class _Resolution(NamedTuple):
    """In seconds: the ``ramp`` over which each jump is spread, and the ``least_gap`` between two points.

    Closer points would turn the rounding of their positions into acceleration or jerk.
    """

    ramp: float
    least_gap: float


_WITHOUT_JERK_LIMIT = _Resolution(ramp=2e-5, least_gap=5e-6)
_WITH_JERK_LIMIT = _Resolution(ramp=0.0, least_gap=1e-4)


def choose_points(trajectory: Trajectory, t: Array, limits: Sequence[JointLimits], arm: Arm | None) -> Samples:
    """Return the trajectory at the times ``t``, and at more wherever the controller's curve would pass a limit.

    Args:
        trajectory: the planned motion.
        t: (n,) rising times in seconds, from 0. One that is very near a jump is moved onto it.
        limits: all of them apply.
        arm: its torque limits apply too.
    """
    has_jerk_limit = any(np.isfinite(one.jerk).any() for one in limits)
    resolution = _WITH_JERK_LIMIT if has_jerk_limit else _WITHOUT_JERK_LIMIT
    if not trajectory.path.moves or t[-1] < 4 * resolution.least_gap:
        return trajectory.at(t)
    curve = _ControllerCurve(trajectory, float(t[-1]), resolution.ramp, limits, arm)
    jumps = _find_jumps(trajectory, resolution)
    times = np.unique(_to_ticks(t))
    # The ends are exact, while every other point is a mean. That is a slight mismatch, which needs room.
    times = _insert(times, times[[0, -1]], max(resolution.least_gap, 15 * resolution.ramp))
    added, unchecked = times[[0, -1]], np.ones(len(times) - 1, dtype=bool)
    for _ in range(_MAX_ROUNDS):
        starts, ends = curve.select_overshooting(times[:-1][unchecked], times[1:][unchecked])
        new = _choose_splits(starts, ends, jumps, added, resolution.least_gap)
        if not new.size or len(added) + len(new) > len(t) + 2 * len(jumps) + _SPARE_POINTS:
            break
        times, added = _insert(times, new, resolution.least_gap), np.union1d(added, new)
        is_new = np.isin(times, new)
        unchecked = is_new[1:] | is_new[:-1]
    name = f"the ROS trajectory of arm '{arm.name}'" if arm else "the ROS trajectory"
    if len(added) > 2:
        note(f"{name}: extra points make a controller's curve keep the limits ({len(added) - 2} in all)")
    _warn_of_excess(name, times, curve.measure_quintics(times[:-1], times[1:]))
    return curve.sample(times)


def _to_ticks(t: Array) -> Array:
    return np.rint(t / _TICK) * _TICK


def _find_jumps(trajectory: Trajectory, resolution: _Resolution) -> Array:
    """Return the times at which the acceleration or the jerk may jump: both ends of each ramp."""
    nodes = np.union1d(trajectory.law.t, trajectory.law.time_at(trajectory.path.knots))
    return np.unique(_to_ticks(np.concatenate([nodes - resolution.ramp / 2, nodes + resolution.ramp / 2])))


def _choose_splits(starts: Array, ends: Array, jumps: Array, added: Array, least_gap: float) -> Array:
    """Return for each interval the jump nearest its middle, or else the middle. None is too near an ``added`` time."""
    middles = _to_ticks((starts + ends) / 2)
    jumps = jumps[_distance_to(jumps, added) >= least_gap]
    splits = middles
    if jumps.size:
        nearest = _find_nearest(middles, jumps)
        splits = np.where((starts < nearest) & (nearest < ends), nearest, middles)
    splits = splits[_distance_to(splits, added) >= least_gap]
    return splits[np.diff(splits, prepend=-np.inf) >= least_gap]


def _insert(times: Array, new: Array, least_gap: float) -> Array:
    """Return the times with the ``new`` ones, which replace any that are too near them."""
    return np.union1d(times[_distance_to(times, new) >= least_gap], new)


def _find_nearest(t: Array, others: Array) -> Array:
    return others[np.searchsorted((others[1:] + others[:-1]) / 2, t)]


def _distance_to(t: Array, others: Array) -> Array:
    return np.abs(t - _find_nearest(t, others))


def _warn_of_excess(name: str, times: Array, excess: Array) -> None:
    for kind, ratios in zip(_KINDS, excess.T, strict=True):
        if ratios.max() > _PROMISED_RATIO:
            warn(
                f"{name}: the quintics that a trajectory controller draws through its points reach "
                f"{ratios.max():.3g} times its {kind} limit, at t = {times[ratios.argmax()]:.4g} s. Plan with a lower "
                "limit to leave room"
            )


class _Probes(NamedTuple):
    """A motion at probes × intervals of times ``t``. The others have a last axis of joints, and are in SI."""

    t: Array
    q: Array
    v: Array
    a: Array
    jerk: Array


class _ControllerCurve(NamedTuple):
    """The quintics through samples of a ``trajectory`` from 0 to ``end``, whose jumps are spread over ``ramp`` s."""

    trajectory: Trajectory
    end: float
    ramp: float
    limits: Sequence[JointLimits]
    arm: Arm | None

    def sample(self, t: Array) -> Samples:
        """Return the motion averaged over a ``ramp`` round each time. A mean keeps whatever limits the motion keeps.

        That moves a position by a·ramp²/24, which is under a nanoradian for each 60 rad/s².
        """
        is_last = t >= self.end - _TICK
        exact = self.trajectory.at(np.where(is_last, self.end, t))
        if not self.ramp:
            return exact._replace(t=t)
        offsets = np.linspace(-self.ramp / 2, self.ramp / 2, 9)
        simpson_weights = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24
        shifts = (self.trajectory.position(t + offset) - exact.q for offset in offsets)
        q = exact.q + sum(weight * shift for weight, shift in zip(simpson_weights, shifts, strict=True))
        before, after = self.trajectory.at(t + offsets[0]), self.trajectory.at(t + offsets[-1])
        v, a = (after.q - before.q) / self.ramp, (after.v - before.v) / self.ramp
        is_end = is_last | (t <= 0)
        q[is_end], v[is_end], a[is_end] = exact.q[is_end], exact.v[is_end], exact.a[is_end]
        # No ramp fits before the last point, so it has the acceleration with which the arm arrives.
        a[is_last] = self.trajectory.at(np.array([self.end - _TICK])).a
        return Samples(t, exact.s, q, v, a)

    def select_overshooting(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Return the intervals whose quintic passes a limit by more than the planned motion itself does."""
        drawn = self.measure_quintics(starts, ends)
        is_over = (drawn > _REFINED_ABOVE).any(axis=1)
        starts, ends, drawn = starts[is_over], ends[is_over], drawn[is_over]
        planned = self._measure(self._probe_plan, starts, ends)
        is_worse = (drawn > _REFINED_ABOVE * np.maximum(planned, 1.0)).any(axis=1)
        return starts[is_worse], ends[is_worse]

    def measure_quintics(self, starts: Array, ends: Array) -> Array:
        """Return intervals × `_KINDS`: the greatest ratio to a limit of the quintic across each interval."""
        return self._measure(self._probe_quintics, starts, ends)

    def _measure(self, probe: Callable[[Array, Array], _Probes], starts: Array, ends: Array) -> Array:
        ratios = np.zeros((len(starts), len(_KINDS)))
        for first in range(0, len(starts), _INTERVALS_AT_ONCE):
            block = slice(first, first + _INTERVALS_AT_ONCE)
            t, q, v, a, jerk = probe(starts[block], ends[block])
            for one in self.limits:
                own = [_ratio(v, *one.velocity), _ratio(a, *one.acceleration), _ratio(jerk, *one.jerk)]
                ratios[block, :3] = np.maximum(ratios[block, :3], np.transpose(own))
            if self.arm is not None and np.isfinite(self.arm.limits.torque).any():
                rows = [values.reshape(t.size, -1) for values in (q, v, a)]
                torques = compute_torques(self.arm, *rows) + self.trajectory.load_torques(t.ravel())
                ratios[block, 3] = _ratio(torques.reshape(q.shape), *self.arm.limits.torque_at(v))
        return ratios

    def _probe_quintics(self, starts: Array, ends: Array) -> _Probes:
        h = (ends - starts)[:, None]
        first, last = self.sample(starts), self.sample(ends)
        pairs = [np.array(pair) for pair in ((first.q, last.q), (first.v, last.v), (first.a, last.a))]
        coefficients = hermite(h[None], pairs[0], pairs[1], pairs[2])[::-1, 0]
        elapsed = _PROBES[:, None, None] * h
        derivatives = [
            np.sum([math.perm(n, order) * coefficients[n] * elapsed ** (n - order) for n in range(order, 6)], axis=0)
            for order in range(4)
        ]
        return _Probes(starts + elapsed[..., 0], *derivatives)

    def _probe_plan(self, starts: Array, ends: Array) -> _Probes:
        t = starts + _PROBES[:, None] * (ends - starts)
        _, _, *rows = self.trajectory.at(t.ravel())
        q, v, a = (values.reshape(*t.shape, -1) for values in rows)
        return _Probes(t, q, v, a, np.diff(a, axis=0) / np.diff(t, axis=0)[..., None])


def _ratio(values: Array, lower: Array, upper: Array) -> Array:
    """Return (intervals,) peaks, from probes × intervals × joints of values. A limit of 0 means that none is known."""
    limits = np.where(values < 0, -lower, upper)
    return (np.abs(values) / np.where(limits > 0, limits, np.inf)).max(axis=(0, 2))
