"""The stages in order, from a program to its plan:

    each arm alone -> conflicts -> passing order -> schedule -> verification -> heat -> Plan

Two strategies do the middle stages, and each returns a `Coordination`.

- `full_cover` proves all the free space beforehand. Interlocks need that, since their arms may be anywhere that the
  gates allow. So do programs, whose cycles meet each other at any offset.
- `lazy_map` proves only the curve that a timing takes, and refines its maps where that fails. It can thread a channel
  of 0.1 mm and have one arm follow closely behind another, but it takes only timed single moves.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planners.budget import Budget
from planners.checks.sizes import ANY_MOTION, INTERLOCKED_MOTION
from planners.coordination.conflicts.finder import ConflictFinder
from planners.coordination.full_cover.servo_margins import interlock_with_servos
from planners.coordination.full_cover.signals import find_signals
from planners.coordination.full_cover.strategy import complete_trial, coordinate_by_full_cover
from planners.coordination.full_cover.trials import find_best_trial
from planners.coordination.heat.candidates import Candidate
from planners.coordination.heat.strategy import spend_time_on_heat
from planners.coordination.interlocking.controller import InterlockController
from planners.coordination.job_shop import Coordination, CoordinationMode, JobShop
from planners.coordination.lazy_map.problem import CoordinationProblem
from planners.coordination.lazy_map.refinement_loop import sharpen_costliest_gates
from planners.coordination.lazy_map.strategy import coordinate_by_lazy_maps
from planners.coordination.verification.critical_chain import (
    find_steady_loop,
    list_bottleneck_steps,
    trace_critical_chain,
)
from planners.coordination.verification.lower_bound import compute_lower_bound
from planners.coordination.verification.refusal import require_a_passing_order, require_clear_ends
from planners.execution.waits import list_planned_waits
from planners.plan_record import Bounds, Plan
from planners.program import Program
from planners.protocol import PlannerOptions, Solution
from planners.timing.legs import ProgramTiming
from planners.tracking import track_plan
from sim.control import Chart
from sim.errors import InfeasibleError, InputError
from sim.model.cell import Cell
from sim.motion.chained_law import ChainedLaw
from sim.motion.trajectory import TimeLaw, Trajectory


def coordinate_program(
    cell: Cell, program: Program, options: PlannerOptions, mode: CoordinationMode, budget: Budget
) -> Solution:
    """Find the fastest timing of a program's paths that keeps the clearance, or raise `InfeasibleError`."""
    shop = _time_each_arm_alone(cell, program, options, mode)
    finder = ConflictFinder(cell, program, options.clearance, shop.alone)
    shop = JobShop(program, shop.timings, mode, more_rules=finder.rules)
    for encounter in finder.encounters if program.has_single_moves else ():
        require_clear_ends(encounter.space, options.clearance)
    if mode.interlocked:
        _require_interlockable(shop)

    planned = shop
    if mode.interlocked:
        planned, found = _interlock(cell, shop, finder, options.torque_margin, budget)
    elif program.has_single_moves:
        found = coordinate_by_lazy_maps(shop, finder, budget)
    else:
        found = coordinate_by_full_cover(shop, finder, budget)

    plan = replace(_build_plan(planned, found), bounds=_compute_bounds(shop, found, budget))
    if mode.spends_time:
        planned, cooler = spend_time_on_heat(Candidate(planned, found), options.torque_margin, budget)
        if cooler is not found:
            # The bottleneck stays that of the fastest motion, since every step now has time to spare.
            found, plan = cooler, replace(_build_plan(planned, cooler), bounds=plan.bounds, bottleneck=plan.bottleneck)
    return _build_solution(cell, planned, found, plan)


def schedule_precedences_only(cell: Cell, program: Program, options: PlannerOptions) -> Plan:
    """Time arms that keep each ``after`` and each hand-over, and otherwise ignore each other."""
    shop = _time_each_arm_alone(cell, program, options, CoordinationMode())
    if (trial := find_best_trial(shop, [], Budget())) is None:
        raise InfeasibleError("no timing was found that keeps the order of the steps")
    return _build_plan(shop, complete_trial(shop, trial, Budget()))


def _time_each_arm_alone(cell: Cell, program: Program, options: PlannerOptions, mode: CoordinationMode) -> JobShop:
    limit, timings = INTERLOCKED_MOTION if mode.interlocked else ANY_MOTION, []
    for arm, routine in zip(cell.arms, program.routines, strict=True):
        timings.append(ProgramTiming.alone(arm, routine.path, options.torque_margin))
        subject = f"the motion of arm '{arm.name}'" if program.has_single_moves else "the program"
        limit.require(program.cycles * timings[-1].duration, subject)
    return JobShop(program, timings, mode)


