"""What the constraints allow across one grid interval, in terms of x = ṡ² at its two ends.

s̈ is constant on the interval, and every row must hold at both ends. A row then says either that one end's x may be
greater the greater the other's is, or, where its inertia term a all but vanishes, that it trades one end against
the other. Rows of the second kind are replaced by a cap on both ends. What is left has a greatest solution, which
is the fastest, and which cannot stall at a point of zero inertia as a greedy choice among trade-offs does.
"""

import math
from typing import NamedTuple

from sim.arrays import Array
from sim.jit import inline, inner


class RowArrays(NamedTuple):
    """`Constraints` as compiled code takes them: the panels' ``edges``, and the rest as there."""

    edges: Array
    coefficients: Array
    bounds: Array
    general: int


FASTEST = 1e40
"""An x that stands for no limit at all."""
_CLOSE = 1e-6


@inline
def evaluate(arrays: RowArrays, panel: int, s: float, values: Array) -> None:
    edges, p = arrays.edges, arrays.coefficients
    local = (s - edges[panel]) / (edges[panel + 1] - edges[panel])
    for k in range(len(values)):
        high = p[3, panel, k] + local * (p[4, panel, k] + local * p[5, panel, k])
        values[k] = p[0, panel, k] + local * (p[1, panel, k] + local * (p[2, panel, k] + local * high))


@inline
def _find_rising_root(b: float, f: float, slack: float) -> float:
    """The speed at which b·v² + f·v rises through ``slack``; 0 if it is above it from the start."""
    discriminant = f * f + 4.0 * b * slack
    if discriminant < 0.0:
        return 0.0
    root = math.sqrt(discriminant)
    if f >= 0.0:
        return 2.0 * slack / (f + root) if slack > 0.0 else 0.0
    return (root - f) / (2.0 * b) if b > 0.0 else 0.0


@inline
def speed_cap(arrays: RowArrays, values: Array) -> float:
    """The greatest x that the speed rows allow at a point."""
    bounds, general = arrays.bounds, arrays.general
    share = 0.0
    for row in range(general, bounds.shape[1]):
        rate = values[3 * general + row]
        share = max(share, rate / bounds[1 if rate > 0.0 else 0, row])
    return min(1.0 / (share * share), FASTEST)


@inner
def singular_cap(arrays: RowArrays, values: Array, length: float, cap: float) -> float:
    """Lowers ``cap`` to suit the rows that have too little inertia, at a point, to be helped by s̈."""
    bounds, n = arrays.bounds, arrays.general
    speed = math.sqrt(cap)
    for row in range(n):
        inertia = abs(values[row]) * (0.5 / length)
        b, f, c = values[n + row], values[2 * n + row], values[3 * n + row]
        if (abs(b) - inertia) * speed + 0.5 * abs(f) <= 0.0:
            continue
        for side in range(2):
            sign = 2.0 * side - 1.0
            rise, drag, slack = sign * b, sign * f, sign * (bounds[side, row] - c)
            worst = min(speed, -0.5 * drag / rise) if rise < 0.0 < drag else speed
            if (rise * worst + drag) * worst > slack:
                root = _find_rising_root(rise, drag, slack)
                if (rise - inertia) * root + 0.5 * drag >= 0.0 and root < speed:
                    speed, cap = root, root * root
    return cap


@inner
def reach(arrays: RowArrays, near: Array, far: Array, step: float, x_near: float, x_far: float) -> float:
    """The greatest x, up to ``x_far``, at a signed ``step`` in s from a point where it is ``x_near``.

    Forwards that is full acceleration; backwards it is the speed from which full braking just suffices.
    """
    bounds, n = arrays.bounds, arrays.general
    rate, v_near = 0.5 / step, math.sqrt(x_near)
    for row in range(n):
        inertia = near[row] * rate
        steady = near[n + row] * x_near + near[2 * n + row] * v_near + near[3 * n + row]
        if inertia != 0.0:
            x_far = min(x_far, x_near + (bounds[1 if inertia > 0.0 else 0, row] - steady) / inertia)
    x_far = max(x_far, 0.0)
    v_far = math.sqrt(x_far)
    for row in range(n):
        inertia = far[row] * rate
        sign = math.copysign(1.0, inertia)
        slack = sign * (bounds[1 if sign > 0.0 else 0, row] - far[3 * n + row] + inertia * x_near)
        rise, drag = sign * (inertia + far[n + row]), sign * far[2 * n + row]
        if rise * x_far + drag * v_far > slack:
            v_far = min(v_far, _find_rising_root(rise, drag, slack))
            x_far = v_far * v_far
    return x_far


@inner
def _overshoot(arrays: RowArrays, left: Array, right: Array, length: float, x: float, exit_cap: float) -> float:
    """Above the limit curve, full acceleration from ``x`` ends lower than full braking must. This is by how much."""
    x_exit = reach(arrays, left, right, length, x, exit_cap)
    gap = 0.0 if x_exit >= exit_cap else x - reach(arrays, right, left, -length, x_exit, x)
    return gap if gap > 1e-13 * x else 0.0


@inner
def greatest_entry(arrays: RowArrays, left: Array, right: Array, length: float, cap: float, exit_cap: float) -> float:
    """The greatest x at the left end, up to ``cap``, from which some x up to ``exit_cap`` can be reached."""
    low = high = reach(arrays, right, left, -length, exit_cap, cap)
    last_gap = 0.0
    for attempt in range(60):
        gap = _overshoot(arrays, left, right, length, low, exit_cap)
        if gap == 0.0:
            break
        secant = gap * (high - low) / (last_gap - gap) if last_gap > gap else gap * 4.0**attempt
        low, high, last_gap = max(low - max(secant, gap), 0.25 * low), low, gap
    # Without friction the secant lands on the limit curve, and one probe confirms it. With friction it can overshoot.
    probe = low * (1.0 + 0.5 * _CLOSE)
    while high - low > _CLOSE * high:
        low, high = (low, probe) if _overshoot(arrays, left, right, length, probe, exit_cap) else (probe, high)
        probe = 0.5 * (low + high)
    return low
