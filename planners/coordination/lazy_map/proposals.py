"""Chooses an order and timings together, on the maps as they are. Nothing here is proved yet.

Each function returns None if it finds nothing that costs less than its ``ceiling``, in seconds.
"""

import itertools
from dataclasses import replace

import numpy as np

from planners.coordination.lazy_map.problem import CoordinationProblem
from planners.coordination.lazy_map.settings import PROPOSALS
from planners.coordination.ordering.branch_and_bound import Candidate, OrderSearch
from planners.coordination.ordering.order_selection import complete_order, find_best_order
from planners.coordination.ordering.settings import ORDERING
from planners.coordination.scheduling.schedule import Schedule
from planners.coordination.scheduling.start_delays import StartingLate
from planners.coordination.scheduling.tactic_selection import find_first_schedule, tune_schedule

_TIE = 1e-5


def propose_schedule(problem: CoordinationProblem, ceiling: float) -> Schedule | None:
    """The best schedule on the maps as they are, if it is under ``ceiling`` seconds."""
    candidate = find_best_order(problem.relaxation, problem.budget.share(PROPOSALS.budget_share))
    if candidate is None or not candidate.estimate.duration < ceiling:
        return None
    if problem.method != "optimal":
        return _schedule_order(problem, candidate, ceiling)
    best = _schedule_and_tune(problem, candidate, ceiling)

    # A choice that costs the estimate nothing may cost much once braking takes time.
    is_small = len(problem.relaxation.conflicts) <= PROPOSALS.small_cell
    for_rivals = problem.budget.share(PROPOSALS.budget_share)
    rivals = OrderSearch(problem.relaxation, PROPOSALS.rival_nodes, ceiling, for_rivals)
    for rival in itertools.islice(itertools.chain(_list_flipped_orders(problem, best), rivals), PROPOSALS.most_rivals):
        rivals.ceiling = limit = best.cost * (1 - ORDERING.worthwhile_gain) if best else ceiling
        if limit < candidate.estimate.duration or (best and for_rivals.is_spent):
            break
        if rival.estimate.duration < limit and not np.array_equal(rival.order.choices, candidate.order.choices):
            best = (_schedule_and_tune if is_small else _schedule_order)(problem, rival, limit) or best

    # Where start delays do as well as anything, they make the smoother motion.
    limit = best.cost + _TIE if best else ceiling
    late = OrderSearch(
        problem.relaxation.with_method("delay"), PROPOSALS.rival_nodes, limit, for_rivals if best else None
    ).find_best()
    return _schedule_order(replace(problem, method="delay"), late, limit) if late else best


def _list_flipped_orders(problem: CoordinationProblem, schedule: Schedule | None) -> list[Candidate]:
    """A schedule's order, with the other arm first at each region in turn at which one gave way."""
    orders = [schedule.order.flip(region) for region in schedule.gave_way] if schedule else []
    flips = [Candidate(order, estimate) for order in orders if (estimate := problem.relaxation.estimate(order))]
    return sorted(flips, key=lambda flip: flip.estimate.duration)[: PROPOSALS.most_rivals // 2]


def _schedule_order(problem: CoordinationProblem, candidate: Candidate, ceiling: float) -> Schedule | None:
    if problem.method == "optimal":
        return find_first_schedule(problem.arms, problem.relaxation, candidate, ceiling)
    return StartingLate(problem.method).schedule(problem.arms, problem.relaxation, candidate.order, ceiling)


def _schedule_and_tune(problem: CoordinationProblem, candidate: Candidate, ceiling: float) -> Schedule | None:
    """A first schedule above the ceiling may yet be tuned to come under it."""
    if (first := _schedule_order(problem, candidate, PROPOSALS.tunable_ratio * ceiling)) is None:
        return None
    best = tune_schedule(
        problem.arms,
        problem.relaxation,
        first,
        candidate.estimate.duration,
        problem.budget.share(PROPOSALS.budget_share),
    )
    return best if best.cost < ceiling else None


def reschedule(problem: CoordinationProblem, schedule: Schedule, ceiling: float) -> Schedule | None:
    """On maps that have learnt more: with the same order and tactic if they still serve, or else the same order."""
    order = schedule.order.transfer_to(problem.relaxation.conflicts)
    serves = order.is_complete and problem.relaxation.estimate(order)
    limit = min(PROPOSALS.drift_ratio * schedule.cost, ceiling)
    if serves and (same := schedule.tactic.schedule(problem.arms, problem.relaxation, order, limit)):
        return same
    candidate = complete_order(problem.relaxation, order)
    limit = min(PROPOSALS.tunable_ratio * schedule.cost, ceiling)
    if candidate and candidate.estimate.duration < limit and (timed := _schedule_order(problem, candidate, limit)):
        return timed
    return propose_schedule(problem, ceiling) or (candidate and _schedule_order(problem, candidate, ceiling))


def propose_quickly(problem: CoordinationProblem, last: Schedule | None, ceiling: float) -> Schedule | None:
    """With no rivals and no tuning; and in the ``last`` schedule's order, if that still serves."""
    relaxation = problem.relaxation
    candidate = complete_order(relaxation, last.order.transfer_to(relaxation.conflicts)) if last else None
    if last is None or candidate is None or candidate.estimate.duration > last.cost:
        candidate = find_best_order(relaxation, problem.budget.share(PROPOSALS.budget_share / 4))
    return candidate and find_first_schedule(problem.arms, relaxation, candidate, ceiling, most_tactics=2)
