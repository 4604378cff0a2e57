"""Programs of steps: beside brute force, before a referee, under stalls, and by how long they take to plan."""

import math
import time
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from experiments.benchmarks import slides
from experiments.benchmarks.cells import meeting_cell
from experiments.benchmarks.coordination import MARGIN, attempt, on_all_cores
from experiments.benchmarks.measure import Result
from experiments.benchmarks.programs import Referee, random_program
from planners import Job, Solution, Step, Task
from sim import ArmduetWarning, Cell, InfeasibleError, Mismatch, Stall, simulate

_JERK = 300.0
_DWELL = 0.2
_INTERLOCKED = {"execution": "interlocked"}
_WAYS: dict[str, dict[str, object]] = {
    "Interlocked": {**_INTERLOCKED},
    "Zone interlocks": {**_INTERLOCKED, "interlocks_per_region": 1},
    "One arm moves at a time": {"method": "sequential"},
}


def _spread(values: list[float], form: str) -> list[str]:
    return [form.format(value) for value in np.percentile(values, [50, 90, 100])]


def brute_force(programs: int = 40) -> Result:
    errors, bounds = [], []
    for seed in range(programs):
        random = np.random.default_rng([seed, 20])
        reaches, dwells = random.uniform(slides.NEAR, slides.FAR, 2).tolist(), random.uniform(0, 1, 2).tolist()
        steps = [[Step(goal=[x]), Step(dwell=t), Step(goal=[0])] for x, t in zip(reaches, dwells, strict=True)]
        solution = attempt(slides.facing_slides(), Task([Job(start=np.zeros(1), steps=own) for own in steps], cycles=3))
        assert isinstance(solution, Solution)
        best = slides.least_period(reaches, dwells)
        errors.append(abs(solution.figures["cycle_time"] / best - 1))
        bounds.append(1 - solution.figures["cycle_time_bound"] / best)
    method = (
        f"{programs} programs in which two carriages on one rail each go out to where the other goes, dwell and come "
        "back, over and over. Brute force tries every delay between them, in steps of 1 ms."
    )
    rows = [["Cycle time is off by", *_spread(errors, "{:.2%}")], ["Its bound is under by", *_spread(bounds, "{:.2%}")]]
    return Result("Cycle time beside brute force", method, ["", "Median", "90th percentile", "Worst"], rows)


class _Checked(NamedTuple):
    """By the referee: the least ``room`` in metres, the greatest ``share`` of a limit, and a part's ``error``."""

    room: float
    share: float
    contacts: int
    error: float


def make_seeded_program(seed: int) -> tuple[Cell, Task]:
    """Four arms have six steps each, and fewer have twelve."""
    arms, cycles, jerk = 2 + seed % 3, 1 + seed % 2, _JERK if seed % 4 > 1 else None
    return random_program(arms, 1000 + seed, cycles, jerk, whole=arms < 4 or seed % 5 == 0)


def _checked(seed: int) -> list[_Checked | None]:
    """Timed, and then interlocked with stalls. None is a refusal."""
    (cell, task), random, found = make_seeded_program(seed), np.random.default_rng([seed, 21]), list[_Checked | None]()
    for options in ({}, _INTERLOCKED):
        solution = attempt(cell, task, **options)
        if isinstance(solution, InfeasibleError):
            found.append(None)
            continue
        stalls = {
            arm.name: Stall(random.uniform(0, solution.duration or 0), random.uniform(0.1, 1)) for arm in cell.arms
        }
        with warnings.catch_warnings(action="ignore", category=ArmduetWarning):
            log = simulate(
                cell, solution.controller, solution.start, mismatch=Mismatch(stall=stalls if options else {})
            )
        as_run, as_planned = Referee(cell, task, solution, log), Referee(cell, task, solution)
        room = (as_run if options else as_planned).least_room()
        found.append(_Checked(room, as_planned.worst_share(MARGIN), len(log.contacts), as_run.part_error()))
    return found


def safety(programs: int = 100) -> Result:
    rows = []
    each_way = zip(*on_all_cores(_checked, range(programs)), strict=True)
    for name, found in zip(("Timed", "Interlocked, with stalls"), each_way, strict=True):
        room, share, contacts, error = np.transpose([one for one in found if one])
        counts = [found.count(None), (room < 0).sum(), (share > 1.001).sum(), (contacts > 0).sum()]
        rows.append([name, *map(str, counts), f"{1000 * error.max():.3f} mm"])
    method = (
        f"{programs} seeded programs for two to four PUMAs, UR5s and SCARAs round one table. Each arm brings a part to "
        "the middle and takes one away in twelve steps, or in most cells of four only brings one, in six. Half of the "
        "programs repeat once, and half have jerk limits. coal measures arms and parts: in the timed plan, and in the "
        "interlocked run, in which every arm stalls for 0.1 to 1 s. Pinocchio checks torques with the loads."
    )
    header = ["Execution", "Refused", "Inside the clearance", "Over a limit", "Contacts", "Worst part's error"]
    return Result("Work cycles before a referee", method, header, rows)


