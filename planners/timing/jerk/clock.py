"""Runs a jerk-limited law by a clock that slows, stops and goes on, within every limit.

With a jerk limit, no curve in the phase plane says where braking must begin. So the clock always holds a *script* of r̈
that has been checked tick by tick and ends at rest. It goes on only by a new script that ends before its limit.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import float64, int64

from planners.timing.jerk.headroom import TICK, Headroom
from sim.arrays import Array, Record
from sim.jit import inline, inner, kernel
from sim.motion.smooth_law import SmoothLaw

_SHARPEST = 800.0
"""1/s²: the greatest r̈. Beyond it, r would bend too much within a tick for the checks at its ends."""
_SAG = 0.5 * _SHARPEST * TICK**2
_LONGEST_SCRIPT = 5000
_STRIDE, _LONGEST_COAST = 8, 600
"""Ticks: for which it goes on between two scripts; and at most, in search of a place from which it can brake."""
_BOLD, _TIMID = 0.9, 0.45
"""The shares of its room that a script aims to use. The rest absorbs what changes ahead."""
_LANDING = 0.8
_ROUNDING = 1e-9
_TOO_FAR, _TOO_HARD = -1, -2

STATE = np.dtype(
    [
        ("time", "f8"),  # of the law, with its rate and the rate's change, as the tick began
        ("rate", "f8"),
        ("change", "f8"),
        ("now", "f8"),  # seconds since it was made
        ("elapsed", "f8"),  # of the tick
        ("cursor", "i8"),  # in the script
        ("settled", "i8"),  # ticks of it before another is looked for
        ("length", "i8"),
        ("stops_at", "f8"),  # the law's time at its end
        ("recorded", "i8"),
        ("script", "f8", _LONGEST_SCRIPT),
    ]
)


class _Hand(NamedTuple):
    """The clock's ``time`` τ, its ``rate`` r and that rate's ``change`` ṙ."""

    time: float
    rate: float
    change: float


class _Works(NamedTuple):
    """``pace`` is the greatest rate. ``states`` has one `STATE`, and ``trial`` is scratch for a script."""

    room: Headroom
    pace: float
    states: Array
    trial: Array


class Clock:
    """It starts at rest at the law's beginning. To go back to an earlier moment, put back a copy of its ``state``."""

    def __init__(self, room: Headroom, pace: float = 1.0, keeps_record: bool = False) -> None:
        self.state = np.zeros(1, STATE)
        self._works = _Works(room, float(pace), self.state, np.empty(_LONGEST_SCRIPT))
        self._record, self._keeps_record = np.empty((0, 4)), keeps_record

    @property
    def has_ended(self) -> bool:
        return bool(self.state["time"][0] >= self._works.room.duration)

    @property
    def is_at_rest(self) -> bool:
        return self.has_ended or not (self.state["rate"][0] or self.state["length"][0])

    def drive(self, limits: Array, dt: float) -> Array:
        """Takes a step of ``dt`` seconds under each of the ``limits`` on its time, and returns its time after each."""
        rows = self.state["recorded"][0] + len(limits) * (2 + math.ceil(dt / TICK))
        if self._keeps_record and rows > len(self._record):
            self._record = np.pad(self._record, ((0, rows), (0, 0)))
        reached = np.empty(len(limits))
        _drive(self._works, limits, float(dt), reached, self._record)
        return reached

    def nearest_stop(self) -> float:
        """Brakes as soon as it can. Returns the time at which it will be at rest, which may be beyond the law's end."""
        return _brake(self._works)

    def record(self) -> SmoothLaw:
        """τ(t) so far, if it keeps that. While it waits to start, τ is negative."""
        nodes = self._record[: self.state["recorded"][0]]
        start, _, rate, _ = nodes[0]
        return SmoothLaw(*np.vstack([[0, -start * rate, rate, 0], nodes])[int(start < _ROUNDING) :].T.copy())


@inline
def _hand(state: Record) -> _Hand:
    """As the tick began."""
    return _Hand(state["time"], state["rate"], state["change"])


@inline
def _bend(state: Record) -> float:
    """The r̈ of this tick."""
    return state["script"][state["cursor"]] if state["length"] else 0.0


@inline
def _advance_hand(hand: _Hand, bend: float, seconds: float) -> _Hand:
    time = hand.time + seconds * (hand.rate + seconds * (0.5 * hand.change + seconds * bend / 6.0))
    return _Hand(time, hand.rate + seconds * (hand.change + 0.5 * seconds * bend), hand.change + seconds * bend)


