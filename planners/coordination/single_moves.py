"""A program in which each arm makes one move is coordinated as paths are, so the same job gets the same plan.

Such a program has one coordination space for each two arms, and no order to keep. That lets the planner search for all
the paths together, map collisions only where a timing goes, and have one arm follow closely behind another.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planners.coordination.cycles.critical_chain import list_bottleneck_steps, trace_critical_chain
from planners.coordination.cycles.rules import CLEARANCE, Rule
from planners.coordination.scheduling.chain_timing import ChainTiming
from planners.paths.tool_goals import choose_joint_goals
from planners.plan_record import read_plan
from planners.program import Program, Routine
from planners.programs.legs import build_routine
from planners.protocol import Gates, Job, PlannerOptions, Solution, Task, apply_plan
from planners.timing.legs import ProgramTiming
from planners.tracking import tracked
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.motion.chained_law import ChainedLaw
from sim.motion.trajectory import Trajectory


def convert_to_single_moves(cell: Cell, program: Program, clearance: float) -> Task | None:
    """The same job as a task of paths and goals, or None if the program asks for more than that."""
    if program.cycles > 1 or program.precedences or cell.workpieces:
        return None
    if any(len(routine.steps) > 1 or (routine.steps and not routine.path.moves) for routine in program.routines):
        return None
    return choose_joint_goals(cell, Task(list(map(_convert_to_job, cell.arms, program.routines))), clearance)


def _convert_to_job(arm: Arm, routine: Routine) -> Job:
    (leg,), step = routine.legs, routine.steps[0] if routine.steps else None
    if step is None or not step.has_only_a_goal:
        return Job(leg.path, leg.duration if step else None)
    if step.tool_goal is not None:
        return Job(duration=step.duration, start=leg.path(0.0), tool_goal=np.asarray(step.tool_goal, dtype=float))
    return Job(duration=step.duration, start=leg.path(0.0), goal=arm.onto_range(np.asarray(step.goal, dtype=float)))


def convert_to_program(
    cell: Cell, program: Program, solution: Solution, gates: Sequence[Gates], options: PlannerOptions
) -> Solution:
    """A solution for the single moves, as one for the ``program``. Its plan keeps the ``gates``."""
    assert solution.plan is not None
    routines = [
        build_routine(arm, move.path(0.0), routine.steps, [move.path], [], may_flow=lambda *_: False)
        for arm, routine, move in zip(cell.arms, program.routines, solution.plan, strict=True)
    ]
    program = replace(program, routines=routines)
    laws = [ChainedLaw.of([move.law], np.array([0.0, 1.0])) for move in solution.plan]
    trajectories = list(map(Trajectory, program.paths, laws))

    alone = [
        ProgramTiming.alone(arm, one.path, options.torque_margin) for arm, one in zip(cell.arms, routines, strict=True)
    ]
    rules = [Rule(one, 0, CLEARANCE) for one in gates]
    chain = trace_critical_chain(program, list(map(ChainTiming.of, alone)), laws, rules)
    plan = read_plan(trajectories, solution.interlocks, solution.figures)
    bounds = plan.bounds._replace(
        cycle_time_bound=plan.bounds.lower_bound, sequential_cycle_time=plan.bounds.sequential_duration
    )
    plan = replace(
        plan, bounds=bounds, cycle_time=plan.duration, critical_chain=chain, bottleneck=list_bottleneck_steps(chain)
    )
    controller = solution.controller if plan.gates is not None else tracked(cell, trajectories).controller
    return replace(apply_plan(solution, plan), controller=controller, program=program)
