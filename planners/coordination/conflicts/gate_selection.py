"""The gates that interlocked arms obey: those of a conflict, with some overlap, and perhaps only a few of them."""

import heapq
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planners.coordination.conflicts.rules import Conflict
from planners.protocol import Gates
from sim.arrays import Array
from sim.motion.trajectory import TimeLaw
from sim.motion.travel import TravelBound

OVERLAP = 2e-3
"""Metres of travel by which a follower stops short of a region, and a leader goes on beyond it before releasing."""
_BISECTIONS = 24


def add_overlap(gates: Gates, leader: TravelBound, follower: TravelBound) -> Gates:
    """Widen the gates by `OVERLAP`. Near an end of its path, an arm gives up only half of the room that it has."""
    passed, reached = leader(gates.release), follower(gates.stop)
    release = leader.place(np.minimum(passed + OVERLAP, (passed + leader.total[-1]) / 2))
    stop = follower.place(np.maximum(reached - OVERLAP, reached / 2))
    return gates._replace(release=np.maximum(release, gates.release), stop=np.minimum(stop, gates.stop))


def reduce_gates(conflict: Conflict, most: int, leaving: Sequence[TimeLaw], arriving: Sequence[TimeLaw]) -> Conflict:
    """Apply `merge_gates` to both sides of a conflict."""
    first, second = (merge_gates(gates, most, leaving, arriving) for gates in conflict.gates)
    return replace(conflict, gates=(first, second))


def merge_gates(gates: Gates, most: int, leaving: Sequence[TimeLaw], arriving: Sequence[TimeLaw]) -> Gates:
    """Keep up to ``most`` gates. Each stands for a run of the old: its first stop, and its last release.

    They hold a follower back least, if leaders move by the laws ``leaving`` and followers by ``arriving``.
    """
    if len(gates.stop) <= most:
        return gates
    opens, reaches = leaving[gates.leader].time_at(gates.release), arriving[gates.follower].time_at(gates.stop)
    firsts = _split_for_least_lag(opens, reaches, most)
    return gates._replace(release=gates.release[np.append(firsts[1:], len(opens)) - 1], stop=gates.stop[firsts])


def _split_for_least_lag(opens: Array, reaches: Array, most: int) -> Array:
    """Where each run begins. That makes least the greatest lag from reaching a run's first gate to its opening."""

    def runs_within(lag: float) -> list[int]:
        firsts = [0]
        while len(firsts) <= most:
            after = max(int(np.searchsorted(opens, reaches[firsts[-1]] + lag, side="right")), firsts[-1] + 1)
            if after == len(opens):
                break
            firsts.append(after)
        return firsts

    low, high = (opens - reaches).max(), opens[-1] - reaches[0] + 1e-9
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if len(runs_within(middle)) <= most else (middle, high)
    firsts = runs_within(high)

    # Gates that are left over cost an undisturbed run nothing, and help when the leader is late.
    spans = [(first - after, first, after) for first, after in zip(firsts, [*firsts[1:], len(opens)], strict=True)]
    heapq.heapify(spans)
    while len(spans) < min(most, len(opens)):
        _, first, after = heapq.heappop(spans)
        middle = (first + after) // 2
        heapq.heappush(spans, (first - middle, first, middle))
        heapq.heappush(spans, (middle - after, middle, after))
    return np.array(sorted(first for _, first, _ in spans))