@inline
def _force(table: Array, column: int, rate: float) -> float:
    """With no ṙ."""
    return rate * (rate * table[2, column] + (1.0 - rate) * table[3, column]) + (1.0 - rate) * table[4, column]


@inner
def _keeps_forces(table: Array, hand: _Hand) -> bool:
    side, worst = 0 if hand.change > 0.0 else 1, 0.0
    for column in range(table.shape[1]):
        worst = max(worst, _force(table, column, hand.rate) + table[side, column] * abs(hand.change))
    return worst <= 1.0 + _ROUNDING


@inner
def _greatest_change(table: Array, rate: float, side: int) -> float:
    """The size of ṙ, upwards for ``side`` 0 and downwards for 1."""
    least = 1e-3
    for column in range(table.shape[1]):
        least = max(least, table[side, column] / max(1.0 - _force(table, column, rate), 1e-12))
    return 1.0 / least


@inner
def _bends(table: Array, hand: _Hand, pace: float) -> tuple[float, float, float]:
    """The least and the greatest r̈ that keep the jerks through a tick; and its greatest size once r is 0."""
    ends = hand.rate, hand.rate + TICK * hand.change
    slowest, fastest = max(min(ends) - _SAG, 0.0), min(max(ends) + _SAG, pace)
    least, most, heaviest = -_SHARPEST, _SHARPEST, 1.0 / _SHARPEST
    for column in range(table.shape[1]):
        swing, jerk = 3.0 * table[2 if hand.change > 0.0 else 3, column] * abs(hand.change), table[4, column]
        room = 1.0 - max(jerk * slowest**3, jerk * fastest**3) - max(swing * slowest, swing * fastest)
        up = table[0, column] + 3.0 * TICK * fastest * max(table[2, column], 0.0)
        down = table[1, column] + 3.0 * TICK * fastest * max(table[3, column], 0.0)
        heaviest = max(heaviest, up)
        if room >= 0.0:
            most, least = min(most, room / up) if up > 0.0 else most, max(least, -room / down) if down > 0.0 else least
        elif up < 0.0:
            least = max(least, room / up)
        elif down < 0.0:
            most = min(most, -room / down)
        else:
            return 1.0, -1.0, 0.0
    return least, most, 1.0 / heaviest


@inner
def _steer(works: _Works, hand: _Hand, wanted: float, share: float) -> float:
    """The r̈ of a tick that makes for the ``wanted`` rate; or NaN if it would break a limit."""
    room, tick = works.room, int(hand.time / TICK)
    if hand.rate == wanted and hand.change == 0.0:
        return 0.0
    least, most, at_rest = _bends(room.jerks[tick], hand, works.pace)
    gap = wanted - hand.rate - 0.5 * TICK * hand.change
    # The ṙ from which so much r̈ just lands on the rate, in whole ticks.
    landing = _LANDING * share * (min(at_rest, max(-least, 0.0)) if wanted > 0.0 else at_rest)
    size = math.sqrt((0.5 * TICK * landing) ** 2 + 2.0 * landing * abs(gap)) - 0.5 * TICK * landing
    rate = min(max(hand.rate + TICK * hand.change, 0.0), works.pace)
    size = min(size, abs(gap) / TICK, share * _greatest_change(room.ahead[tick], rate, int64(gap < 0.0)))
    bend = min(max((math.copysign(size, gap) - hand.change) / TICK, least), most)
    after = _advance_hand(hand, bend, TICK)
    turn = hand.rate - 0.5 * hand.change**2 / bend if hand.change * after.change < 0.0 else after.rate
    is_in_range = min(turn, after.rate) >= -_ROUNDING and max(turn, after.rate) <= works.pace + _ROUNDING
    keeps_forces = _keeps_forces(room.forces[tick], hand) and _keeps_forces(room.forces[tick], after)
    return bend if least <= most and is_in_range and keeps_forces else math.nan


@inline
def _advance_one_tick(hand: _Hand, bend: float, pace: float) -> _Hand:
    """A tick later. A rate that has landed is then exact."""
    time, rate, change = _advance_hand(hand, bend, TICK)
    if abs(change) < _ROUNDING and min(rate, pace - rate) < _ROUNDING:
        return _Hand(time, pace if rate > 0.5 * pace else 0.0, 0.0)
    return _Hand(time, rate, change)


