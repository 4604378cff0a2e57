"""The load split that gives the least time.

With the internal wrench free, the feasible (s̈, ṡ) at each s is a projection of the rows' polytope. Any weighted sum
of rows in which the internal wrench cancels is a row of that projection. So the ordinary timing solver runs on a few
such sums. Where no split can deliver its answer, the dual of a small program gives another: Benders' cutting planes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import daqp
import numpy as np

from planners.carry.closed_chain import CoupledRows
from planners.timing.constraints import SAMPLES, Constraints, Panels, Rows
from planners.timing.jerk.audit import audit_times
from planners.timing.jerk.solver import with_jerk_limit
from planners.timing.jerk_limit import JerkLimit
from planners.timing.solver import SpeedProfile, find_fastest_profile
from sim.arrays import Array
from sim.errors import InfeasibleError
from sim.motion.trajectory import Progress

_MARGIN = 1e-3
"""The share of each limit that the timing leaves for the gaps between the points that are checked."""
_ROUNDS = 40
_REGULARISATION = 1e-9
"""A trace of cost on the internal wrench makes each linear program a quadratic one, which daqp solves."""


class _Split(NamedTuple):
    """At each s: the least ``share`` of their limits to which an ``internal`` wrench brings the rows; their duals."""

    share: Array
    weights: Array
    internal: Array


def _checkpoints(profile: SpeedProfile) -> Progress:
    """Each interval's middle, and both its ends from inside."""
    places = np.array([[1e-6], [0.5], [1 - 1e-6]])
    if law := profile.smooth:
        return law(audit_times(law, profile.constraints.panels.edges, len(places)))
    s, x = ((ends[:-1] + places * np.diff(ends)).ravel() for ends in (profile.s, profile.x))
    return Progress(s, np.sqrt(x), np.tile(np.diff(profile.x) / (2 * np.diff(profile.s)), 3))


