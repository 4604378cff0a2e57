"""Reads a run's folder back. Nothing is planned again and no plugin is run, so it shows just what happened."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly
from scipy.spatial.transform import Rotation

from experiments.formats.files import read_json
from experiments.run import interlocks, models, programs
from experiments.run.running import FORMAT, Run
from experiments.run.writing import CHARTS, FOLLOWED, SUMMARY
from planners import Solution, TrackingController
from sim import Cell, Chart, InputError, JointPath, RunLog, TimeLaw, Trajectory
from sim.arrays import Array
from sim.geometry.poses import matrix_of
from sim.log import Approach, Contact, HardStop, PayloadLog
from sim.motion.trajectory import Progress
from sim.text_files import read_text


@dataclass(frozen=True, eq=False)
class _SampledLaw(TimeLaw):
    def __call__(self, t: ArrayLike) -> Progress:
        s, speed = (np.interp(np.asarray(t, dtype=float), self.t, values) for values in (self.s, self.speed))
        return Progress(s, speed, np.zeros_like(s))


def read_run(folder: str | Path) -> Run:
    """Reads back a folder that ``armduet run`` or ``armduet plan`` wrote. No planner is run, but its models are loaded.

    Args:
        folder: the run's.

    Returns:
        The run as `run_scenario` gave it, with its plan interpolated from the plan's rows.

    Raises:
        InputError: if it is not a run's folder, is damaged or from a later release, or it has no copy of a
            model that has moved.
    """
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder} is not a run's folder: it has no {SUMMARY}")
    summary = read_json(folder / SUMMARY)
    if summary.get("format") != FORMAT:
        raise InputError(f"{folder} has format {summary.get('format')}, but this version of armduet reads {FORMAT}")
    scenario = models.stored_scenario(folder, summary)
    cell = scenario.cell
    try:
        planned = cell.arms if summary["planned_duration"] is not None else ()
        plan = [_trajectory(_table(folder / f"plan/{arm.name}.csv"), arm.dof) for arm in planned]
        charts = (
            [Chart(**chart) for chart in read_json(folder / CHARTS)["charts"]] if (folder / CHARTS).exists() else []
        )
        still = [Trajectory(JointPath.through([np.zeros(arm.dof)]), TimeLaw.standing()) for arm in cell.arms]
        solution = Solution(TrackingController(cell, plan or still), np.zeros(cell.dof), plan or None, charts=charts)
        if "interlocks" in summary and (folder / interlocks.FILE).exists():
            solution = replace(solution, interlocks=interlocks.read_interlocks(folder, cell))
        log, progress = _log(folder, cell, summary) if "contact_events" in summary else (None, None)
        steps, steps_as_run = [], []
        if scenario.task.has_steps:
            steps, steps_as_run = (
                programs.read_steps(folder / one) for one in (programs.PLANNED_STEPS, programs.STEPS_AS_RUN)
            )
        error = summary["failures"][0] if summary["status"] == "error" else None
        run = Run(scenario, solution, summary["planning_seconds"], log, error)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{folder} is damaged: {type(error).__name__}: {error}") from None
    # These are cached properties, and what was recorded outranks what could be worked out again.
    vars(run).update(summary=summary, failures=summary["failures"], progress=progress)
    vars(run).update(steps=steps, steps_as_run=steps_as_run)
    vars(run).update(status=summary["status"], duration=summary.get("duration", summary["planned_duration"]))
    return run


def _table(file: Path) -> Array:
    header, *lines = read_text(file).splitlines()
    return np.array([line.split(",") for line in lines], dtype=float).reshape(
        len(lines), len(next(csv.reader([header])))
    )


def _trajectory(rows: Array, dof: int) -> Trajectory:
    t, s, q = rows[:, 0], rows[:, 1], rows[:, 2 : 2 + dof]
    knots, firsts = np.unique(s.round(9), return_index=True)
    if len(knots) < 2:
        return Trajectory(JointPath.through(q[:1]), TimeLaw.standing())
    slopes = np.diff(q[firsts], axis=0) / np.diff(knots)[:, None]
    end = max(int(np.searchsorted(s, 1.0)), 1) + 1
    law = _SampledLaw(t[:end], s[:end], np.gradient(s[:end], t[:end]))
    return Trajectory(JointPath(PPoly(np.array([slopes, q[firsts[:-1]]]), knots)), law)


def _log(folder: Path, cell: Cell, summary: dict) -> tuple[RunLog, list[Array]]:
    tables = [_table(folder / f"log/{arm.name}.csv") for arm in cell.arms]
    q, v, tau = np.concatenate([np.hsplit(table[:, 2:], 3) for table in tables], axis=2)
    _header, *rows = csv.reader(read_text(folder / "log/clearance.csv").splitlines())
    if len(rows) != len(q):
        raise ValueError("its logs differ in length")
    distance = np.array([float(metres) for _, metres, _, _ in rows])
    links = [(link_a, link_b) for _, _, link_a, link_b in rows]
    payload = None
    if cell.payload is not None and len(q):
        held = _table(folder / "log/payload.csv")
        wrenches, internal = (block.reshape(len(held), -1, 6) for block in np.hsplit(held[:, 8:], 2))
        payload = PayloadLog(matrix_of(held[:, 1:4], Rotation.from_quat(held[:, 4:8])), wrenches, internal)
    contacts = [Contact(**contact) for contact in summary["contact_events"]]
    t, stops = tables[0][:, 0], [HardStop(**stop) for stop in summary.get("hard_stops", ())]
    nearest = Approach(**summary["nearest"]) if summary.get("nearest") else Approach.least(t, distance, links)
    log = RunLog(
        t, q, v, tau, distance, links, contacts, np.empty(0), summary["duration"], summary, payload, (), nearest, stops
    )
    if cell.workpieces and (folder / programs.PARTS).exists():
        log = replace(log, parts=programs.read_parts(folder, cell, t))
    if (folder / FOLLOWED).exists() and len(t) > 1:
        log = replace(log, followed=[TimeLaw.through(t, s) for s in _table(folder / FOLLOWED)[:, 1:].T])
    return log, [table[:, 1] for table in tables]
