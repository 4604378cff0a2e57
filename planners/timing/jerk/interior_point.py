"""Minimises a leg's duration ∫ du / √y under its rows, by Mehrotra's primal-dual interior-point method.

The rows are linearised afresh at every step. Each touches three neighbouring coefficients, so a step solves a band of
width five, and takes a time that is linear in the path's length. Jerk rows are not convex, so the optimum is local.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from planners.timing.jerk.rows import LegRows, linearise
from sim.arrays import Array

_MOST_STEPS = 600
"""Ten to thirty are usual. Waypoints whose spacing varies a thousandfold can need hundreds."""
_GAP, _EXCESS = 5e-4, 3e-5
"""It ends within this share of the least duration, and with no row more than this over its limit."""
_TO_THE_BOUNDARY = 0.99
_MOST_GROWTH, _MOST_FALL = 2.0, 0.6
"""Shares of a coefficient in one step, within which √y is near enough to its tangent."""
_FIRST_SHARE, _FIRST_SLACK = 0.7, 0.1
"""It starts within the jerk limits: from beyond them, it often never arrives."""
_BARRIER = 0.05
"""The weight of the time that the coefficients would take if they were y. It keeps each from falling to zero."""
_CAUTION = 0.3
"""The gap stays above this share of what a step still gains. Otherwise the search jams against the rows too early."""


def _dot(a: Array, b: Array) -> float:
    """BLAS would share so long a sum among its threads, and then wait for each core that is busy."""
    return np.einsum("cr,cr->", a, b)


class _Step(NamedTuple):
    """A change of the coefficients ``z``, the rows' ``slack`` and their multipliers, and how much of it is allowed."""

    z: Array
    slack: Array
    force: Array
    primal: float
    dual: float


class _Search:
    """``g``, ``slack`` and the multipliers ``force`` are cells × rows, and ``slopes`` cells × 3 × rows."""

    def __init__(self, rows: LegRows, guess: Array) -> None:
        cells, points, _, count = rows.terms.shape
        self.rows, self.touched = rows, rows.span[:, None] + np.arange(3)
        self._values, self._slopes = np.empty((cells, points, count)), np.empty((cells, 3, points, count))
        self.g, self.slopes = self._values.reshape(cells, -1), self._slopes.reshape(cells, 3, -1)
        self.barrier = _BARRIER * np.bincount(self.touched.ravel(), rows.weights.sum(axis=1).repeat(3) / 3)
        self._move_to(guess)
        excess = max(self._values[:, :, rows.first_jerk :].max(), 1)
        self._move_to(guess * _FIRST_SHARE / excess ** (2 / 3))
        # Each cell's part of the gap goes with its time, so that the many short ones near a rest do not rule it.
        times = self.seconds.sum(axis=1, keepdims=True)
        shares = np.maximum(times, 0.01 * times.mean())
        self.shares = shares / (shares.sum() * points * count)
        self.slack = np.maximum(1 - self.g, _FIRST_SLACK)
        self.force = self.seconds.sum() * self.shares / self.slack

    def _move_to(self, z: Array) -> None:
        self.z, self.y = z, np.einsum("cpk,ck->cp", self.rows.basis[:, :, 0], z[self.touched])
        self.seconds = self.rows.weights / np.sqrt(self.y)
        linearise(self.rows, z, self._values, self._slopes)

    def _gather(self, local: Array) -> Array:
        """From cells × 3, or fewer, to the coefficients."""
        return np.bincount(self.touched[:, : local.shape[1]].ravel(), local.ravel(), len(self.z))

    def improve(self) -> bool:
        """Takes a step. Returns False if there is no need, or no way."""
        gap, enough = _dot(self.slack, self.force), _GAP * self.seconds.sum()
        if gap < enough and self.g.max() < 1 + _EXCESS:
            return False
        basis, stiffness, residual = self.rows.basis[:, :, 0], self.force / self.slack, self.g + self.slack - 1
        descent = self._gather(np.einsum("cp,cpk->ck", 0.5 * self.seconds / self.y, basis))
        hessians = (self.slopes * stiffness[:, None]) @ self.slopes.transpose(0, 2, 1)
        hessians += np.einsum("cp,cpj,cpk->cjk", 0.75 * self.seconds / self.y**2, basis, basis)
        band = np.array([self._gather(np.diagonal(hessians, k, 1, 2)) for k in range(3)])
        band[0] *= 1 + 1e-14
        descent += 0.5 * self.barrier / self.z**1.5
        band[0] += 0.75 * self.barrier / self.z**2.5
        factor, failed = dpbtrf(band, lower=1)
        if failed:
            return False

        def newton(pull: Array) -> _Step:
            dz, _ = dpbtrs(factor, descent - self._gather((self.slopes @ pull[..., None])[..., 0]), lower=1)
            change = (dz[self.touched][:, None] @ self.slopes)[:, 0]
            return self._limit_step(dz, -residual - change, pull + stiffness * change - self.force)

        ahead = newton(pull := stiffness * residual)
        reached = _dot(self.slack + ahead.primal * ahead.slack, self.force + ahead.dual * ahead.force)
        aim = max(gap * (reached / gap) ** 3, _CAUTION * abs(descent @ ahead.z), _CAUTION * enough)
        step = newton(pull + (aim * self.shares - ahead.primal * ahead.dual * ahead.slack * ahead.force) / self.slack)
        self.slack += step.primal * step.slack
        self.force += step.dual * step.force
        self._move_to(self.z + step.primal * step.z)
        return True

    def _limit_step(self, z: Array, slack: Array, force: Array) -> _Step:
        shares = z / self.z
        primal = max(
            -(slack / self.slack).min() / _TO_THE_BOUNDARY, shares.max() / _MOST_GROWTH, -shares.min() / _MOST_FALL
        )
        dual = -(force / self.force).min() / _TO_THE_BOUNDARY
        return _Step(z, slack, force, 1 / max(primal, 1), 1 / max(dual, 1))


def minimise_duration(rows: LegRows, guess: Array) -> Array:
    """The coefficients of y. They are positive, and the audit has the last word on whether they keep the limits."""
    search = _Search(rows, guess)
    for _ in range(_MOST_STEPS):
        if not search.improve():
            break
    return search.z