def _require_interlockable(shop: JobShop) -> None:
    for routine, arm in zip(shop.program.routines, shop.arms, strict=True):
        if routine.name.lower() == "interlocks":
            raise InputError("the name 'interlocks' is taken by a file of the plan: give the arm another")
        for leg, timing in zip(routine.legs, arm.cycle, strict=True):
            if not timing.can_stop:
                raise InfeasibleError(
                    f"{leg.words} cannot be interlocked, since it could not stop everywhere on its path. Lighten the "
                    'arm, or use execution = "timed"'
                )


def _interlock(
    cell: Cell, shop: JobShop, finder: ConflictFinder, torque_margin: float, budget: Budget
) -> tuple[JobShop, Coordination]:
    """For single moves, maps serve for the bound and the plots, and to refuse quickly what no timing at all can do."""
    if not shop.program.has_single_moves:
        return interlock_with_servos(cell, shop, finder, torque_margin, budget)
    problem = CoordinationProblem.of(shop.moves, finder.map_collisions(budget), "optimal", budget)
    maps = sharpen_costliest_gates(problem).maps
    require_a_passing_order(maps, shop.alone, "optimal")
    certain = [region for collisions in maps for region in collisions.certain_regions]
    planned, found = interlock_with_servos(cell, shop, finder, torque_margin, budget)
    return planned, replace(found, maps=maps, certain=certain)


def _compute_bounds(shop: JobShop, found: Coordination, budget: Budget) -> Bounds:
    program, in_turn = shop.program, sum(law.duration for law in shop.alone)
    lower = compute_lower_bound(program, shop.timings, shop.with_precedences_only().rules, found.certain, budget)
    bounds = Bounds(lower.duration, program.cycles * in_turn, for_found_paths=program.has_found_paths)
    if not program.has_steps:
        return bounds
    written = program.written_cycles
    return bounds._replace(cycle_time_bound=lower.period / written, sequential_cycle_time=in_turn / written)


def _build_plan(shop: JobShop, found: Coordination) -> Plan:
    program, motion, laws = shop.program, found.motion, found.motion.laws
    names, gates = [routine.name for routine in program.routines], [rule.gates for rule in motion.rules]
    arms = [replace(arm, cycles=program.cycles) for arm in shop.arms] if gates or program.has_steps else []
    waits = list_planned_waits(names, [arm.alone for arm in arms], laws, gates)
    interlocks = motion.rollout.gates if motion.rollout and shop.mode.interlocked else None
    if not program.has_steps:
        return Plan(
            [replace(one.legs[0], law=law) for one, law in zip(shop.timings, laws, strict=True)], interlocks, waits
        )

    if program.has_single_moves:
        laws = [ChainedLaw.of([law], arm.edges) for law, arm in zip(laws, arms, strict=True)]
    plan = Plan(list(map(Trajectory, program.paths, laws)), interlocks, waits)
    chain = loop = trace_critical_chain(program, arms, laws, motion.rules)
    if found.steady and found.period is not None:
        arms = [replace(arm, cycles=found.steady.cycles) for arm in shop.arms]
        steady_chain = trace_critical_chain(program, arms, found.steady.rough_laws, found.steady.rules)
        loop = find_steady_loop(steady_chain, found.period)
    cycle_time = plan.duration / program.written_cycles if found.period is None else found.period
    return replace(plan, cycle_time=cycle_time, critical_chain=chain, bottleneck=list_bottleneck_steps(loop))


def _build_solution(cell: Cell, shop: JobShop, found: Coordination, plan: Plan) -> Solution:
    program, figures, rollout = shop.program, dict(found.figures), found.motion.rollout
    if program.has_single_moves:
        figures["stops"] = _count_stops(found.motion.laws, shop.alone)
    if plan.gates is not None:
        figures["interlocks"] = sum(len(gates.stop) for gates in plan.gates)
    solution = track_plan(cell, plan, figures)
    if program.has_single_moves:
        progress = {arm.name: (law.t, law.s) for arm, law in zip(cell.arms, found.motion.laws, strict=True)}
        solution = replace(solution, details=found.maps, charts=[Chart("Who moves when", "time (s)", "s", progress)])
    if rollout and shop.mode.interlocked:
        paths = [trajectory.path for trajectory in plan.trajectories]
        controller = InterlockController(cell, paths, rollout, None if program.has_single_moves else program)
        signals, seconds = find_signals(shop, found)
        figures = {**solution.figures, "signals": len(signals), "time_with_signals": seconds}
        solution = replace(solution, controller=controller, figures=figures, signals=signals)
    return replace(solution, program=program) if program.has_steps else solution


def _count_stops(laws: Sequence[TimeLaw], alone: Sequence[TimeLaw]) -> int:
    """Return how often arms come to rest where they would not alone."""
    both = zip(laws, alone, strict=True)
    return sum(len(np.setdiff1d(law.s[law.speed == 0], own.s[own.speed == 0])) for law, own in both if law is not own)
