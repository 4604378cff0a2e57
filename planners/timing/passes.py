"""The two passes that find the fastest profile on a grid, and the audit that says where the grid is too coarse.

Each changes ``x``, which is ṡ² at the nodes ``s``. ``panel`` has each interval's panel, and ``scratch`` three rows of
room for the terms at a point.
"""

import math
from typing import NamedTuple

from planners.timing.interval import RowArrays, evaluate, greatest_entry, reach, singular_cap, speed_cap
from sim.arrays import Array
from sim.jit import inline, inner, kernel


class Audit(NamedTuple):
    """How well one interval of a profile keeps its limits.

    Attributes:
        excess, fault: the most by which a limit is exceeded within it, and at its ends, as shares of the limit.
        slack: the share of its time that its tightest row leaves unused.
        binding: 2 × that row, plus 1 if it is the upper bound that binds.
    """

    excess: float
    fault: float
    slack: float
    binding: int


EXCESS, FAULT, SLACK, BINDING = range(len(Audit._fields))
"""The rows of a table that holds every interval's `Audit`."""
_NEAR_REST = 0.6
"""The ratio of x across an interval below which speed is far from linear in s."""


@inline
def _lower(x: Array, node: int, value: float, stale: Array, neighbour: int) -> None:
    if value < x[node]:
        if 0 <= neighbour < len(stale) and value < x[node] * (1.0 - 1e-13):
            stale[neighbour] = True
        x[node] = value


@kernel
def backward_pass(arrays: RowArrays, s: Array, panel: Array, x: Array, stale: Array, scratch: Array) -> None:
    """Lowers the caps in ``x`` to the greatest values from which the rest of the path can be driven.

    Only ``stale`` intervals are visited, and a change makes its neighbour stale, so a local change costs little.
    """
    left, right = scratch[0], scratch[1]
    evaluated = -1
    for i in range(len(panel) - 1, -1, -1):
        if not stale[i]:
            continue
        if evaluated != i + 1 or panel[i + 1] != panel[i]:
            evaluate(arrays, panel[i], s[i + 1], right)
            _lower(x, i + 1, speed_cap(arrays, right), stale, i + 1)
        evaluate(arrays, panel[i], s[i], left)
        length, cap = s[i + 1] - s[i], min(x[i], speed_cap(arrays, left))
        both = singular_cap(arrays, right, length, singular_cap(arrays, left, length, max(cap, x[i + 1])))
        _lower(x, i + 1, both, stale, i + 1)
        _lower(x, i, greatest_entry(arrays, left, right, length, min(cap, both), x[i + 1]), stale, i - 1)
        left, right, evaluated = right, left, i


@kernel
def forward_pass(
    arrays: RowArrays, s: Array, panel: Array, x: Array, stale: Array, scratch: Array, audit: Array
) -> None:
    """Lowers ``x`` to what full acceleration can reach, and audits the intervals that it visits."""
    left, right, middle = scratch[0], scratch[1], scratch[2]
    for i in range(len(panel)):
        if not stale[i]:
            continue
        if i == 0 or not stale[i - 1] or panel[i - 1] != panel[i]:
            evaluate(arrays, panel[i], s[i], left)
        evaluate(arrays, panel[i], s[i + 1], right)
        length = s[i + 1] - s[i]
        _lower(x, i + 1, reach(arrays, left, right, length, x[i], x[i + 1]), stale, i + 1)
        evaluate(arrays, panel[i], s[i] + 0.5 * length, middle)
        found = _audit(arrays, left, middle, right, length, x[i], 0.5 * (x[i] + x[i + 1]), x[i + 1])
        audit[EXCESS, i], audit[FAULT, i] = found.excess, found.fault
        audit[SLACK, i], audit[BINDING, i] = found.slack, found.binding
        if min(x[i], x[i + 1]) < _NEAR_REST * max(x[i], x[i + 1]):
            # Viscous friction grows as √s from rest, which is a parabola in time but not in s. So look at half time.
            half_time = 0.25 * (math.sqrt(x[i]) + math.sqrt(x[i + 1])) ** 2
            evaluate(arrays, panel[i], s[i] + length * (half_time - x[i]) / (x[i + 1] - x[i]), middle)
            excess = _audit(arrays, left, middle, right, length, x[i], half_time, x[i + 1]).excess
            audit[EXCESS, i] = max(excess, found.excess)
        left, right = right, left


@inline
def _peak(left: float, middle: float, right: float) -> float:
    """The top of the parabola through three evenly spaced values, with its bulge overstated to cover higher terms."""
    mean, tilt = 0.5 * (left + right), 0.5 * (right - left)
    bulge = 1.5 * (middle - mean)
    return mean + bulge + tilt * tilt / (4.0 * bulge) if 2.0 * bulge > abs(tilt) else max(left, right)


@inner
def _audit(
    arrays: RowArrays, left: Array, middle: Array, right: Array, length: float, x0: float, xm: float, x1: float
) -> Audit:
    bounds, n = arrays.bounds, arrays.general
    u = (x1 - x0) / (2.0 * length)
    v0, vm, v1 = math.sqrt(x0), math.sqrt(xm), math.sqrt(x1)
    excess = fault = 0.0
    slack, binding = 1.0, 0
    for row in range(bounds.shape[1]):
        c = 3 * n + row
        if row < n:
            b, f, rest = n + row, 2 * n + row, middle[c]
            weight = 0.5  # a force's share saves half as much time as a speed's
            g0 = left[row] * u + left[b] * x0 + left[f] * v0 + left[c]
            gm = middle[row] * u + middle[b] * xm + middle[f] * vm + rest
            g1 = right[row] * u + right[b] * x1 + right[f] * v1 + right[c]
        else:
            g0, gm, g1 = left[c] * v0, middle[c] * vm, right[c] * v1
            rest, weight = 0.0, 1.0
        spread = abs(g0 - gm) + abs(g1 - gm)
        for side in range(2):
            sign = 2.0 * side - 1.0
            bound = bounds[side, row]
            room, headroom = sign * (bound - gm), abs(bound - rest)
            if room < spread:
                share = 1.0 / bound
                peak, ends = _peak(g0 * share, gm * share, g1 * share), max(g0 * share, g1 * share)
                excess, fault = max(excess, peak - 1.0), max(fault, ends - 1.0)
            if weight * room < slack * headroom:
                slack, binding = weight * room / headroom, 2 * row + side
    return Audit(excess, fault, max(slack, 0.0), binding)
