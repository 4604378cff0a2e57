"""Reads a run's folder back. Nothing is planned again and no plugin is run, so it shows just what happened."""

import contextlib
import csv
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly
from scipy.spatial.transform import Rotation

from experiments.formats.files import Summary, read_json
from experiments.formats.plain_files import NotPlainError, require_plain_tree
from experiments.run import interlocks, models, programs
from experiments.run.received import TRUST_ADVICE
from experiments.run.running import FORMAT, Run
from experiments.run.tables import COPY_ADVICE, parse_numbers, read_numbers, read_rows, require_all_steps
from experiments.run.writing import CHARTS, FOLLOWED, PUSHES, SUMMARY
from experiments.scenario.loading import Scenario
from experiments.verdict.judge import tells_of_a_missed_goal
from planners import Solution, TrackingController
from planners.plan_record import Plan, add_steps, read_plan
from planners.program import StepTime
from planners.protocol import shares_targets
from planners.targets import read_assignment
from sim import Chart, InputError, JointPath, RunLog, TimeLaw, Trajectory
from sim.arrays import Array
from sim.geometry.poses import matrix_of
from sim.log import Approach, Contact, Disagreement, HardStop, PayloadLog, PushLog, TouchLog
from sim.motion.trajectory import Progress
from sim.text_files import read_text

_NAMES_READ = (SUMMARY, "scenario.toml", CHARTS, FOLLOWED, "plan", "log", models.FOLDER)
"""Every file that is read has one of these names, or is below one."""


@dataclass(frozen=True, eq=False)
class _SampledLaw(TimeLaw):
    def __call__(self, t: ArrayLike) -> Progress:
        s, speed = (np.interp(np.asarray(t, dtype=float), self.t, values) for values in (self.s, self.speed))
        return Progress(s, speed, np.zeros_like(s))


def read_run(folder: str | Path, trust: bool = False) -> Run:
    """Reads back a folder that ``armduet run`` or ``armduet plan`` wrote. No planner is run, but its models are loaded.

    The folder is treated as data from a stranger: it cannot lead to files outside itself, and nothing in it is
    evaluated. docs/output.md gives the one exception, for the models of a folder from release 0.1.

    Args:
        folder: the run's.
        trust: follow its links, load the files that it names wherever they are, and expand xacro, which runs code.

    Returns:
        The run as `run_scenario` gave it, with its plan interpolated from the plan's rows.

    Raises:
        InputError: if it is not a run's folder, is damaged or from a later release, has no copy of a model
            that has moved, or needs ``trust``.
    """
    folder = Path(folder)
    if not trust:
        _require_plain_files(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder} is not a run's folder: it has no {SUMMARY}")
    summary = read_json(folder / SUMMARY)
    if summary.get("format") != FORMAT:
        raise InputError(f"{folder} has format {summary.get('format')}, but this version of armduet reads {FORMAT}")
    with refuse_damage(folder):
        scenario = models.load_stored_scenario(folder, summary, trust)
        cell = scenario.cell
        planned = cell.arms if summary["planned_duration"] is not None else ()
        plan = [
            _read_trajectory(folder / f"plan/{arm.name}.csv", arm.dof, summary["planned_duration"]) for arm in planned
        ]
        charts = (
            [Chart(**chart) for chart in read_json(folder / CHARTS)["charts"]] if (folder / CHARTS).exists() else []
        )
        still = [Trajectory(JointPath.through([np.zeros(arm.dof)]), TimeLaw.standing()) for arm in cell.arms]
        solution = Solution(TrackingController(cell, plan or still), np.zeros(cell.dof), plan or None, charts=charts)
        if "interlocks" in summary and (folder / interlocks.FILE).exists():
            solution = replace(solution, interlocks=interlocks.read_interlocks(folder, cell))
        if scenario.task.targets:
            sharing = [arm.name for arm, job in zip(cell.arms, scenario.task.jobs, strict=True) if shares_targets(job)]
            solution = replace(solution, assignment=read_assignment(summary["targets"], sharing))
        log, progress = _log(folder, scenario, summary) if "contact_events" in summary else (None, None)
        steps, steps_as_run = [], []
        if scenario.task.has_steps:
            steps, steps_as_run = (
                programs.read_steps(folder / one) for one in (programs.PLANNED_STEPS, programs.STEPS_AS_RUN)
            )
        stored_plan = _rebuild_plan(scenario, solution, summary, steps)
        error = summary["failures"][0] if summary["status"] == "error" else None
        run = Run(scenario, solution, summary["planning_seconds"], log, error, folder=folder.absolute())
        warnings = " ".join(summary.get("warnings", ()))
    # These are cached properties, and what was recorded outranks what could be worked out again.
    vars(run).update(summary=summary, failures=summary["failures"], progress=progress)
    vars(run).update(plan=stored_plan, steps_as_run=steps_as_run)
    vars(run).update(status=summary["status"], duration=summary.get("duration", summary["planned_duration"]))
    seems_done = log is not None and summary["status"] == "ok" and not tells_of_a_missed_goal(warnings)
    vars(run).update(goal_reached=summary.get("goal_reached", seems_done))
    return run


