"""Ways to make a coordinated motion take longer. Each gives a motion that keeps the clearance and the limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.budget import Budget
from planners.coordination.conflicts.rules import CLEARANCE, Rule
from planners.coordination.heat.measuring import Ratings
from planners.coordination.heat.optimiser import HeatOptimiser
from planners.coordination.heat.settings import HEAT
from planners.coordination.heat.timeline import Timeline
from planners.coordination.job_shop import Coordination, JobShop
from planners.coordination.verification.clearance import add_violations_to_maps
from planners.timing.legs import ProgramTiming
from planners.timing.nominal import Timing
from sim.errors import InfeasibleError, silence
from sim.motion.chained_law import ChainedLaw, find_leaving_times
from sim.motion.trajectory import TimeLaw


class Candidate(NamedTuple):
    """The motion that was ``found``, and the ``shop`` with its arms' timings, without their waits."""

    shop: JobShop
    found: Coordination

    @property
    def seconds(self) -> float:
        """The cycle time of a program that repeats, or else the duration."""
        return self.found.period or max(law.duration for law in self.found.motion.laws)

    def with_laws(self, timings: Sequence[ProgramTiming], laws: Sequence[TimeLaw], seconds: float) -> "Candidate":
        motion, period = replace(self.found.motion, timed=laws, rollout=None), self.found.period and seconds
        return Candidate(
            self.shop.with_timings(timings), replace(self.found, motion=motion, steady=None, period=period)
        )


def slow_evenly(start: Candidate, target: float) -> Candidate | None:
    """By the clock, every part of the motion takes longer by one factor. Interlocked arms all move slower by one.

    So do arms with uninterrupted steps, in all their other moves.
    """
    timings, factor = start.shop.timings, target / start.seconds
    if not all(arm.can_stop for arm in start.shop.arms):
        return None
    if start.shop.mode.interlocked or start.shop.has_uninterrupted_legs:
        return _rerun_until_on_time(
            start, target, lambda aim: [one.slowed(min(start.seconds / aim, 1.0)) for one in timings]
        )
    laws = [law.stretched(factor) for law in start.found.motion.laws]
    return start.with_laws([_stretch_dwells(one.slowed(1 / factor), factor) for one in timings], laws, target)


def _stretch_dwells(timing: ProgramTiming, factor: float) -> ProgramTiming:
    return timing.with_legs(
        [leg if leg.profile else Timing(leg.path, leg.law.stretched(factor)) for leg in timing.legs]
    )


