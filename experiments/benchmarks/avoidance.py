"""The two filters on random encounters, and the cost of a logged run."""

import functools
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from experiments.benchmarks.cells import colliding_cell
from experiments.benchmarks.coordination import on_all_cores
from experiments.benchmarks.measure import Result
from experiments.papers.stopwatch import best_time
from experiments.run.running import run_scenario
from experiments.run.writing import write_log
from experiments.scenario.loading import load_scenario
from planners import plan
from sim import ArmduetWarning, Mismatch, RunLog, simulate
from sim.engine.bullet.client import pybullet
from sim.engine.bullet.engine import BulletEngine

CLEARANCE = 0.02
PAIRS = [("puma560", "puma560"), ("ur5", "ur5"), ("puma560", "puma560"), ("puma560", "ur5"), ("scara", "scara")]


def encounters(
    planner: str, seeds: ArrayLike, mismatch: Mismatch | None = None, **bounds: float
) -> Iterator[tuple[tuple[str, str], RunLog]]:
    """Each arm's nominal motion is its fastest, so some joint is at full speed nearly all the way."""
    for seed in np.asarray(seeds).tolist():
        models = PAIRS[seed % len(PAIRS)]
        cell, task = colliding_cell(seed, models)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ArmduetWarning)
            solution = plan(cell, task, planner, clearance=CLEARANCE, patience=2.0, **bounds)
            log = simulate(cell, solution.controller, solution.start, mismatch=mismatch)
        yield models, log


def filters() -> Result:
    rows = []
    for planner in ("safety-filter", "repulsion"):
        results = list(encounters(planner, range(200)))
        logs = [log for _, log in results]
        steps = np.concatenate([log.compute_seconds for models, log in results if models == PAIRS[0]])
        counts = [
            sum(bool(log.contacts) for log in logs),
            sum(log.min_clearance < CLEARANCE - 0.001 for log in logs),
            sum(bool(log.report["deadlock"]) for log in logs),
            sum(bool(log.report.get("infeasible_steps")) for log in logs),
        ]
        least = f"{1000 * min(log.min_clearance for log in logs):.2f} mm"
        rows.append([planner, least, *map(str, counts), *(f"{1e3 * x:.2f} ms" for x in np.percentile(steps, [50, 99]))])
    method = (
        "200 seeded encounters of PUMAs, UR5s and SCARAs at full speed, each a collision without a filter.\n"
        "The filters' model of the arms is exact.\n"
        "The clearance is 20 mm. Counts are of runs. Step times are for two PUMAs, tracking controller included."
    )
    header = [
        "Planner",
        "Minimum distance",
        "Contact",
        "Over 1 mm inside",
        "Deadlock",
        "Infeasible step",
        "Median step",
    ]
    return Result("Avoidance", method, [*header, "99th percentile"], rows)


def _meet_wrong_model(mismatch: Mismatch, bounds: dict[str, float], seed: int) -> tuple[float, ...]:
    ((_, log),) = encounters("safety-filter", [seed], replace(mismatch, seed=seed), **bounds)
    step = float(np.median(log.compute_seconds))
    return log.min_clearance, bool(log.contacts), bool(log.report["deadlock"]), log.done_at or 0.0, step


def wrong_model() -> Result:
    heavy, typical = Mismatch(mass_scale=1.2, tool_mass=3.0), Mismatch(preset="typical")
    cases: list[tuple[str, Mismatch, dict[str, float]]] = [
        ("20% more mass, and a 3 kg tool", heavy, {}),
        ("The same", heavy, {"mass_error": 0.2, "tool_mass": 3.0}),
        ("Typical, with assumed drives", typical, {}),
        ("The same", typical, {"mass_error": 0.15, "deflection": 0.004}),
    ]
    rows = []
    for name, mismatch, bounds in cases:
        found = on_all_cores(functools.partial(_meet_wrong_model, mismatch, bounds), range(100, 200))
        least, contacts, deadlocks, durations, steps = np.array(found).T
        counts = [f"{flags.sum():.0f}" for flags in (contacts, least < CLEARANCE, deadlocks)]
        told = ", ".join(f"`{key} = {value:g}`" for key, value in bounds.items()) or "Nothing"
        medians = [f"{np.median(durations):.2f} s", f"{1000 * np.median(steps):.2f} ms"]
        rows.append([name, told, f"{1000 * max(least.min(), 0):.1f} mm", *counts, *medians])
    method = "The last 100 of those encounters under `safety-filter`, on plants that differ from its model."
    header = ["Plant", "The filter is told", "Minimum distance", "Contact", "Inside the clearance", "Deadlock"]
    return Result("Avoidance with a wrong model", method, [*header, "Median duration", "Median step"], rows)


def overhead() -> Result:
    slow = {"arm.0.path.duration": 10, "arm.1.path.duration": 10, "expect.max_duration": 99}
    scenario = load_scenario("puma-crossing", slow)
    run = run_scenario(scenario)
    assert run.log is not None
    cell, log = scenario.cell, run.log

    def bare() -> None:
        with BulletEngine(cell, 0.001) as world:
            world.place(log.q[0])
            client, mode = world.client, pybullet.TORQUE_CONTROL
            for row in net:
                for body, span in zip(world.bodies, cell.slices, strict=True):
                    pybullet.getJointStates(body.id, body.joints, client)
                    pybullet.setJointMotorControlArray(
                        body.id, body.driven, mode, forces=row[span], physicsClientId=client
                    )
                pybullet.stepSimulation(client)

    def logged() -> None:
        with tempfile.TemporaryDirectory() as folder:
            write_log(run_scenario(scenario), Path(folder))

    net = (log.tau - np.concatenate([arm.viscous for arm in cell.arms]) * log.v).tolist()
    works = {
        "Bare PyBullet: read, set torques, step": bare,
        "`simulate`: control, motors, contacts and distance at every step": lambda: simulate(
            cell, run.solution.controller, run.solution.start
        ),
        "The same with planning, projection on the paths and the CSV logs": logged,
    }
    seconds = np.min([[best_time(work, 1) for work in works.values()] for _ in range(4)], axis=0)
    rows = [
        [name, f"{1e6 * s / len(net):.0f} µs", f"{s / seconds[0]:.2f}×"] for name, s in zip(works, seconds, strict=True)
    ]
    return Result(
        "A logged run", "Two PUMAs with rotors, for 10 s in steps of 1 ms.", ["Loop", "A step", "Ratio"], rows
    )


BENCHMARKS = [filters, wrong_model, overhead]