@inner
def _try(works: _Works, hand: _Hand, first: int, going: int, share: float, limit: float) -> int:
    """From ``hand``, goes on for some ticks and then brakes. If that works, it becomes the script from tick ``first``.

    Returns the script's length, or else why not.
    """
    state, length = works.states[0], first
    while hand.time < works.room.duration and (length < first + going or hand.rate != 0.0 or hand.change != 0.0):
        if length == _LONGEST_SCRIPT:
            return _TOO_HARD
        bend = _steer(works, hand, works.pace if length < first + going else 0.0, share)
        if math.isnan(bend):
            return _TOO_HARD
        works.trial[length], hand, length = bend, _advance_one_tick(hand, bend, works.pace), length + 1
        if hand.time > limit:
            return _TOO_FAR
    for tick in range(first, length):
        state["script"][tick] = works.trial[tick]
    state["cursor"], state["settled"], state["length"], state["stops_at"] = 0, first + going, length, hand.time
    return length


@inner
def _look_for_a_script(works: _Works, limit: float) -> None:
    """A stride, or else one tick; or further, past a place where it cannot brake."""
    state = works.states[0]
    hand = _hand(state)
    if limit == math.inf and hand.rate == works.pace and hand.change == 0.0:
        state["cursor"], state["settled"], state["length"], state["stops_at"] = 0, 0, 0, math.inf
        return
    # At the law's beginning nothing moves, so the rate may jump.
    for rate in (works.pace, 0.0) if hand.time == 0.0 else (hand.rate, math.nan):
        going = _STRIDE
        while going <= _LONGEST_COAST and not math.isnan(rate):
            found = _TOO_HARD
            for share in (_BOLD, _TIMID):
                if found == _TOO_HARD:
                    found = _try(works, _Hand(hand.time, rate, hand.change), int64(0), going, share, limit)
            if found >= 0:
                state["rate"] = rate
                return
            if found == _TOO_FAR and going != _STRIDE:
                break
            going = 1 if going == _STRIDE else max(4 * going, 4 * _STRIDE)


@kernel
def _brake(works: _Works) -> float:
    state = works.states[0]
    hand, first = _hand(state), int64(state["elapsed"] > 0.0)
    if hand.rate == 0.0 and not state["length"]:
        return hand.time
    bend = _bend(state)
    hand, going = _advance_one_tick(hand, bend, works.pace) if first else hand, int64(0)
    while going < _LONGEST_SCRIPT:
        for share in (_BOLD, _TIMID):
            if _try(works, hand, first, going, share, float64(state["stops_at"])) >= 0:
                if first:
                    state["script"][0] = bend
                return state["stops_at"]
        going += 1 + going // 4
    return state["stops_at"]


@kernel
def _drive(works: _Works, limits: Array, dt: float, reached: Array, record: Array) -> None:
    """``record`` gets a row of t, τ, r and ṙ at both ends of each tick, if it has room."""
    state = works.states[0]
    for step in range(len(limits)):
        state["now"], left = state["now"] + dt, dt
        while left > _ROUNDING * TICK and state["time"] < works.room.duration:
            if state["elapsed"] == 0.0 and state["cursor"] >= state["settled"] and limits[step] > state["time"]:
                _look_for_a_script(works, limits[step])
            if state["rate"] == 0.0 and not state["length"]:
                break
            if state["elapsed"] == 0.0:
                _note(works, state["now"] - left, record)
            seconds = min(left, TICK - state["elapsed"])
            state["elapsed"], left = state["elapsed"] + seconds, left - seconds
            if state["elapsed"] > TICK * (1.0 - _ROUNDING):
                _end_tick(works)
                _note(works, state["now"] - left, record)
        bend = _bend(state)
        reached[step] = _advance_hand(_hand(state), bend, state["elapsed"]).time


@inner
def _end_tick(works: _Works) -> None:
    state = works.states[0]
    bend = _bend(state)
    hand = _advance_one_tick(_hand(state), bend, works.pace)
    state["time"], state["rate"], state["change"], state["elapsed"] = hand.time, hand.rate, hand.change, 0.0
    state["cursor"] += 1
    if state["cursor"] >= state["length"]:
        state["cursor"] = state["settled"] = state["length"] = 0


@inner
def _note(works: _Works, t: float, record: Array) -> None:
    state = works.states[0]
    count = state["recorded"]
    if count < len(record) and (count == 0 or t > record[count - 1, 0] + 1e-6 * TICK):
        record[count, 0], record[count, 1], record[count, 2] = t, state["time"], state["rate"]
        record[count, 3], state["recorded"] = state["change"], count + 1
