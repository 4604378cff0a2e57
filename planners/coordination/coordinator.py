"""The stages in a loop: choose an order and timings on the maps as they are, prove them, and learn if that fails."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from planners.coordination.budget import Budget
from planners.coordination.mapping.collision_map import CollisionMap
from planners.coordination.ordering.choice import WORTHWHILE, best_order, completed
from planners.coordination.ordering.relaxation import Method, Relaxation
from planners.coordination.ordering.search import Candidate, OrderSearch
from planners.coordination.proof.clearance import learn_from
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.choice import first_schedule, tuned
from planners.coordination.scheduling.easing import eased
from planners.coordination.scheduling.schedule import Schedule
from planners.coordination.scheduling.waiting import StartingLate, Stopping

_MOST_PLANS = 6
_MOST_ROUNDS = 150
"""Of proving and learning, for one plan. A handful is usual, and a narrow channel takes some tens."""
_HEADWAYS = (0.04, 0.01)
"""Seconds. Under a time budget, plans with these come first."""
_CAUTIOUS_ROUNDS = 8
_MOST_RIVALS = 12
_RIVAL_NODES = 300
_SHARPENED_GATES = 2
_DRIFT = 1.02
"""A tactic is kept from one round to the next unless the schedule grows by more than this."""
_TIE = 1e-5
_TUNABLE = 1.05
_SHARE = 0.2
"""Of the time that is left, for any one search or tuning. The proof has to fit in the rest."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The ``arms`` at their fastest, and the ``maps``. Those grow, and ``relaxation`` has them as they last were."""

    arms: Sequence[ArmTiming]
    maps: Sequence[CollisionMap]
    relaxation: Relaxation
    method: Method
    budget: Budget

    @classmethod
    def of(
        cls, arms: Sequence[ArmTiming], maps: Sequence[CollisionMap], method: Method, budget: Budget, headway: float = 0
    ) -> "Problem":
        regions = [region for collisions in maps for region in collisions.regions]
        return cls(arms, maps, Relaxation(regions, [arm.alone for arm in arms], headway), method, budget)

    def updated(self, arms: Sequence[ArmTiming] = (), headway: float | None = None) -> "Problem":
        headway = self.relaxation.headway if headway is None else headway
        return Problem.of(arms or self.arms, self.maps, self.method, self.budget, headway)


def fastest(problem: Problem) -> Schedule | None:
    """The best schedule found that is proved safe. Learning makes one slower, after which another may be better."""
    problem, best = sharpened(problem), None
    if problem.budget.is_limited and problem.method == "optimal":
        for headway in _HEADWAYS:
            if not (best and problem.budget.is_spent):
                best = _cautious(problem.updated(headway=headway), best.cost if best else math.inf) or best

    for _ in range(_MOST_PLANS):
        if problem.budget.is_spent if best else problem.budget.is_overdue:
            break
        ceiling = best.cost if best else math.inf
        problem.budget.report(
            f"a safe plan takes {best.duration:.3f} s; trying for less" if best else "choosing an order"
        )
        problem = problem.updated()
        proposal = proposed(problem, ceiling * (1 - WORTHWHILE))
        best = (proposal and proved(problem, proposal, rescheduled, ceiling)) or best
        if proposal is None or best is None:
            break
    return best


def _cautious(problem: Problem, ceiling: float) -> Schedule | None:
    """With a headway at every gate a plan keeps off the boundaries, so it is soon proved. Lockstep has no such plan."""

    def propose(problem: Problem, last: Schedule | None, ceiling: float) -> Schedule | None:
        relaxation = problem.relaxation
        candidate = completed(relaxation, "optimal", last.order.carried_to(relaxation.regions)) if last else None
        if last is None or candidate is None or candidate.estimate.duration > last.cost:
            candidate = best_order(relaxation, "optimal", problem.budget.share(_SHARE / 4))
        return candidate and first_schedule(problem.arms, relaxation, candidate, ceiling, most_tactics=2)

    proposal = propose(problem, None, ceiling)
    return proposal and proved(problem, proposal, propose, ceiling, _CAUTIOUS_ROUNDS)


def gentler(problem: Problem, safe: Schedule, spend_slack: bool) -> Schedule | None:
    """The same order with its waits eased, if that is proved safe and takes no longer to speak of."""

    def ease(problem: Problem, _: Schedule, ceiling: float) -> Schedule | None:
        again = rescheduled(problem, safe, ceiling)
        return again and eased(again, problem.relaxation, spend_slack)

    if problem.budget.is_spent:
        return None
    # Eased arms meet the regions in new places, where the boundary may not be known yet.
    problem = problem.updated([arm.fresh() for arm in safe.arms])
    ceiling = safe.cost * (1 + WORTHWHILE / 2)
    proposal = ease(problem, safe, ceiling)
    return proposal and proved(problem, proposal, ease, ceiling)


