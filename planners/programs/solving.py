"""Runs any planner on a program of steps, and adds what all their solutions need."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planners.program import Program, mean_period
from planners.programs.resolving import resolved
from planners.protocol import PlannerOptions, Solution, Task
from planners.sizes import TimeLimit
from planners.timing.legs import ProgramTiming
from planners.tracking import TrackingController
from sim.errors import InfeasibleError, InputError
from sim.model.cell import Cell


def solved_program(
    cell: Cell, task: Task, options: PlannerOptions, solve: Callable[[Task], Solution], limit: TimeLimit
) -> Solution:
    """If the most direct ways leave no timing, ways that go round more are tried."""
    direct = task if task.program else resolved(cell, task, options, limit=limit)
    try:
        return _completed(cell, direct, options, solve(direct))
    except InfeasibleError:
        if task.program is None and direct.program and direct.program.has_found_ways:
            with contextlib.suppress(InfeasibleError):
                if not _have_the_same_paths(direct, wary := resolved(cell, task, options, wary=True, limit=limit)):
                    return _completed(cell, wary, options, solve(wary))
        raise


def _have_the_same_paths(first: Task, second: Task) -> bool:
    return all(np.array_equal(a.polynomial.c, b.polynomial.c) for a, b in zip(first.paths, second.paths, strict=True))


def _completed(cell: Cell, task: Task, options: PlannerOptions, solution: Solution) -> Solution:
    program = task.program
    assert program is not None
    if solution.plan is None:
        return replace(solution, program=program)
    if any(one.path is not path for one, path in zip(solution.plan, program.paths, strict=True)):
        raise InputError("a plan for a program of steps must follow the task's own paths, whose s marks the steps")
    alone = [ProgramTiming.alone(*both, options.torque_margin) for both in zip(cell.arms, program.paths, strict=True)]
    plan = tuple(replace(own, law=one.law) for own, one in zip(alone, solution.plan, strict=True))
    controller = solution.controller
    if isinstance(controller, TrackingController):
        follows_the_plan = list(controller.trajectories) == list(solution.plan)
        controller = controller.with_program(program)
        controller.trajectories = plan if follows_the_plan else controller.trajectories
    figures = {"cycles": program.cycles, "cycle_time": _cycle_time(program, solution), **solution.figures}
    busy, period = {one.path.routine.name: one.duration / program.cycles for one in alone}, figures["cycle_time"]
    figures["idle_share"] = {arm: 1 - seconds / period if period else 0.0 for arm, seconds in busy.items()}
    return replace(solution, controller=controller, plan=plan, figures=figures, program=program)


def _cycle_time(program: Program, solution: Solution) -> float:
    """For a planner that does not say: that of the plan's last cycles."""
    return mean_period([one.law for one in solution.plan or ()], program.cycles)
