"""Moves one arm along its path as fast as it can go and still stop before a limit that only ever recedes.

Throughout, ``x`` is ṡ². The arm keeps under its fastest profile, and under the *braking curve*: full braking, traced
back from rest at the limit.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.timing.interval import RowArrays, evaluate, reach
from sim.arrays import Array
from sim.jit import inner, kernel
from sim.motion.trajectory import TimeLaw

_ARRIVED = 1e-12
"""A share of the path."""
_BISECTIONS = 30
STATE = np.dtype(
    [
        ("s", "f8"),
        ("x", "f8"),
        ("interval", "i8"),  # of the grid, which holds s
        ("limit", "f8"),  # for which the braking curve was traced
        ("braking_from", "i8"),  # the first node at which that curve is under the fastest profile
        ("recorded", "i8"),  # rows of the record
    ]
)


class _Profile(NamedTuple):
    """The limits' ``rows``; the nodes ``s``, with each interval's ``panel``; and two curves of x at them."""

    rows: RowArrays
    s: Array
    panel: Array
    fastest: Array
    braking: Array
    scratch: Array


class Governor:
    """For an arm with this fastest ``timing``, which runs at a ``share`` of that speed.

    Attributes:
        start: its s at first, which is 1 if it has nowhere to go.
        state: one `STATE`. To go back to an earlier moment, `restore` a copy.
    """

    def __init__(self, timing: ArmTiming, share: float = 1.0) -> None:
        self.state = np.zeros(1, STATE)
        self._profile: _Profile | None = None
        if timing.profile is None:
            self.state["s"] = 1.0
        else:
            rows, s, panel, scratch = timing.grid
            self._profile = _Profile(rows, s, panel, timing.fastest * share**2, np.empty(len(s)), scratch.copy())
        self.start = float(self.state["s"][0])
        self._start, self._no_record = self.state.copy(), np.empty((0, 3))

    @property
    def is_at_rest(self) -> bool:
        return bool(self.state["x"][0] == 0)

    def restore(self, state: Array) -> None:
        self.state[:] = state
        self.state["limit"] = 0.0  # so that the braking curve is traced again

    def drive(self, limits: Array, dt: float) -> Array:
        """Takes a step of ``dt`` seconds under each of the ``limits``, and returns s after each."""
        reached = np.ones(len(limits))
        if self._profile is not None:
            _drive(self._profile, self.state, limits, dt, reached, self._no_record)
        return reached

    def law(self, limits: Array, dt: float) -> TimeLaw:
        """The whole motion from the start under these ``limits``, with every change of s̈ between the steps."""
        if self._profile is None:
            return TimeLaw.standing()
        self.restore(self._start)
        record = np.zeros((4 * len(limits) + 2 * len(self._profile.s), 3))
        _drive(self._profile, self.state, limits, dt, np.empty(len(limits)), record)
        t, s, speed = record[: self.state["recorded"][0] + 1].T.copy()
        return TimeLaw(t, s, speed)

    def nearest_stop(self) -> float:
        """The least s at which it could be at rest, from where it is."""
        return 1.0 if self._profile is None else _nearest_stop(self._profile, self.state)


@inner
def _reach(profile: _Profile, interval: int, near: float, far: float, x_near: float, x_far: float) -> float:
    """`reach`, between two places in one interval.

    What grows with speed does so as √s from rest, so a limit that holds at both ends is checked at half time too.
    """
    rows, panel, scratch = profile.rows, profile.panel[interval], profile.scratch
    evaluate(rows, panel, near, scratch[0])
    if far < near or 2.0 * x_near < x_far:
        evaluate(rows, panel, near + 0.25 * (far - near), scratch[1])
        on_the_way = reach(rows, scratch[0], scratch[1], 0.25 * (far - near), x_near, max(x_near, x_far))
        x_far = min(x_far, max(4.0 * on_the_way - 3.0 * x_near, x_near))
    evaluate(rows, panel, far, scratch[1])
    return reach(rows, scratch[0], scratch[1], far - near, x_near, x_far)


@inner
def _trace_braking(profile: _Profile, limit: float, lowest: int) -> int:
    """Goes back no further than the node ``lowest``. Returns the first node that the curve was traced to."""
    node = min(int(np.searchsorted(profile.s, limit)), len(profile.s) - 1)
    place, x = limit, 0.0
    while node > lowest:
        node -= 1
        x = profile.braking[node] = _reach(profile, node, place, profile.s[node], x, profile.fastest[node])
        place = profile.s[node]
        if x >= profile.fastest[node]:
            break
    return node


@inner
def _cap(profile: _Profile, node: int, braking_from: int) -> float:
    return profile.braking[node] if node >= braking_from else profile.fastest[node]


@kernel
def _nearest_stop(profile: _Profile, states: Array) -> float:
    state = states[0]
    s, x, interval = state["s"], state["x"], state["interval"]
    low, high = s, state["limit"] if x > 0.0 else s
    for _ in range(_BISECTIONS if x > 0.0 else 0):
        middle, end, x_end = 0.5 * (low + high), profile.s[interval + 1], 0.0
        if middle > end:
            x_end = _cap(profile, interval + 1, _trace_braking(profile, middle, interval + 1))
        can_stop = _reach(profile, interval, min(middle, end), s, x_end, x) >= x
        low, high = (low, middle) if can_stop else (middle, high)
    state["limit"] = 0.0
    return high


@inner
def _next_point(profile: _Profile, states: Array) -> tuple[float, float]:
    """The s and x up to which s̈ stays as it is: the interval's end, or the limit, or half way there."""
    state = states[0]
    s, x, interval = state["s"], state["x"], state["interval"]
    end = min(profile.s[interval + 1], state["limit"])
    cap = 0.0 if end == state["limit"] else _cap(profile, interval + 1, state["braking_from"])
    # An arm that is far under the braking curve would only creep to the end if it kept one s̈ all the way.
    middle = 0.5 * (s + end)
    share = (middle - profile.s[interval]) / (profile.s[interval + 1] - profile.s[interval])
    fastest = profile.fastest[interval] + share * (profile.fastest[interval + 1] - profile.fastest[interval])
    if x < fastest and cap < fastest:
        there = _reach(profile, interval, end, middle, cap, fastest)
        if there > 2.0 * max(x, cap):
            end, cap = middle, there
    return end, _reach(profile, interval, s, end, x, cap)


