"""Turns an arm's waits into slower motion, without making the whole any later.

Plot how far an arm lags behind its fastest timing against that timing. Its gates bound the lag from below, and the
gates that it opens for others bound it from above. A string pulled taut between the two is the evenest way to lag:
the arm starts at once, and rides the region's boundary where the string touches it. That is the aim of Lee and Bien's
algorithm 4.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.coordination.ordering.relaxation import Relaxation
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.schedule import GateClock, Schedule
from planners.coordination.scheduling.settings import EASING
from sim.arrays import Array, runs


class _Times(NamedTuple):
    """The earliest or the latest ``times`` at which an arm may reach ``places``."""

    places: Array
    times: Array


def ease_waits(schedule: Schedule, relaxation: Relaxation) -> Schedule:
    """An arm for which no eased timing keeps every gate is left as it was."""
    gates = relaxation.select_gates(schedule.order)
    clock = GateClock(schedule.arms, gates)
    # The last to finish goes first and keeps the most room, which leaves some for the arms that it follows.
    by_finish = np.argsort([arm.duration for arm in schedule.arms]).tolist()
    for rank, index in reversed(list(enumerate(by_finish))):
        arm, room = clock.arms[index], (2 * rank + 1) * EASING.room
        if not arm.may_slow or arm.duration < arm.alone.duration + 10 * EASING.room:
            continue
        followed, led = clock.followed[index], clock.led[index]
        earliest = _Times(gates.stop[followed], clock.opens[followed])
        latest = _Times(gates.release[led], clock.reaches[led])
        clock.arms[index] = _ease(arm.copy_at_fastest(), earliest, latest, arm.duration + room, room) or arm
        clock.update(index)
    return replace(schedule, arms=clock.arms)


def _ease(arm: ArmTiming, earliest: _Times, latest: _Times, finish: float, room: float) -> ArmTiming | None:
    fastest = arm.leaves.copy()
    least, most = np.zeros(len(fastest)), np.full(len(fastest), finish - fastest[-1])
    np.maximum.at(least, arm.nodes_before(earliest.places), earliest.times - arm.arrivals(earliest.places) + room)
    np.minimum.at(most, arm.nodes_before(latest.places) + 1, latest.times - arm.arrivals(latest.places) - EASING.room)
    for _ in range(EASING.roundings):
        least, most = np.maximum.accumulate(least), np.minimum.accumulate(most[::-1])[::-1].clip(min=0)
        string = _pull_string_taut(fastest, np.minimum(least, most), most)
        shares = 1 / (1 + np.diff(string) / np.diff(fastest))
        rising, falling = arm.pace(np.maximum(np.append(shares, 0), np.append(0, shares)))
        # An arm cannot turn the string's corners, so the curves that it really takes there become bounds too.
        lag = arm.leaves - fastest
        for run in runs(rising):
            least[run] = np.maximum(least[run], lag[run] + (string - lag)[run.stop])
        for run in runs(falling):
            most[run] = np.minimum(most[run], lag[run] + (string - lag)[run.start - 1])

    # Cutting corners has left it a little early, which slight braking fixes exactly.
    for _ in range(EASING.most_holds):
        early = earliest.times + room - EASING.room / 2 - arm.arrivals(earliest.places)
        if not (early > 0).any():
            on_time = (
                arm.arrivals(latest.places) <= latest.times + 1e-9
            ).all() and arm.duration <= finish + EASING.room
            return arm if on_time else None
        first = np.flatnonzero(early > 0)[:1]
        arm.hold(earliest.places[first], early[first] + 1e-7, 1.0)
    return None


def _pull_string_taut(t: Array, least: Array, most: Array) -> Array:
    """A curve from 0 to ``most[-1]`` that is straight wherever it does not touch a bound."""
    pins, spans = {0: 0.0, len(t) - 1: most[-1]}, [(0, len(t) - 1)]
    while spans:
        first, last = spans.pop()
        inner = slice(first + 1, last)
        line = np.interp(t[inner], t[[first, last]], [pins[first], pins[last]])
        misses = np.maximum(least[inner] - line, line - most[inner])
        if misses.max(initial=0.0) > EASING.room / 20:
            worst = first + 1 + int(misses.argmax())
            pins[worst] = np.clip(line[worst - first - 1], least[worst], most[worst])
            spans += [(first, worst), (worst, last)]
    nodes = np.array(sorted(pins))
    return np.interp(t, t[nodes], [pins[node] for node in nodes])
