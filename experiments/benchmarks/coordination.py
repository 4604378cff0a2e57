"""Coordination on random and planted cells, beside brute force, and beside toppra with a scan of start delays."""

import functools
import itertools
import math
import time
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple, TypeVar

import numpy as np

from experiments.benchmarks.brute_force import finds_no_way, soonest
from experiments.benchmarks.cells import colliding_cell, shared_zone
from experiments.benchmarks.measure import Result, verify_plan
from experiments.benchmarks.peers import BroadPhase, PeerArm, PeerCell, toppra_trajectory
from experiments.benchmarks.planted import KINDS, planted_cell
from experiments.papers.stopwatch import best_time
from planners import Solution, Task, plan
from planners.coordination.verification.refusal import UNSURE
from planners.timing.nominal import nominal_timings
from sim import ArmduetWarning, Cell, InfeasibleError, JointPath, simulate
from sim.arrays import Array

CLEARANCE, MARGIN = 0.02, 0.1
MODELS = ["scara", "puma560", "ur5"]
BRUTE_STEP = 0.005
_SCAN_STEP = 0.002

Found = TypeVar("Found")


class Refusal(NamedTuple):
    """Whether the planner said that it is ``proved``, and whether brute force has ``confirmed`` it."""

    proved: bool
    confirmed: bool


class Outcome(NamedTuple):
    """``delay`` and ``sequential`` are those methods' durations, infinite where they have no plan."""

    duration: float
    gap: float
    delay: float
    sequential: float
    verified: bool
    contact: bool


class PlantedOutcome(NamedTuple):
    """Our ``duration`` and ``bound``, as shares of the planted duration, are NaN if the cell was refused."""

    kind: str
    duration: float
    bound: float
    verified: bool
    seconds: float


def attempt(cell: Cell, task: Task | Sequence[JointPath], **options: object) -> Solution | InfeasibleError:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmduetWarning)
        try:
            return plan(cell, task, "coordinate", **{"clearance": CLEARANCE, "torque_margin": MARGIN, **options})
        except InfeasibleError as error:
            return error


def checked_refusal(cell: Cell, task: Task, error: InfeasibleError) -> Refusal:
    return Refusal(UNSURE not in str(error), finds_no_way(cell, nominal_timings(cell, task, MARGIN), CLEARANCE))


def _describe_refusals(results: Sequence[object]) -> str:
    refusals = [result for result in results if isinstance(result, Refusal)]
    proved, confirmed = np.reshape(refusals, (-1, 2)).sum(axis=0).astype(int)
    return f"{len(refusals)} ({proved}, {confirmed})" if refusals else "0"


def on_all_cores(work: Callable[[int], Found], seeds: Sequence[int]) -> list[Found]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(work, seeds))


