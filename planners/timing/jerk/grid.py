"""Where a leg's spline has its knots, and a first guess at it."""

from typing import NamedTuple

import numpy as np

from planners.timing.jerk.leg import COARSE_U, RestToRestLeg
from planners.timing.jerk_limit import JerkLimit
from planners.timing.solver import SpeedProfile
from sim.arrays import Array

_FOR_TIME, _FOR_U = 60, 20
"""Spans that are spread evenly over the time, and over u."""
_FOR_SPEED, _FOR_TURNING = 1.5, 6.0
"""Spans for each factor of e in ṡ² or y², and for each radian that the path turns."""
_FOR_SET_SPEED = 15.0
"""Spans for each factor of e in the ṡ² that gives a set speed, which has to be followed closely."""
_SLOWEST = 1e-5
"""A share of the greatest ṡ², below which too little time is spent to need spans."""
_MOST_A_PANEL = 24
"""Beyond the first thousand. Only noise calls for more, and there they gain little."""


class Guess(NamedTuple):
    """``y`` at fine ``u``, and how many ``spans`` should lie before each."""

    u: Array
    y: Array
    spans: Array

    def knots(self) -> Array:
        count = int(np.ceil(self.spans[-1]))
        return np.interp(np.linspace(0, self.spans[-1], count + 1), self.spans, self.u)

    def coefficients(self, knots: Array) -> Array:
        centres = np.concatenate([[0], (knots[1:] + knots[:-1]) / 2, [1]])
        return np.exp(np.interp(centres, self.u, np.log(self.y)))


def first_guess(leg: RestToRestLeg, profile: SpeedProfile, limit: JerkLimit) -> Guess:
    """The ``profile`` that has no jerk limit, capped by what the path's own q‴ allows, and by a ramp from each rest."""
    inside = slice(*np.searchsorted(profile.s, [leg.start, leg.end]))
    u = np.union1d(COARSE_U[1:-1], leg.u_at(profile.s[inside]).clip(COARSE_U[1], COARSE_U[-2]))
    s, slope, _, _ = leg.derivatives(u)
    tangent, _, twist = limit.derivatives(np.minimum(s, np.nextafter(leg.end, 0)))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        x = np.minimum(np.interp(s, profile.s, profile.x), limit.shares(twist).max(axis=1).clip(min=0) ** (-2 / 3))
        y = np.minimum(np.where(x > 0, x / slope**2, np.inf), leg.least_slowness(u) ** -2)
        for near, rests, from_rest in ((0, leg.x_start == 0, u), (-1, leg.x_end == 0, 1 - u)):
            if rests:  # at a constant jerk, u̇³ = that jerk / φ‴
                jerk = 1 / max(limit.shares(tangent[near]).max(), 1e-12)
                ramp = (jerk / (60 * (leg.end - leg.start))) ** (2 / 3)
                y = np.minimum(y, ramp / (1 - from_rest) ** 4)
    x = y * slope**2
    seconds = np.diff(u) / np.sqrt(y[1:] + y[:-1])
    directions = tangent / np.maximum(np.linalg.norm(tangent, axis=1, keepdims=True), 1e-300)
    features = _FOR_TURNING * np.linalg.norm(np.diff(directions, axis=0), axis=1).clip(max=0.2)
    features += _FOR_SPEED * np.abs(np.diff(np.log([x + _SLOWEST * x.max(), y**2]))).max(axis=0)
    if (row := profile.constraints.set_speed_row) is not None:
        tool_rates = profile.constraints.term(1, np.full(len(s), row), s).clip(min=1e-300)
        features += _FOR_SET_SPEED * np.abs(np.diff(np.log(tool_rates))).clip(max=0.5)
    panels = np.ptp(np.searchsorted(profile.constraints.panels.edges, [leg.start, leg.end]))
    features *= min((1000 + _MOST_A_PANEL * panels) / max(features.sum(), 1), 1)
    spans = _FOR_TIME * seconds / seconds.sum() + _FOR_U * np.diff(u) + features
    u[[0, -1]] = 0, 1
    return Guess(u, y, np.append(0, spans.cumsum()))