@kernel
def _drive(profile: _Profile, states: Array, limits: Array, dt: float, reached: Array, record: Array) -> None:
    """``record`` gets a row of t, s and ṡ wherever s̈ may change, if it has room."""
    state = states[0]
    for step in range(len(limits)):
        if limits[step] != state["limit"]:
            state["limit"] = limits[step]
            state["braking_from"] = _trace_braking(profile, limits[step], state["interval"])
        left = dt
        while left > 0.0 and state["s"] < 1.0:
            left -= _advance(profile, states, left)
            if state["recorded"] + 1 < len(record):
                state["recorded"] += 1
                row = record[state["recorded"]]
                row[0], row[1], row[2] = (step + 1) * dt - left, state["s"], math.sqrt(state["x"])
        reached[step] = state["s"]


@inner
def _advance(profile: _Profile, states: Array, most: float) -> float:
    """With one s̈, for up to ``most`` seconds. Returns how long that took."""
    state = states[0]
    s, speed = state["s"], math.sqrt(state["x"])
    if state["limit"] - s < _ARRIVED and state["limit"] < 1.0:
        state["x"] = 0.0
        return most
    end, x_end = _next_point(profile, states)
    speed_at_end = math.sqrt(x_end)
    seconds = 2.0 * (end - s) / (speed + speed_at_end) if end - s > 1e-15 else 0.0
    if seconds > most:
        later = speed + (speed_at_end - speed) * (most / seconds)
        state["s"], state["x"] = min(s + 0.5 * (speed + later) * most, end), later * later
        return most
    state["s"], state["x"] = end, x_end if seconds > 0.0 else min(x_end, state["x"])
    if end == profile.s[state["interval"] + 1] and end < 1.0:
        state["interval"] += 1
    return seconds
