"""Coordination on random cells, and beside toppra with a scan of start delays."""

import functools
import itertools
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from experiments.benchmarks.cells import colliding_cell
from experiments.benchmarks.measure import Result, verify_plan
from experiments.benchmarks.peers import PeerArm, PeerCell, toppra_trajectory
from experiments.papers.stopwatch import best_time
from planners import Solution, Task, plan
from sim import ArmduetWarning, Cell, InfeasibleError, simulate
from sim.arrays import Array

CLEARANCE, MARGIN = 0.02, 0.1
MODELS = ["scara", "puma560", "ur5"]


class Outcome(NamedTuple):
    """``delay`` and ``sequential`` are those methods' durations, infinite where they have no plan."""

    duration: float
    gap: float
    delay: float
    sequential: float
    verified: bool
    contact: bool


def attempt(cell: Cell, task: Task, **options: object) -> Solution | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmduetWarning)
        try:
            return plan(cell, task, "coordinate", clearance=CLEARANCE, torque_margin=MARGIN, **options)
        except InfeasibleError as error:
            if "may exist" in str(error):
                raise  # skipping a cell is fair only if it truly has no timing
            return None


def solvable_cells(models: Callable[[int], Sequence[str]], passes: int = 0) -> Iterator[tuple[Cell, Task, Solution]]:
    """Cells from seeds 0, 1, 2... without those that have no timing. By default every other one sweeps twice."""
    for seed in itertools.count():
        cell, task = colliding_cell(seed, models(seed), passes or 1 + seed % 2)
        if solution := attempt(cell, task):
            yield cell, task, solution


def outcomes(arms: Sequence[int], count: int) -> Iterator[Outcome]:
    def models(seed: int) -> list[str]:
        return np.random.default_rng(seed).choice(MODELS, arms[seed // 2 % len(arms)]).tolist()

    for cell, task, solution in itertools.islice(solvable_cells(models), count):
        others = [attempt(cell, task, method=method) for method in ("delay", "sequential")]
        delay, sequential = ((other and other.duration) or np.inf for other in others)
        verified = not verify_plan(cell, solution.plan or (), CLEARANCE, MARGIN, steps=1000)
        contact = bool(simulate(cell, solution.controller, solution.start).contacts)
        yield Outcome(solution.duration or 0.0, solution.figures["gap"], delay, sequential, verified, contact)


def quality() -> Result:
    rows = []
    for label, arms, count in (("2", [2], 200), ("3 or 4", [3, 4], 50)):
        duration, gap, delay, sequential, verified, contact = np.array(list(outcomes(arms, count))).T
        row = [
            label,
            str(count),
            f"{verified.sum():.0f}",
            f"{contact.sum():.0f}",
            f"{np.median(gap):.2%}, {gap.max():.2%}",
        ]
        for other in (delay, sequential):
            saved = 1 - (duration / other)[np.isfinite(other)]
            row.append(f"{saved.min():.1%}, {saved.mean():.1%}, {saved.max():.1%} ({np.isinf(other).sum()} have none)")
        rows.append(row)
    method = (
        "Seeded cells of SCARAs, PUMAs and UR5s that collide if started together and have some timing. Plans are\n"
        "verified by coal and Pinocchio, and run in the engine. Time saved is the least, mean and most."
    )
    header = [
        "Arms",
        "Cells",
        "Verified",
        "Contacts",
        "Gap: median, worst",
        "Saved on delays",
        "Saved on one at a time",
    ]
    return Result("Coordination: quality", method, header, rows)


def scan_delays(
    peer: PeerCell, motions: Sequence[Callable[[Array], Array]], durations: Sequence[float], clearance: float
) -> float:
    """The least total time among two arms' start delays 2 ms apart, checked by coal every 2 ms."""
    delays = np.arange(-durations[1], durations[0], 0.002)
    starts = np.column_stack([np.maximum(-delays, 0), np.maximum(delays, 0)])
    for start in sorted(starts, key=lambda start: (start + durations).max()):
        t = np.arange(0, (start + durations).max(), 0.002)
        q = np.hstack([motions[k](np.clip(t - start[k], 0, durations[k])) for k in range(2)])
        if all(peer.distance(row) >= clearance for row in q):
            return float((start + durations).max())
    return np.inf


def toppra_and_scan(cell: Cell, task: Task, peer: PeerCell) -> float:
    timed = [
        toppra_trajectory(path(path.knots), arm.limits.velocity, 1000, peer=PeerArm(arm), margin=MARGIN)
        for arm, path in zip(cell.arms, task.paths, strict=True)
    ]
    return scan_delays(peer, timed, [one.duration for one in timed], CLEARANCE)


def speed() -> Result:
    rows = []
    for cell, task, solution in itertools.islice(solvable_cells(lambda _: ["ur10"] * 2, passes=1), 5):
        peer, ours = PeerCell(cell, tolerance=None), best_time(functools.partial(attempt, cell, task), 3)
        began = time.perf_counter()
        duration = toppra_and_scan(cell, task, peer)
        theirs = time.perf_counter() - began
        rows.append(
            [
                f"{ours:.3f} s",
                f"{theirs:.1f} s",
                f"{theirs / ours:.0f}×",
                f"{solution.duration:.3f} s",
                f"{duration:.3f} s",
            ]
        )
    method = "Five cells of two UR10s. The peer is toppra, then a 2 ms scan of start delays with coal, from Python."
    return Result("Coordination: speed", method, ["armduet", "Peer", "Ratio", "Our motion", "The peer's"], rows)


def scaling() -> Result:
    rows = []
    for arms, passes in ((2, 1), (2, 10), (4, 1), (6, 1), (8, 1)):
        results = []
        cells = solvable_cells(lambda _, count=arms: ["puma560", "ur5"] * (count // 2), passes)  # type: ignore[misc]
        for cell, task, solution in itertools.islice(cells, 5):
            work = functools.partial(attempt, cell, task)
            seconds = best_time(work, 1)
            tracemalloc.start()
            work()
            results.append(
                [seconds, tracemalloc.get_traced_memory()[1], solution.figures["regions"], solution.figures["gap"]]
            )
            tracemalloc.stop()
        median, worst = np.median(results, axis=0), np.max(results, axis=0)
        times = f"{median[0]:.2f} s, {worst[0]:.2f} s"
        rows.append([str(arms), f"{passes}×", f"{median[2]:.0f}", times, f"{worst[1] / 1e6:.0f} MB", f"{worst[3]:.2%}"])
    header = ["Arms", "Path length", "Regions", "Planning: median, worst", "Peak memory", "Worst gap"]
    return Result("Coordination: scaling", "PUMAs and UR5s in a ring; five cells a row.", header, rows)


BENCHMARKS = [quality, speed, scaling]
