"""The tools for experiments: the suites, the search for margins, and the Gymnasium environment."""

import csv
import functools
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from experiments.benchmarks.coordination import on_all_cores
from experiments.benchmarks.measure import ARMDUET, Result
from experiments.benchmarks.peers import PeerCell
from experiments.environment import make_env
from experiments.run.running import plan_scenario, run_scenario
from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.loading import build_scenario, load_scenario
from experiments.suites.drawing import CLEARANCE, DrawnCell
from experiments.suites.families import FAMILIES, draw_cell
from sim import InfeasibleError, Simulation
from sim.errors import silence

_SEED = 7


def measure_witness(drawn: DrawnCell, samples: int) -> float:
    """Return the minimum distance by coal, in metres, at so many poses along each move of a cell's witness."""
    cell = build_scenario("drawn", ScenarioKeys.model_validate(drawn.document)).cell
    poses = [np.concatenate(drawn.starts)]
    for move in drawn.witness:
        poses.append(poses[-1].copy())
        poses[-1][cell.slices[move.arm]] = move.pose
    rows = np.linspace(poses[:-1], poses[1:], samples, axis=1).reshape(-1, cell.dof)
    return float(PeerCell(cell, moving_only=True).distances(rows).min())


def _check_cell(family: str, index: int) -> tuple[float, bool, bool]:
    """Return the witness's distance, and whether ``coordinate`` and ``independent`` succeed."""
    drawn, successes = draw_cell(family, _SEED, index), []
    with silence():
        for planner in ("coordinate", "independent"):
            keys = ScenarioKeys.model_validate(drawn.document | {"planner": {"name": planner}})
            try:
                successes.append(run_scenario(build_scenario(family, keys)).success)
            except InfeasibleError:
                successes.append(False)
        return measure_witness(drawn, 100), successes[0], successes[1]


def suites(count: int = 30) -> Result:
    rows = []
    for family in FAMILIES:
        least, coordinated, independent = np.array(on_all_cores(functools.partial(_check_cell, family), range(count))).T
        rows.append([family, f"{1000 * least.min():.1f} mm", f"{coordinated.sum():.0f}", f"{independent.sum():.0f}"])
    method = (
        f"The first {count} cells of each family with seed {_SEED}. coal measures each witness, without its parts, at "
        "100 poses in each move. The other columns count successes on the ideal plant."
    )
    return Result("Suites", method, ["Family", "Witnesses' minimum distance", "`coordinate`", "`independent`"], rows)


def _call(*arguments: object) -> None:
    subprocess.run([str(ARMDUET), *map(str, arguments)], check=True, capture_output=True)


def _compare_searches(file: Path, arm: str, folder: Path, steps: int) -> tuple[float | None, float | None, int]:
    """Return the first failing lateness by ``margins`` and by a scan of every step, and the runs of the former."""
    key, end, flags = f"plant.late_start.{arm}", steps / 1000, ["--set", f"expect.min_clearance={CLEARANCE}", "--force"]
    _call("margins", file, "--vary", f"{key}=0:{end}", "--out", folder / "margins", *flags)
    _call("sweep", file, "--grid", f"{key}=0:{end}:{steps + 1}", "--out", folder / "scan", *flags)
    (found,) = json.loads((folder / "margins/margins.json").read_text())
    rows = csv.DictReader((folder / "scan/sweep.csv").read_text().splitlines())
    return (
        found["fails"],
        next((float(row[key]) for row in rows if row["success"] != "True"), None),
        len(found["tried"]),
    )


def margins(cells: int = 20, steps: int = 200) -> Result:
    same, runs, gaps, failing = 0, [], [], 0
    with tempfile.TemporaryDirectory() as scratch, silence():
        folder = Path(scratch)
        for family in ("two-pumas", "two-scaras"):
            _call("suite", family, "--count", cells // 2, "--seed", _SEED, "--out", folder / family)
        for file in sorted(folder.glob("two-*/*.toml")):
            arms = plan_scenario(load_scenario(file)).summary["arms"]
            allowed = {name: own["max_late_start"] for name, own in arms.items() if own["max_late_start"] is not None}
            arm = min(allowed, key=allowed.__getitem__, default="left")
            found, scanned, count = _compare_searches(file, arm, folder, steps)
            same, failing = same + (found == scanned), failing + (scanned is not None)
            runs.append(count)
            if found is not None or allowed.get(arm, np.inf) < steps / 1000:
                gaps.append((np.inf if found is None else found) - allowed.get(arm, np.inf))
    method = (
        f"{cells} cells of `two-pumas` and `two-scaras`, timed, with `expect.min_clearance` at the clearance. "
        f"The arm with the least `max_late_start` is late by up to {steps} ms. The dense scan runs every whole step of "
        f"1 ms, and finds a failure in {failing} cells."
    )
    header = ["The same first failure as the dense scan", "Runs", "First failure less `max_late_start`"]
    spread = f"{1000 * min(gaps):.2f} to {1000 * max(gaps):.2f} ms, in {len(gaps)} cells"
    return Result("Margins", method, header, [[f"{same} of {cells}", f"{min(runs)} to {max(runs)}", spread]])


def _time_steps(engine: str, preset: str) -> tuple[float, float]:
    """Return the seconds of a step of the plant and of the environment, which take turns."""
    scenario = load_scenario("puma-crossing", {"sim.engine": engine, "plant.preset": preset})
    run = run_scenario(scenario)
    assert run.log is not None
    seconds = []
    torques, env = run.log.tau[:1000], make_env(scenario)
    with Simulation(scenario.cell, mismatch=scenario.mismatch, engine=engine) as plant:
        for _ in range(15):
            plant.reset(run.solution.start)
            env.reset(seed=0)
            for step in (plant.step, env.step):
                began = time.perf_counter()
                for row in torques:
                    step(row)
                seconds.append((time.perf_counter() - began) / len(torques))
    env.close()
    return min(seconds[::2]), min(seconds[1::2])


def environment() -> Result:
    rows = []
    for engine in ("pybullet", "mujoco"):
        for preset in ("ideal", "typical"):
            with silence():
                bare, whole = _time_steps(engine, preset)
            rows.append([engine, preset, f"{1e6 * bare:.0f} µs", f"{1e6 * whole:.0f} µs", f"{whole / bare:.2f}×"])
    method = "Two PUMAs under the torques of `puma-crossing`. The environment adds the distance, the goal and a reward."
    return Result("A Gymnasium step", method, ["Engine", "Plant", "`Simulation.step`", "`env.step`", "Ratio"], rows)


BENCHMARKS = [suites, margins, environment]
