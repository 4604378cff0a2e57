"""Runs any planner on a program of steps, and adds what all their solutions need."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from planners.budget import Budget, log_winner
from planners.checks.sizes import TimeLimit
from planners.paths.search_options import PathSearch, PathSearchOptions
from planners.program import BlockedStepsError, Program, ProgramPath, StepId
from planners.programs.compiler import compile_program
from planners.programs.joint_paths import find_joint_paths
from planners.programs.settings import STEP_PATHS
from planners.programs.transfer_paths import StepSearch
from planners.protocol import PlannerOptions, Solution, Task
from planners.timing.legs import ProgramTiming
from planners.tracking import TrackingController
from sim.control import Controller
from sim.errors import InfeasibleError, InputError, warn
from sim.model.cell import Cell
from sim.motion.trajectory import Trajectory


def solve_program(
    cell: Cell, task: Task, options: PlannerOptions, solve: Callable[[Task], Solution], limit: TimeLimit
) -> Solution:
    """Tries the most direct paths, then paths that go round more, and then paths that are planned together."""
    if task.program:
        return _complete_solution(cell, task, options, solve(task))

    def attempt_with(compiled: Task, strategy: str) -> Solution:
        solution = _complete_solution(cell, compiled, options, solve(compiled))
        log_winner("a program's paths", strategy)
        return solution

    search = describe_search(options)
    direct = compile_program(cell, task, search, limit)
    try:
        return attempt_with(direct, "direct")
    except InfeasibleError as error:
        refusal = error
    if direct.program is None or not direct.program.has_found_paths:
        raise refusal
    with contextlib.suppress(InfeasibleError):
        cautious = compile_program(cell, task, search._replace(avoids_parked=True), limit)
        if not _have_the_same_paths(direct, cautious):
            return attempt_with(cautious, "round parked arms and parts")

    attempt, failure, changed = direct, refusal, list[StepId]()
    for _ in range(STEP_PATHS.most_joint_searches):
        if not isinstance(failure, BlockedStepsError) or attempt.program is None:
            break
        if not (paths := find_joint_paths(cell, attempt.program, failure.blocked, search, changed)):
            break
        search.known.update(paths)
        changed += paths
        try:
            attempt = compile_program(cell, task, search, limit)
            return attempt_with(attempt, "planned together")
        except InfeasibleError as error:
            failure = error
    if search.paths.budget.is_exhausted:
        raise InfeasibleError(f"{refusal}\nThe time_budget ran out, so other paths were hardly searched for")
    raise refusal


def describe_search(options: PlannerOptions) -> StepSearch:
    """By the planner's own keys for a search, or their defaults if it has none."""
    if not isinstance(options, PathSearchOptions):
        options = PathSearchOptions.model_validate(options.model_dump(include={"clearance", "torque_margin"}))
    return StepSearch(
        PathSearch(options, Budget(getattr(options, "time_budget", None)).share(STEP_PATHS.budget_share)), {}
    )


def _have_the_same_paths(first: Task, second: Task) -> bool:
    return all(np.array_equal(a.polynomial.c, b.polynomial.c) for a, b in zip(first.paths, second.paths, strict=True))


def _complete_solution(cell: Cell, task: Task, options: PlannerOptions, solution: Solution) -> Solution:
    program = solution.program or task.program
    assert program is not None
    if program.touches and type(solution.controller).touches is Controller.touches:
        warn(
            f"{type(solution.controller).__name__} does not say when a step's touch is meant, so each one counts as a "
            "contact. Give it a touches method, or have the planner return a Plan"
        )
    if solution.plan is None:
        return replace(solution, program=program)
    program = _find_program_of(solution.plan, program)
    alone = [ProgramTiming.alone(*both, options.torque_margin) for both in zip(cell.arms, program.paths, strict=True)]
    plan = tuple(replace(own, law=one.law) for own, one in zip(alone, solution.plan, strict=True))
    controller = solution.controller
    if isinstance(controller, TrackingController):
        follows_the_plan = list(controller.trajectories) == list(solution.plan)
        controller = controller.with_program(program)
        controller.trajectories = plan if follows_the_plan else controller.trajectories
    laws = [one.law for one in solution.plan]
    figures = {"cycles": program.given_cycles, "cycle_time": program.compute_cycle_time(laws), **solution.figures}
    if program.written_cycles > 1:
        figures["slowest_cycle_time"] = float(program.measure_cycles(laws).max())
    busy, period = {one.path.routine.name: one.duration / program.given_cycles for one in alone}, figures["cycle_time"]
    figures["idle_share"] = {arm: 1 - seconds / period if period else 0.0 for arm, seconds in busy.items()}
    return replace(solution, controller=controller, plan=plan, figures=figures, program=program)


def _find_program_of(plan: Sequence[Trajectory], program: Program) -> Program:
    """The ``program`` with the plan's paths. `coordinate` may have found others than the task's, for the same steps."""
    routines = []
    for trajectory, routine in zip(plan, program.routines, strict=True):
        path = trajectory.path
        if not isinstance(path, ProgramPath) or path.cycles != program.cycles or path.routine.steps != routine.steps:
            raise InputError("a plan for a program of steps must follow the task's own paths, whose s marks the steps")
        routines.append(path.routine)
    return program if routines == list(program.routines) else replace(program, routines=routines)
