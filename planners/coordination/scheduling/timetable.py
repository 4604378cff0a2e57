"""Timings by the clock that keep some gates: an arm slows early, so as to pass each just as it opens.

Legs are timed one by one, each after those that it waits for, so the work grows only as the number of cycles does.
Legs that wait for each other in turn are timed together.
"""

import graphlib
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from planners.coordination.ordering.period_graph import flatten_gates
from planners.coordination.scheduling.chain_timing import ChainTiming
from planners.coordination.scheduling.schedule import OVERSHOOT
from planners.coordination.scheduling.settings import APPROACH
from planners.protocol import Gates
from sim.arrays import Array
from sim.motion.chained_law import ChainedLaw


def schedule_by_the_clock(
    arms: Sequence[ChainTiming], gates: Sequence[Gates], may_slow: bool
) -> list[ChainedLaw] | None:
    """Unless arms ``may_slow`` within a leg, they wait only at rest. Return None if that fails."""
    timetable = _Timetable(arms, gates, may_slow)
    return timetable.laws() if all(map(timetable.settle, timetable.groups())) else None


class _Timetable:
    """All the arms' legs are numbered in one sequence. A gate is in a leg of its follower, and one of its leader."""

    def __init__(self, arms: Sequence[ChainTiming], gates: Sequence[Gates], may_slow: bool) -> None:
        self._arms, self._may_slow = arms, may_slow
        self._firsts = np.cumsum([0, *(len(arm.legs) for arm in arms)])
        self._first_legs = set(self._firsts.tolist())
        self._fastest = [leg for arm in arms for leg in arm.legs]
        self._timings, count = self._fastest.copy(), len(self._fastest)
        flat = flatten_gates(gates)
        self._source = flat.source
        self._follower, self._stop = self._locate_in_legs(flat.follower, flat.stop, "right")
        self._leader, self._release = self._locate_in_legs(flat.leader, flat.release, "left")
        self._followed, self._led = (
            _group_by_leg(self._follower, self._stop, count),
            _group_by_leg(self._leader, self._release, count),
        )
        self._waits, self._starts = np.zeros((2, count))
        self._opens, self._reaches = np.zeros((2, len(flat.stop)))

    def groups(self) -> Iterator[list[int]]:
        """Legs that wait for each other, after all that they wait for."""
        count = len(self._fastest)
        later = np.setdiff1d(np.arange(count), self._firsts)
        awaited, waiting = np.append(self._leader, later - 1), np.append(self._follower, later)
        graph = coo_array((np.ones(len(waiting)), (awaited, waiting)), shape=(count, count)).tocsr()
        groups, labels = connected_components(graph, connection="strong")
        order = graphlib.TopologicalSorter({group: list[int]() for group in range(groups)})
        for before, after in labels[np.transpose(graph.nonzero())].tolist():
            if before != after:
                order.add(after, before)
        members = _group_by_leg(labels, np.arange(count), groups)
        return (members[group].tolist() for group in order.static_order())

    def settle(self, legs: list[int]) -> bool:
        """Slowing can break a limit between two nodes. The grid is then made finer there, and it is done again."""
        for _ in range(APPROACH.grid_refinements):
            if not self._give_way(legs):
                return False
            missing = {leg: self._timings[leg].find_missing_nodes() for leg in legs}
            if not any(map(len, missing.values())):
                return True
            for leg, nodes in missing.items():
                self._timings[leg] = self._fastest[leg] = self._fastest[leg].copy_at_fastest(nodes)
                self._waits[leg] = 0.0
        return False

    def laws(self) -> list[ChainedLaw]:
        laws = [
            own.alone if own is fastest else own.law for own, fastest in zip(self._timings, self._fastest, strict=True)
        ]
        spans = map(slice, self._firsts[:-1], self._firsts[1:])
        return [
            ChainedLaw.of(laws[own], arm.edges, self._starts[own]) for arm, own in zip(self._arms, spans, strict=True)
        ]

    def _locate_in_legs(self, arms: Array, places: Array, side: str) -> tuple[Array, Array]:
        """The leg that each place is in, and its s in that. Where two legs meet, it is in that on one ``side``."""
        legs, shares = np.empty(len(places), dtype=int), np.empty(len(places))
        for index, arm in enumerate(self._arms):
            own = arms == index
            leg = np.searchsorted(arm.edges[1:-1], places[own], side=side)  # type: ignore[call-overload]
            legs[own], shares[own] = self._firsts[index] + leg, (places[own] - arm.edges[leg]) / np.diff(arm.edges)[leg]
        return legs, shares.clip(0, 1)

    def _give_way(self, legs: list[int]) -> bool:
        own = np.concatenate([self._followed[leg] for leg in legs])
        changed = set(legs)
        for _ in range(APPROACH.most_holds * len(legs)):
            for leg in legs:
                start = self._find_start(leg)
                if leg in changed or start != self._starts[leg]:
                    self._set_clock(leg, start)
            overrun = own[self._reaches[own] < self._opens[own]]
            if not len(overrun):
                return True
            # A wait also delays an arm at every later gate. So of each leg's first, this is the one that opens first.
            firsts = overrun[np.unique(self._follower[overrun], return_index=True)[1]]
            urgent = firsts[self._opens[firsts].argmin()]
            changed = {held := int(self._follower[urgent])}
            self._hold(held, overrun[self._follower[overrun] == held])
        return False

    def _find_start(self, leg: int) -> float:
        ready = 0.0 if leg in self._first_legs else self._starts[leg - 1] + self._timings[leg - 1].duration
        return max(ready, self._waits[leg])

    def _set_clock(self, leg: int, start: float) -> None:
        timing, followed, led = self._timings[leg], self._followed[leg], self._led[leg]
        self._starts[leg] = start
        self._reaches[followed] = self._starts[leg] + timing.arrivals(self._stop[followed])
        self._opens[led] = self._starts[leg] + timing.arrivals(self._release[led])

    def _hold(self, leg: int, overrun: Array) -> None:
        """Waiting before the leg is smoother and as fast, unless the arm would be in another's way there."""
        overrun = overrun[self._source[overrun] == self._source[overrun[0]]]
        early, places = self._opens[overrun] - self._reaches[overrun] + OVERSHOOT, self._stop[overrun]
        is_awaited = (self._release[self._led[leg]] < places[-1]).any()
        if not self._may_slow or not is_awaited or places[0] == 0 or self._fastest[leg].is_uninterrupted:
            self._waits[leg] = self._starts[leg] + (early[0] if is_awaited and places[0] == 0 else early.max())
            return
        if self._timings[leg] is self._fastest[leg]:
            self._timings[leg] = self._fastest[leg].copy_at_fastest()
        self._timings[leg].hold(places, early, speed_share=1.0)


def _group_by_leg(legs: Array, places: Array, count: int) -> list[Array]:
    """For each of so many legs, the indices of its entries, in order of their places."""
    along = np.lexsort((places, legs))
    return np.split(along, np.searchsorted(legs[along], np.arange(1, count)))
