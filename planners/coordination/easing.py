"""Turns an arm's waits into slower motion, without making the whole any later.

Plot how far an arm lags behind its fastest timing against that timing. Its gates bound the lag from below, and the
gates that it opens for others bound it from above. A string pulled taut between the two is the evenest way to lag:
the arm starts at once, and rides the region's boundary where the string touches it. That is the aim of Lee and Bien's
algorithm 4. With the string's end at the last arm's finish, it also spends the arm's slack.
"""

from dataclasses import replace

import numpy as np

from planners.coordination.relaxation import GateTable
from planners.coordination.schedule import Schedule
from planners.coordination.track import Track
from sim.arrays import Array, runs

_ROOM = 1e-4
"""Seconds by which the string keeps clear of a gate."""
_ROUNDINGS = 12


def eased(schedule: Schedule, table: GateTable, spend_slack: bool) -> Schedule:
    """An arm for which no eased timing keeps every gate is left as it was."""
    tracks, gates = list(schedule.tracks), schedule.chosen[table.side]
    # The last to finish goes first and keeps the most room, which leaves some for the arms that it follows.
    for rank, arm in reversed(list(enumerate(np.argsort([track.duration for track in tracks]).tolist()))):
        track, room = tracks[arm], (2 * rank + 1) * _ROOM
        finish = schedule.duration if spend_slack else track.duration
        if not track.may_slow or finish < track.nominal.duration + 10 * _ROOM:
            continue
        follows, leads = gates & (table.follower == arm), gates & (table.leader == arm)
        floor = table.stop[follows], _arrivals(tracks, table.leader[follows], table.release[follows])
        ceiling = table.release[leads], _arrivals(tracks, table.follower[leads], table.stop[leads])
        tracks[arm] = _ease(track, floor, ceiling, finish + room, room) or track
    return replace(schedule, tracks=tracks)


def _arrivals(tracks: list[Track], arms: Array, places: Array) -> Array:
    times = np.empty(len(arms))
    for arm in np.unique(arms):
        times[arms == arm] = tracks[arm].arrivals(places[arms == arm])
    return times


def _ease(
    old: Track, floor: tuple[Array, Array], ceiling: tuple[Array, Array], finish: float, room: float
) -> Track | None:
    """``floor`` and ``ceiling`` are places, and the earliest or latest times at which to reach them."""
    track = old.fresh()
    nominal = track.leaves.copy()
    least, most = np.zeros(len(nominal)), np.full(len(nominal), finish - nominal[-1])
    np.maximum.at(least, track.nodes_before(floor[0]), floor[1] - track.arrivals(floor[0]) + room)
    np.minimum.at(most, track.nodes_before(ceiling[0]) + 1, ceiling[1] - track.arrivals(ceiling[0]) - _ROOM)
    for _ in range(_ROUNDINGS):
        least, most = np.maximum.accumulate(least), np.minimum.accumulate(most[::-1])[::-1].clip(min=0)
        string = _taut(nominal, np.minimum(least, most), most)
        shares = 1 / (1 + np.diff(string) / np.diff(nominal))
        rising, falling = track.pace(np.maximum(np.append(shares, 0), np.append(0, shares)))
        # An arm cannot turn the string's corners, so the curves that it really takes there become bounds too.
        lag = track.leaves - nominal
        for run in runs(rising):
            least[run] = np.maximum(least[run], lag[run] + (string - lag)[run.stop])
        for run in runs(falling):
            most[run] = np.minimum(most[run], lag[run] + (string - lag)[run.start - 1])

    # Cutting corners has left it a little early, which shallow dips mend exactly.
    early = floor[1] + room - _ROOM / 2 - track.arrivals(floor[0])
    while (early > 0).any():
        track.hold(floor[0][early > 0][:1], early[early > 0][:1] + 1e-7, 1.0)
        early = floor[1] + room - _ROOM / 2 - track.arrivals(floor[0])
    on_time = (track.arrivals(ceiling[0]) <= ceiling[1] + 1e-9).all() and track.duration <= finish + _ROOM
    return track if on_time else None


def _taut(t: Array, least: Array, most: Array) -> Array:
    """A curve from 0 to ``most[-1]`` that is straight wherever it does not touch a bound."""
    pins, spans = {0: 0.0, len(t) - 1: most[-1]}, [(0, len(t) - 1)]
    while spans:
        first, last = spans.pop()
        inner = slice(first + 1, last)
        line = np.interp(t[inner], t[[first, last]], [pins[first], pins[last]])
        misses = np.maximum(least[inner] - line, line - most[inner])
        if misses.max(initial=0.0) > _ROOM / 20:
            worst = first + 1 + int(misses.argmax())
            pins[worst] = np.clip(line[worst - first - 1], least[worst], most[worst])
            spans += [(first, worst), (worst, last)]
    nodes = np.array(sorted(pins))
    return np.interp(t, t[nodes], [pins[node] for node in nodes])
