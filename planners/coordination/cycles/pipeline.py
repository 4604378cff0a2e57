"""The stages in a row, from a program to its solution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from planners.budget import Budget
from planners.checks.sizes import INTERLOCKED_MOTION
from planners.coordination.conflicts.probing import GUARD
from planners.coordination.cycles.bound import compute_lower_bounds
from planners.coordination.cycles.conflicts import ConflictFinder, list_sequential_conflicts
from planners.coordination.cycles.critical_chain import find_steady_loop, list_bottleneck_steps, trace_critical_chain
from planners.coordination.cycles.job_shop import (
    AT_REST,
    BY_INTERLOCKS,
    BY_THE_CLOCK,
    SETTLING_CYCLES,
    CyclicJobShop,
    CyclicOrder,
)
from planners.coordination.cycles.refusal import (
    explain_proved_refusal,
    explain_unproved_refusal,
    find_minimal_infeasible_set,
)
from planners.coordination.cycles.rules import Conflict, list_precedence_rules
from planners.coordination.interlocking.controller import InterlockController
from planners.coordination.interlocking.interlock_planning import (
    TIGHT,
    USUAL,
    CoverResolution,
    warn_of_tight_interlocks,
)
from planners.coordination.interlocking.rollout import Rollout
from planners.coordination.interlocking.zones import reduce_gates
from planners.coordination.ordering.relaxation import Method
from planners.coordination.scheduling.chain_timing import ChainTiming
from planners.execution.waits import list_planned_waits
from planners.plan_record import Bounds, Plan
from planners.program import Program
from planners.programs.checks import require_clear_steps
from planners.programs.compiler import build_collision_rules
from planners.protocol import PlannerOptions, Solution
from planners.timing.legs import ProgramTiming
from planners.tracking import track_plan
from sim.errors import InfeasibleError
from sim.model.cell import Cell
from sim.motion.trajectory import TimeLaw, Trajectory

_TIMED_LADDER = [CoverResolution(GUARD, resolution) for resolution in (USUAL.resolution, 1.4e-3, TIGHT.resolution)]
_INTERLOCKED_LADDER = [USUAL, USUAL._replace(resolution=1.4e-3), TIGHT]


class CoordinationMode(NamedTuple):
    """The planner's ``method``, whether arms are ``interlocked``, and by how many gates at ``most`` in a region."""

    method: Method = "optimal"
    interlocked: bool = False
    most: int | None = None

    @property
    def restriction(self) -> str:
        """The key, if any, that may rule out what could otherwise be done."""
        if self.method != "optimal":
            return f'method = "{self.method}"'
        return f"interlocks_per_region = {self.most}" if self.most else 'execution = "interlocked"' * self.interlocked


def coordinate_program(
    cell: Cell, program: Program, options: PlannerOptions, manner: CoordinationMode, budget: Budget
) -> Solution:
    collision_rules = build_collision_rules(cell, program, options.clearance)
    require_clear_steps(program, collision_rules)
    alone, shop = _build_job_shop(cell, program, options, manner)
    ladder = _INTERLOCKED_LADDER if manner.interlocked else _TIMED_LADDER
    finder = ConflictFinder(program, collision_rules, [arm.alone for arm in shop.arms], ladder, manner.interlocked)
    choice, conflicts = _find_best_order(program, shop, finder, manner, budget)
    budget.report(f"a safe cycle takes {choice.period:.3f} s; running it and finding the lower bound")
    plan, rollout = _build_plan(program, shop, choice)
    certain = finder.find_certain(choice.trial.rough_laws if program.cycles == 1 else ())
    lower = compute_lower_bounds(alone, shop.rules, certain, program.cycles, budget)
    in_turn = sum(timing.duration for timing in alone)
    bounds = Bounds(
        lower_bound=lower.duration,
        sequential_duration=program.cycles * in_turn,
        cycle_time_bound=lower.period,
        sequential_cycle_time=in_turn,
        for_found_paths=program.has_found_ways,
    )
    plan, figures = replace(plan, bounds=bounds), {"regions": len(conflicts)}
    if not manner.interlocked:
        return track_plan(cell, plan, figures)
    assert rollout is not None
    figures["interlocks"] = sum(len(gates.stop) for gates in rollout.gates)
    controller = InterlockController(cell, program.paths, rollout, program)
    return replace(track_plan(cell, replace(plan, gates=rollout.gates), figures), controller=controller)


