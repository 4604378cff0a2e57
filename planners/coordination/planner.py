"""The ``coordinate`` planner."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from planners.budget import Budget
from planners.checks.clearance import require_clear_of_obstacles
from planners.checks.sizes import ANY_MOTION, INTERLOCKED_MOTION
from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.conflicts.regions import Region
from planners.coordination.conflicts.space import Axis, CoordinationSpace, build_coordination_spaces
from planners.coordination.cycles.pipeline import CoordinationMode, coordinate_program
from planners.coordination.interlocking.controller import InterlockController
from planners.coordination.interlocking.interlock_planning import plan_interlocks
from planners.coordination.jerk_limited import find_fastest_jerk_limited_laws
from planners.coordination.ordering.relaxation import Method
from planners.coordination.problem import CoordinationProblem
from planners.coordination.refinement_loop import ease_schedule, find_fastest_schedule, sharpen_costliest_gates
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.smooth_timing import make_arm_timing
from planners.coordination.sequential import schedule_one_at_a_time
from planners.coordination.single_moves import convert_to_program, convert_to_single_moves
from planners.coordination.start_to_goal import plan_from_goals
from planners.coordination.verification.lower_bound import compute_lower_bound, compute_s_curve_bound
from planners.coordination.verification.refusal import explain_refusal, find_blocking_regions, require_clear_ends
from planners.execution.waits import list_planned_waits
from planners.paths.optimization.optimal_paths import PathSearchOptions
from planners.plan_record import Bounds, Plan
from planners.protocol import Gates, Planner, Solution, Task, apply_plan
from planners.timing.nominal import Timing, nominal_timings
from planners.tracking import tracked
from sim.control import Chart
from sim.errors import InfeasibleError, InputError, note, warn
from sim.jit import in_threads
from sim.model.cell import Cell
from sim.motion.smooth_law import SmoothLaw
from sim.motion.trajectory import TimeLaw

_SEARCH_SHARE = 0.9
"""Of a time budget. The rest is for the bound. Easing, if asked for, takes half."""


class Coordinate(Planner):
    """The fastest timing that keeps the clearance, of paths that are given or found (Lee and Bien, and beyond)."""

    class Options(PathSearchOptions):
        method: Method = "optimal"
        """Whether arms may slow down and pause anywhere, only start late, or only move one at a time."""
        start: Literal["wait", "together"] = "wait"
        """Whether an arm that must give way waits, or starts at once and rides the region's boundary."""
        gentle: bool = False
        """Spend each arm's slack on slower motion, at the same total time."""
        time_budget: float | None = Field(None, gt=0)
        """Seconds after which to settle for the best safe plan so far."""
        execution: Literal["timed", "interlocked"] = "timed"
        """Whether arms go by the clock, or by each other's measured progress."""
        interlocks_per_region: int | None = Field(None, ge=1)
        """The most wait-and-signal pairs in a region. 1 is the classic zone."""

    def solve(self, cell: Cell, task: Task, options: Options) -> Solution:
        budget = Budget(options.time_budget)
        program = task.program
        if program is None:
            return _coordinate_single_moves(cell, task, options, budget)
        if moves := convert_to_single_moves(cell, program, options.clearance):
            with contextlib.suppress(InfeasibleError):  # a refusal should name the steps
                solution = _coordinate_single_moves(cell, moves, options, budget)
                return convert_to_program(cell, program, solution, _list_gates(solution), options)
        return coordinate_program(cell, program, options, _choose_mode(options), budget)


def _coordinate_single_moves(cell: Cell, task: Task, options: Coordinate.Options, budget: Budget) -> Solution:
    timer = functools.partial(_coordinate_paths, cell, options=options, budget=budget)
    if all(job.path is not None for job in task.jobs):
        return timer(task)
    return plan_from_goals(cell, task, options, budget, timer)


def _choose_mode(options: Coordinate.Options) -> CoordinationMode:
    """For a program of steps."""
    _check_execution(options)
    if options.gentle or options.start != "wait":
        warn("gentle and start are not used, since in a program of steps each arm goes as soon as it may")
    is_interlocked = options.execution == "interlocked"
    return CoordinationMode(options.method, is_interlocked, options.interlocks_per_region if is_interlocked else None)


def _check_execution(options: Coordinate.Options) -> None:
    if options.execution == "timed" and options.interlocks_per_region is not None:
        warn('interlocks_per_region is not used, since it is for execution = "interlocked"')
    if options.execution == "interlocked" and options.method != "optimal":
        raise InputError(f'method = "{options.method}" is for execution = "timed": leave one of them out')