class OptimalSplit:
    def __init__(self, panels: Panels, general: Sequence[CoupledRows], speeds: Sequence[Rows]) -> None:
        self.panels, self.speeds = panels, speeds
        self.fixed = [rows for rows, response in general if response is None]
        coupled = [rows for rows, response in general if response is not None]
        responses = np.concatenate([response for _, response in general if response is not None], axis=1)
        self.coupled = Constraints.fit(panels, coupled, [])
        lower, upper = self.coupled.bounds
        # Rows are scaled to about one. A missing side becomes a distant one.
        self.scale = np.minimum(-lower, upper)
        self.lower, self.upper = np.maximum(lower / self.scale, -50), np.minimum(upper / self.scale, 50)
        self.responses = responses / self.scale[:, None]
        self.unit = 1 / np.abs(self.responses).max()
        self.responses = self.responses * self.unit
        self.terms = self.coupled.terms(panels.samples) / self.scale
        self._response_fit = panels.fit(self.responses.reshape(len(responses), -1))

    def fastest(self, jerk: JerkLimit | None = None) -> SpeedProfile:
        middles = (self.panels.edges[1:] + self.panels.edges[:-1]) / 2
        a, b, _, _ = self.coupled.terms(middles) / self.scale
        # A first three for each panel: hard acceleration, hard braking, and high speed.
        directions = [term / np.abs(term).max(axis=1, keepdims=True).clip(min=1e-300) for term in (a, -a, b)]
        cuts = [self._cut(self._solve_least_overload(middles, 10 * direction).weights) for direction in directions]
        is_smoothing = False
        for _ in range(_ROUNDS):
            profile = find_fastest_profile(Constraints.fit(self.panels, [*cuts, *self.fixed], self.speeds, jerk))
            profile = with_jerk_limit(profile) if is_smoothing else profile
            s, speed, acceleration = _checkpoints(profile)
            values, panel = self._values(s, speed, acceleration), self.panels.locate(s)[0]
            doubtful = np.flatnonzero(np.maximum(values / self.upper, values / self.lower).max(axis=1) > 1)
            shares, weights, _ = self._solve_least_overload(s[doubtful], values[doubtful])
            if shares.max(initial=0) <= 1 - _MARGIN / 2:
                if is_smoothing or jerk is None:
                    return profile
                is_smoothing = True  # which is slower, so it waits until most cuts are known
                continue
            order = np.argsort(shares)
            order = order[shares[order] > 1 - _MARGIN / 2]
            worst = np.zeros((len(middles), len(self.scale)))
            worst[panel[doubtful[order]]] = weights[order]  # each panel keeps its last, so its worst
            cuts.append(self._cut(worst))
        raise InfeasibleError(f"no load split was found {self.panels.path.place(s[doubtful[shares.argmax()]])}")

    def internal(self, s: Array, speed: Array, acceleration: Array) -> Array:
        """The least internal wrench that keeps every limit, in the chain's basis."""
        values, responses = self._values(s, speed, acceleration), self._responses_at(s)
        size = responses.shape[2]
        found = np.zeros((len(s), size))
        for k in np.flatnonzero(((values < self.lower) | (values > self.upper)).any(axis=1)):
            bounds = self.upper - values[k], self.lower - values[k]
            found[k], _, solved, _ = daqp.solve(np.eye(size), np.zeros(size), responses[k], *bounds)
            if solved != 1:
                found[k] = self._solve_least_overload(s[k : k + 1], values[k : k + 1]).internal[0]
        return found * self.unit

    def _values(self, s: Array, speed: Array, acceleration: Array) -> Array:
        a, b, f, c = self.coupled.terms(s)
        return (a * acceleration[:, None] + (b * speed[:, None] + f) * speed[:, None] + c) / self.scale

    def _responses_at(self, s: Array) -> Array:
        return self.panels.evaluate(self._response_fit, s).reshape(len(s), *self.responses.shape[1:])

    def _solve_least_overload(self, s: Array, values: Array) -> _Split:
        responses, count = self._responses_at(s), values.shape[1]
        size = responses.shape[2]
        cost, linear = np.diag([1.0] + [_REGULARISATION] * size), np.zeros(1 + size)
        matrices = np.empty((len(s), 2 * count, 1 + size))
        matrices[:, :, 0] = np.concatenate([-self.upper, self.lower])
        matrices[:, :, 1:] = np.concatenate([responses, -responses], axis=1)
        bounds, none = np.hstack([-values, values]), np.full(2 * count, -1e30)
        found, duals = np.empty((len(s), 1 + size)), np.empty((len(s), 2 * count))
        for k in range(len(s)):
            found[k], _, _, info = daqp.solve(cost, linear, matrices[k], bounds[k], none)
            duals[k] = info["lam"]
        return _Split(found[:, 0], duals[:, :count] - duals[:, count:], found[:, 1:])

    def _cut(self, weights: Array) -> Rows:
        """One row from each panel's ``weights``, bent as little as it takes to cancel at each of its samples."""
        y = np.tile(weights / np.abs(weights).sum(axis=1, keepdims=True).clip(min=1e-300), (SAMPLES, 1))
        used = np.flatnonzero(y.any(axis=1))
        responses = self.responses[used]
        pliant = (np.abs(y[used]) + 1e-7)[:, :, None] * responses
        gram = responses.transpose(0, 2, 1) @ pliant + 1e-16 * np.eye(responses.shape[2])
        y[used] -= (pliant @ np.linalg.solve(gram, (y[used, None] @ responses).transpose(0, 2, 1)))[:, :, 0]
        y /= (y * np.where(y > 0, self.upper, self.lower)).sum(axis=1, keepdims=True).clip(min=1e-300)
        bounds = np.array([[-np.inf], [1 - _MARGIN]])
        return Rows("strength", ["the arms together"], bounds, *np.einsum("tnr,nr->tn", self.terms, y)[:, :, None])

    def require_holdable(self) -> None:
        s = self.panels.edges
        shares, weights, _ = self._solve_least_overload(s, self._values(s, 0 * s, 0 * s))
        if shares.max() > 1 - 2 * _MARGIN:
            kind, subject = self.coupled.labels[int(np.abs(weights[shares.argmax()]).argmax())]
            raise InfeasibleError(
                f"however the load is split, holding it {self.panels.path.place(s[shares.argmax()])} takes "
                f"{shares.max():.0%} of what the arms may use. The {kind} of {subject} counts most"
            )