def _seconds(program: tuple[Cell, Task], options: Mapping[str, object]) -> float:
    (cell, task), began = program, time.perf_counter()
    attempt(cell, task, **options)
    return time.perf_counter() - began


def speed(programs: int = 8) -> Result:
    for options in ({}, _INTERLOCKED):
        _seconds(random_program(2, 0, 2, _JERK), options)  # whatever is left to compile
    rows = []
    for arms in (2, 4):
        for name, jerk, options in (("timed", None, {}), ("interlocked, with jerk limits", _JERK, _INTERLOCKED)):
            seconds = [_seconds(random_program(arms, 2000 + k, 3, jerk), options) for k in range(programs)]
            longer = [_seconds(random_program(arms, 2000, cycles, jerk), options) for cycles in (3, 30, 60)]
            figures = [np.median(seconds), max(seconds), *longer]
            rows.append([f"{arms} arms, {name}", *(f"{value:.1f} s" for value in figures)])
    method = (
        f"Seconds to plan {programs} such programs of twelve steps an arm and three cycles, with the search for paths, "
        "the proof and the bound. The last columns are the first of them, with more and more cycles."
    )
    return Result("Planning a work cycle", method, ["", "Median", "Worst", "3 cycles", "30", "60"], rows)


def _periods(seed: int) -> list[float]:
    """The timed plan's and its bound, and then each way's; NaN where there is none."""
    cell, task = random_program(2 + seed % 3, 3000 + seed, 3)
    timed, *others = (getattr(attempt(cell, task, **options), "figures", {}) for options in ({}, *_WAYS.values()))
    keys = ("cycle_time", "cycle_time_bound", "sequential_cycle_time")
    return [*(timed.get(key, math.nan) for key in keys), *(one.get("cycle_time", math.nan) for one in others)]


def cost(programs: int = 18) -> Result:
    periods = np.array(on_all_cores(_periods, range(programs)))
    possible = periods[~np.isnan(periods[:, 0])]
    rows = []
    names = ["Lower bound", "One arm's whole cycle at a time", *_WAYS]
    for name, ratios in zip(names, (possible[:, 1:] / possible[:, :1]).T, strict=True):
        figures = [f"{ratio:.3f}" for ratio in np.nanpercentile(ratios, [0, 50, 100])]
        rows.append([name, *figures, str(np.isnan(ratios).sum())])
    method = (
        f"Cycle times as multiples of the timed plan's, in the {len(possible)} of {programs} such programs of twelve "
        "steps an arm that have one. Zone interlocks are `interlocks_per_region = 1`. Programs that a way refuses are "
        "counted, and left out of its figures."
    )
    return Result("Cycle time by way of running", method, ["", "Least", "Median", "Greatest", "Refused"], rows)


def time_as_paths_and_as_steps(seed: int) -> list[float]:
    """Seconds for one cell's job: as goals, as one step each, and with a dwell after that step, less the dwell."""
    cell, task = meeting_cell(seed, ["puma560", "ur5"], swap=seed % 2 == 1)
    durations = [getattr(attempt(cell, task), "duration", math.nan)]
    for dwells in ([], [Step(dwell=_DWELL)]):
        steps = Task([Job(start=job.start, steps=[Step(goal=job.goal), *dwells]) for job in task.jobs])
        durations.append(getattr(attempt(cell, steps), "duration", math.nan) - _DWELL * len(dwells))
    return durations


def paths_as_steps(cells: int = 50) -> Result:
    as_goals, *others = np.transpose(on_all_cores(time_as_paths_and_as_steps, range(cells)))
    rows = []
    for name, durations in zip(("One step each", "That step, and then a dwell"), others, strict=True):
        ratios = durations / as_goals
        counts = [np.isnan(durations).sum(), (np.abs(ratios - 1) <= 0.01).sum()]
        rows.append([name, *map(str, counts), *(f"{ratio:.3f}" for ratio in np.nanpercentile(ratios, [50, 100]))])
    method = (
        f"{cells} seeded cells of a PUMA and a UR5 whose straight paths collide; half are swaps. Given as starts and "
        f"goals, {np.isnan(as_goals).sum()} are refused. The table has the same jobs as steps, with their durations "
        "over those, less the dwell."
    )
    return Result("The same job as goals and as steps", method, ["", "Refused", "Within 1%", "Median", "Worst"], rows)


BENCHMARKS = [brute_force, safety, speed, cost, paths_as_steps]
