"""Gilbert, Johnson and Keerthi's distance between two convex parts, signed by EPA when they overlap."""

import math

from numba import int64

from sim.arrays import Record
from sim.geometry.epa import TOLERANCE, Pair, add_support, penetration
from sim.geometry.simplex import Weights, nearest_on_segment, nearest_on_tetrahedron, nearest_on_triangle
from sim.geometry.vectors import ZERO, Vector, add_scaled, dot, norm, row, scale, set_row
from sim.jit import inner

_MAX_ITERATIONS = 128


@inner
def _nearest(work: Record, count: int) -> tuple[Vector, Weights]:
    points = work["difference"]
    if count == 1:
        return row(points, 0), (1.0, 0.0, 0.0, 0.0)
    if count == 2:
        return nearest_on_segment(row(points, 0), row(points, 1))
    if count == 3:
        return nearest_on_triangle(row(points, 0), row(points, 1), row(points, 2))
    return nearest_on_tetrahedron(row(points, 0), row(points, 1), row(points, 2), row(points, 3))


@inner
def _keep_weighted(work: Record, count: int, weights: Weights) -> tuple[int, Vector]:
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
def signed_distance(
    pair: Pair, work: Record, guess: Vector, floor: float, ceiling: float
) -> tuple[float, Vector, Vector]:
    """The distance, the unit normal from A to B, and A's witness point. B's lies that distance along the normal.

    ``guess`` is a unit normal to start from. The answer is exact between ``floor`` and ``ceiling``. Outside, the
    search stops as soon as it knows that, and returns a bound which is outside too.
    """
    swell_a, swell = pair[0]["swell"], pair[0]["swell"] + pair[2]["swell"]
    normal, on_a = guess, ZERO
    count, upper = int64(0), math.inf  # a literal 0 would compile every callee a second time
    for _ in range(_MAX_ITERATIONS):
        lower = -dot(add_support(pair, normal, work, count), normal)
        if lower - swell > ceiling:
            return lower - swell, normal, on_a
        if upper - lower <= TOLERANCE:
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
            depth, normal, on_a = penetration(pair, work, count, on_a)
            upper = -depth
            break
        normal = scale(nearest, -1.0 / length)
    return upper - swell, normal, add_scaled(on_a, normal, swell_a)
