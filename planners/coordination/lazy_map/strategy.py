"""Times single moves on maps that are refined until the timing is proved."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import replace

from planners.budget import Budget, log_winner
from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.conflicts.finder import ConflictFinder
from planners.coordination.conflicts.rules import CLEARANCE, Rule
from planners.coordination.full_cover.strategy import coordinate_by_full_cover
from planners.coordination.job_shop import Coordination, CoordinationMode, JobShop, Motion
from planners.coordination.lazy_map.jerk_limited import find_fastest_jerk_limited_laws
from planners.coordination.lazy_map.problem import CoordinationProblem
from planners.coordination.lazy_map.refinement_loop import ease_schedule, find_fastest_schedule
from planners.coordination.lazy_map.rough_plan import schedule_on_a_rough_cover
from planners.coordination.lazy_map.sequential import schedule_one_at_a_time
from planners.coordination.lazy_map.settings import REFINEMENT
from planners.coordination.ordering.settings import ORDERING
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.schedule import Schedule
from planners.coordination.verification.refusal import refuse_single_moves
from sim.errors import InfeasibleError, note, warn
from sim.jit import running_time
from sim.motion.smooth_law import SmoothLaw
from sim.motion.trajectory import TimeLaw


def coordinate_by_lazy_maps(shop: JobShop, finder: ConflictFinder, budget: Budget) -> Coordination:
    """Raises `InfeasibleError`, with the reason, if no motion is found."""
    rerun = functools.partial(coordinate_by_lazy_maps, finder=finder, budget=budget)
    if len(shop.alone) == 1 and not shop.mode.eases:
        return Coordination(Motion([], shop.alone), {"regions": 0}, has_maps=True, rerun=rerun)
    if any(isinstance(law, SmoothLaw) for law in shop.alone):
        if shop.mode.eases:
            warn("gentle and start are not used, since an arm has a jerk limit")
        maps = finder.map_collisions(budget)
        problem = CoordinationProblem.of(shop.moves, maps, shop.mode.method, budget)
        laws = find_fastest_jerk_limited_laws(problem, functools.partial(_plan_as_if_interlocked, shop, finder, budget))
    else:
        maps, timings = _find_safe_timings(shop, finder, budget)
        laws = [timing.law for timing in timings]
        if not (shop.mode.gentle or shop.mode.target_time):
            _suggest_gentle(shop, timings)
    certain = [region for collisions in maps for region in collisions.certain_regions]
    motion = Motion([Rule(region.find_kept_gates(laws), 0, CLEARANCE) for region in certain], laws)
    figures = {"regions": sum(len(collisions.regions) for collisions in maps)}
    return Coordination(motion, figures, certain, maps, has_maps=len(maps) == len(finder.encounters), rerun=rerun)


def _find_safe_timings(
    shop: JobShop, finder: ConflictFinder, budget: Budget
) -> tuple[list[CollisionMap], Sequence[ArmTiming]]:
    """Return the maps that were made, and the best timings that were proved."""
    spaces = [encounter.space for encounter in finder.encounters]
    find_fallback = functools.cache(lambda: schedule_one_at_a_time(spaces, shop.moves, finder.clearance))
    if budget.is_limited and find_fallback():
        budget.allow_giving_up()
    plan_roughly = functools.partial(
        schedule_on_a_rough_cover, spaces, shop.moves, finder.clearance, shop.mode.method, budget
    )
    if rough := plan_roughly(REFINEMENT.rough_resolutions[0]):
        budget.allow_giving_up()
    began, maps = running_time(), finder.map_collisions(budget)
    if not budget.is_overdue and budget.seconds_left < REFINEMENT.ample_time * (running_time() - began):
        finer = plan_roughly(REFINEMENT.rough_resolutions[1])
        rough = min(filter(None, [rough, finer]), key=lambda one: one.duration, default=None)
    if not budget.is_overdue:
        problem = CoordinationProblem.of(shop.moves, maps, shop.mode.method, budget)
        if timings := _optimise_timings(problem, shop.mode, rough):
            return maps, timings
    if rough:
        log_winner("giving way, in single moves", "on a rough cover")
        if shop.mode.eases:
            note("the arms' waits are not eased, since the time_budget ran out first")
        return [one for one in maps if one.is_finished], rough.arms

    if (fallback := find_fallback()) is None:
        refuse_single_moves(maps, shop.alone, shop.mode.method)
    log_winner("giving way, in single moves", "one arm at a time")
    advice = ". A larger time_budget would help" if budget.is_overdue else ""
    warn(f"the arms move one at a time, since no better plan was proved safe{advice}")
    return [] if budget.is_overdue else maps, fallback  # half-made maps can take long to read


def _optimise_timings(
    problem: CoordinationProblem, mode: CoordinationMode, rough: Schedule | None
) -> Sequence[ArmTiming] | None:
    """Return None if nothing is found that is about as fast as the ``rough`` schedule, or faster."""
    eases = mode.eases and mode.method != "sequential"
    if mode.eases and not eases:
        note('method = "sequential" is not eased, since the arms would then move together')
    schedule = find_fastest_schedule(
        replace(problem, budget=problem.budget.share(REFINEMENT.budget_share / (1 + eases)))
    )
    if schedule and rough and rough.duration < schedule.duration * (1 - ORDERING.worthwhile_gain):
        return None
    if schedule and eases:
        if eased := ease_schedule(problem, schedule):
            return eased.arms
        note("the arms' waits are not eased: no gentler timing was proved safe")
    return schedule.arms if schedule else None


def _plan_as_if_interlocked(shop: JobShop, finder: ConflictFinder, budget: Budget) -> Sequence[TimeLaw] | None:
    if all(arm.can_stop for arm in shop.arms):
        with contextlib.suppress(InfeasibleError):
            interlocked = JobShop(shop.program, shop.timings, CoordinationMode(interlocked=True))
            return coordinate_by_full_cover(interlocked, finder, budget).motion.laws
    return None


def _suggest_gentle(shop: JobShop, timings: Sequence[ArmTiming]) -> None:
    both = zip(shop.program.routines, timings, strict=True)
    if stops := [f"{timing.stops} for '{routine.name}'" for routine, timing in both if timing.stops]:
        note(f"full stops to give way: {', '.join(stops)}. With planner.gentle = true the arms slow down instead")
