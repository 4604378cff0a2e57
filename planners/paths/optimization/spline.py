"""Rest-to-rest motions as quintic B-splines on uniform knots: Park's equations 5 to 9."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, PPoly

from sim.arrays import Array
from sim.motion.path import JointPath

_DEGREE, _FIXED = 5, 3


class LinearMap(NamedTuple):
    """Samples × joints of a spline are ``matrix @ coefficients + constant``."""

    matrix: Array
    constant: Array


class RestToRest:
    """Splines of s in [0, 1] from ``start`` to ``goal``, given by their *free* coefficients, (spans − 1) × joints.

    Three coefficients at each end follow from the others, so that the speed and acceleration there are zero.
    """

    def __init__(self, start: Array, goal: Array, spans: int) -> None:
        self.start, self.goal, self.spans = start, goal, spans
        count = spans + _DEGREE
        self._basis = BSpline(np.arange(-_DEGREE, count + 1) / spans, np.eye(count), _DEGREE)
        conditions = np.array([self._basis(s, order) for s in (0.0, 1.0) for order in range(_FIXED)])
        free = np.arange(_FIXED, count - _FIXED)
        fixed, values = np.setdiff1d(np.arange(count), free), np.zeros((2 * _FIXED, len(start)))
        values[0], values[_FIXED] = start, goal
        self._spread, self._offset = np.eye(count)[:, free], np.zeros((count, len(start)))
        self._spread[fixed] = -np.linalg.solve(conditions[:, fixed], conditions[:, free])
        self._offset[fixed] = np.linalg.solve(conditions[:, fixed], values)

    def linear_map(self, s: Array, order: int = 0) -> LinearMap:
        """The derivative of this order at each s."""
        basis = self._basis(s, order)
        return LinearMap(basis @ self._spread, basis @ self._offset)

    def along(self, corners: Array) -> Array:
        """The free coefficients nearest to running a polyline with the timing 10s³ − 15s⁴ + 6s⁵."""
        s = np.linspace(0, 1, 8 * self.spans)
        lengths = np.concatenate([[0], np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()])
        gone = lengths[-1] * s**3 * (10 - 15 * s + 6 * s**2)
        matrix, constant = self.linear_map(s)
        wanted = np.transpose([np.interp(gone, lengths, q) for q in corners.T])
        coefficients, *_ = np.linalg.lstsq(matrix, wanted - constant)
        return coefficients

    def path(self, coefficients: Array) -> JointPath:
        spline = BSpline(self._basis.t, self._spread @ coefficients + self._offset, _DEGREE)
        knots = np.linspace(0, 1, self.spans + 1)
        pieces = np.array(
            [spline(knots[:-1] + 1e-15 * (k == _DEGREE), k) / math.factorial(k) for k in range(_DEGREE, -1, -1)]
        )
        pieces[-3:, 0] = [0 * self.start, 0 * self.start, self.start]  # exactly, not to rounding
        return JointPath(PPoly(pieces, knots), waypoints=[0, 1])
