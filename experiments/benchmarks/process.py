"""Process moves: seams at a set speed, lines that are known to be feasible, and pallets."""

import os
import re
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from experiments.benchmarks.measure import ARMDUET, Result
from experiments.benchmarks.peers import robot
from experiments.benchmarks.seams import (
    WORKING_POSES,
    SeamFigures,
    draw_feasible_line,
    draw_seam,
    measure_line_error,
    measure_seam,
)
from experiments.run.reading import read_run
from experiments.run.running import Run, run_scenario
from experiments.scenario.loading import build_scenario, keys_of, read_document
from sim import InfeasibleError, PoseCurve, load_arm, tool_path
from sim.errors import silence
from sim.motion.curve_follower import CurveFollower

_SEAMS, _LINES_AN_ARM = 100, 100
_LINE_ARMS = ("panda", "xarm7", "ur5")


class SeamTrial(NamedTuple):
    """A seam's run. It ``was_slowed`` if its speed was refused, and the advised one was taken instead."""

    model: str
    status: str
    was_slowed: bool
    has_waited: bool
    figures: SeamFigures | None


def run_document(document: dict[str, Any]) -> Run:
    with silence():
        return run_scenario(build_scenario("seam", keys_of(document, "seam.toml", {})))


def run_seam(seed: int) -> SeamTrial:
    model = list(WORKING_POSES)[seed % len(WORKING_POSES)]
    seam, was_slowed = draw_seam(model, np.random.default_rng(seed)), False
    while True:
        try:
            run = run_document(seam.scenario)
            break
        except InfeasibleError as error:
            advice = re.search(r"would work is (\S+) m/s", str(error))
            if advice is None or was_slowed:
                return SeamTrial(model, f"refused: {error}", was_slowed, False, None)
            seam, was_slowed = seam._replace(speed=float(advice[1])), True
            for step in seam.scenario["arm"][0]["step"][1:3]:
                step["speed"] = seam.speed
    assert run.log is not None
    come, _, arc, _ = (step for step in run.steps_as_run if step.arm == "gluer")
    cell, rows = run.scenario.cell, (come.end <= run.log.t) & (run.log.t <= arc.end)
    figures = measure_seam(seam, cell.arms[0], run.log.q[rows, cell.slices[0]], run.scenario.keys.sim.dt)
    return SeamTrial(model, run.status, was_slowed, bool(run.time_lost), figures)


def seams() -> Result:
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        trials = list(pool.map(run_seam, range(_SEAMS)))
    rows = []
    for model in WORKING_POSES:
        own = [trial for trial in trials if trial.model == model]
        error, ramps, off, share = np.max([trial.figures for trial in own if trial.figures], axis=0)
        counts = [
            len(own),
            *(
                sum(flags)
                for flags in zip(*((one.was_slowed, one.status == "ok", one.has_waited) for one in own), strict=True)
            ),
        ]
        rows.append(
            [model, *map(str, counts), f"{error:.2%}", f"{ramps:.2f} s", f"{1000 * off:.3f} mm", f"{share:.0%}"]
        )
    method = (
        "Seeded seams of two to four lines and an arc, at 20 to 200 mm/s, with blends of 5 to 30 mm and a tool that\n"
        'tilts. Half have a jerk limit, and three in ten `free = "z"`. A second, interlocked arm works in the middle\n'
        "of the seam, and stalls at a random time. A speed that is refused is replaced by the one that the refusal\n"
        "gives. The last four columns are the worst, by Pinocchio on the logs of the ideal plant. The speed is\n"
        "judged from when it is first within 0.7% until it last is, so any interruption would count. The ramps are\n"
        "the time outside that."
    )
    header = [
        "Arm",
        "Seams",
        "Speed refused",
        "`ok`",
        "An arm waited",
        "Speed error",
        "Ramps",
        "Off the path",
        "In a blend, of its size",
    ]
    return Result("Process moves: seams", method, header, rows)


class LineTrial(NamedTuple):
    """Whether plain continuation ``follows`` a line; and the ``errors`` and the ``seconds`` of our own paths."""

    follows: bool
    errors: list[float]
    seconds: list[float]