class CoolestSearch:
    """Finds the least heat in the passing order of the ``fastest`` motion.

    Arms that go by the clock are given the optimiser's timing. Interlocked arms cannot be, so they are given its speeds
    and are coordinated again. So are arms with a jerk limit, if the optimiser's timing cannot be proved for them.
    """

    def __init__(self, fastest: Candidate, ratings: Sequence[Ratings], budget: Budget) -> None:
        self._fastest, self._ratings, self._budget, shop = fastest, ratings, budget, fastest.shop
        self.has_jerk_limit = any(leg.profile and leg.profile.smooth for one in shop.timings for leg in one.legs)
        self._is_timed = not shop.mode.interlocked

    def find(self, target: float) -> Candidate | None:
        found = self._solve_and_prove(self._start(target, True), target) if self._is_timed else None
        if found or (self._is_timed and not self.has_jerk_limit):
            return found
        optimiser = self._start(target, False)
        found = _rerun_until_on_time(self._fastest, target, lambda aim: self._find_speeds(optimiser, aim))
        if found and self._is_timed:
            if found.seconds < target * (1 - HEAT.near_target):
                return None
            return found if found.shop.has_uninterrupted_legs else slow_evenly(found, target)
        return found

    def find_shortest(self) -> tuple[float, Candidate | None]:
        """Return the least seconds in which the ratings are kept, or else infinity; and perhaps that motion."""
        guess = 1.2 * self._fastest.seconds
        if self._is_timed and (found := self._solve_and_prove(self._start(guess, True), None)):
            return found.seconds, found
        optimiser = self._start(guess, self._is_timed)
        return optimiser.period if optimiser.solve(self._list_rules(), None, 0.0) else math.inf, None

    def _start(self, seconds: float, may_wait: bool) -> HeatOptimiser:
        shop = self._fastest.shop
        return HeatOptimiser(list(map(Timeline, shop.timings)), self._ratings, shop.repeats, seconds, may_wait)

    def _list_rules(self) -> Sequence[Rule]:
        found = self._fastest.found
        if found.rules is not None:
            return found.rules
        regions = [region for collisions in found.maps for region in collisions.regions]
        return [Rule(region.find_kept_gates(found.motion.laws), 0, CLEARANCE) for region in regions]

    def _solve_and_prove(self, optimiser: HeatOptimiser, target: float | None) -> Candidate | None:
        fastest, room = self._fastest, HEAT.most_room / 2 if self.has_jerk_limit else HEAT.first_room
        for attempt in range(HEAT.most_smooth_rounds if self.has_jerk_limit else HEAT.most_rounds):
            self._budget.report("looking for the coolest timing")
            if self._budget.is_overdue or not optimiser.solve(self._list_rules(), target, room):
                return None
            if (timings := self._realise(optimiser)) is None:
                return None
            seconds = target or optimiser.period
            laws = [self._chain(arm, optimiser.lines[arm], timing, seconds) for arm, timing in enumerate(timings)]
            fits = all(map(_fits_in_its_cycle, optimiser.lines, timings, [seconds] * len(timings)))
            # In the first round, the optimiser did not yet know how much time the jerk limit takes.
            if fits and (attempt or not self.has_jerk_limit) and self._is_safe(laws):
                return fastest.with_laws(timings, laws if fastest.shop.repeats else _pad(laws, seconds), seconds)
            room = min(room * HEAT.room_growth, HEAT.most_room)
        return None

    def _realise(self, optimiser: HeatOptimiser) -> list[ProgramTiming] | None:
        timings = []
        for line, timing in zip(optimiser.lines, self._fastest.shop.timings, strict=True):
            with silence():  # the fastest motion has said it all
                if (legs := line.realise()) is None:
                    return None
            timings.append(timing.with_legs(legs))
        return timings

    def _chain(self, arm: int, line: Timeline, timing: ProgramTiming, period: float) -> TimeLaw:
        program, laws, starts = self._fastest.shop.program, [leg.law for leg in timing.legs], _list_starts(line, timing)
        if program.has_single_moves:
            return laws[0].delayed(starts[0])
        every_start = (period * np.arange(program.cycles)[:, None] + starts[:-1]).ravel()
        return ChainedLaw.of(laws * program.cycles, program.paths[arm].edges, every_start)

    def _is_safe(self, laws: Sequence[TimeLaw]) -> bool:
        """Gates of a full cover are a proof. Lazy maps are not, and learn from a motion that fails."""
        found = self._fastest.found
        if found.rules is None:
            return not add_violations_to_maps(found.maps, laws)
        return all(
            (find_leaving_times(laws[follower], stop) >= laws[leader].time_at(release)).all()
            for (leader, follower, release, stop), _, _ in found.motion.rules
        )

    def _find_speeds(self, optimiser: HeatOptimiser, seconds: float) -> list[ProgramTiming] | None:
        return self._realise(optimiser) if optimiser.solve(self._list_rules(), seconds, 0.0) else None


def _list_starts(line: Timeline, timing: ProgramTiming) -> list[float]:
    """When each leg begins, and when the last one ends. A wait that is only the solver's rounding is left out."""
    starts, free_from = [], 0.0
    for planned, leg in zip(line.starts.tolist(), timing.legs, strict=True):
        starts.append(planned if planned > free_from + 1e-6 * line.t[-1] else free_from)
        free_from = starts[-1] + leg.duration
    return [*starts, free_from]


def _fits_in_its_cycle(line: Timeline, timing: ProgramTiming, period: float) -> bool:
    return _list_starts(line, timing)[-1] <= max(line.t[0], 0.0) + period


def _pad(laws: Sequence[TimeLaw], seconds: float) -> list[TimeLaw]:
    """The arm that arrives last stands at its goal until the time is up."""
    last = max(laws, key=lambda law: law.duration)
    return [law.padded(seconds) if law is last else law for law in laws]


def _rerun_until_on_time(
    start: Candidate, target: float, make_timings: Callable[[float], Sequence[ProgramTiming] | None]
) -> Candidate | None:
    """Return the longest motion that was found within the ``target``. Timings are made for an aim, in seconds."""
    assert start.found.rerun is not None
    aim, wanted, best = target, target * (1 - HEAT.near_target / 2), None
    last_aim = last_seconds = start.seconds
    for _ in range(HEAT.most_reruns):
        try:
            with silence():  # the fastest motion has said it all
                if (timings := make_timings(aim)) is None:
                    break
                shop = start.shop.with_timings(timings)
                found = start.found.rerun(shop)
        except InfeasibleError:
            break
        candidate = Candidate(shop, replace(start.found, motion=found.motion, steady=None, period=found.period))
        if (seconds := candidate.seconds) <= target and (best is None or seconds > best.seconds):
            best = candidate
        if aim == last_aim or target * (1 - HEAT.near_target) <= seconds <= target:
            break
        slope = np.clip((seconds - last_seconds) / (aim - last_aim), 0.3, 2.0)
        last_aim, last_seconds, aim = aim, seconds, aim + float((wanted - seconds) / slope)
    return best
