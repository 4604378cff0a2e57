"""The stages in a loop: choose an order and timings on the maps as they are, prove them, and learn if that fails."""

import math
from collections.abc import Callable

import numpy as np

from planners.budget import log_winner
from planners.coordination.lazy_map.problem import CoordinationProblem
from planners.coordination.lazy_map.proposals import propose_quickly, propose_schedule, reschedule
from planners.coordination.lazy_map.settings import REFINEMENT
from planners.coordination.ordering.settings import ORDERING
from planners.coordination.scheduling.easing import ease_waits
from planners.coordination.scheduling.schedule import Schedule
from planners.coordination.verification.clearance import add_violations_to_maps


def find_fastest_schedule(problem: CoordinationProblem) -> Schedule | None:
    """The best schedule that is proved safe, if any is found before the budget is overdue.

    Learning makes a schedule slower, after which another order may be better. So there are several attempts.
    """
    problem, best = sharpen_costliest_gates(problem), None
    if problem.budget.is_limited and problem.method == "optimal":
        for headway in REFINEMENT.headways:
            if not (best and problem.budget.is_spent):
                best = _plan_with_headway(problem.rebuild(headway=headway), best.cost if best else math.inf) or best

    for _ in range(REFINEMENT.most_plans):
        if problem.budget.is_spent if best else problem.budget.is_overdue:
            break
        ceiling = best.cost if best else math.inf
        problem.budget.report(
            f"a safe plan takes {best.duration:.3f} s; trying for less" if best else "choosing an order"
        )
        problem = problem.rebuild()
        proposal = propose_schedule(problem, ceiling * (1 - ORDERING.worthwhile_gain))
        best = (proposal and verify_and_refine(problem, proposal, reschedule, ceiling)) or best
        if proposal is None or best is None:
            break
    if best:
        log_winner("giving way, in single moves", str(best.tactic))
    return best


def _plan_with_headway(problem: CoordinationProblem, ceiling: float) -> Schedule | None:
    """With a headway at every gate a plan keeps off the boundaries, so it is soon proved. Lockstep has no such plan."""
    proposal = propose_quickly(problem, None, ceiling)
    return proposal and verify_and_refine(problem, proposal, propose_quickly, ceiling, REFINEMENT.rounds_with_headway)


def ease_schedule(problem: CoordinationProblem, safe: Schedule) -> Schedule | None:
    """The same order with its waits eased, if that is proved safe and takes no longer to speak of."""

    def ease(problem: CoordinationProblem, _: Schedule, ceiling: float) -> Schedule | None:
        again = reschedule(problem, safe, ceiling)
        return again and ease_waits(again, problem.relaxation)

    if problem.budget.is_spent:
        return None
    # Eased arms meet the regions in new places, where the boundary may not be known yet.
    problem = problem.rebuild([arm.copy_at_fastest() for arm in safe.arms])
    ceiling = safe.cost * (1 + ORDERING.worthwhile_gain / 2)
    proposal = ease(problem, safe, ceiling)
    return proposal and verify_and_refine(problem, proposal, ease, ceiling)


def sharpen_costliest_gates(problem: CoordinationProblem) -> CoordinationProblem:
    """Finds the true boundary at the gates that cost most, or else every untried order would look a little too good."""
    relaxation, gates = problem.relaxation, problem.relaxation.gates
    choice = 2 * gates.region + relaxation.first
    by_cost = np.lexsort((gates.stop_time - gates.release_time, choice))
    rank = np.arange(len(choice)) - np.searchsorted(choice[by_cost], choice[by_cost])
    costliest = by_cost[rank < REFINEMENT.sharpened_gates]
    for collisions in problem.maps:
        own = costliest[(relaxation.arms[gates.region[costliest]] == collisions.arms).all(axis=1)]
        if len(own):
            first, places = relaxation.first[own], np.column_stack([gates.release[own], gates.stop[own]])
            collisions.sharpen(np.where(first[:, None], places[:, ::-1], places), first)
    return problem.rebuild()


def verify_and_refine(
    problem: CoordinationProblem,
    schedule: Schedule,
    again: Callable[[CoordinationProblem, Schedule, float], Schedule | None],
    ceiling: float,
    rounds: int = REFINEMENT.most_rounds,
) -> Schedule | None:
    """Learns from a schedule and makes it ``again``, until it is proved to keep the clearance and the limits.

    With a finite ``ceiling`` there is a plan to fall back on, so it gives up above that, or when time is up.
    """
    for _ in range(rounds):
        if schedule.cost > ceiling or (problem.budget.is_spent if ceiling < math.inf else problem.budget.is_overdue):
            return None
        problem.budget.report(f"proving a plan of {schedule.duration:.3f} s")
        if add_violations_to_maps(problem.maps, [arm.law for arm in schedule.arms]):
            problem = problem.rebuild()
        elif any(map(len, missing := [arm.find_missing_nodes() for arm in schedule.arms])):
            problem = problem.rebuild(
                [arm.copy_at_fastest(nodes) for arm, nodes in zip(problem.arms, missing, strict=True)]
            )
        else:
            return schedule
        if problem.budget.is_overdue or (following := again(problem, schedule, ceiling)) is None:
            return None
        schedule = following
    return None
