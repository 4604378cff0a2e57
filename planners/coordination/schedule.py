"""Real timings for a passing order: arms brake, pause and run up within their limits."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from planners.coordination.relaxation import GateTable
from planners.coordination.track import Track
from sim.arrays import Array

_MOST_DIPS = 400
_OVERSHOOT = 2e-6
_GOOD_ENOUGH = 1.002
_SPEED_SHARES = (1.0, 0.9, 0.75, 0.55, 0.3, 0.0)
_WINDOWS = (math.inf, 0.4, 0.15, 0.05, 0.0)


class Approach(NamedTuple):
    """How a follower meets closed gates: at what share of its fastest speed, and how many seconds' worth in one dip.

    A full run-up and one dip lose the follower no time. But it then hangs back, which may keep others waiting.
    """

    speed_share: float = 1.0
    window: float = math.inf


@dataclass(frozen=True, eq=False)
class Schedule:
    """``approaches`` has an entry for each ``chosen`` side at which an arm had to give way."""

    tracks: Sequence[Track]
    chosen: Array
    approaches: Mapping[int, Approach] = field(default_factory=dict)

    @property
    def duration(self) -> float:
        return max(track.duration for track in self.tracks)


def delayed(tracks: Sequence[Track], chosen: Array, finish: Array) -> Schedule:
    fresh = [track.fresh() for track in tracks]
    for track, time_ in zip(fresh, finish, strict=True):
        if (delay := time_ - track.duration) > 1e-9:
            track.delay(delay)
    return Schedule(fresh, chosen)


def realise(
    tracks: Sequence[Track],
    table: GateTable,
    chosen: Array,
    approaches: Mapping[int, Approach],
    default: Approach,
    ceiling: float,
) -> Schedule | None:
    """Mends the earliest closed gate that an arm would run through, until there is none. Times only ever grow."""
    tracks = [track.fresh() for track in tracks]
    used: dict[int, Approach] = {}
    gates = np.flatnonzero(chosen[table.side])
    side, stop, release, nominal = (
        column[gates] for column in (table.side, table.stop, table.release, table.stop_time)
    )
    follower = table.follower[gates]
    stopped = [np.flatnonzero(follower == arm) for arm in range(len(tracks))]
    released = [np.flatnonzero(table.leader[gates] == arm) for arm in range(len(tracks))]
    opens, reaches = np.empty((2, len(gates)))
    changed: Sequence[int] = range(len(tracks))
    for _ in range(_MOST_DIPS * len(tracks)):
        for arm in changed:
            if not tracks[arm].duration < ceiling:
                return None
            reaches[stopped[arm]] = tracks[arm].arrivals(stop[stopped[arm]])
            opens[released[arm]] = tracks[arm].arrivals(release[released[arm]])
        closed = np.flatnonzero(reaches < opens)
        if not len(closed):
            return Schedule(tracks, chosen, used)
        # A wait also delays an arm at every later gate, so each arm takes its own in order along its path.
        fronts = closed[np.unique(follower[closed], return_index=True)[1]]
        first = fronts[opens[fronts].argmin()]
        approach = used[int(side[first])] = approaches.get(side[first], default)
        together = closed[(side[closed] == side[first]) & (nominal[closed] <= nominal[first] + approach.window)]
        changed = [follower[first]]
        tracks[changed[0]].hold(stop[together], (opens - reaches)[together] + _OVERSHOOT, approach.speed_share)
    return None


def best_schedule(
    tracks: Sequence[Track], table: GateTable, chosen: Array, bound: float, ceiling: float, deadline: float
) -> Schedule | None:
    """Tries the approaches for all sides at once, then for one side at a time, until it is near the ``bound``.

    It gives up on an order that is well above the ``ceiling``.
    """
    best: Schedule | None = None
    default = Approach()

    def improves(approaches: Mapping[int, Approach], others: Approach) -> bool:
        nonlocal best, default
        if best and (best.duration < _GOOD_ENOUGH * bound or time.perf_counter() > deadline):
            return False
        # A first schedule above the ceiling may yet be tuned to come under it.
        limit = best.duration - 1e-5 if best else min(1.1 * ceiling, 3 * bound)
        if found := realise(tracks, table, chosen, approaches, others, limit):
            best, default = found, others
        return found is not None

    for window in _WINDOWS:
        if sum(improves({}, Approach(share, window)) for share in _SPEED_SHARES) == 0 and best and window < 0.1:
            break
    for _ in range(2):
        improved = False
        for side in sorted(best.approaches) if best else ():
            for key, values in (("speed_share", _SPEED_SHARES), ("window", _WINDOWS)):
                for value in values:
                    assert best is not None
                    current = best.approaches.get(side, default)
                    if getattr(current, key) != value:
                        improved |= improves({**best.approaches, side: current._replace(**{key: value})}, default)
        if not improved:
            break
    return best