def follow_line(model: str, seed: int) -> LineTrial:
    """From the witness's own start, and then with no start. The error of a refusal is infinite."""
    with silence():
        arm = load_arm(robot(model))
    line, errors, seconds = draw_feasible_line(arm, np.random.default_rng(seed)), [], []
    for start in (line.witness[0], None):
        began = time.perf_counter()
        try:
            with silence():
                path = tool_path(arm, line.rows, start)
        except InfeasibleError:
            path = None
        seconds.append(time.perf_counter() - began)
        is_valid = path is not None and (start is None or np.abs(path(0.0) - start).max() < 1e-6)
        errors.append(measure_line_error(arm, line, path(np.linspace(0, 1, 300))) if path and is_valid else np.inf)
    try:
        return LineTrial(bool(CurveFollower(arm, PoseCurve(line.rows)).follow(line.witness[0])), errors, seconds)
    except InfeasibleError:
        return LineTrial(False, errors, seconds)


def feasible_lines() -> Result:
    rows = []
    for model in _LINE_ARMS:
        trials = [follow_line(model, seed) for seed in range(_LINES_AN_ARM)]
        errors, seconds = np.array([one.errors for one in trials]), np.array([one.seconds for one in trials])
        counts = [len(trials), sum(not one.follows for one in trials), *np.isinf(errors).sum(axis=0)]
        worst = f"{1e6 * errors[np.isfinite(errors)].max():.1f} µm or µrad"
        rows.append([model, *map(str, counts), worst, f"{1000 * np.median(seconds):.0f} ms", f"{seconds.max():.1f} s"])
    method = (
        "Straight lines of 0.15 m or more along which the tool also turns. Pinocchio makes each from a random pose,\n"
        "with the spare joint drifting at random, and ends it where a joint meets the end of its range or a\n"
        "singularity. So each is feasible, but only just. Continuation is the least joint motion at every point,\n"
        "with no search."
    )
    header = [
        "Arm",
        "Lines",
        "Continuation fails",
        "Refused from that start",
        "Refused with no start",
        "Worst error",
        "Median time",
        "Worst",
    ]
    return Result("Process moves: feasible lines", method, header, rows)


def make_pallet(arms: int) -> dict[str, Any]:
    """Return the built-in pallet with 3 × 3 × 2 places: for one arm, or for two that each fill one layer."""
    document: dict[str, Any] = read_document("puma-pallet")
    document["arm"], document["part"] = document["arm"][:arms], document["part"][:arms]
    document["obstacle"][0]["box"][0], document["program"]["cycles"] = 0.44, 18 // arms
    for layer, arm in enumerate(document["arm"]):
        stack = arm["step"][2]
        stack["tool_goal"][:3] = [-0.14, 0.0, 0.07 * layer]
        stack["pattern"] = {"counts": [3, 3, 2 // arms], "pitch": [0.14, 0.15, 0.07]}
        stack["after"] = ["left.let go"] * layer
    return document


def pallets() -> Result:
    rows = []
    for arms in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            file, out = Path(folder) / "pallet.toml", Path(folder) / "run"
            file.write_text(tomli_w.dumps(make_pallet(arms)), encoding="utf-8")
            began = time.perf_counter()
            subprocess.run([ARMDUET, "run", file, "--out", out], capture_output=True, check=True)
            seconds, run = time.perf_counter() - began, read_run(out)
        assert run.log is not None
        places = np.array([(0.51 + 0.14 * x, 0.15 * y - 0.15, 0.435 + 0.07 * z) for z, y, x in np.ndindex(2, 3, 3)])
        boxes = sorted(run.log.parts, key=lambda part: (part.name == "blue", part.cycle))
        error = np.linalg.norm([box.poses[-1, :3, 3] for box in boxes] - places, axis=1).max()
        summary = run.summary
        times = [
            f"{summary[key]:.2f} s" for key in ("duration", "cycle_time", "slowest_cycle_time", "planning_seconds")
        ]
        rows.append([str(arms), *times, f"{seconds:.1f} s", f"{1000 * error:.3f} mm", str(summary["signals"])])
    method = (
        "Interlocked PUMAs stack 3 × 3 × 2 boxes: one arm alone, or two that each fill a layer. The command's time\n"
        "is that of the whole of `armduet run`, with its start, its run in PyBullet and its files. The error is the\n"
        "furthest that a box ends in the engine from its place on the pallet."
    )
    header = ["Arms", "Duration", "Mean cycle", "Slowest", "Planning", "Command", "Error", "Signals"]
    return Result("Process moves: pallets", method, header, rows)


BENCHMARKS = [seams, feasible_lines, pallets]
