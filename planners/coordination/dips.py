"""Makes an arm late for a gate while losing as little speed there as it can.

The arm brakes as late as possible onto a *run-up*: the curve of full acceleration from rest at some node. The later
it must be, the further down the run-up it meets it, until it stops at the foot and waits.
"""

import math

from planners.timing.interval import FASTEST, RowArrays, evaluate, reach
from sim.arrays import Array
from sim.jit import inline, inner, kernel

Grid = tuple[RowArrays, Array, Array, Array]
"""The constraints, the nodes s, each interval's panel, and scratch for two evaluations."""


@inner
def _spread(grid: Grid, x: Array, start: int, step: int, out: Array) -> int:
    """Goes from ``out[start]`` at full acceleration, or backwards at full braking, to the node where it meets ``x``."""
    table, s, panel, scratch = grid
    near, far, node = scratch[0], scratch[1], start
    while out[node] < x[node]:
        interval = min(node, node + step)
        if node == start or panel[interval] != panel[interval - step]:
            evaluate(table, panel[interval], s[node], near)
        evaluate(table, panel[interval], s[node + step], far)
        out[node + step] = reach(table, near, far, s[node + step] - s[node], out[node], x[node + step])
        near, far, node = far, near, node + step
    return node


@inline
def _crossing(s: Array, x: Array, node: int, place: float) -> float:
    """The time from a node to a place in the interval after it."""
    x_there = x[node] + (x[node + 1] - x[node]) * (place - s[node]) / (s[node + 1] - s[node])
    return 2.0 * (place - s[node]) / (math.sqrt(x[node]) + math.sqrt(max(x_there, 0.0)))


@kernel
def clock(s: Array, x: Array, dwell: Array, leaves: Array) -> None:
    """When the arm leaves each node."""
    leaves[0] = dwell[0]
    for node in range(len(s) - 1):
        leaves[node + 1] = leaves[node] + _crossing(s, x, node, s[node + 1]) + dwell[node + 1]


@kernel
def arrivals(s: Array, x: Array, leaves: Array, nodes: Array, places: Array, times: Array) -> None:
    """When the arm reaches ``places``, each of which is in the interval after its node."""
    for k in range(len(nodes)):
        times[k] = leaves[nodes[k]] + (_crossing(s, x, nodes[k], places[k]) if places[k] > s[nodes[k]] else 0.0)


@inner
def _still_early(grid: Grid, x: Array, dip: Array, bottom: int, end: int, gates: tuple) -> tuple[float, int]:
    """Brakes into ``dip[bottom]``. Returns how early the arm still is at its worst gate, and where braking begins."""
    s, (nodes, places, early) = grid[1], gates
    node = begin = _spread(grid, x, bottom, -1, dip)
    lost, worst = 0.0, -math.inf
    for k in range(len(nodes)):
        while node < min(nodes[k], end):
            lost += _crossing(s, dip, node, s[node + 1]) - _crossing(s, x, node, s[node + 1])
            node += 1
        inside = begin <= nodes[k] < end
        part = _crossing(s, dip, node, places[k]) - _crossing(s, x, node, places[k]) if inside else 0.0
        worst = max(worst, early[k] - lost - part)
    return worst, begin


@inner
def _foot(grid: Grid, x: Array, gate: int, wanted: float, run_up: Array) -> int:
    """The last node from rest at which the arm reaches x = ``wanted`` by node ``gate``."""
    low, high, stride = -1, gate + 1, 1
    while high - low > 1:
        foot = max(high - stride, 0) if low < 0 else (low + high) // 2
        run_up[foot], stride = 0.0, 4 * stride
        if _spread(grid, x, foot, 1, run_up) <= gate or run_up[gate] >= wanted:
            low = foot
        else:
            high = foot
    while x[low] > 0.0 and (x[low - 1] == 0.0 or x[low + 1] == 0.0):  # no interval can be at rest at both ends
        low -= 1
    return low


@kernel
def hold(grid: Grid, x: Array, dwell: Array, gates: tuple, wanted: float, run_up: Array, dip: Array) -> None:
    """Lowers ``x`` and adds to ``dwell`` until the arm is no longer early at any of ``gates``.

    They are ascending nodes, places, and how early it is at each. It passes the first at x = ``wanted`` or more.
    """
    foot = _foot(grid, x, gates[0][0], wanted, run_up)
    run_up[foot] = 0.0
    end = _spread(grid, x, foot, 1, run_up)
    for node in range(foot, end + 1):
        dip[node] = run_up[node]
    early, begin = _still_early(grid, x, dip, foot, end, gates)
    if early >= 0.0:
        dwell[foot] += early
    else:
        low, high = foot, end
        while high - low > 1:
            bottom = (low + high) // 2
            for node in range(bottom, end + 1):
                dip[node] = run_up[node]
            low, high = (bottom, high) if _still_early(grid, x, dip, bottom, end, gates)[0] <= 0.0 else (low, bottom)
        for node in range(high, end + 1):
            dip[node] = run_up[node]
        _spread(grid, x, high, -1, dip)
        slow, fast = math.sqrt(run_up[low]), math.sqrt(dip[low] if high < end else x[low])
        for _ in range(12):
            speed = 0.5 * (slow + fast)
            dip[low] = speed * speed
            slow, fast = (speed, fast) if _still_early(grid, x, dip, low, end, gates)[0] <= 0.0 else (slow, speed)
        dip[low] = min(slow * slow, x[low])
        begin = _spread(grid, x, low, -1, dip)
    for node in range(begin, end + 1):
        x[node] = dip[node]


@kernel
def round_off(grid: Grid, fastest: Array, x: Array, step: int) -> None:
    """Raises ``x`` until its rises can be made (``step`` 1: they begin sooner) or its falls (-1: they end later)."""
    table, s, panel, scratch = grid
    for k in range(1, len(panel)):
        node = len(panel) - k if step > 0 else k
        if x[node] < min(x[node + step], fastest[node]):
            evaluate(table, panel[min(node, node + step)], s[node], scratch[0])
            evaluate(table, panel[min(node, node + step)], s[node + step], scratch[1])
            near = x[node + step]
            gain = reach(table, scratch[0], scratch[1], s[node + step] - s[node], near, FASTEST) - near
            x[node] = min(max(x[node], near - 0.98 * gain), fastest[node])
