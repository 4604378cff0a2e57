"""A timing as Lee and Bien draw it: ṡ against s, under the limit curve."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from planners.timing.constraints import Label
from planners.timing.jerk.audit import usage
from planners.timing.solver import SpeedProfile
from sim.arrays import Array

_LIMIT_POINTS = 1500
_BLENDED = 0.02
"""The share of the jump in slope at a switch that tells an interval from the rest of its arc."""


@dataclass(frozen=True)
class Arc:
    """A stretch of s along which one limit binds: the ``kind`` of ``subject``, such as the torque of joint 'j2'.

    The arm either speeds up as hard as it can, brakes as hard as it can, or rides the limit curve.
    """

    start: float
    end: float
    mode: Literal["accelerate", "brake", "ride"]
    kind: str
    subject: str


@dataclass(frozen=True, eq=False)
class PhasePlane:
    """The profile ``speed`` over ``s``, and the ``limit`` over ``limit_s`` above which no s̈ is feasible."""

    s: Array
    speed: Array
    limit_s: Array
    limit: Array
    arcs: list[Arc]

    @property
    def switches(self) -> list[float]:
        """The values of s at which the mode changes."""
        return [after.start for before, after in itertools.pairwise(self.arcs) if before.mode != after.mode]

    @classmethod
    def of(cls, profile: SpeedProfile) -> "PhasePlane":
        speed = np.sqrt(profile.x)
        s = np.linspace(0, 1, _LIMIT_POINTS)
        floor = np.maximum(np.sqrt(np.interp(s, profile.s, profile.x)) * 0.99, 1e-3 * speed.max())
        limit, constraints = _limit_curve(profile, s, floor), profile.constraints
        if profile.smooth and constraints.jerk:
            law = profile.smooth
            labels = [*constraints.labels, *(Label("jerk", one) for one in constraints.jerk.subjects)]
            middles = (law.t[1:] + law.t[:-1]) / 2
            row = usage(law, middles, constraints, constraints.jerk).row
            rides = (constraints.general <= row) & (row < len(constraints.labels))
            push = np.sign(law(middles).acceleration).astype(int) * ~rides
            return cls(law.s, law.speed, s, limit, _arcs(law.s, law.speed, row, push, labels))
        row, side = np.divmod(profile.binding, 2)
        inertia = constraints.term(0, row, (profile.s[1:] + profile.s[:-1]) / 2)
        push = np.sign(inertia).astype(int) * np.where(side, 1, -1)
        return cls(profile.s, speed, s, limit, _arcs(profile.s, speed, row, push, constraints.labels))


def _limit_curve(profile: SpeedProfile, s: Array, floor: Array) -> Array:
    a, b, f, c = profile.constraints.terms(s)
    lower, upper = profile.constraints.bounds
    a = np.where(np.abs(a) < 1e-200, 1e-200, a)

    def feasible(speed: Array) -> Array:
        steady = (b * speed[:, None] + f) * speed[:, None] + c
        ends = (lower - steady) / a, (upper - steady) / a
        return np.minimum(*ends).max(axis=1) <= np.maximum(*ends).min(axis=1)

    low = floor
    for _ in range(60):
        if not (unbounded := feasible(1.25 * low)).any():
            break
        low = np.where(unbounded, 1.25 * low, low)
    high = 1.25 * low
    for _ in range(20):
        middle = (low + high) / 2
        low, high = np.where(feasible(middle), (middle, high), (low, middle))
    return np.where(unbounded, np.inf, low)


def _arcs(s: Array, speed: Array, row: Array, push: Array, labels: Sequence[Label]) -> list[Arc]:
    """Between each two nodes ``s``, a ``row`` binds, and ``push`` is 1 to accelerate, -1 to brake and 0 to ride."""

    def changes(intervals: Array) -> Array:
        """Those of the intervals whose limit or mode is not that of the one before them."""
        differs = (np.diff(row[intervals]) != 0) | (np.diff(push[intervals]) != 0)
        return intervals[np.append(True, differs)]

    firsts = changes(np.arange(len(row)))
    # The one interval that holds a switch is bound by neither side of it.
    lone = np.diff(firsts, append=len(row)) == 1
    if not lone.all():
        firsts = changes(firsts[~lone])
    edges = [0.0, *s[_corners(np.diff(speed**2) / np.diff(s), firsts)].tolist(), 1.0]
    modes: dict[int, Literal["accelerate", "brake", "ride"]] = {1: "accelerate", -1: "brake", 0: "ride"}
    return [
        Arc(start, end, modes[push[first]], *labels[row[first]])
        for (start, end), first in zip(itertools.pairwise(edges), firsts, strict=True)
    ]


def _corners(slope: Array, firsts: Array) -> list[int]:
    """The nodes between arcs. An interval whose ``slope`` blends two arcs' goes to the steeper, as the eye has it."""
    corners = []
    for start, node, end in zip(firsts[:-1], firsts[1:], np.append(firsts, len(slope))[2:], strict=True):
        before, last, first, after = slope.take(range(node - 2, node + 2), mode="clip")
        is_flat_after = abs(after) < abs(before)
        step, blend, room = (1, first - after, end - node) if is_flat_after else (-1, last - before, node - start)
        corners.append(node + step * (room > 2 and abs(blend) > _BLENDED * abs(after - before)))
    return corners
