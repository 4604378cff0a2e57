"""The one entry point for finding paths from starts to goals, whether those are whole jobs or a program's steps."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.budget import Budget
from planners.paths.optimization.optimal_paths import find_optimal_paths
from planners.paths.sampling.path_search import sample_paths
from planners.paths.search_options import PathSearch
from planners.protocol import Task
from planners.timing.joint_rates import least_time
from planners.timing.nominal import least_duration
from sim.errors import InfeasibleError
from sim.model.cell import Cell
from sim.motion.path import JointPath

_QUASI_STATIC_SECONDS = 30.0


class FoundPaths(NamedTuple):
    """One of the ``paths`` for each arm, and the ``strategy`` that found them."""

    paths: list[JointPath]
    strategy: str


def find_paths(cell: Cell, task: Task, search: PathSearch, tries_least_effort: bool = False) -> Iterator[FoundPaths]:
    """Yield sets of paths until the caller accepts one. The caller must prove their clearance.

    Sampling comes first, for the least time. If it ``tries_least_effort``, Park's paths come last: they go round the
    other arms' parked poses, which suits arms that may not pause. It then raises `InfeasibleError` if it finds none.
    """
    yield from (FoundPaths(paths, "sampling") for paths in sample_paths(cell, task, search))
    if not tries_least_effort:
        return
    try:
        _require_time(search.budget)
        yield from _find_least_effort_paths(cell, task, search)
    except InfeasibleError:
        _require_time(search.budget)
        raise


def _require_time(budget: Budget) -> None:
    if budget.is_exhausted:
        raise InfeasibleError(
            "no motion was found within the time_budget, though one may exist. Raise the budget, or leave it out"
        ) from None


def _find_least_effort_paths(cell: Cell, task: Task, search: PathSearch) -> Iterator[FoundPaths]:
    search.budget.report("trying paths of least effort")
    paths = find_optimal_paths(cell, task, search.options, budget=search.budget)[0].paths
    yield FoundPaths(paths, "least effort")

    # Neither search knows what the motors can hold. Park's does if it has a time, and slow motion is nearly static.
    slow = list(task.jobs)
    for index, (arm, job, path) in enumerate(zip(cell.arms, task.jobs, paths, strict=True)):
        if job.path is None and least_duration(arm, path, search.options.torque_margin) == math.inf:
            seconds = 4 * least_time(arm, np.asarray(job.start), np.asarray(job.goal))
            slow[index] = replace(job, duration=max(_QUASI_STATIC_SECONDS, seconds))
    if slow != list(task.jobs):
        found, _ = find_optimal_paths(cell, replace(task, jobs=slow), search.options, timed=True, budget=search.budget)
        yield FoundPaths(found.paths, "least effort, moving slowly")
