"""Gilbert, Johnson and Keerthi's distance between two convex parts (1988), signed by EPA when they overlap.

The distance is the least |x| over x in the difference A − B. A simplex inside the difference gives an upper bound, and
the support point along the simplex's normal gives a lower one and the next vertex, until the two meet.
"""

import math

from numba import int64

from sim.arrays import Record
from sim.geometry.epa import TOLERANCE, Accuracy, PosedPair, Separation, add_support, is_rough_enough, penetration
from sim.geometry.simplex import SimplexPoint, nearest_on_segment, nearest_on_tetrahedron, nearest_on_triangle
from sim.geometry.vectors import ZERO, Vector, add_scaled, dot, norm, row, scale, set_row
from sim.jit import inner

_MAX_ITERATIONS = 128


@inner
def _nearest(work: Record, count: int) -> SimplexPoint:
    points = work["difference"]
    if count == 1:
        return SimplexPoint(row(points, 0), (1.0, 0.0, 0.0, 0.0))
    if count == 2:
        return nearest_on_segment(row(points, 0), row(points, 1))
    if count == 3:
        return nearest_on_triangle(row(points, 0), row(points, 1), row(points, 2))
    return nearest_on_tetrahedron(row(points, 0), row(points, 1), row(points, 2), row(points, 3))


@inner
def _keep_weighted(work: Record, count: int, weights: tuple[float, ...]) -> tuple[int, Vector]:
    """Drops the vertices that carry no weight. Returns how many are left, and the weighted point of A."""
    kept, on_a = 0, ZERO
    for index in range(count):
        if weights[index] > 0.0:
            on_a = add_scaled(on_a, row(work["on_a"], index), weights[index])
            set_row(work["on_a"], kept, row(work["on_a"], index))
            set_row(work["difference"], kept, row(work["difference"], index))
            kept += 1
    return kept, on_a


@inner
def signed_distance(pair: PosedPair, work: Record, guess: Vector, wanted: Accuracy) -> Separation:
    """``guess`` is a unit normal to start from. The search stops as soon as it has the ``wanted`` accuracy."""
    swell, (floor, threshold, ceiling) = pair.a["swell"] + pair.b["swell"], wanted
    of_cores = Accuracy(floor + swell, threshold + swell, ceiling + swell)
    normal, on_a = guess, ZERO
    count, upper = int64(0), math.inf  # a literal 0 would compile every callee a second time
    for _ in range(_MAX_ITERATIONS):
        lower = -dot(add_support(pair, normal, work, count), normal)
        if lower - swell > ceiling:
            return Separation(lower - swell, normal, on_a)
        if upper - lower <= TOLERANCE or is_rough_enough(lower, upper, of_cores):
            break
        nearest, weights = _nearest(work, count + 1)
        length = norm(nearest)
        if not length < upper:  # rounding has stopped the descent
            break
        count, on_a = _keep_weighted(work, count + 1, weights)
        upper = length
        if upper - swell < floor:
            break
        if upper <= 0.1 * TOLERANCE:
            upper, normal, on_a = penetration(pair, work, count, on_a, of_cores)
            break
        normal = scale(nearest, -1.0 / length)
    return Separation(upper - swell, normal, add_scaled(on_a, normal, pair.a["swell"]))


@inner
def bound_distance(pair: PosedPair, work: Record, guess: Vector, thin_axis: Vector, ceiling: float) -> float:
    """Return a lower bound on the signed distance, as soon as it is known which side of ``ceiling`` that is on.

    EPA is too slow for a bound. So if the cores overlap, it is their overlap along ``guess`` or along ``thin_axis``.
    """
    swell, normal = pair.a["swell"] + pair.b["swell"], guess
    count, lower, upper = int64(0), -math.inf, math.inf
    for _ in range(_MAX_ITERATIONS):
        lower = max(lower, -dot(add_support(pair, normal, work, count), normal))
        if lower - swell > ceiling or upper - lower <= TOLERANCE:
            break
        nearest, weights = _nearest(work, count + 1)
        length = norm(nearest)
        if not length < upper or length - swell < ceiling:
            break
        count, _ = _keep_weighted(work, count + 1, weights)
        upper = length
        if upper <= 0.1 * TOLERANCE:
            for direction in (thin_axis, scale(thin_axis, -1.0)):
                lower = max(lower, -dot(add_support(pair, direction, work, int64(0)), direction))
            break
        normal = scale(nearest, -1.0 / length)
    return lower - swell