def schedule_precedences_only(cell: Cell, program: Program, options: PlannerOptions) -> Solution:
    """The arms keep each ``after`` and hand-over, and pay no other heed to each other."""
    _, shop = _build_job_shop(cell, program, options, CoordinationMode())
    if (choice := shop.best_choice([], Budget())) is None:
        raise InfeasibleError("no timing was found that keeps the order of the steps")
    plan, _ = _build_plan(program, shop, choice)
    return track_plan(cell, plan)


def _build_job_shop(
    cell: Cell, program: Program, options: PlannerOptions, manner: CoordinationMode
) -> tuple[list[ProgramTiming], CyclicJobShop]:
    routines = zip(cell.arms, program.routines, strict=True)
    alone = [ProgramTiming.alone(arm, routine.path, options.torque_margin) for arm, routine in routines]
    arms = [ChainTiming.of(timing) for timing in alone]
    for routine, arm in zip(program.routines, arms, strict=True):
        for leg, timing in zip(routine.legs, arm.cycle, strict=True):
            if manner.interlocked and not timing.can_stop:
                raise InfeasibleError(
                    f"{leg.words} cannot be interlocked, since the arm could not stop everywhere on the way. Lighten "
                    'it, or use execution = "timed"'
                )
    tactics = BY_INTERLOCKS if manner.interlocked else BY_THE_CLOCK if manner.method == "optimal" else AT_REST
    longest = max(timing.duration for timing in alone)
    if manner.interlocked:
        INTERLOCKED_MOTION.require(program.cycles * longest, "the program")
    elif max(program.cycles, SETTLING_CYCLES) * longest > INTERLOCKED_MOTION.seconds:
        tactics = [tactic for tactic in tactics if tactic != "interlocked"]
    return alone, CyclicJobShop(arms, list_precedence_rules(program), program.cycles > 1, tactics)


def _find_best_order(
    program: Program, shop: CyclicJobShop, finder: ConflictFinder, manner: CoordinationMode, budget: Budget
) -> tuple[CyclicOrder, Sequence[Conflict]]:
    """Looks more closely at whatever leaves no order, until there is one. Raises the refusal if there never is."""
    alone = [arm.alone for arm in shop.arms]
    is_first = True
    while True:
        budget.report("mapping where the arms and their parts could meet")
        conflicts = finder.covering()
        if manner.most is not None:
            conflicts = [_with_fewer_gates(conflict, manner.most, alone) for conflict in conflicts]
        if manner.method == "sequential":
            conflicts += list_sequential_conflicts(program)
        budget.report("choosing an order")
        if choice := shop.best_choice(conflicts, budget):
            if manner.interlocked and finder.least_margin < USUAL.margin:
                warn_of_tight_interlocks()
            return choice, conflicts
        if is_first and (refusal := explain_proved_refusal(shop, finder.find_certain(), program.has_found_ways)):
            raise refusal
        culprits = find_minimal_infeasible_set(shop, conflicts)
        if not finder.look_closer(culprits):
            raise explain_unproved_refusal(culprits, finder.spare, manner.restriction)
        is_first = False


def _with_fewer_gates(conflict: Conflict, most: int, alone: Sequence[TimeLaw]) -> Conflict:
    first, second = (reduce_gates(one, most, alone, alone) if len(one.stop) > most else one for one in conflict.sides)
    return conflict._replace(first=first, second=second)


def _build_plan(program: Program, shop: CyclicJobShop, choice: CyclicOrder) -> tuple[Plan, Rollout | None]:
    """Time all the cycles in the chosen order. There is a rollout if the timing came from running the interlocks."""
    cycles = program.cycles
    running = choice.trial if cycles == choice.cycles else shop.run(choice.rules, choice.tactic, cycles)
    if running is None:
        raise InfeasibleError(
            f"an order was found for {choice.cycles} cycles, but no timing that keeps it for {cycles}"
        )
    trajectories = [Trajectory(path, law) for path, law in zip(program.paths, running.laws, strict=True)]
    arms = [replace(arm, cycles=cycles) for arm in shop.arms]
    chain = trace_critical_chain(program, arms, running.laws, running.rules)
    names, gates = [routine.name for routine in program.routines], [rule.gates for rule in running.rules]
    waits = list_planned_waits(names, [arm.alone for arm in arms], running.laws, gates)
    cycle_time, loop = max(law.duration for law in running.laws), chain
    if cycles > 1:
        arms, trial = [replace(arm, cycles=choice.cycles) for arm in shop.arms], choice.trial
        cycle_time = choice.period
        loop = find_steady_loop(trace_critical_chain(program, arms, trial.rough_laws, trial.rules), choice.period)
    bottleneck = list_bottleneck_steps(loop)
    plan = Plan(trajectories, waits=waits, cycle_time=cycle_time, critical_chain=chain, bottleneck=bottleneck)
    return plan, running.rollout