def sharpened(problem: Problem) -> Problem:
    """Finds the true boundary at the gates that cost most, or else every untried order would look a little too good."""
    relaxation, gates = problem.relaxation, problem.relaxation.gates
    choice = 2 * gates.region + relaxation.first
    by_cost = np.lexsort((gates.stop_time - gates.release_time, choice))
    rank = np.arange(len(choice)) - np.searchsorted(choice[by_cost], choice[by_cost])
    costliest = by_cost[rank < _SHARPENED_GATES]
    for collisions in problem.maps:
        own = costliest[(relaxation.arms[gates.region[costliest]] == collisions.arms).all(axis=1)]
        if len(own):
            first, places = relaxation.first[own], np.column_stack([gates.release[own], gates.stop[own]])
            collisions.sharpen(np.where(first[:, None], places[:, ::-1], places), first)
    return problem.updated()


def proposed(problem: Problem, ceiling: float) -> Schedule | None:
    """The best schedule on the maps as they are, if it is under ``ceiling`` seconds."""
    candidate = best_order(problem.relaxation, problem.method, problem.budget.share(_SHARE))
    if candidate is None or not candidate.estimate.duration < ceiling:
        return None
    if problem.method != "optimal":
        return _timed(problem, candidate, ceiling)
    best = _tuned(problem, candidate, ceiling)

    # A choice that costs the estimate nothing may cost much once braking takes time.
    for_rivals = problem.budget.share(_SHARE)
    rivals = OrderSearch(problem.relaxation, "optimal", _RIVAL_NODES, ceiling, for_rivals)
    for rival in itertools.islice(itertools.chain(_flips(problem, best), rivals), _MOST_RIVALS):
        rivals.ceiling = limit = best.cost * (1 - WORTHWHILE) if best else ceiling
        if limit < candidate.estimate.duration or (best and for_rivals.is_spent):
            break
        if rival.estimate.duration < limit and not np.array_equal(rival.order.first, candidate.order.first):
            best = _tuned(problem, rival, limit) or best

    # Where start delays do as well as anything, they make the calmer motion.
    limit = best.cost + _TIE if best else ceiling
    late = OrderSearch(problem.relaxation, "delay", _RIVAL_NODES, limit, for_rivals if best else None).best()
    return _timed(replace(problem, method="delay"), late, limit) if late else best


def _flips(problem: Problem, schedule: Schedule | None) -> list[Candidate]:
    """A schedule's order, with the other arm first at each region in turn at which one gave way."""
    orders = [schedule.order.flipped(region) for region in schedule.gave_way] if schedule else []
    flips = [Candidate(order, estimate) for order in orders if (estimate := problem.relaxation.estimate(order))]
    return sorted(flips, key=lambda flip: flip.estimate.duration)[: _MOST_RIVALS // 2]


def _timed(problem: Problem, candidate: Candidate, ceiling: float) -> Schedule | None:
    if problem.method == "optimal":
        return first_schedule(problem.arms, problem.relaxation, candidate, ceiling)
    return StartingLate(problem.method).schedule(problem.arms, problem.relaxation, candidate.order, ceiling)


def _tuned(problem: Problem, candidate: Candidate, ceiling: float) -> Schedule | None:
    """A first schedule above the ceiling may yet be tuned to come under it."""
    if (first := _timed(problem, candidate, _TUNABLE * ceiling)) is None:
        return None
    best = tuned(problem.arms, problem.relaxation, first, candidate.estimate.duration, problem.budget.share(_SHARE))
    return best if best.cost < ceiling else None


def rescheduled(problem: Problem, schedule: Schedule, ceiling: float) -> Schedule | None:
    """On maps that have learnt more: with the same order and tactic if they still serve, or else the same order."""
    order = schedule.order.carried_to(problem.relaxation.regions)
    serves = order.is_complete and problem.relaxation.estimate(order) and not isinstance(schedule.tactic, Stopping)
    limit = min(_DRIFT * schedule.cost, ceiling)
    if serves and (same := schedule.tactic.schedule(problem.arms, problem.relaxation, order, limit)):
        return same
    candidate = completed(problem.relaxation, problem.method, order)
    limit = min(_TUNABLE * schedule.cost, ceiling)
    if candidate and candidate.estimate.duration < limit and (timed := _timed(problem, candidate, limit)):
        return timed
    return proposed(problem, ceiling) or (candidate and _timed(problem, candidate, ceiling))


def proved(
    problem: Problem,
    schedule: Schedule,
    again: Callable[[Problem, Schedule, float], Schedule | None],
    ceiling: float,
    rounds: int = _MOST_ROUNDS,
) -> Schedule | None:
    """Learns from a schedule and makes it ``again``, until it is proved to keep the clearance and the limits.

    With a finite ``ceiling`` there is a plan to fall back on, so it gives up above that, or when time is up.
    """
    for _ in range(rounds):
        if schedule.cost > ceiling or (problem.budget.is_spent if ceiling < math.inf else problem.budget.is_overdue):
            return None
        problem.budget.report(f"proving a plan of {schedule.duration:.3f} s")
        if learn_from(problem.maps, [arm.law for arm in schedule.arms]):
            problem = problem.updated()
        elif any(map(len, missing := [arm.missing_nodes() for arm in schedule.arms])):
            problem = problem.updated([arm.fresh(nodes) for arm, nodes in zip(problem.arms, missing, strict=True)])
        else:
            return schedule
        if problem.budget.is_overdue or (following := again(problem, schedule, ceiling)) is None:
            return None
        schedule = following
    return None
