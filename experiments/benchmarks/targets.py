"""Sharing out targets, beside an exhaustive search."""

import functools
import heapq
import itertools
import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from experiments.benchmarks.cells import ring
from experiments.benchmarks.coordination import CLEARANCE, MARGIN, attempt, on_all_cores
from experiments.benchmarks.measure import Result, verify_plan
from planners import Job, Step, Target, Task, retime
from planners.checks.end_poses import PoseChecker
from sim import Cell, InfeasibleError, JointPath, PoseCurve
from sim.arrays import Array
from sim.model.ik import Targets, branches, list_other_turns

_HOMES = {"scara": [-1.5, 1.6], "puma560": [0.9, 1.1, -3.2, 0, -0.9, 0]}
_SPREADS = {"scara": 0.62, "puma560": 0.6}
_RESOLUTION = 0.005
"""The exhaustive search skips programs that could not save this share of its best time."""
_MOST_PROGRAMS = 20_000


class _Stop(NamedTuple):
    """The index of a ``target``, and of one of an arm's inverse solutions for it."""

    target: int
    solution: int


class _Route(NamedTuple):
    seconds: float
    stops: tuple[_Stop, ...]


class Comparison(NamedTuple):
    """Seconds: ``ours`` with its ``bound`` and ``planning`` time, and the ``best`` of so many ``programs``."""

    ours: float
    bound: float
    planning: float
    best: float
    programs: int
    faults: int


def make_small_problem(seed: int, count: int | None = None) -> tuple[Cell, Task]:
    """Two SCARAs or two PUMAs face each other, with the targets between them. Some arm can do each."""
    random, model = np.random.default_rng([seed, 36]), "puma560" if seed % 3 == 2 else "scara"
    cell, targets = ring([model, model], _SPREADS[model]), list[Target]()
    while len(targets) < (count or 4 + seed % 4):
        goal = random.uniform([-0.2, -0.35], [0.2, 0.35]).tolist()
        if model == "puma560":
            goal += [random.uniform(0.3, 0.6), *random.uniform([2.8, -0.3, -1], [3.5, 0.3, 1])]
        target = Target(f"t{len(targets)}", goal, dwell=float(random.choice([0.0, 0.2, 0.5])))
        targets += [target] * any(len(_list_solutions(cell, arm, target)) for arm in range(2))
    return cell, Task([Job(start=np.array(_HOMES[model])) for _ in range(2)], targets=targets)


def _list_solutions(cell: Cell, index: int, target: Target) -> Array:
    """Every inverse solution in range, in which the arm does not touch itself or the other's base."""
    arm, curve = cell.arms[index], PoseCurve([np.asarray(target.tool_goal)])
    found = branches(arm, Targets(curve(np.zeros(1)), curve.size), 1e-6, 300)[0]
    rows = np.reshape([turn for q in found for turn in (q, *list_other_turns(arm, q))], (-1, arm.dof))
    return rows[PoseChecker(cell, [index], CLEARANCE).are_free(rows)] if len(rows) else rows


class _ArmRoutes:
    """All of one arm's routes that take under ``ceiling`` seconds alone, on straight paths."""

    def __init__(self, cell: Cell, task: Task, index: int, ceiling: float) -> None:
        self._arm, self._home, self._targets = cell.arms[index], np.asarray(task.jobs[index].start), task.targets
        self._solutions = [_list_solutions(cell, index, target) for target in task.targets]
        self._time_move = functools.cache(self._time_line)
        self.by_targets: dict[frozenset[int], list[_Route]] = {}
        for route in sorted(self._extend(_Route(0.0, ()), ceiling)):
            self.by_targets.setdefault(frozenset(stop.target for stop in route.stops), []).append(route)

    def make_job(self, route: _Route) -> Job:
        steps = []
        for stop in route.stops:
            steps += [Step(goal=self._get_pose(stop)), Step(dwell=self._targets[stop.target].dwell)]
        return Job(start=self._home, steps=[*steps, Step(goal=self._home)] if steps else [])

    def _get_pose(self, stop: _Stop | None) -> Array:
        return self._solutions[stop.target][stop.solution] if stop else self._home

    def _time_line(self, start: _Stop | None, goal: _Stop | None) -> float:
        line = JointPath.through([self._get_pose(start), self._get_pose(goal)])
        return retime(line, self._arm, torque_margin=MARGIN).duration if line.moves else 0.0

    def _extend(self, route: _Route, ceiling: float) -> Iterator[_Route]:
        last = route.stops[-1] if route.stops else None
        if (whole := route.seconds + self._time_move(last, None)) >= ceiling:
            return
        yield route._replace(seconds=whole)
        for target in set(range(len(self._targets))) - {stop.target for stop in route.stops}:
            for stop in (_Stop(target, solution) for solution in range(len(self._solutions[target]))):
                seconds = route.seconds + self._time_move(last, stop) + self._targets[target].dwell
                yield from self._extend(_Route(seconds, (*route.stops, stop)), ceiling)