def _rebuild_plan(scenario: Scenario, solution: Solution, summary: Summary, timetable: list[StepTime]) -> Plan | None:
    if solution.plan is None:
        return None
    plan = read_plan(solution.plan, solution.interlocks, summary)
    if "interlocks" in summary and "contact_events" in summary:
        plan = replace(plan, waits=None)  # this summary has the measured waits in place of the planned ones
    steps = {arm.name: job.steps or () for arm, job in zip(scenario.cell.arms, scenario.task.jobs, strict=True)}
    return add_steps(plan, timetable, steps)


@contextlib.contextmanager
def refuse_damage(folder: Path | str) -> Iterator[None]:
    """Turn the errors that come from missing or wrong values in a run's files into an `InputError`."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError, csv.Error) as error:
        raise InputError(f"{folder} is damaged: {type(error).__name__}: {error}") from None


def _require_plain_files(folder: Path) -> None:
    try:
        for name in _NAMES_READ:
            require_plain_tree(folder, name)
    except NotPlainError as error:
        raise InputError(f"{error}. {TRUST_ADVICE}") from None


def _read_trajectory(file: Path, dof: int, duration: float) -> Trajectory:
    rows = read_numbers(file)
    if (end := rows[:, 0].max(initial=-1.0)) < duration - 1e-6:
        raise InputError(f"{file} ends at {max(end, 0):.4g} s, but the plan takes {duration:.4g} s. {COPY_ADVICE}")
    t, s, q = rows[:, 0], rows[:, 1], rows[:, 2 : 2 + dof]
    knots, firsts = np.unique(s.round(9), return_index=True)
    if len(knots) < 2:
        return Trajectory(JointPath.through(q[:1]), TimeLaw.standing())
    slopes = np.diff(q[firsts], axis=0) / np.diff(knots)[:, None]
    count = max(int(np.searchsorted(s, 1.0)), 1) + 1
    law = _SampledLaw(t[:count], s[:count], np.gradient(s[:count], t[:count]))
    return Trajectory(JointPath(PPoly(np.array([slopes, q[firsts[:-1]]]), knots)), law)


def _log(folder: Path, scenario: Scenario, summary: dict) -> tuple[RunLog, list[Array]]:
    cell, task, dt = scenario.cell, scenario.task, scenario.keys.sim.dt
    tables = [read_numbers(folder / f"log/{arm.name}.csv") for arm in cell.arms]
    steps = round(summary["simulated_duration"] / dt) + 1 if summary["simulated_duration"] else len(tables[0])
    for arm, table in zip(cell.arms, tables, strict=True):
        require_all_steps(folder / f"log/{arm.name}.csv", len(table), steps)
    states, motor_q = [], {}
    for arm, span, table in zip(cell.arms, cell.slices, tables, strict=True):
        states.append(np.hsplit(table[:, 2 : 2 + 3 * arm.dof], 3))
        if table.shape[1] > 2 + 3 * arm.dof:
            header = next(csv.reader(read_text(folder / f"log/{arm.name}.csv").splitlines()))
            for name, column in list(zip(header, table.T, strict=True))[2 + 3 * arm.dof :]:
                motor_q[span.start + arm.joints.index(name.removeprefix("motor_q_"))] = column
    q, v, tau = np.concatenate(states, axis=2)
    rows = read_rows(clearance_file := folder / "log/clearance.csv")
    require_all_steps(clearance_file, len(rows), steps)
    distance = parse_numbers(clearance_file, [row[1:2] for row in rows]).ravel()
    links = [(link_a, link_b) for _, _, link_a, link_b in rows]
    payload = None
    if cell.payload is not None and len(q):
        held = read_numbers(folder / "log/payload.csv")
        require_all_steps(folder / "log/payload.csv", len(held), steps)
        wrenches, internal = (block.reshape(len(held), -1, 6) for block in np.hsplit(held[:, 8:], 2))
        payload = PayloadLog(matrix_of(held[:, 1:4], Rotation.from_quat(held[:, 4:8])), wrenches, internal)
    contacts = [Contact(**contact) for contact in summary["contact_events"]]
    t, stops = tables[0][:, 0], [HardStop(**stop) for stop in summary.get("hard_stops", ())]
    nearest = Approach(**summary["nearest"]) if summary.get("nearest") else Approach.least(t, distance, links)
    log = RunLog(
        t, q, v, tau, distance, links, contacts, np.empty(0), summary["duration"], summary, payload, (), nearest, stops
    )
    log = replace(log, motor_q=motor_q)
    if "contact_disagreements" in summary and "plant" in summary:
        log = replace(log, disagreements=[Disagreement(**one) for one in summary["contact_disagreements"]])
    if "touches" in summary and task.has_touches:
        log = replace(log, touches=[TouchLog(**one) for one in summary["touches"]])
    if cell.workpieces and (folder / programs.PARTS).exists():
        log = replace(log, parts=programs.read_parts(folder, cell, t))
    if (folder / FOLLOWED).exists() and len(t) > 1:
        asked = read_numbers(folder / FOLLOWED)
        require_all_steps(folder / FOLLOWED, len(asked), steps)
        log = replace(log, followed=[TimeLaw.through(t, s) for s in asked[:, 1:].T])
    if summary.get("disturbed") is True and (folder / PUSHES).exists():
        rows = read_rows(folder / PUSHES)
        numbers = parse_numbers(folder / PUSHES, [[row[0], *row[2:]] for row in rows]).tolist()
        log = replace(log, pushes=PushLog.gather(zip([row[1] for row in rows], numbers, strict=True), dt))
    return log, [table[:, 1] for table in tables]