def random_cell(arms: Sequence[int], seed: int) -> tuple[Cell, Task]:
    """Every other one sweeps twice."""
    models = np.random.default_rng(seed).choice(MODELS, arms[seed // 2 % len(arms)]).tolist()
    return colliding_cell(seed, models, 1 + seed % 2)


def outcome(arms: Sequence[int], seed: int) -> Outcome | Refusal:
    cell, task = random_cell(arms, seed)
    solution = attempt(cell, task)
    if isinstance(solution, InfeasibleError):
        return checked_refusal(cell, task, solution)
    others = [attempt(cell, task, method=method) for method in ("delay", "sequential")]
    delay, sequential = (getattr(other, "duration", math.inf) for other in others)
    verified = not verify_plan(cell, solution.plan or (), CLEARANCE, MARGIN, steps=1000)
    contact = bool(simulate(cell, solution.controller, solution.start).contacts)
    return Outcome(solution.duration or 0.0, solution.figures["gap"], delay, sequential, verified, contact)


def quality() -> Result:
    rows = []
    for label, arms, count in (("2", [2], 200), ("3 or 4", [3, 4], 60)):
        results = on_all_cores(functools.partial(outcome, arms), range(count))
        duration, gap, delay, sequential, verified, contact = np.array([r for r in results if isinstance(r, Outcome)]).T
        row = [label, str(count), _describe_refusals(results), f"{verified.sum():.0f}", f"{contact.sum():.0f}"]
        row.append(f"{np.median(gap):.2%}, {gap.max():.2%}")
        for other in (delay, sequential):
            saved = 1 - (duration / other)[np.isfinite(other)]
            row.append(f"{saved.mean():.1%}, {saved.max():.1%} ({np.isinf(other).sum()} have none)")
        rows.append(row)
    method = (
        "Seeded cells of SCARAs, PUMAs and UR5s that collide if started together. The brackets count the\n"
        "refusals given as proved, and those that brute force confirms. Plans are verified by coal and Pinocchio,\n"
        "and run in the engine. Time saved is the mean and the most."
    )
    header = ["Arms", "Cells", "Refused", "Verified", "Contacts", "Gap: median, worst"]
    return Result("Coordination: quality", method, [*header, "Saved on delays", "Saved on one at a time"], rows)


def planted_outcome(seed: int) -> PlantedOutcome:
    known, began = planted_cell(seed), time.perf_counter()
    solution = attempt(known.cell, [trajectory.path for trajectory in known.plan], clearance=known.clearance)
    seconds = time.perf_counter() - began
    if isinstance(solution, InfeasibleError):
        return PlantedOutcome(known.kind, math.nan, math.nan, False, seconds)
    verified = not verify_plan(known.cell, solution.plan or (), known.clearance, MARGIN, steps=400)
    duration, bound = np.array([solution.duration, solution.figures["lower_bound"]]) / known.duration
    return PlantedOutcome(known.kind, duration, bound, verified, seconds)


def planted() -> Result:
    results, rows = on_all_cores(planted_outcome, range(2000)), []
    for kind in KINDS:
        duration, bound, verified, seconds = np.array([result[1:] for result in results if result.kind == kind]).T
        counts = [len(duration), np.isnan(duration).sum(), (bound > 1).sum(), int(verified.sum())]
        gaps = duration / bound - 1
        spreads = [
            f"{np.nanmedian(gaps):.2%}, {np.nanmax(gaps):.2%}",
            f"{np.median(seconds):.2f} s, {seconds.max():.1f} s",
        ]
        rows.append([kind, *map(str, counts), *spreads])
    method = (
        "Seeded cells built round a timing that is proved safe with 0.2 to 5 mm to spare beyond the clearance:\n"
        "half of them with 0.2 mm. Our plans are verified by coal and Pinocchio."
    )
    header = ["Kind", "Cells", "Refused", "Bound over the planted time", "Verified", "Gap: median, worst"]
    return Result("Coordination: planted solutions", method, [*header, "Planning: median, worst"], rows)


def bound_and_brute_force(seed: int, step: float = BRUTE_STEP) -> tuple[float, float]:
    """In seconds, and infinite where there is said to be no timing."""
    cell, task = random_cell([2], seed)
    solution = attempt(cell, task)
    bound = math.inf if isinstance(solution, InfeasibleError) else solution.figures["lower_bound"]
    return bound, soonest(cell, nominal_timings(cell, task, MARGIN), CLEARANCE, step)


def bounds() -> Result:
    ours, brute = np.transpose(on_all_cores(bound_and_brute_force, range(100)))
    both = np.isfinite(ours) & np.isfinite(brute)
    excess = 1000 * (ours[both] - brute[both])
    counts = [len(ours), (np.isinf(ours) & np.isinf(brute)).sum(), (np.isinf(ours) != np.isinf(brute)).sum()]
    method = (
        "The first 100 of the two-arm cells above. Brute force tries every way in which the arms can move at their\n"
        f"own fastest speeds or stand still, in steps of {1000 * BRUTE_STEP:g} ms. The bound never sees our plan."
    )
    header = ["Cells", "Both find no timing", "Only one does", "Bound less brute force: least, median, most"]
    spread = ", ".join(f"{value:+.1f}" for value in np.percentile(excess, [0, 50, 100]))
    return Result("Coordination: the bound", method, header, [[*map(str, counts), f"{spread} ms"]])


def scan_delays(peer: BroadPhase, motions: Sequence[Callable[[Array], Array]], durations: Sequence[float]) -> float:
    """The least total time among two arms' start delays 2 ms apart, checked by coal every 2 ms.

    A delay is dropped at its first collision, which is looked for first where the last delays had theirs.
    """
    poses = [
        motion(np.arange(0, end + _SCAN_STEP, _SCAN_STEP).clip(max=end))
        for motion, end in zip(motions, durations, strict=True)
    ]
    starts = [np.maximum([-delay, delay], 0) for delay in range(-len(poses[1]), len(poses[0]) + 1)]
    last_hit = {True: 0, False: 0}
    for start in sorted(starts, key=lambda start: (_SCAN_STEP * start + durations).max()):
        steps, second_waits = np.arange((start + [len(own) for own in poses]).max()), bool(start[1])
        q = np.hstack([own[np.clip(steps - wait, 0, len(own) - 1)] for own, wait in zip(poses, start, strict=True)])
        nearest_first = np.argsort(np.abs(steps - last_hit[second_waits])).tolist()
        hit = next(
            (step for step in itertools.chain(nearest_first[::16], nearest_first) if peer.collides(q[step])), None
        )
        if hit is None:
            return float((_SCAN_STEP * start + durations).max())
        last_hit[second_waits] = hit
    return math.inf


def toppra_and_scan(cell: Cell, task: Task, peer: BroadPhase) -> float:
    timed = [
        toppra_trajectory(path(path.knots), arm.limits.velocity, 1000, peer=PeerArm(arm), margin=MARGIN)
        for arm, path in zip(cell.arms, task.paths, strict=True)
    ]
    return scan_delays(peer, timed, [one.duration for one in timed])


def speed() -> Result:
    rows = []
    for seed in range(6):
        cell, task = colliding_cell(seed, ["ur10"] * 2)
        ours = functools.partial(attempt, cell, task)
        theirs = functools.partial(toppra_and_scan, cell, task, BroadPhase(PeerCell(cell, tolerance=None), CLEARANCE))
        durations = getattr(ours(), "duration", math.inf), theirs()
        our_time, their_time = best_time(ours, 3), best_time(theirs, 3)
        times = [f"{our_time:.3f} s", f"{their_time:.3f} s", f"{their_time / our_time:.1f}×"]
        rows.append([*times, *(f"{one:.3f} s" if one < math.inf else "none" for one in durations)])
    method = (
        "The first six cells of two UR10s. The peer is toppra, then a 2 ms scan of start delays from Python, with\n"
        "coal's broad phase and an early exit. It checks every 2 ms, and gives no bound."
    )
    return Result("Coordination: speed", method, ["armduet", "Peer", "Ratio", "Our motion", "The peer's"], rows)


def _scaling_row(cells: Sequence[tuple[Cell, Task]], budget: float | None = None) -> list[str]:
    results: list[Refusal | list[float]] = []
    for cell, task in cells:
        began = time.perf_counter()
        solution = attempt(cell, task, time_budget=budget)
        if isinstance(solution, InfeasibleError):
            results.append(checked_refusal(cell, task, solution))
        else:
            results.append([time.perf_counter() - began, solution.figures["regions"], solution.figures["gap"]])
    tracemalloc.start()
    attempt(*cells[0], time_budget=budget)
    memory = f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
    tracemalloc.stop()
    seconds, regions, gaps = np.transpose([result for result in results if isinstance(result, list)])
    times, spread = f"{np.median(seconds):.2f} s, {seconds.max():.2f} s", f"{np.median(gaps):.2%}, {gaps.max():.2%}"
    return [_describe_refusals(results), f"{np.median(regions):.0f}", times, memory, spread]


def scaling() -> Result:
    rows = []
    attempt(*shared_zone(4, 2))  # so that no row pays for loading compiled code
    for arms, passes in ((2, 1), (2, 10), (4, 1), (8, 1)):
        cells = [colliding_cell(seed, ["puma560", "ur5"] * (arms // 2), passes) for seed in range(5)]
        rows.append([f"ring of {arms}, {passes}× the path", "none", *_scaling_row(cells)])
    for (arms, visits), budget in itertools.product(((4, 3), (6, 2), (8, 2)), (None, 3.0)):
        cells = [shared_zone(arms, visits, seed) for seed in range(5)]
        rows.append(
            [f"zone of {arms}, {visits} visits", f"{budget:g} s" if budget else "none", *_scaling_row(cells, budget)]
        )
    method = (
        "The first five seeds a row. In a ring of PUMAs and UR5s only neighbours meet; in a zone, every PUMA wants\n"
        "the same spot. Refusals are counted as above. Memory is the first seed's."
    )
    header = ["Cell", "Budget", "Refused", "Regions", "Planning: median, worst", "Peak memory", "Gap: median, worst"]
    return Result("Coordination: scaling", method, header, rows)


BENCHMARKS = [quality, planted, bounds, speed, scaling]
