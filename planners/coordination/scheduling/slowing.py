"""Makes an arm late for a gate while losing as little speed there as it can.

The arm brakes as late as possible onto an *acceleration curve*: full acceleration from rest at some node. The later
it must be, the further down that curve it meets it, until it stops at the curve's start and waits.

Throughout, ``x`` is the speed profile: ṡ² at the nodes.
"""

import math
from typing import NamedTuple

from planners.coordination.scheduling.settings import SLOWING
from planners.timing.interval import FASTEST, RowArrays, evaluate, reach
from sim.arrays import Array
from sim.jit import inline, inner, kernel

_BISECTIONS = 12


class PathGrid(NamedTuple):
    """The limits' ``rows``, the nodes ``s``, each interval's ``panel``, and ``scratch`` for the terms at two points."""

    rows: RowArrays
    s: Array
    panel: Array
    scratch: Array


class Earliness(NamedTuple):
    """At rising ``places``, each in the interval after its entry of ``nodes``, the arm is so many ``seconds`` early."""

    nodes: Array
    places: Array
    seconds: Array


@inline
def step_limit(grid: PathGrid, node: int, step: int, x_near: float, x_far: float) -> float:
    """The greatest x, up to ``x_far``, at the next node at full acceleration, or at the one before at full braking."""
    panel = grid.panel[min(node, node + step)]
    evaluate(grid.rows, panel, grid.s[node], grid.scratch[0])
    evaluate(grid.rows, panel, grid.s[node + step], grid.scratch[1])
    return reach(grid.rows, grid.scratch[0], grid.scratch[1], grid.s[node + step] - grid.s[node], x_near, x_far)


@inner
def _integrate(grid: PathGrid, x: Array, start: int, step: int, curve: Array) -> int:
    """Goes on from ``curve[start]`` at full acceleration, or back at full braking, to the node where it meets ``x``."""
    rows, s, panel, scratch = grid
    near, far, node = scratch[0], scratch[1], start
    while curve[node] < x[node]:
        interval = min(node, node + step)
        if node == start or panel[interval] != panel[interval - step]:
            evaluate(rows, panel[interval], s[node], near)
        evaluate(rows, panel[interval], s[node + step], far)
        curve[node + step] = reach(rows, near, far, s[node + step] - s[node], curve[node], x[node + step])
        near, far, node = far, near, node + step
    return node


@inline
def _time_to(s: Array, x: Array, node: int, place: float) -> float:
    """From a node to a place in the interval after it."""
    x_there = x[node] + (x[node + 1] - x[node]) * (place - s[node]) / (s[node + 1] - s[node])
    return 2.0 * (place - s[node]) / (math.sqrt(x[node]) + math.sqrt(max(x_there, 0.0)))


@kernel
def clock(s: Array, x: Array, dwell: Array, leaves: Array) -> None:
    """When the arm leaves each node."""
    leaves[0] = dwell[0]
    for node in range(len(s) - 1):
        leaves[node + 1] = leaves[node] + _time_to(s, x, node, s[node + 1]) + dwell[node + 1]


@kernel
def arrivals(s: Array, x: Array, leaves: Array, nodes: Array, places: Array, times: Array) -> None:
    """When the arm reaches ``places``, each of which is in the interval after its node."""
    for k in range(len(nodes)):
        times[k] = leaves[nodes[k]] + (_time_to(s, x, nodes[k], places[k]) if places[k] > s[nodes[k]] else 0.0)


@inner
def _brake_and_measure_earliness(
    grid: PathGrid, x: Array, slower: Array, lowest: int, end: int, early: Earliness
) -> tuple[float, int]:
    """Brakes into ``slower[lowest]``. Returns how early the arm still is at worst, and where braking begins."""
    s = grid.s
    node = begin = _integrate(grid, x, lowest, -1, slower)
    lost, worst = 0.0, -math.inf
    for k in range(len(early.nodes)):
        while node < min(early.nodes[k], end):
            lost += _time_to(s, slower, node, s[node + 1]) - _time_to(s, x, node, s[node + 1])
            node += 1
        lost_here = 0.0
        if begin <= early.nodes[k] < end:
            lost_here = _time_to(s, slower, node, early.places[k]) - _time_to(s, x, node, early.places[k])
        worst = max(worst, early.seconds[k] - lost - lost_here)
    return worst, begin


@inner
def _find_latest_start(grid: PathGrid, x: Array, gate: int, wanted: float, curve: Array) -> int:
    """The last node from rest at which the arm reaches x = ``wanted`` by node ``gate``."""
    low, high, stride = -1, gate + 1, 1
    while high - low > 1:
        start = max(high - stride, 0) if low < 0 else (low + high) // 2
        curve[start], stride = 0.0, 4 * stride
        if _integrate(grid, x, start, 1, curve) <= gate or curve[gate] >= wanted:
            low = start
        else:
            high = start
    while x[low] > 0.0 and (x[low - 1] == 0.0 or x[low + 1] == 0.0):  # no interval can be at rest at both ends
        low -= 1
    return low


@inline
def _copy(source: Array, target: Array, first: int, last: int) -> None:
    for node in range(first, last + 1):
        target[node] = source[node]


@kernel
def hold(grid: PathGrid, x: Array, dwell: Array, early: Earliness, wanted: float, curve: Array, slower: Array) -> None:
    """Lowers ``x`` and adds to ``dwell`` until the arm is no longer ``early``.

    It passes the first of those places at x = ``wanted`` or more. ``curve`` and ``slower`` are scratch.
    """
    start = _find_latest_start(grid, x, early.nodes[0], wanted, curve)
    curve[start] = 0.0
    end = _integrate(grid, x, start, 1, curve)
    _copy(curve, slower, start, end)
    seconds, begin = _brake_and_measure_earliness(grid, x, slower, start, end, early)
    if seconds >= 0.0:
        dwell[start] += seconds
        _copy(slower, x, begin, end)
        return

    # It need not stop. Find between which two nodes it meets the curve, and then its speed at the first.
    low, high = start, end
    while high - low > 1:
        middle = (low + high) // 2
        _copy(curve, slower, middle, end)
        is_late_enough = _brake_and_measure_earliness(grid, x, slower, middle, end, early)[0] <= 0.0
        low, high = (middle, high) if is_late_enough else (low, middle)
    _copy(curve, slower, high, end)
    _integrate(grid, x, high, -1, slower)
    slow, fast = math.sqrt(curve[low]), math.sqrt(slower[low] if high < end else x[low])
    for _ in range(_BISECTIONS):
        speed = 0.5 * (slow + fast)
        slower[low] = speed * speed
        is_late_enough = _brake_and_measure_earliness(grid, x, slower, low, end, early)[0] <= 0.0
        slow, fast = (speed, fast) if is_late_enough else (slow, speed)
    slower[low] = min(slow * slow, x[low])
    _copy(slower, x, _integrate(grid, x, low, -1, slower), end)


@kernel
def blend(grid: PathGrid, fastest: Array, x: Array, step: int) -> None:
    """Raises ``x`` until its rises can be made (``step`` 1: they begin sooner) or its falls (-1: they end later)."""
    for k in range(1, len(grid.panel)):
        node = len(grid.panel) - k if step > 0 else k
        target = x[node + step]
        if x[node] < min(target, fastest[node]):
            gain = step_limit(grid, node, step, target, FASTEST) - target
            x[node] = min(max(x[node], target - SLOWING.blend_share * gain), fastest[node])