def _coordinate_paths(cell: Cell, task: Task, options: Coordinate.Options, budget: Budget) -> Solution:
    alone = nominal_timings(cell, task, options.torque_margin)
    limit = INTERLOCKED_MOTION if options.execution == "interlocked" else ANY_MOTION
    for arm, timing in zip(cell.arms, alone, strict=True):
        limit.require(timing.duration, f"the motion of arm '{arm.name}'")
    spaces = _build_spaces(cell, alone, options.clearance)
    _check_execution(options)
    solving = _plan_interlocked if options.execution == "interlocked" else _plan_timed
    solution = solving(cell, spaces, alone, options, budget)

    duration, maps = solution.duration or 0.0, solution.details
    budget.report(f"a safe plan takes {duration:.3f} s; finding the lower bound")
    bound = max(compute_lower_bound(maps, alone, budget), *map(compute_s_curve_bound, cell.arms, alone))
    laws, names = [one.law for one in solution.plan or ()], [arm.name for arm in cell.arms]
    plan = Plan(
        solution.plan or (),
        solution.interlocks,
        waits=list_planned_waits(names, [one.law for one in alone], laws, _list_gates(solution)),
        bounds=Bounds(lower_bound=bound, sequential_duration=sum(timing.duration for timing in alone)),
    )
    progress = {arm.name: (one.law.t, one.law.s) for arm, one in zip(cell.arms, plan.trajectories, strict=True)}
    charts = [Chart("Who moves when", "time (s)", "s", progress)]
    return replace(apply_plan(solution, plan), charts=charts)


def _list_gates(solution: Solution) -> Sequence[Gates]:
    """Its interlocks; or for a timed plan, the gates of the side on which it passes each region of its maps."""
    laws, maps = [one.law for one in solution.plan or ()], solution.details
    return solution.interlocks or [_find_kept_gates(region, laws) for one in maps for region in one.certain_regions]


def _find_kept_gates(region: Region, laws: Sequence[TimeLaw]) -> Gates:
    """Those of the side on which the ``laws`` pass it."""

    def earliness(gates: Gates) -> float:
        early = laws[gates.leader].time_at(gates.release) - laws[gates.follower].time_at(gates.stop)
        return float(early.max()) if gates.passable else np.inf

    return min(region.gates, key=earliness)


def _plan_timed(
    cell: Cell,
    spaces: Sequence[CoordinationSpace],
    alone: Sequence[Timing],
    options: Coordinate.Options,
    budget: Budget,
) -> Solution:
    if any(isinstance(timing.law, SmoothLaw) for timing in alone):
        if options.gentle or options.start != "wait":
            warn("gentle and start are not used, since an arm has a jerk limit")
        maps = _map_collisions(spaces, options.clearance, budget)
        laws = find_fastest_jerk_limited_laws(
            CoordinationProblem.of([make_arm_timing(timing) for timing in alone], maps, options.method, budget)
        )
        stops = _count_stops(laws, alone)
    else:
        maps, timings = _find_safe_timings(spaces, alone, options, budget)
        laws, stops = [timing.law for timing in timings], sum(timing.stops for timing in timings)
        if not options.gentle:
            _suggest_gentle(cell, timings)
    plan = [Timing(own.path, law, own.profile) for own, law in zip(alone, laws, strict=True)]
    return tracked(cell, plan, {"regions": sum(len(one.regions) for one in maps), "stops": stops}, maps)


def _count_stops(laws: Sequence[TimeLaw], alone: Sequence[Timing]) -> int:
    """How often arms come to rest where they would not alone."""
    both = zip(laws, (timing.law for timing in alone), strict=True)
    return sum(len(np.setdiff1d(law.s[law.speed == 0], own.s[own.speed == 0])) for law, own in both)


