"""Interlocked arms under random faults beside timed ones, with coal as the judge; and what interlocks cost."""

import functools
import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experiments.benchmarks.coordination import CLEARANCE, attempt, on_all_cores, random_cell
from experiments.benchmarks.measure import Result
from experiments.benchmarks.peers import PeerCell
from planners import Solution
from sim import ArmduetWarning, Cell, Controller, InfeasibleError, Mismatch, Proximity, RunLog, Stall, State, simulate
from sim.arrays import Array
from sim.mismatch import prepare_controller

_ARMS = [2, 3, 4]
_RUNS_A_CELL = 8
_GOAL_TOLERANCE = 1e-3


class Faulted(NamedTuple):
    """One run: coal's ``least`` distance in metres, and whether it had a ``contact`` and ``arrived``."""

    least: float
    contact: bool
    arrived: bool


class _UntilContact(Controller):
    """Nothing after a crash is of interest."""

    def __init__(self, cell: Cell, controller: Controller) -> None:
        self._controller, self._proximity = controller, Proximity(cell)

    def reset(self, dt: float) -> None:
        self._controller.reset(dt)

    def torques(self, t: float, state: State) -> Array:
        return self._controller.torques(t, state)

    def done(self, t: float, state: State) -> bool:
        return self._controller.done(t, state) or (round(t * 1000) % 20 == 0 and self._proximity.distance(state.q) < 0)


def random_faults(cell: Cell, duration: float, seed: int, **more: float) -> Mismatch:
    """Each arm has each fault with even odds. All masses are 10% over or under the model's."""
    generator = np.random.default_rng([seed, 17])

    def some() -> list[str]:
        return [arm.name for arm in cell.arms if generator.random() < 0.5]

    return Mismatch(
        mass_scale=float(generator.choice([0.9, 1.1])),
        late_start={name: generator.uniform(0, 2) for name in some()},
        stall={name: Stall(generator.uniform(0, duration + 1), generator.uniform(0.1, 1)) for name in some()},
        speed_override={name: generator.uniform(0.3, 1) for name in some()},
        **more,  # type: ignore[arg-type]
    )


def faulted(
    cell: Cell, solution: Solution, mismatch: Mismatch, peer: PeerCell, tolerance: float = _GOAL_TOLERANCE
) -> Faulted:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmduetWarning)
        controller = _UntilContact(cell, prepare_controller(cell, solution.controller, mismatch))
        plant = replace(mismatch, late_start={}, stall={}, speed_override={})
        log = simulate(cell, controller, solution.start, mismatch=plant, max_settle=2.0)
    goal = np.concatenate([trajectory.path(1.0) for trajectory in solution.plan or ()])
    least = _least_by_coal(peer, log)
    return Faulted(least, least <= 0 or bool(log.contacts), bool(np.abs(log.q[-1] - goal).max() < tolerance))


def _least_by_coal(peer: PeerCell, log: RunLog) -> float:
    """Every step in which the arms could be near: no point of these cells closes at over 12 m/s."""
    least, step = math.inf, 0
    while step < len(log.t) and least > 0:
        distance = peer.distance(log.q[step])
        least = min(least, distance)
        step += max(int((distance - min(least, CLEARANCE)) / (12 * log.t[1])), 1)
        while step < len(log.t) - 1 and np.abs(log.v[step]).max() < 1e-6:
            step += 1
    return least


def _cell_with_faults(seed: int) -> list[tuple[Faulted, Faulted]] | str:
    cell, task = random_cell(_ARMS, seed)
    timed, interlocked = attempt(cell, task), attempt(cell, task, execution="interlocked")
    if isinstance(timed, InfeasibleError) or isinstance(interlocked, InfeasibleError):
        return "timing" if isinstance(timed, InfeasibleError) else "interlock"
    peer, runs = PeerCell(cell, tolerance=None), []
    for run in range(_RUNS_A_CELL):
        mismatch = random_faults(cell, timed.duration or 0.0, _RUNS_A_CELL * seed + run)
        runs.append((faulted(cell, interlocked, mismatch, peer), faulted(cell, timed, mismatch, peer)))
    return runs


def safety(cells: int = 180) -> Result:
    found = on_all_cores(_cell_with_faults, range(cells))
    runs = np.array([pair for own in found if not isinstance(own, str) for pair in own])
    rows = []
    for name, (least, contact, arrived) in zip(("Interlocked", "Timed"), runs.transpose(1, 2, 0), strict=True):
        counts = [contact.sum(), (least < CLEARANCE - 1e-3).sum(), ((1 - arrived) * (1 - contact)).sum()]
        rows.append([name, *(f"{count:.0f}" for count in counts), f"{1000 * max(least.min(), 0):.2f} mm"])
    method = (
        f"{len(runs):,} runs: {_RUNS_A_CELL} in each of {cells} random cells of two to four SCARAs, PUMAs and UR5s, "
        f"less {found.count('timing')} that have no timing and {found.count('interlock')} more with no interlock. "
        "Each arm has even odds of a late start of up to 2 s, of a stall of 0.1 to 1 s, and of an override of 30 "
        "to 100%. All masses are 10% over or under the model's. The clearance is 20 mm, and coal measures it."
    )
    header = ["Execution", "Contacts", "Over 1 mm inside the clearance", "Goal missed otherwise", "Minimum distance"]
    return Result("Interlocks under faults", method, header, rows)


_WAYS: dict[str, dict[str, object]] = {
    "Interlocked": {"execution": "interlocked"},
    **{f"{n} a region": {"execution": "interlocked", "interlocks_per_region": n} for n in (4, 2, 1)},
    "One arm at a time": {"method": "sequential"},
}


def _durations(arms: list[int], seed: int) -> list[float]:
    """The timed plan's, and then each way's; NaN where there is none."""
    cell, task = random_cell(arms, seed)
    return [getattr(attempt(cell, task, **options), "duration", math.nan) for options in ({}, *_WAYS.values())]


def cost(cells: int = 120) -> Result:
    durations = np.array(on_all_cores(functools.partial(_durations, _ARMS), range(cells)))
    possible = durations[~np.isnan(durations[:, 0])]
    rows = []
    for name, excess in zip(_WAYS, (possible[:, 1:] / possible[:, :1] - 1).T, strict=True):
        figures = [f"{share:.1%}" for share in np.nanpercentile(excess, [50, 90, 100])]
        rows.append([name, *figures, str(np.isnan(excess).sum())])
    method = (
        f"How much longer an undisturbed run takes than the timed optimum, in the {len(possible)} of the first {cells} "
        "of those cells that have a timing. Cells that a way refuses are counted, and left out of its figures."
    )
    return Result("What interlocks cost", method, ["", "Median", "90th percentile", "Worst", "Refused"], rows)


def step() -> Result:
    seconds, seed = list[Array](), 0
    while len(seconds) < 10:
        cell, task = random_cell([4], seed := seed + 1)
        if isinstance(solution := attempt(cell, task, execution="interlocked"), Solution):
            mismatch = random_faults(cell, solution.duration or 0.0, seed)
            simulate(cell, solution.controller, solution.start, mismatch=mismatch)  # whatever is left to compile
            seconds.append(simulate(cell, solution.controller, solution.start, mismatch=mismatch).compute_seconds)
    every = np.concatenate(seconds)
    method = f"The controller's own time for four arms, over {len(every):,} steps of ten runs with faults as above."
    row = [f"{1000 * value:.2f} ms" for value in np.percentile(every, [50, 99, 99.9])]
    return Result("An interlocked step", method, ["Median", "99th percentile", "99.9th"], [row])


BENCHMARKS = [safety, cost, step]
