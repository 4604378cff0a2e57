"""Alternates between choosing a schedule for the regions known so far, and learning where it breaks the clearance."""

import functools
import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from planners.coordination.blockage import deadlock, require_passable
from planners.coordination.easing import eased
from planners.coordination.encounter import Encounter
from planners.coordination.region import Region
from planners.coordination.relaxation import GateTable
from planners.coordination.schedule import Approach, Schedule, best_schedule, delayed, realise
from planners.coordination.search import Estimator, OrderSearch
from planners.coordination.track import Track
from planners.timing.nominal import Timing
from planners.timing.solver import LIMIT_MARGIN
from sim.arrays import Array
from sim.errors import InfeasibleError

Method = Literal["optimal", "delay", "sequential"]

_WORTHWHILE = 2e-3
"""Another order is tried only if it might save this share of the time."""
_MOST_ORDERS = 12
_MOST_SEARCHES = 6
_MOST_REFINEMENTS = 200
_HEADLINES = {
    "optimal": "no timing gets the arms past all of these places",
    "delay": 'no start delays get the arms past all of these places; method = "optimal" may, by pausing on the way',
    "sequential": "the arms cannot move one at a time, in any order",
}


class Coordinator:
    def __init__(self, timings: Sequence[Timing], spaces: Sequence[Encounter], method: Method, deadline: float) -> None:
        self.timings, self.spaces, self.method, self.deadline = timings, spaces, method, deadline
        self.tracks = [Track(timing) for timing in timings]
        self.regions: list[Region] = []
        self._tabulate()

    def fastest(self) -> Schedule:
        """A schedule that is proved to keep the clearance."""
        best: Schedule | None = None
        for _ in range(_MOST_SEARCHES):
            # Refining makes a schedule slower, after which another order may be better.
            candidate = self._search(best.duration if best else math.inf)
            if candidate is None:
                break
            safe = self._made_safe(candidate, self._rescheduled)
            best = min(filter(None, (best, safe)), key=lambda schedule: schedule.duration, default=None)
            if best and time.perf_counter() > self.deadline:
                break
        if best is None:
            raise self._blockage()
        return best

    def eased(self, schedule: Schedule, spend_slack: bool) -> Schedule:
        def ease(base: Schedule | None) -> Schedule | None:
            return base and eased(base, self.table, spend_slack)

        # Eased arms meet the regions in new places, where the boundary may not be refined yet.
        first = ease(self._rescheduled(schedule))
        safe = first and self._made_safe(first, lambda _: ease(self._rescheduled(schedule)))
        return safe if safe and safe.duration < schedule.duration * (1 + _WORTHWHILE / 2) else schedule

    def lower_bound(self, achieved: float) -> float:
        """From points that truly collide and instant braking, less the error of the arms' own timings."""
        table = GateTable([region for region in self.regions if len(region.inside)], self._nominal, guarded=False)
        search = OrderSearch(table, table.with_instant_braking, achieved, self.deadline)
        search.best()
        slack = max((timing.profile.slack for timing in self.timings if timing.profile), default=0.0)
        return float(min(search.bound, achieved)) * (1 - 2 * slack - 2 * LIMIT_MARGIN)

    @property
    def _nominal(self) -> list:
        return [timing.law for timing in self.timings]

    def _tabulate(self) -> None:
        for space in self.spaces:
            require_passable(space)
        # New regions go last, so that the numbers of the sides stay as they were.
        self.regions += [region for space in self.spaces for region in space.regions if region not in self.regions]
        self.table = GateTable(self.regions, self._nominal)

    def _estimator(self, table: GateTable) -> Estimator:
        return {"optimal": table.with_instant_braking, "delay": table.with_delays, "sequential": table.one_at_a_time}[
            self.method
        ]

    def _search(self, ceiling: float, given: Array | None = None) -> Schedule | None:
        search = functools.partial(OrderSearch, self.table, deadline=self.deadline, given=given)
        best = None
        if self.method == "optimal":
            orders = search(self.table.with_instant_braking, ceiling * (1 - _WORTHWHILE))
            # The best estimate first, whose schedule then prunes nearly all the others.
            first = search(self.table.with_instant_braking, orders.ceiling).best()
            for chosen, estimate in itertools.islice(itertools.chain([first], orders), _MOST_ORDERS) if first else ():
                if best is None or not np.array_equal(chosen, best.chosen):
                    bound = estimate.finish.max()
                    found = self._realised(chosen, bound, ceiling)
                    best = found if found and found.duration < ceiling else best
                if best:
                    ceiling, orders.ceiling = best.duration, best.duration * (1 - _WORTHWHILE)
        # Where start delays do as well as anything, they make the calmer motion.
        estimator = self.table.one_at_a_time if self.method == "sequential" else self.table.with_delays
        if late := search(estimator, ceiling + (1e-5 if best else -1e-5)).best():
            return delayed(self.tracks, late[0], late[1].finish)
        return best

    def _realised(self, chosen: Array, bound: float, ceiling: float) -> Schedule | None:
        """An order's schedule. A side that cost the estimate nothing may cost much once braking takes time, so
        while the schedule is far from the ``bound``, each side at which an arm gave way is tried the other way too.
        """
        best = best_schedule(self.tracks, self.table, chosen, bound, ceiling, self.deadline)
        untried = sorted(best.approaches) if best else []
        while best and untried and best.duration > bound * (1 + 2 * _WORTHWHILE):
            flipped = best.chosen ^ (np.arange(len(chosen)) // 2 == untried.pop() // 2)
            estimate = self.table.with_instant_braking(flipped) if self.table.passable[flipped].all() else None
            if estimate and estimate.finish.max() < min(best.duration, ceiling) * (1 - _WORTHWHILE):
                other = best_schedule(
                    self.tracks, self.table, flipped, estimate.finish.max(), best.duration, self.deadline
                )
                best = other if other and other.duration < best.duration else best
        return best

    def _rescheduled(self, schedule: Schedule) -> Schedule | None:
        """The same order, on the regions as they are known now."""
        given = np.pad(schedule.chosen, (0, len(self.table.passable) - len(schedule.chosen)))
        if len(given) == len(schedule.chosen) and self.table.passable[given].all():
            if schedule.approaches:
                ceiling = 1.02 * schedule.duration
                if again := realise(self.tracks, self.table, given, schedule.approaches, Approach(), ceiling):
                    return replace(again, approaches={**schedule.approaches, **again.approaches})
            elif self.method != "sequential" and (estimate := self.table.with_delays(given)):
                return delayed(self.tracks, given, estimate.finish)
        return self._search(math.inf, given) or self._search(math.inf)

    def _made_safe(self, schedule: Schedule, again: Callable[[Schedule], Schedule | None]) -> Schedule | None:
        for _ in range(_MOST_REFINEMENTS):
            laws = [track.law for track in schedule.tracks]
            breached = sum(space.refine(laws) for space in self.spaces)
            splits = [] if breached else [track.splits_needed() for track in schedule.tracks]
            if not breached and all(counts is None for counts in splits):
                return schedule
            for track, counts in zip(self.tracks, splits, strict=False):
                if counts is not None:
                    track.split(counts)
            self._tabulate()
            if (following := again(schedule)) is None:
                return None
            schedule = following
        return None

    def _blockage(self) -> InfeasibleError:
        """Drops every region without which there is still no way, and names those that are left."""

        def blocked(regions: list[Region]) -> bool:
            table = GateTable(regions, self._nominal)
            return next(iter(OrderSearch(table, self._estimator(table))), None) is None

        culprits, headline = list(self.regions), _HEADLINES[self.method]
        if blocked(culprits):
            for region in self.regions:
                if blocked(rest := [other for other in culprits if other is not region]):
                    culprits = rest
        else:
            headline = "no timing was found, though one may exist: the way between these places is very narrow"
        return deadlock([(space, r) for space in self.spaces for r in space.regions if r in culprits], headline)
