"""Timed plans for arms with jerk limits. Up to three are made, while the best is still far from the ideal.

In the first, such arms wait only where they are at rest. In the second they give way as any arm does, and that is then
rounded off, or else filtered. The third is what interlocked arms would do.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planners.coordination.coordinator import fastest, proved
from planners.coordination.interlocking.planning import interlocked
from planners.coordination.ordering.choice import best_order, completed
from planners.coordination.problem import Problem
from planners.coordination.proof.clearance import breaches
from planners.coordination.proof.refusal import blocking_regions, refusal
from planners.coordination.scheduling.hanging_back import HangingBack
from planners.coordination.scheduling.rounding import filtered, rounded, stand_in
from planners.coordination.scheduling.schedule import Schedule
from planners.coordination.scheduling.smooth_timing import SmoothTiming
from planners.timing.jerk.audit import audit_times, usage
from planners.timing.solver import LIMIT_MARGIN, SpeedProfile
from sim.errors import InfeasibleError
from sim.motion.trajectory import TimeLaw

_SHARE = 0.4
"""Of what is left of a time budget, for each of the first two."""
_NEAR_ENOUGH, _POOR = 1.005, 1.05
"""Times the relaxation's estimate, over which the second and the third are tried."""
_FILTER_STEPS = 0.032 / 2.0 ** np.arange(0, 7.5, 0.5)
"""Seconds."""
_ROUNDS = 12
"""Of proving and learning, for each headway."""
_HEADWAYS = (0.001, 0.004, 0.012, 0.03, 0.07, 0.15)
"""Seconds. Rounding makes an arm late, so those that follow it need some in hand."""


def fastest_within_jerk(problem: Problem) -> list[TimeLaw]:
    """Raises the refusal if none is found."""
    maps, alone = problem.maps, [arm.alone for arm in problem.arms]
    waiting = fastest(replace(problem, budget=problem.budget.share(_SHARE)))
    best = [arm.law for arm in waiting.arms] if waiting else None
    certain = [region for collisions in maps for region in collisions.certain_regions]
    if maps and problem.method == "optimal" and (best or not blocking_regions(certain, alone, "optimal")):
        ideal = best_order(problem.updated().relaxation, "optimal", problem.budget)
        for planner, times in ((_rounded_off, _NEAR_ENOUGH), (_as_if_interlocked, _POOR)):
            is_near = ideal is not None and _duration(best) < times * ideal.estimate.duration
            if not (best and (is_near or problem.budget.is_spent)):
                best = min(best, planner(problem, _duration(best)), key=_duration)
    if best is None:
        raise refusal(maps, alone, problem.method)
    return best


def _duration(laws: Sequence[TimeLaw] | None) -> float:
    return max(law.duration for law in laws) if laws else math.inf


def _rounded_off(problem: Problem, ceiling: float) -> list[TimeLaw] | None:
    profiles = [arm.profile if isinstance(arm, SmoothTiming) else None for arm in problem.arms]
    arms = [stand_in(profile) if profile else arm for profile, arm in zip(profiles, problem.arms, strict=True)]
    problem = replace(problem, budget=problem.budget.share(_SHARE)).updated(arms)
    first = fastest(problem)
    if first is None:
        return None
    for headway in _HEADWAYS:
        problem = problem.updated(headway=headway)
        schedule = _again(problem, first, ceiling)
        if (schedule := schedule and proved(problem, schedule, _again, ceiling, _ROUNDS)) is None:
            break
        laws = [rounded(own, arm) if own else arm.law for own, arm in zip(profiles, schedule.arms, strict=True)]
        if _are_clear(problem, laws):
            return laws
    return _slowed_together(problem, first, profiles)


def _are_clear(problem: Problem, laws: Sequence[TimeLaw]) -> bool:
    return not any(len(breaches(one.space, [laws[arm] for arm in one.arms], one.clearance)) for one in problem.maps)


def _slowed_together(
    problem: Problem, schedule: Schedule, profiles: Sequence[SpeedProfile | None]
) -> list[TimeLaw] | None:
    """For lockstep: filters the laws as much as the clearance allows, and slows all alike until their jerks fit."""
    limits = [profile.constraints.jerk if profile else None for profile in profiles]
    if not all(arm.can_stop for arm in problem.arms) or any(len(limit.stops()) for limit in limits if limit):
        return None  # a filtered law would not stop at a corner
    for step in _FILTER_STEPS:
        laws, stretch = list[TimeLaw](), 1.0
        for arm, profile, limit in zip(schedule.arms, profiles, limits, strict=True):
            if profile and limit:
                laws.append(law := filtered(arm.law, step))
                t = audit_times(law, profile.constraints.panels.edges)
                stretch = max(stretch, usage(law, t, profile.constraints, limit).stretch.max() * (1 + LIMIT_MARGIN))
            else:
                laws.append(arm.law.delayed(2 * step))
        if _are_clear(problem, laws):
            return [law.stretched(stretch) for law in laws]
    return None


def _again(problem: Problem, last: Schedule, ceiling: float) -> Schedule | None:
    """In the same order, and by hanging back: what the other tactics make is too ragged to round off."""
    tactic = last.tactic if isinstance(last.tactic, HangingBack) else HangingBack()
    candidate = completed(problem.relaxation, "optimal", last.order.carried_to(problem.relaxation.regions))
    return candidate and tactic.schedule(problem.arms, problem.relaxation, candidate.order, ceiling)


def _as_if_interlocked(problem: Problem, _ceiling: float) -> list[TimeLaw] | None:
    spaces, clearance = [collisions.space for collisions in problem.maps], problem.maps[0].clearance
    if all(arm.can_stop for arm in problem.arms):
        with contextlib.suppress(InfeasibleError):
            return interlocked(spaces, problem.arms, clearance, None, problem.budget).rehearsal.laws
    return None