def search_exhaustively(cell: Cell, task: Task, ceiling: float) -> tuple[float, int]:
    """Return the least duration under a ``ceiling``, and how many programs went through the pipeline for that."""
    first, second = (_ArmRoutes(cell, task, arm, ceiling) for arm in range(2))
    everything = frozenset(range(len(task.targets)))

    def list_pairs(some: Sequence[_Route], others: Sequence[_Route]) -> Iterator[tuple[float, _Route, _Route]]:
        """In the order of the longer route's time."""
        seen: tuple[list[_Route], list[_Route]] = ([], [])
        for route, side in heapq.merge(zip(some, itertools.repeat(0)), zip(others, itertools.repeat(1))):
            seen[side].append(route)
            yield from ((route.seconds, *((other, route) if side else (route, other))) for other in seen[1 - side])

    splits = (
        list_pairs(routes, second.by_targets.get(everything - own, [])) for own, routes in first.by_targets.items()
    )
    best, count = math.inf, 0
    for seconds, a, b in itertools.islice(heapq.merge(*splits), _MOST_PROGRAMS):
        if seconds >= best * (1 - _RESOLUTION):
            break
        solution, count = attempt(cell, Task([first.make_job(a), second.make_job(b)])), count + 1
        best = best if isinstance(solution, InfeasibleError) else min(best, solution.duration or 0.0)
    return best, count


def compare(seed: int, count: int | None = None) -> Comparison:
    (cell, task), began = make_small_problem(seed, count), time.perf_counter()
    solution, planning = attempt(cell, task), time.perf_counter() - began
    if isinstance(solution, InfeasibleError):
        return Comparison(math.inf, 0.0, planning, math.nan, 0, 0)
    assert solution.plan and solution.duration
    faults = verify_plan(cell, solution.plan, CLEARANCE, MARGIN, 2000)
    best, programs = search_exhaustively(cell, task, 1.02 * solution.duration)
    return Comparison(solution.duration, solution.figures["lower_bound"], planning, best, programs, len(faults))


def exhaustive(problems: int = 30, first_seed: int = 100) -> Result:
    seeds = range(first_seed, first_seed + problems)
    found, rows = dict(zip(seeds, on_all_cores(compare, seeds), strict=True)), []
    for name, is_puma in (("Two SCARAs", False), ("Two PUMAs", True)):
        ours, bound, planning, best, programs, faults = np.transpose(
            [found[k] for k in seeds if (k % 3 == 2) == is_puma]
        )
        excess = np.where(np.isfinite(best), ours / best - 1, np.nan)
        counts = [len(ours), np.isinf(ours).sum(), (faults > 0).sum(), (excess <= 0.03).sum()]
        rows.append(
            [
                name,
                *map(str, counts),
                f"{np.nanmedian(excess):z.2%}, {np.nanmax(excess):z.2%}",
                f"{np.median(bound / ours):.0%}, {(bound > best).sum()}",
                f"{np.median(planning):.1f} s",
                f"{programs.sum():,.0f}, {(programs == _MOST_PROGRAMS).sum()}",
            ]
        )
    method = (
        f"{problems} seeded problems of four to seven targets between two arms, with dwells of up to 0.5 s. The search "
        "lists every assignment, order and inverse solution. It plans them as programs of steps, in the order of the "
        f"longer route's time alone on straight paths, until that is within {_RESOLUTION:.1%} of the best duration. "
        "coal and Pinocchio check our plans. Two problems run at a time."
    )
    header = ["", "Problems", "Refused", "Faulty", "Within 3%", "Over the best: median, worst"]
    header += ["Bound over duration; bounds over the best", "Planning", "Programs planned; searches cut short"]
    return Result("Targets: beside exhaustive search", method, header, rows)


BENCHMARKS = [exhaustive]
