"""A path in joint space, q(s) for s in [0, 1]."""

import functools
import math
import sys
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly
from scipy.linalg.lapack import dgtsv

from sim.arrays import Array, finite_array
from sim.errors import InputError, unknown_name
from sim.jit import kernel
from sim.model.limits import ROUNDING

PathShape = Literal["spline", "linear"]

MAX_WAYPOINTS = 1_000_000
REPEAT = 1e-8
"""Waypoints nearer than this share of the path's length are one waypoint: what parts them is rounding."""
_STRAIGHT = 1e-7
_RANGE_ROUNDING = 1e-9


class JointPath:
    """A path in joint space: q(s) for s from 0 to 1, in rad or m. Make one with `through`.

    Args:
        polynomial: the piecewise polynomial, with a last axis of joints.
        stops: (n,) values of s at corners, where a motion has to come to rest.
        waypoints: (n,) values of s at the points that it was made from. Default: its ``knots``.

    Attributes:
        knots: (pieces + 1,) values of s at which its pieces meet.
    """

    def __init__(self, polynomial: PPoly, stops: ArrayLike = (), waypoints: ArrayLike | None = None) -> None:
        self.polynomial = polynomial
        self.knots: Array = np.ascontiguousarray(polynomial.x)
        self._coefficients = np.ascontiguousarray(polynomial.c)
        self.stops = np.asarray(stops, dtype=float)
        self.waypoints = self.knots if waypoints is None else np.asarray(waypoints, dtype=float)

    @classmethod
    def through(cls, waypoints: ArrayLike, shape: PathShape = "spline") -> "JointPath":
        """The path through waypoints, with s by chord length. Repeated waypoints count as one.

        Args:
            waypoints: (n, joints) in rad or m. A single row makes a path that stands still.
            shape: "spline" for the natural cubic spline, or "linear" for straight lines with a stop at each corner.

        Returns:
            The path.

        Raises:
            InputError: if the rows are ragged or not finite, or there are over a million.
        """
        points = finite_array(waypoints, "waypoints", (None, None))
        if len(points) > MAX_WAYPOINTS:
            raise InputError(f"a path may have up to {MAX_WAYPOINTS:,} waypoints, not {len(points):,}. Thin them out")
        kept, s = chord_parameter(points)
        return cls.interpolating(s, points[kept], shape)

    @classmethod
    def interpolating(cls, s: Array, points: Array, shape: PathShape) -> "JointPath":
        """The path through points at given values of s.

        Args:
            s: (n,) rising from 0 to 1.
            points: (n, joints) in rad or m.
            shape: "spline" for the natural cubic spline, or "linear" for straight lines with a stop at each corner.

        Returns:
            The path.

        Raises:
            InputError: if there is no such shape.
        """
        if shape not in ("spline", "linear"):
            raise InputError(unknown_name("path shape", shape, ("spline", "linear")))
        if len(points) == 1:
            return cls(PPoly(points[None], [0.0, 1.0]))
        if shape == "spline" and len(points) > 2:
            return cls(PPoly.construct_fast(_natural_spline(s, points), s))
        slopes = (points[1:] - points[:-1]) / (s[1:] - s[:-1])[:, None]
        if len(points) == 2:
            return cls(PPoly.construct_fast(np.array([slopes, points[:-1]], dtype=float), np.array(s, dtype=float)))
        turns = np.linalg.norm(np.diff(slopes, axis=0), axis=1) > _STRAIGHT * np.linalg.norm(slopes[1:], axis=1)
        return cls(PPoly(np.array([slopes, points[:-1]]), s), stops=s[1:-1][turns])

    @property
    def dof(self) -> int:
        """The number of joints."""
        return self._coefficients.shape[2]

    @functools.cached_property
    def moves(self) -> bool:
        """Whether it goes anywhere."""
        return bool(self._coefficients[:-1].any())

    def __call__(self, s: ArrayLike, derivative: int = 0) -> Array:
        """The joint positions, or a derivative with respect to s. At a corner it is the outgoing side's.

        Args:
            s: one value or an array of them, from 0 to 1.
            derivative: its order.

        Returns:
            The shape of ``s`` with a last axis of joints, in rad or m.
        """
        return self.polynomial(s, derivative)

    def turning_points(self, joint: int) -> Array:
        """Where one joint turns back.

        Args:
            joint: its column.

        Returns:
            (n,) values of s at which its speed passes through zero.
        """
        roots = PPoly.construct_fast(self._coefficients[:, :, joint], self.knots).derivative().roots(False, False)
        return roots[np.isfinite(roots)]

    def derivatives(self, s: Array, count: int = 3) -> Array:
        """q and its first derivatives with respect to s, all at once.

        Args:
            s: (n,) from 0 to 1.
            count: how many, q included.

        Returns:
            (count, n, joints) in rad or m.
        """
        values = np.empty((count, len(s), self.dof))
        _evaluate(self._coefficients, self.knots, np.searchsorted(self.knots[1:-1], s, side="right"), s, values)
        return values

    def envelope(self, edges: Array, derivative: int = 0) -> Array:
        """Bounds on q, or a derivative, over whole intervals.

        Args:
            edges: (n + 1,) rising values of s, which must include the knots.
            derivative: its order.

        Returns:
            (2, n, joints): lower and upper bounds between each two neighbouring edges, in rad or m.
        """
        half = (edges[1:, None] - edges[:-1, None]) / 2
        centre, *higher = self.derivatives(edges[:-1] + half[:, 0], max(len(self._coefficients), 2))[derivative:]
        spread = sum(np.abs(term) * (half**k / math.factorial(k)) for k, term in enumerate(higher, start=1))
        return np.array([centre - spread, centre + spread])

    @functools.cached_property
    def _extent(self) -> tuple[Array, Array]:
        low, high = self.envelope(self.knots)
        return low.min(axis=0), high.max(axis=0)

    def excursions(self, bounds: Array) -> Iterator[tuple[int, float]]:
        """Where the path leaves a range.

        Args:
            bounds: (2, joints) lower and upper, in rad or m.

        Returns:
            Each such joint's column, and the s at which it is furthest out: a waypoint's, if any is out.
        """
        low, high = self._extent
        for joint in ((low < bounds[0]) | (high > bounds[1])).nonzero()[0].tolist():
            for s in (self.waypoints, np.concatenate([self.knots, self.turning_points(joint)])):
                q = self(s)[:, joint]
                excess = np.maximum(bounds[0, joint] - q, q - bounds[1, joint])
                if excess.max() > _RANGE_ROUNDING:
                    yield joint, float(s[excess.argmax()])
                    break

    def check_range(self, bounds: Array, joints: Sequence[str]) -> None:
        """Checks that the path stays in a range, between its waypoints too.

        Args:
            bounds: (2, joints) lower and upper, in rad or m.
            joints: their names, for the message.

        Raises:
            InputError: naming the joint and the place, if it does not.
        """
        for joint, s in self.excursions(bounds):
            given = self(self.waypoints)
            reached = np.array([given.min(axis=0), given.max(axis=0)])
            rounded = np.where(np.abs(reached - bounds) <= ROUNDING, reached, bounds)
            if joint not in dict(self.excursions(rounded)):
                continue
            fit_as_degrees = (bounds[0] - _RANGE_ROUNDING <= np.radians(given)) & (
                np.radians(given) <= bounds[1] + _RANGE_ROUNDING
            )
            advice = ""
            if s not in self.waypoints:
                advice = ". Add a waypoint there to steer it back"
            elif np.abs(given).max() > 7 and fit_as_degrees.mean() > 0.8:
                advice = '. These look like degrees: if so, say unit = "deg", or put (deg) in the header'
            digits = 5 if np.abs(self(s)[joint] - bounds[:, joint]).min() > 1e-3 else 10
            raise InputError(
                f"joint '{joints[joint]}' reaches {self(s)[joint]:.{digits}g} {self.place(s)}, "
                f"outside its range {bounds[0, joint]:.{digits}g} to {bounds[1, joint]:.{digits}g}{advice}"
            )

    def place(self, s: float) -> str:
        """Says where on the path something is, for a message.

        Args:
            s: from 0 to 1.

        Returns:
            Words such as "at s = 0.250, between waypoints 1 and 2".
        """
        if s <= 0 or s >= 1:
            return f"at s = {s:.0f}, the {'start' if s <= 0 else 'end'} of the path"
        after = int(np.searchsorted(self.waypoints, s))
        if self.waypoints[after] == s:
            return f"at s = {s:.3f}, waypoint {after + 1}"
        return f"at s = {s:.3f}, between waypoints {after} and {after + 1}"


