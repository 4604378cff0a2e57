"""Every limit on a leg, as rows in the coefficients of y.

A row is g = w·(k₂·y″ + k₁·y′ + k₀·y) + f·√y + c ≤ 1, where w is √y for a jerk and 1 for the rest. The spline's knots
and the panels' edges cut the leg into *cells*, in each of which g is smooth. The three Bézier points of the parabola
through g at a cell's ends and middle are held under 1, so that g is in between too.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.timing.constraints import Constraints
from planners.timing.jerk.leg import RestToRestLeg
from planners.timing.jerk_limit import JerkLimit
from sim.arrays import Array
from sim.jit import inline, kernel

_POINTS = 3


class LegRows(NamedTuple):
    """Three points in each cell: its start, its middle and its end.

    Attributes:
        span: each cell's first coefficient. It depends on the next two as well.
        weights: cells × points, for Simpson's rule in u.
        basis: cells × points × 3 × 3: y, y′ and y″ for a unit of each of those coefficients.
        terms: cells × points × 5 × rows: k₀, k₁, k₂, f and c.
        first_jerk: the row from which on they are jerks.
    """

    span: Array
    weights: Array
    basis: Array
    terms: Array
    first_jerk: int


class Ceiling(NamedTuple):
    """At nodes ``s``, the least ``slowness`` 1/ṡ. It is 0 where there is none."""

    s: Array
    slowness: Array


def leg_rows(
    leg: RestToRestLeg, knots: Array, edges: Array, constraints: Constraints, limit: JerkLimit, ceiling: Ceiling | None
) -> LegRows:
    """``edges`` are the cells', in u."""
    u = edges[:-1, None] + np.diff(edges)[:, None] * [0, 0.5, 1]
    s, *derivatives = leg.derivatives(u.ravel())
    slope, bend, twist = (values[:, None] for values in derivatives)
    panels = constraints.panels.edges
    panel = np.searchsorted(panels[1:-1], np.minimum(s[1::3], np.nextafter(leg.end, 0)), side="right").repeat(3)
    s = s.clip(panels[panel], np.nextafter(panels[panel + 1], 0))

    every, general = constraints.terms(s), constraints.general
    (a, b, f, c), (first, second, third) = constraints.one_sided(every), limit.one_sided(limit.derivatives(s))
    first_jerk = a.shape[1] + _POINTS + 1
    terms = np.zeros((len(s), 5, first_jerk + first.shape[1]))
    forces, speeds, jerks = np.split(terms, [a.shape[1], first_jerk], axis=2)
    forces[:, 0], forces[:, 1], forces[:, 3], forces[:, 4] = a * bend + b * slope**2, a * slope / 2, f * slope, c
    speeds[:, 3, -1] = np.maximum(leg.least_slowness(u.ravel()), slope[:, 0] * np.interp(s, *ceiling) if ceiling else 0)
    speeds[:, 3, :_POINTS] = slope * _speed_rows(leg, every[2, :, general:], constraints.bounds[:, general:])
    jerks[:, 0] = third * slope**3 + 3 * second * slope * bend + first * twist
    jerks[:, 1] = 1.5 * (second * slope**2 + first * bend)
    jerks[:, 2] = first * slope / 2

    span, weights = np.searchsorted(knots[1:-1], u[:, 1], side="right"), np.diff(edges)[:, None] * [1, 4, 1] / 6
    return LegRows(span, weights, _basis(knots, span, u), terms.reshape(len(span), 3, 5, -1), first_jerk)


def _speed_rows(leg: RestToRestLeg, rates: Array, bounds: Array) -> Array:
    """In each cell, only the joints whose speed limits are the tightest at one of its points need rows."""
    shares = np.hstack([rates / bounds[0], rates / bounds[1]]).reshape(-1, _POINTS, 2 * bounds.shape[1])
    rows = np.take_along_axis(shares, shares.argmax(axis=2)[:, None], axis=2).reshape(-1, _POINTS)
    for point, x in ((0, leg.x_start), (-1, leg.x_end)):
        if x > 0:
            rows[point, point] = max(rows[point, point], x**-0.5)
    return rows


def _basis(knots: Array, span: Array, u: Array) -> Array:
    before, left, right, after = np.pad(knots, 1, "edge")[span + np.arange(4)[:, None], None]
    falling, rising = 1 / ((right - before) * (right - left)), 1 / ((after - left) * (right - left))
    basis = np.empty((*u.shape, 3, 3))
    for order, (factor, power) in enumerate(((1, 2), (2, 1), (2, 0))):
        first, last = factor * (-1) ** order * falling * (right - u) ** power, factor * rising * (u - left) ** power
        basis[:, :, order] = np.stack([first, (order == 0) - first - last, last], axis=-1)
    return basis


@kernel
def linearise(rows: LegRows, coefficients: Array, values: Array, slopes: Array) -> None:
    """Fills ``values``, cells × points × rows, and their ``slopes`` in the coefficients, cells × 3 × points × rows."""
    for cell in range(len(rows.span)):
        z0, z1, z2 = coefficients[rows.span[cell]], coefficients[rows.span[cell] + 1], coefficients[rows.span[cell] + 2]
        for point in range(3):
            basis, terms = rows.basis[cell, point], rows.terms[cell, point]
            y = basis[0, 0] * z0 + basis[0, 1] * z1 + basis[0, 2] * z2
            rate = basis[1, 0] * z0 + basis[1, 1] * z1 + basis[1, 2] * z2
            curve = basis[2, 0] * z0 + basis[2, 1] * z1 + basis[2, 2] * z2
            root = math.sqrt(y)
            growth = 0.5 / root
            for row in range(terms.shape[1]):
                is_jerk = row >= rows.first_jerk
                w = root if is_jerk else 1.0
                k0, k1, k2 = w * terms[0, row], w * terms[1, row], w * terms[2, row]
                value = values[cell, point, row] = (
                    k0 * y + k1 * rate + k2 * curve + terms[3, row] * root + terms[4, row]
                )
                k0 += growth * (value / root if is_jerk else terms[3, row])
                for k in range(3):
                    slopes[cell, k, point, row] = k0 * basis[0, k] + k1 * basis[1, k] + k2 * basis[2, k]
        _to_bezier(values[cell])
        for k in range(3):
            _to_bezier(slopes[cell, k])


@inline
def _to_bezier(points: Array) -> None:
    for row in range(points.shape[1]):
        points[1, row] = 2.0 * points[1, row] - 0.5 * (points[0, row] + points[2, row])
