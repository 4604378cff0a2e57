"""One start-to-goal problem: planned, timed, judged, and raced against OMPL."""

import copy
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.coordination import CLEARANCE, MARGIN, attempt
from experiments.benchmarks.ompl_peer import rrt_connect
from experiments.benchmarks.referee import collisions, faults_of, samples
from experiments.run.running import Run, simulate_plan
from experiments.scenario.loading import Scenario
from planners import Solution, Task
from planners.budget import Budget
from planners.checks.end_poses import require_free_ends
from planners.paths.path_finder import find_paths
from planners.paths.search_options import PathSearch, PathSearchOptions
from sim import Cell, InfeasibleError, JointPath, simulate

CAP = 60.0
"""Seconds. A plan that takes longer counts as none."""
LEAST_POLISH = {"guesses": 1, "optima": 1}
_IN_THE_ENGINE = 10
"""Every so many problems."""


@dataclass(frozen=True)
class Problem:
    """``options`` are the planner's. With a ``scenario``, its run in the engine gets the full verdict."""

    name: str
    cell: Cell
    task: Task
    options: Mapping[str, Any] = field(default_factory=lambda: {"clearance": CLEARANCE, "torque_margin": MARGIN})
    scenario: Scenario | None = None

    @property
    def has_free_ends(self) -> bool:
        try:
            require_free_ends(self.cell, self.task, self.options["clearance"])
        except InfeasibleError:
            return False
        return True


class Outcome(NamedTuple):
    """Times are in seconds, and the figures of a motion are NaN if none was found.

    Attributes:
        alone: the duration of the slowest arm, with no other there.
        bound: for any path.
        travel: summed over all joints, in rad.
        ran: whether it ran well in the engine, or NaN if that was not tried.
    """

    seconds: float
    verified: bool = False
    duration: float = math.nan
    alone: float = math.nan
    bound: float = math.nan
    travel: float = math.nan
    ran: float = math.nan


class Race(NamedTuple):
    """Seconds, which are infinite with no path; and whether coal finds that path free.

    ``path_alone`` is our search with no timing and no proof of its clearance.
    """

    ours: float
    ours_verified: bool
    theirs: float
    theirs_verified: bool
    path_alone: float


def _timed(problem: Problem, **more: object) -> tuple[Solution | None, float]:
    """On a copy of the cell, so that nothing is found in a cache."""
    cell, began = copy.copy(problem.cell), time.perf_counter()
    solution = attempt(cell, problem.task, **{**problem.options, **more})
    seconds = time.perf_counter() - began
    return solution if isinstance(solution, Solution) and seconds <= CAP else None, seconds


def _is_verified(problem: Problem, solution: Solution) -> bool:
    margins = problem.options["clearance"], problem.options["torque_margin"]
    return not faults_of(problem.cell, problem.task, solution.plan or (), *margins)


def outcome(problem: Problem, in_the_engine: bool) -> Outcome:
    solution, seconds = _timed(problem)
    if solution is None:
        return Outcome(seconds)
    duration, s = solution.duration or 0.0, np.linspace(0, 1, 1000)
    alone = max(_durations_alone(problem)) if len(problem.cell.arms) > 1 else duration
    travel = sum(np.abs(np.diff(path(s), axis=0)).sum() for path in solution.paths(problem.task))
    bound = solution.figures.get("any_path_bound", math.nan)
    ran = _runs_well(problem, solution) if in_the_engine else math.nan
    return Outcome(seconds, _is_verified(problem, solution), duration, alone, bound, travel, ran)


def _durations_alone(problem: Problem) -> Iterator[float]:
    for arm, job in zip(problem.cell.arms, problem.task.jobs, strict=True):
        obstacles = [
            replace(obstacle, ignore=[link for link in obstacle.ignore if link.startswith(f"{arm.name}/")])
            for obstacle in problem.cell.obstacles
        ]
        yield getattr(attempt(Cell([arm], obstacles), Task([job]), **problem.options), "duration", 0.0)


def _runs_well(problem: Problem, solution: Solution) -> bool:
    if problem.scenario:
        return simulate_plan(Run(problem.scenario, solution, 0.0)).status == "ok"
    return not simulate(problem.cell, solution.controller, solution.start).contacts


def race(problem: Problem) -> Race:
    solution, ours = _timed(problem, **LEAST_POLISH)
    cell, clearance, began = copy.copy(problem.cell), problem.options["clearance"], time.perf_counter()
    corners = rrt_connect(cell, problem.task, clearance, CAP)
    theirs = time.perf_counter() - began
    is_free = corners is not None and not collisions(
        problem.cell, samples(JointPath.through(corners, "linear"), 1.0), clearance
    )
    return Race(
        ours if solution else math.inf,
        solution is not None and _is_verified(problem, solution),
        math.inf if corners is None else theirs,
        is_free,
        _time_path_alone(problem),
    )


def _time_path_alone(problem: Problem) -> float:
    options = PathSearchOptions.model_validate({"clearance": problem.options["clearance"], **LEAST_POLISH})
    cell, began = copy.copy(problem.cell), time.perf_counter()
    found = next(find_paths(cell, problem.task, PathSearch(options, Budget())), None)
    return time.perf_counter() - began if found else math.inf


def outcomes(problems: Iterable[Problem]) -> dict[str, Outcome]:
    """By name, for those with free ends."""
    found: dict[str, Outcome] = {}
    for problem in filter(lambda problem: problem.has_free_ends, problems):
        if not found:
            _timed(problem)  # to load compiled code
        found[problem.name] = outcome(problem, len(found) % _IN_THE_ENGINE == 0)
    return found