def chord_parameter(points: Array, steps: Array | None = None) -> tuple[Array, Array]:
    """The indices of the points that are not repeats, and their s. ``steps`` are the chords, if not Euclidean."""
    chords = np.sqrt(np.square(points[1:] - points[:-1]).sum(axis=1)) if steps is None else steps
    lengths = np.concatenate([[0.0], chords.cumsum()])
    if lengths[-1] <= 4 * sys.float_info.epsilon * np.abs(points).max():
        return np.array([0]), np.array([0.0])
    if not math.isfinite(lengths[-1]):
        raise InputError("the waypoints are too far apart to measure")
    kept = np.concatenate([[True], chords > REPEAT * lengths[-1]]).nonzero()[0]
    s = lengths[kept] / lengths[-1]
    kept[-1], s[-1] = len(points) - 1, 1.0  # the path ends exactly where it was told to
    return kept, s


def subdivide(edges: Array, counts: Array) -> Array:
    """Splits the interval between each two ``edges`` into its count of equal parts."""
    ends = np.concatenate([[0], counts.cumsum()])
    return np.interp(np.arange(ends[-1] + 1), ends, edges)


def _natural_spline(s: Array, points: Array) -> Array:
    """The coefficients of scipy's natural ``CubicSpline``, whose input checks take longer than timing a path."""
    h = s[1:] - s[:-1]
    slopes = (points[1:] - points[:-1]) / h[:, None]
    bend = np.zeros_like(points)
    bend[1:-1] = 3 * (slopes[1:] - slopes[:-1])
    diagonal = np.concatenate([[1], 2 * (h[1:] + h[:-1]), [1]])
    _, _, _, bend, _ = dgtsv(np.concatenate([h[:-1], [0]]), diagonal, np.concatenate([[0], h[1:]]), bend)
    cubic = (bend[1:] - bend[:-1]) / (3 * h[:, None])
    return np.array([cubic, bend[:-1], slopes - h[:, None] * (2 * bend[:-1] + bend[1:]) / 3, points[:-1]])


@kernel
def _evaluate(coefficients: Array, knots: Array, pieces: Array, s: Array, values: Array) -> None:
    """Horner's rule, carrying the derivatives along."""
    values[:] = 0.0
    for k in range(len(s)):
        offset = s[k] - knots[pieces[k]]
        for power in range(len(coefficients)):
            for order in range(min(power, len(values) - 1), 0, -1):
                for joint in range(values.shape[2]):
                    values[order, k, joint] = values[order, k, joint] * offset + order * values[order - 1, k, joint]
            for joint in range(values.shape[2]):
                values[0, k, joint] = values[0, k, joint] * offset + coefficients[power, pieces[k], joint]