def _plan_interlocked(
    cell: Cell,
    spaces: Sequence[CoordinationSpace],
    alone: Sequence[Timing],
    options: Coordinate.Options,
    budget: Budget,
) -> Solution:
    """The timed planner's maps serve for the bound, and to refuse what no timing at all can do."""
    if any(arm.name.lower() == "interlocks" for arm in cell.arms):
        raise InputError("the name 'interlocks' is taken by a file of the plan: give the arm another")
    if options.gentle or options.start != "wait":
        warn("gentle and start are not used, since interlocked arms go as soon as they may")
    arms = [make_arm_timing(timing) for timing in alone]
    for arm, timing in zip(cell.arms, arms, strict=True):
        if not timing.can_stop:
            raise InfeasibleError(
                f"arm '{arm.name}' cannot be interlocked, since it could not stop everywhere on its path. Lighten it, "
                'or use execution = "timed"'
            )
    maps = sharpen_costliest_gates(
        CoordinationProblem.of(arms, _map_collisions(spaces, options.clearance, budget), "optimal", budget)
    ).maps
    laws = [timing.law for timing in alone]
    if find_blocking_regions([region for one in maps for region in one.certain_regions], laws, "optimal"):
        raise explain_refusal(maps, laws, "optimal")
    _, rollout = plan_interlocks(spaces, arms, options.clearance, options.interlocks_per_region, budget)

    plan = [Timing(own.path, law, own.profile) for own, law in zip(alone, rollout.laws, strict=True)]
    figures = {
        "regions": len(rollout.gates),
        "stops": _count_stops([timing.law for timing in plan], alone),
        "interlocks": sum(len(gates.stop) for gates in rollout.gates),
    }
    controller = InterlockController(cell, [timing.path for timing in alone], rollout)
    return replace(tracked(cell, plan, figures, maps), controller=controller, interlocks=rollout.gates)


def _build_spaces(cell: Cell, alone: Sequence[Timing], clearance: float) -> list[CoordinationSpace]:
    """Refuses first what no timing can mend."""
    axes = [Axis.of(cell, arm, timing.path) for arm, timing in enumerate(alone)]
    for axis in axes:
        require_clear_of_obstacles(cell, axis.arm, axis.path, axis.travel, clearance)
    spaces = build_coordination_spaces(cell, axes)
    for space in spaces:
        require_clear_ends(space, clearance)
    return spaces


def _find_safe_timings(
    spaces: Sequence[CoordinationSpace], alone: Sequence[Timing], options: Coordinate.Options, budget: Budget
) -> tuple[list[CollisionMap], Sequence[ArmTiming]]:
    """The maps that were made, and the best timings that were proved. Raises the refusal if there are none."""
    arms = [ArmTiming(timing) for timing in alone]
    fallback = schedule_one_at_a_time(spaces, arms, options.clearance) if budget.is_limited else None
    if fallback:
        budget.allow_giving_up()
    maps = _map_collisions(spaces, options.clearance, budget)
    if not budget.is_overdue and (
        timings := _optimise_timings(CoordinationProblem.of(arms, maps, options.method, budget), options)
    ):
        return maps, timings

    if not budget.is_limited:
        fallback = schedule_one_at_a_time(spaces, arms, options.clearance)
    if fallback is None:
        raise explain_refusal(maps, [timing.law for timing in alone], options.method)
    advice = ". A larger time_budget would help" if budget.is_overdue else ""
    warn(f"the arms move one at a time, since no better plan was proved safe{advice}")
    return [] if budget.is_overdue else maps, fallback  # half-made maps can take long to read


def _map_collisions(spaces: Sequence[CoordinationSpace], clearance: float, budget: Budget) -> list[CollisionMap]:
    """One for each space, unless the budget is overdue first."""
    maps: list[CollisionMap] = []
    for collisions in in_threads(functools.partial(CollisionMap, clearance=clearance, budget=budget), spaces):
        maps.append(collisions)
        budget.report(f"mapped {len(maps)} of {len(spaces)} pairs of arms")
        if budget.is_overdue:
            break
    return maps


def _optimise_timings(problem: CoordinationProblem, options: Coordinate.Options) -> Sequence[ArmTiming] | None:
    eases = options.gentle or options.start == "together"
    if eases and options.method == "sequential":
        note('method = "sequential" is not eased, since the arms would then move together')
        eases = False
    schedule = find_fastest_schedule(replace(problem, budget=problem.budget.share(_SEARCH_SHARE / (1 + eases))))
    if schedule and eases:
        if eased := ease_schedule(problem, schedule, spend_slack=options.gentle):
            return eased.arms
        note("the arms' waits are not eased: no gentler timing was proved safe")
    return schedule.arms if schedule else None


def _suggest_gentle(cell: Cell, timings: Sequence[ArmTiming]) -> None:
    if stops := [f"'{arm.name}' {one.stops}" for arm, one in zip(cell.arms, timings, strict=True) if one.stops]:
        note(f"dead stops to give way: {', '.join(stops)}. planner.gentle = true slows down instead, in the same time")
