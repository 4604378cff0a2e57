"""What a motion asks of an arm's accelerations and torques, beside their limits.

A file gives points, and not what lies between them. Where its acceleration jumps, any polynomial through them rings.
So a demand is a mean round a point, weighted by the triangle that reaches to its neighbours. For an acceleration that
is the second divided difference, which every motion through those points must reach.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sim import Arm, Trajectory
from sim.arrays import Array
from sim.motion.path import subdivide
from sim.motion.path_dynamics import path_dynamics
from sim.motion.timed import TimedPoints

SHORTEST_WINDOW = 0.01
"""Seconds between the points that are judged. Over less, a file's rounding would look like acceleration."""
LONGEST_WINDOW = 0.125
"""Points further apart than this are waypoints and not samples, and the curve between them is judged too."""
MEASURED_WINDOW = 0.1
"""For what the engine did, where feedback makes brief corrections."""
_STEP = 0.001
_UNITS = {"acceleration": ("rad/s²", "m/s²"), "torque": ("N·m", "N")}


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


def planned_demands(arm: Arm, trajectory: Trajectory, with_torques: bool) -> Demands:
    if not trajectory.path.moves or not (with_torques or np.isfinite(arm.limits.acceleration).any()):
        return Demands([], [])
    points = trajectory.times if isinstance(trajectory, TimedPoints) else np.array([0.0, trajectory.duration])
    nodes = _windows(points)
    counts = np.ceil(np.diff(nodes) / _STEP - 1e-6).astype(int)
    t = subdivide(nodes, counts)
    momentary = list(_series(arm, t[1:-1], *_differences(t, trajectory.position(t)), with_torques))
    certain = [_averaged(series, t, np.append(0, counts.cumsum())) for series in momentary]
    if isinstance(trajectory, TimedPoints) and trajectory.has_accelerations:
        _, _, q, v, a = trajectory.at(points)
        stated = _series(arm, points, q, v, a, with_torques)
        certain = [
            _Series(one.kind, *map(np.concatenate, zip(one[1:], more[1:], strict=True)))
            for one, more in zip(certain, stated, strict=True)
        ]
    return Demands(*([peak for series in group for peak in _peaks(arm, series)] for group in (certain, momentary)))


def measured_demands(arm: Arm, t: Array, q: Array) -> list[Demand]:
    """The accelerations of the joints that have no torque limit, which nothing in the engine holds back."""
    if not np.isinf(arm.limits.torque).any() or len(t) < 2:
        return []
    lag = max(round(MEASURED_WINDOW / t[1]), 1)
    if len(q) <= lag:
        return []
    resting = np.pad(q, ((lag, 0), (0, 0)), mode="edge")
    a = (resting[2 * lag :] - 2 * resting[lag:-lag] + resting[: -2 * lag]) / (lag * t[1]) ** 2
    return _peaks(arm, _Series("acceleration", t[: len(a)], a, *arm.limits.free_acceleration))


def _windows(points: Array) -> Array:
    """The times at which a motion is judged, with some at rest before and after it."""
    gaps = np.diff(points)
    nodes = subdivide(points, np.where(gaps > LONGEST_WINDOW, gaps // SHORTEST_WINDOW, 1).astype(int))
    kept = [nodes[0]]
    for node in nodes[1:-1].tolist():
        if min(node - kept[-1], nodes[-1] - node) >= 0.999 * SHORTEST_WINDOW:
            kept.append(node)
    return np.array([nodes[0] - SHORTEST_WINDOW, *kept, nodes[-1], nodes[-1] + SHORTEST_WINDOW])


def _differences(t: Array, q: Array) -> tuple[Array, Array, Array]:
    """q, v and a at the inner times."""
    h = np.diff(t)[:, None]
    slopes = np.diff(q, axis=0) / h
    return q[1:-1], (slopes[1:] + slopes[:-1]) / 2, 2 * np.diff(slopes, axis=0) / (h[1:] + h[:-1])


def _series(arm: Arm, t: Array, q: Array, v: Array, a: Array, with_torques: bool) -> Iterator[_Series]:
    yield _Series("acceleration", t, a, *(np.broadcast_to(bound, a.shape) for bound in arm.limits.acceleration))
    if with_torques:
        _, inertial, gravity = path_dynamics(arm, q, v, a).terms
        torques = inertial + gravity + arm.viscous * v + arm.coulomb * np.sign(v)
        yield _Series("torque", t, torques, *arm.limits.torque_at(v))


def _averaged(series: _Series, t: Array, nodes: Array) -> _Series:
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
