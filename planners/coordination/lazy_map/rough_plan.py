"""A good plan that needs no refinement, for when time is short.

A coarse cover holds every collision, so any timing that goes round it is safe at the first attempt.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from planners.budget import Budget
from planners.coordination.conflicts.cover import cover_collisions
from planners.coordination.conflicts.probing import GUARD
from planners.coordination.conflicts.space import CoordinationSpace
from planners.coordination.lazy_map.problem import CoordinationProblem
from planners.coordination.lazy_map.proposals import propose_quickly, propose_schedule
from planners.coordination.lazy_map.settings import REFINEMENT
from planners.coordination.ordering.relaxation import Method, Relaxation
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.schedule import Schedule
from planners.coordination.verification.clearance import find_clearance_violations
from sim.jit import in_threads


def schedule_on_a_rough_cover(
    spaces: Sequence[CoordinationSpace],
    arms: Sequence[ArmTiming],
    clearance: float,
    method: Method,
    budget: Budget,
    resolution: float,
) -> Schedule | None:
    """Return None if the cover leaves no order, or if the budget is overdue first."""
    if not budget.is_limited or method == "sequential":
        return None
    regions = []
    for own in in_threads(lambda space: cover_collisions(space, clearance + GUARD, resolution), spaces):
        regions += own
        if budget.is_overdue:
            return None
    relaxation = Relaxation(regions, [arm.alone for arm in arms]).with_method(method)
    problem = CoordinationProblem(arms, [], relaxation, method, budget.share(0.0))
    for _ in range(REFINEMENT.rounds_with_headway):
        if budget.is_overdue:
            break
        is_optimal = method == "optimal"
        schedule = propose_quickly(problem, None, math.inf) if is_optimal else propose_schedule(problem, math.inf)
        if schedule is None:
            return None
        missing = [arm.find_missing_nodes() for arm in schedule.arms]
        if not any(map(len, missing)):
            return schedule if _is_proved(spaces, schedule, clearance) else None
        problem = replace(problem, arms=list(map(ArmTiming.copy_at_fastest, problem.arms, missing)))
    return None


def _is_proved(spaces: Sequence[CoordinationSpace], schedule: Schedule, clearance: float) -> bool:
    laws = [arm.law for arm in schedule.arms]
    return not any(len(find_clearance_violations(one, [laws[arm] for arm in one.arms], clearance)) for one in spaces)
