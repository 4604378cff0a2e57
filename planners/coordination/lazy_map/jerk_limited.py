"""Timed plans for arms with jerk limits. Up to three are made, while the best is still far from the ideal.

In the first, such arms wait only where they are at rest. In the second they give way as any arm does, and that is then
rounded off, or else filtered. The third is what interlocked arms would do.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from planners.budget import log_winner
from planners.coordination.lazy_map.problem import CoordinationProblem
from planners.coordination.lazy_map.refinement_loop import find_fastest_schedule, verify_and_refine
from planners.coordination.lazy_map.settings import JERK_LIMITED
from planners.coordination.ordering.order_selection import complete_order, find_best_order
from planners.coordination.scheduling.delayed_approach import DelayedApproach
from planners.coordination.scheduling.rounding import filter_law, make_stand_in, round_off_law
from planners.coordination.scheduling.schedule import Schedule
from planners.coordination.scheduling.smooth_timing import SmoothTiming
from planners.coordination.verification.clearance import find_clearance_violations
from planners.coordination.verification.refusal import find_blocking_regions, refuse_single_moves
from planners.timing.jerk.audit import audit_times, usage
from planners.timing.solver import LIMIT_MARGIN, SpeedProfile
from sim.motion.trajectory import TimeLaw

_FILTER_STEPS = 0.032 / 2.0 ** np.arange(0, 7.5, 0.5)
"""Seconds."""


def find_fastest_jerk_limited_laws(
    problem: CoordinationProblem, plan_as_if_interlocked: Callable[[], Sequence[TimeLaw] | None]
) -> Sequence[TimeLaw]:
    """Raises the refusal if none is found."""
    maps, alone = problem.maps, [arm.alone for arm in problem.arms]
    waiting = find_fastest_schedule(replace(problem, budget=problem.budget.share(JERK_LIMITED.budget_share)))
    found: dict[str, Sequence[TimeLaw] | None] = {}
    found["waiting at rest"] = [arm.law for arm in waiting.arms] if waiting else None
    certain = [region for collisions in maps for region in collisions.certain_regions]
    if maps and problem.method == "optimal" and (waiting or not find_blocking_regions(certain, alone, "optimal")):
        ideal = find_best_order(problem.rebuild().relaxation, problem.budget)

        def is_worth_a_try(ratio: float) -> bool:
            best = min(map(_duration, found.values()))
            is_near = ideal is not None and best < ratio * ideal.estimate.duration
            return best == math.inf or not (is_near or problem.budget.is_spent)

        if is_worth_a_try(JERK_LIMITED.rounding_ratio):
            found["rounding off, or filtering"] = _plan_and_round_off(problem, min(map(_duration, found.values())))
        if is_worth_a_try(JERK_LIMITED.interlock_ratio):
            found["as if interlocked"] = plan_as_if_interlocked()
    strategy, laws = min(found.items(), key=lambda item: _duration(item[1]))
    if laws is None:
        refuse_single_moves(maps, alone, problem.method)
    log_winner("giving way within a jerk limit", strategy)
    return laws


def _duration(laws: Sequence[TimeLaw] | None) -> float:
    return max(law.duration for law in laws) if laws else math.inf


def _plan_and_round_off(problem: CoordinationProblem, ceiling: float) -> list[TimeLaw] | None:
    profiles = [arm.profile if isinstance(arm, SmoothTiming) else None for arm in problem.arms]
    arms = [make_stand_in(profile) if profile else arm for profile, arm in zip(profiles, problem.arms, strict=True)]
    problem = replace(problem, budget=problem.budget.share(JERK_LIMITED.budget_share)).rebuild(arms)
    first = find_fastest_schedule(problem)
    if first is None:
        return None
    for headway in JERK_LIMITED.headways:
        problem = problem.rebuild(headway=headway)
        schedule = _reschedule_with_delays(problem, first, ceiling)
        if (
            schedule := schedule
            and verify_and_refine(problem, schedule, _reschedule_with_delays, ceiling, JERK_LIMITED.most_rounds)
        ) is None:
            break
        laws = [round_off_law(own, arm) if own else arm.law for own, arm in zip(profiles, schedule.arms, strict=True)]
        if _are_clear(problem, laws):
            return laws
    return _slow_all_together(problem, first, profiles)


def _are_clear(problem: CoordinationProblem, laws: Sequence[TimeLaw]) -> bool:
    return not any(
        len(find_clearance_violations(one.space, [laws[arm] for arm in one.arms], one.clearance))
        for one in problem.maps
    )


def _slow_all_together(
    problem: CoordinationProblem, schedule: Schedule, profiles: Sequence[SpeedProfile | None]
) -> list[TimeLaw] | None:
    """For lockstep: filters the laws as much as the clearance allows, and slows all alike until their jerks fit."""
    limits = [profile.constraints.jerk if profile else None for profile in profiles]
    if not all(arm.can_stop for arm in problem.arms) or any(len(limit.stops()) for limit in limits if limit):
        return None  # a filtered law would not stop at a corner
    for step in _FILTER_STEPS:
        laws, stretch = list[TimeLaw](), 1.0
        for arm, profile, limit in zip(schedule.arms, profiles, limits, strict=True):
            if profile and limit:
                laws.append(law := filter_law(arm.law, step))
                t = audit_times(law, profile.constraints.panels.edges)
                stretch = max(stretch, usage(law, t, profile.constraints, limit).stretch.max() * (1 + LIMIT_MARGIN))
            else:
                laws.append(arm.law.delayed(2 * step))
        if _are_clear(problem, laws):
            return [law.stretched(stretch) for law in laws]
    return None


def _reschedule_with_delays(problem: CoordinationProblem, last: Schedule, ceiling: float) -> Schedule | None:
    """In the same order, and by delayed approaches: what the other tactics make is too ragged to round off."""
    tactic = last.tactic if isinstance(last.tactic, DelayedApproach) else DelayedApproach()
    candidate = complete_order(problem.relaxation, last.order.transfer_to(problem.relaxation.conflicts))
    return candidate and tactic.schedule(problem.arms, problem.relaxation, candidate.order, ceiling)
