"""A leg of a path, from one rest to the next, in a parameter that keeps moving at both.

From rest at a constant jerk, s grows as t³, so ṡ² is not smooth in s. With s = φ(u), where φ begins and ends as a cube
too, y = u̇² is smooth in u. Any finite y then starts and ends at rest with no acceleration.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from sim.arrays import Array
from sim.motion.smooth_law import SmoothLaw
from sim.motion.timed import hermite
from sim.motion.trajectory import TimeLaw

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
_NEAR_ENDS = np.geomspace(1e-6, 0.02, 40)
_BRIEFEST_RAMP = 6e-4
"""A share of a leg's time. Setting off is never much more sudden than that, which costs less than it does."""
_END = 0.03
"""The u over which that floor fades."""
COARSE_U = np.concatenate([[0], _NEAR_ENDS[:-1], np.linspace(0.02, 0.98, 97), 1 - _NEAR_ENDS[-2::-1], [1]])


@dataclass(frozen=True, eq=False)
class RestToRestLeg:
    """From s = ``start`` to ``end``, with u from 0 to 1. It may have ṡ² up to ``x_start`` and ``x_end`` there.

    ``sharp`` is the whole path's law with no jerk limit.
    """

    start: float
    end: float
    x_start: float
    x_end: float
    sharp: TimeLaw

    @functools.cached_property
    def _polynomials(self) -> Array:
        """φ and its first three derivatives, as 4 × powers with the lowest first."""
        slopes = (self.end - self.start) * np.sign([self.x_start, self.x_end])
        rows = [hermite(np.ones(1), np.array([self.start, self.end]), slopes, np.zeros(2))[::-1, 0]]
        for _ in range(3):
            rows.append(np.append(rows[-1][1:] * np.arange(1, 6), 0))
        return np.array(rows)

    def derivatives(self, u: Array) -> Array:
        """4 × len(u): s, and its first three derivatives in u."""
        values = self._polynomials @ np.vander(u, 6, increasing=True).T
        values[0], values[1] = values[0].clip(self.start, self.end), values[1].clip(min=0)
        return values

    @functools.cached_property
    def _end_slowness(self) -> Array:
        """The mean 1/u̇ of the ``sharp`` law in its first moment, and in its last."""
        begins, ends = self.sharp.time_at(np.array([self.start, self.end]))
        moment = _BRIEFEST_RAMP * (ends - begins)
        first, last = self.u_at(self.sharp.s_at(np.array([begins + moment, ends - moment])))
        return moment / np.maximum([first, 1 - last], 1e-4) * np.equal([self.x_start, self.x_end], 0)

    def least_slowness(self, u: Array) -> Array:
        """A floor on 1/u̇ near a rest. Where jerk is all but free, y would grow there beyond what any grid holds."""
        return np.exp(-np.column_stack([u, 1 - u]) / _END) @ self._end_slowness

    def u_at(self, s: Array) -> Array:
        u = np.interp(s, np.maximum.accumulate(self.derivatives(COARSE_U)[0]), COARSE_U)
        for _ in range(3):
            here, slope, *_ = self.derivatives(u)
            u = (u + (s - here) / np.where(slope > 1e-9 * (self.end - self.start), slope, np.inf)).clip(0, 1)
        return u

    def law(self, knots: Array, coefficients: Array) -> SmoothLaw:
        """Where y is the quadratic B-spline with these ``coefficients``."""
        y, half = BSpline.construct_fast(np.pad(knots, 2, "edge"), coefficients, 2), np.diff(knots)[:, None] / 2
        seconds = half / np.sqrt(y(knots[:-1, None] + half * (1 + _GAUSS_NODES))) @ _GAUSS_WEIGHTS
        s, slope, bend, _ = self.derivatives(knots)
        speed, acceleration = slope * np.sqrt(y(knots)), slope * y(knots, 1) / 2 + bend * y(knots)
        s[[0, -1]] = self.start, self.end
        for node, x in ((0, self.x_start), (-1, self.x_end)):
            if x == 0:
                speed[node] = acceleration[node] = 0.0
        return SmoothLaw(np.append(0, seconds.cumsum()), s, speed, acceleration)
