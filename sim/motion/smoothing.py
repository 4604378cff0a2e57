"""A smooth path near noisy waypoints.

It is the least-squares cubic B-spline, min Σ |q(sᵢ) − qᵢ|², with knots added wherever it misses a waypoint by more
than the tolerance (Dierckx, Curve and Surface Fitting with Splines).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, PPoly
from scipy.linalg import solveh_banded

from sim.arrays import Array, finite_array, positive
from sim.motion.path import JointPath, chord_parameter

_PINNED = 1e8
_STIFFNESS = 1e-9


def smoothed_path(waypoints: ArrayLike, tolerance: float) -> JointPath:
    """A cubic spline with few knots that passes within ``tolerance`` of every waypoint, in each joint.

    It starts and ends exactly on the first and last. A recording is smooth in its row number and other data in
    chord length, so both are tried as the parameter, and the fit with fewer knots is kept.
    """
    points = finite_array(waypoints, "waypoints", (None, None))
    positive(tolerance, "the smoothing tolerance")
    kept, chord = chord_parameter(points)
    best = JointPath.through(points)
    if len(kept) > 2:
        for s, rows in ((np.linspace(0, 1, len(points)), points), (chord, points[kept])):
            best = _fit(s, rows, tolerance, len(best.knots)) or best
    return best


def smooth_rows(times: Array, points: Array, tolerance: float, at_rest: tuple[bool, bool] = (True, True)) -> Array:
    """Rows of ``points``, each moved by up to ``tolerance`` onto a spline in their ``times``.

    ``at_rest`` says whether the spline's speed is zero at its start, and at its end.
    """
    s = (times - times[0]) / np.ptp(times) if len(times) > 2 else None
    path = None if s is None else _fit(s, points, tolerance, len(s), pinned=(1 + at_rest[0], 1 + at_rest[1]))
    return points if path is None or s is None else path(s)


def _fit(
    s: Array, points: Array, tolerance: float, fewer_than: int, pinned: tuple[int, int] = (1, 1)
) -> JointPath | None:
    """Splits every span that misses a point, until none does. ``pinned`` coefficients lie on each end's point."""
    sites = np.array([0, len(s) - 1])
    while len(sites) < fewer_than:
        spline = _fit_least_squares(s, points, s[sites], pinned)
        missed = np.flatnonzero(np.abs(spline(s) - points).max(axis=1) > tolerance)
        if not missed.size:
            pieces = np.array(
                [spline(s[sites[:-1]], order) / scale for order, scale in ((3, 6), (2, 2), (1, 1), (0, 1))]
            )
            return JointPath(PPoly(pieces, s[sites]), waypoints=s)
        splittable = np.flatnonzero(np.diff(sites) > 1)
        if not splittable.size:
            break
        # The miss's own span if it can still be split, or else the nearest on each side that can.
        after = np.searchsorted(sites[splittable + 1], missed).clip(max=len(splittable) - 1)
        before = np.searchsorted(sites[splittable], missed, side="right").clip(min=1) - 1
        spans = splittable[np.union1d(before, after)]
        sites = np.union1d(sites, (sites[spans] + sites[spans + 1]) // 2)
    return None


def _fit_least_squares(s: Array, points: Array, breaks: Array, pinned: tuple[int, int]) -> BSpline:
    first, last = pinned
    knots = np.pad(breaks, 3, mode="edge")
    basis = BSpline.design_matrix(s, knots, 3)
    gram, offsets = basis.T @ basis, points - points[0]
    bands = np.array([np.pad(gram.diagonal(k), (0, k)) for k in range(4)])
    # A trace of stiffness settles the coefficients that no point does.
    bands[0] += 2 * _STIFFNESS
    bands[1] -= _STIFFNESS
    targets = basis.T @ offsets
    bands[0, np.r_[:first, -last:0]] += _PINNED * len(s)
    targets[-last:] += _PINNED * len(s) * offsets[-1]
    coefficients = solveh_banded(bands, targets, lower=True) + points[0]
    coefficients[:first], coefficients[-last:] = points[0], points[-1]
    return BSpline(knots, coefficients, 3)
