"""Arms that have only starts and goals: paths are proposed for them, until some are timed and proved."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planners.budget import Budget, log_winner
from planners.checks.clearance import require_clear_of_obstacles
from planners.checks.end_poses import require_free_ends
from planners.paths.optimization.optimal_paths import tool_charts
from planners.paths.path_finder import find_paths
from planners.paths.search_options import PathSearch, PathSearchOptions
from planners.paths.tool_goals import (
    bound_time_to_tool_goal,
    choose_compatible_goals,
    find_inverse_solutions,
    target_of,
)
from planners.protocol import Job, Solution, Task, apply_plan
from planners.timing.joint_rates import least_time
from planners.timing.nominal import least_duration, nominal_timing, require_holding
from planners.timing.solver import LIMIT_MARGIN, TIME_TOLERANCE
from sim.errors import InfeasibleError, note
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.motion.path import JointPath
from sim.motion.travel import travel_along

Coordinator = Callable[[Task], Solution]
"""Coordinates a task in which every arm has a path."""

_ROUTING_SHARE = 0.5
"""Of a time budget."""
_PROMISING = 0.97
"""Another inverse solution is tried if the straight path to it takes less than this share of the best duration."""


def plan_from_goals(
    cell: Cell,
    task: Task,
    options: PathSearchOptions,
    budget: Budget,
    coordinate: Coordinator,
    finish: Coordinator | None,
) -> Solution:
    """The solution's figures say what its bound is for, and add one for any path.

    Paths are chosen by how fast ``coordinate`` makes them. If there is a ``finish``, that then times the chosen ones.
    """
    if options.jerk is not None:
        note("planner.jerk only shapes paths of least effort, which coordinate tries last. It limits nothing")
    _require_feasible_ends(cell, task, options)
    best = _try_inverse_solutions(cell, task, options, budget, coordinate)
    if finish:
        jobs = [Job(path, job.duration) for job, path in zip(task.jobs, best.paths(task), strict=True)]
        best = finish(replace(task, jobs=jobs))
    bound = max(_bound_duration(arm, job, options.torque_margin) for arm, job in zip(cell.arms, task.jobs, strict=True))
    plan = best.to_plan()
    assert plan is not None
    plan = replace(plan, bounds=plan.bounds._replace(any_path_bound=bound, for_found_paths=True))
    found = zip(cell.arms, task.jobs, best.paths(task), strict=True)
    charts = [chart for arm, job, path in found if not job.path for chart in tool_charts("Path", arm, {"found": path})]
    return replace(apply_plan(best, plan), charts=[*best.charts, *charts])


def _require_feasible_ends(cell: Cell, task: Task, options: PathSearchOptions) -> None:
    require_free_ends(cell, task, options.clearance)
    for index, (arm, job, line) in enumerate(zip(cell.arms, task.jobs, task.paths, strict=True)):
        if job.path is not None:
            require_clear_of_obstacles(cell, index, line, travel_along(cell, index, line), options.clearance)
            continue
        try:
            for s in (0.0,) if job.tool_goal is not None else (0.0, 1.0):
                require_holding(arm, line, s, options.torque_margin)
        except InfeasibleError as error:
            raise InfeasibleError(f"arm '{arm.name}': {error}") from None
        if job.duration and (least := _bound_duration(arm, job, options.torque_margin)) > job.duration:
            raise InfeasibleError(f"arm '{arm.name}' needs over {least:.3g} s at its limits, not {job.duration:g} s")


def _bound_duration(arm: Arm, job: Job, torque_margin: float) -> float:
    if job.path is not None:  # less the most error that its timing can have
        return nominal_timing(arm, job, torque_margin).soonest.duration * (1 - 6 * TIME_TOLERANCE - 2 * LIMIT_MARGIN)
    if job.tool_goal is not None:
        return bound_time_to_tool_goal(arm, job)
    return least_time(arm, np.asarray(job.start), np.asarray(job.goal))


def _try_inverse_solutions(
    cell: Cell, task: Task, options: PathSearchOptions, budget: Budget, coordinate: Coordinator
) -> Solution:
    """While the arm that ends last has inverse solutions left that promise to be sooner, the next of them is tried."""
    choices = {
        arm: _rank_inverse_solutions(cell, arm, job, options)
        for arm, job in enumerate(task.jobs)
        if job.tool_goal is not None
    }
    if not choices:
        return _try_proposed_paths(cell, task, options, budget, coordinate)
    best, ceiling, refusal = None, math.inf, InfeasibleError("no inverse solutions were found that the arms can hold")
    for attempt in range(options.optima + 2):
        promising = {arm: [q for seconds, q in own if seconds < ceiling] for arm, own in choices.items()}
        trial = choose_compatible_goals(cell, task, promising, options.clearance)
        if trial is None or (best and (budget.is_spent or attempt >= options.optima)):
            break
        try:
            solution = _try_proposed_paths(cell, trial, options, budget, coordinate)
        except InfeasibleError as error:
            refusal, spent = error, list(choices)
        else:
            ends = [trajectory.duration for trajectory in solution.plan or ()]
            spent = [max(choices, key=ends.__getitem__)]
            if best is None or max(ends) < (best.duration or 0.0):
                best, ceiling = solution, _PROMISING * max(ends)
        for arm in spent:
            choices[arm] = [(seconds, q) for seconds, q in choices[arm] if q is not trial.jobs[arm].goal]
    if best is None:
        raise refusal
    return best


def _rank_inverse_solutions(
    cell: Cell, arm: int, job: Job, options: PathSearchOptions
) -> list[tuple[float, np.ndarray]]:
    """Inverse solutions, each with the seconds that the straight path to it takes."""
    goals = find_inverse_solutions(cell, arm, job.start, target_of(cell.arms[arm], job), options.clearance)
    lines = [JointPath.through([np.asarray(job.start), q]) for q in goals]
    # A straight path that is too heavy says nothing of the others, so it comes last but is still tried.
    seconds = [min(least_duration(cell.arms[arm], line, options.torque_margin), 1e9) for line in lines]
    return sorted(zip(seconds, goals, strict=True), key=lambda goal: goal[0])


def _try_proposed_paths(
    cell: Cell, task: Task, options: PathSearchOptions, budget: Budget, coordinate: Coordinator
) -> Solution:
    search = PathSearch(options, budget.share(_ROUTING_SHARE))
    for paths, strategy in find_paths(cell, task, search, tries_least_effort=True):
        jobs = [Job(path, job.duration) for job, path in zip(task.jobs, paths, strict=True)]
        try:
            solution = coordinate(replace(task, jobs=jobs))
        except InfeasibleError as error:
            refusal = error
            continue
        log_winner("paths from goals", strategy)
        return solution
    method = getattr(options, "method", "optimal")
    advice = "another seed, more guesses or a smaller clearance" if method == "optimal" else 'method = "optimal"'
    raise InfeasibleError(
        f"no motion was found, though one may exist on other paths: try {advice}. On the last paths that were tried, "
        f"{refusal}"
    )
