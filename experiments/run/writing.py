"""Writes a run's files. docs/output.md describes them."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from pydantic_core import to_json

from experiments.formats import documents
from experiments.formats.files import csv_field, plain, read_json, write_json, write_records, write_table
from experiments.formats.plain_files import NotPlainError, require_plain
from experiments.run import interlocks, models, programs
from experiments.run.ros_points import choose_points
from experiments.run.running import Run
from experiments.scenario.writing import format_program
from sim import Arm, Chart, Trajectory
from sim.arrays import Array, even_indices
from sim.errors import warn
from sim.geometry.poses import xyz_xyzw
from sim.model.arm import check_name
from sim.model.limits import JointLimits
from sim.motion.trajectory import time_grid

SUMMARY = "summary.json"
CHARTS = "charts.json"
FOLLOWED = "followed.csv"
ANIMATION_MARK = b"armduet"
REPORT_MARK = b"content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MARKED_BYTES = 2048
_CHART_POINTS = 2000
_POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]
PUSHES, _PUSH_COLUMNS = "log/pushes.csv", ["t", "link", "fx", "fy", "fz", "x", "y", "z"]
_WRENCH = ["fx", "fy", "fz", "mx", "my", "mz"]


def write_run(
    run: Run,
    folder: Path,
    plan_dt: float,
    *,
    warnings: Sequence[str] = (),
    notes: Sequence[str] = (),
    also: str | None = None,
    draw: Callable[[Run, Path], None] | None = None,
    effort: bool = True,
) -> None:
    """Write a run's files into a new or empty folder, such as the draft that `OutputFolder.stage` gives.

    ``also`` is a ROS file's suffix, to write each plan in that form too, with or without its ``effort``.
    ``draw`` saves the picture of a log.
    """
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "scenario.toml").write_text(run.scenario.to_toml(), encoding="utf-8")
    if (plan := run.plan) is not None:
        t = time_grid(plan.duration, plan_dt)
        for arm, trajectory in zip(run.scenario.cell.arms, plan.trajectories, strict=True):
            for suffix in filter(None, ("csv", also)):
                write_trajectory(folder / "plan" / f"{arm.name}.{suffix}", arm.joints, trajectory, t, arm, effort)
        if plan.gates is not None:
            interlocks.write_interlocks(folder, run.scenario.cell, run.paths, plan.gates)
        if run.solution.signals is not None:
            interlocks.write_signals(folder, run.scenario.cell, run.solution.signals)
        if run.scenario.task.has_steps:
            programs.write_steps(folder / programs.PLANNED_STEPS, plan.steps)
        if run.solution.assignment:
            program = format_program(run.scenario, run.solution.assignment)
            (folder / programs.PROGRAM).write_text(program, encoding="utf-8")
        if curve := run.scenario.task.payload_path:
            s = trajectory.law.s_at(t)
            write_table(folder / "plan/payload.csv", ["t", "s", *_POSE], np.column_stack([t, s, *xyz_xyzw(curve(s))]))
    if run.log is not None:
        write_log(run, folder / "log")
        if run.steps_as_run:
            programs.write_steps(folder / programs.STEPS_AS_RUN, run.steps_as_run)
        if run.log.parts:
            programs.write_parts(folder, run.scenario.cell, run.log)
        if len(run.log.t) and draw is not None:
            draw(run, folder / "overview.png")
    (folder / CHARTS).write_bytes(to_json({"charts": list(map(_downsample_chart, _charts(run)))}, fallback=plain))
    copies = models.write_models(run.scenario, folder)
    said = {"warnings": list(warnings), "notes": list(notes), "plan_also_as": also, "models": copies}
    write_json(folder / SUMMARY, run.summary | said)


def run_files(folder: Path) -> list[str]:
    """What armduet wrote in a run's folder, by the summary there; nothing if that is not one of ours."""
    summary = read_json(require_plain(folder, SUMMARY))
    if "armduet" not in summary["versions"]:
        return []
    arms = [check_name(arm, "an arm") for arm in summary["arms"]]
    names = [SUMMARY, "scenario.toml", CHARTS, *models.model_files(summary)]
    if summary["planned_duration"] is not None:
        names += [f"plan/{arm}.csv" for arm in arms]
    if "contacts" in summary:
        names += ["overview.png", "log/clearance.csv", *(f"log/{arm}.csv" for arm in arms)]
    # These are there only if they were asked for, so each has to show that it is ours.
    optional = {"report.html": REPORT_MARK, "animation.gif": ANIMATION_MARK}
    optional |= {"plan/payload.csv": b"t,s,x,y,z,qx,qy,qz,qw\n", "log/payload.csv": b"t,x,y,z,qx,qy,qz,qw,fx_"}
    optional |= {interlocks.FILE: ",".join(interlocks.COLUMNS).encode(), FOLLOWED: b"t,s_"}
    optional |= {interlocks.SIGNALS: ",".join(interlocks.SIGNAL_COLUMNS).encode()}
    optional |= programs.MARKS | {PUSHES: ",".join(_PUSH_COLUMNS).encode()}
    if "contacts" not in summary:
        suffixes = [one for one in ("yaml", "json") if summary.get("plan_also_as", one) == one]  # 0.1 did not say
        optional |= {f"plan/{arm}.{suffix}": b"joint_names" for arm in arms for suffix in suffixes}
    return names + [name for name, mark in optional.items() if name not in names and _is_marked(folder, name, mark)]


def _is_marked(folder: Path, name: str, mark: bytes) -> bool:
    try:
        file = require_plain(folder, name)
    except NotPlainError:
        return False
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return mark in stream.read(_MARKED_BYTES)


def warn_of_efforts() -> None:
    warn(
        "the ROS trajectory has efforts. ros2_control's trajectory controller rejects a goal that has them, unless it "
        "has an effort command interface: add --no-effort to leave them out"
    )


def write_trajectory(
    file: Path,
    joints: Sequence[str],
    trajectory: Trajectory,
    t: Array,
    arm: Arm | None,
    effort: bool = True,
    more_limits: Sequence[JointLimits] = (),
) -> int:
    """Write the motion at the times ``t``, in seconds, and return the number of rows.

    With an ``arm`` it has the torques too; in a ROS file only with ``effort``. A ROS file may have more points, so that
    a controller's curve through them keeps the arm's limits and ``more_limits``.
    """
    for_ros = file.suffix.lower() in documents.SUFFIXES
    limits = [arm.limits, *more_limits] if arm else more_limits
    samples = choose_points(trajectory, t, limits, arm) if for_ros else trajectory.at(t)
    columns, load = {"q": samples.q, "v": samples.v, "a": samples.a}, trajectory.load_torques(samples.t)
    if arm is not None and (effort or not for_ros):
        columns["tau"] = load + np.array([arm.dynamics.inverse(*row) for row in zip(*columns.values(), strict=True)])
    if for_ros:
        documents.write_trajectory(file, joints, samples.t, list(columns.values()))
    else:
        write_table(file, _header(list(columns), joints), np.column_stack([samples.t, samples.s, *columns.values()]))
    return len(samples.t)


def _header(quantities: Sequence[str], joints: Sequence[str]) -> list[str]:
    return ["t", "s", *(f"{quantity}_{joint}" for quantity in quantities for joint in joints)]


def tabulate_arm_log(run: Run, index: int) -> tuple[list[str], Array]:
    """Return the header and the rows of one arm's log."""
    arm, span, log = run.scenario.cell.arms[index], run.scenario.cell.slices[index], run.log
    assert log is not None
    motors = {joint: log.motor_q[k] for k, joint in enumerate(arm.joints, span.start) if k in log.motor_q}
    header = [*_header(["q", "v", "tau"], arm.joints), *(f"motor_q_{joint}" for joint in motors)]
    columns = [log.t, run.progress[index], log.q[:, span], log.v[:, span], log.tau[:, span], *motors.values()]
    return header, np.column_stack(columns)


def write_log(run: Run, folder: Path) -> None:
    cell, log = run.scenario.cell, run.log
    assert log is not None
    for index, arm in enumerate(cell.arms):
        write_table(folder / f"{arm.name}.csv", *tabulate_arm_log(run, index))
    if run.followed and (log.followed or any(run.scenario.keys.plant.late_start.values())):
        asked = np.column_stack([log.t, *(one.law.s_at(log.t) for one in run.followed)])
        write_table(folder.parent / FOLLOWED, ["t", *(f"s_{arm.name}" for arm in cell.arms)], asked)
    if log.pushes:
        rows = [
            dict(zip(_PUSH_COLUMNS, [t, push.link, *force, *point], strict=True))
            for push in log.pushes
            for t, force, point in zip(push.t.tolist(), push.forces.tolist(), push.points.tolist(), strict=True)
        ]
        write_records(folder.parent / PUSHES, sorted(rows, key=lambda row: row["t"]), _PUSH_COLUMNS)
    if held := log.payload:
        names = [f"{part}{name}_{arm.name}" for part in ("", "internal_") for arm in cell.arms for name in _WRENCH]
        wrenches = (values.reshape(len(log.t), -1) for values in (held.wrenches, held.internal))
        write_table(
            folder / "payload.csv", ["t", *_POSE, *names], np.column_stack([log.t, *xyz_xyzw(held.poses), *wrenches])
        )
    fields = {links: ",".join(map(csv_field, links)) for links in set(log.links)}
    steps = zip(log.t.tolist(), log.distance.tolist(), log.links, strict=True)
    with (folder / "clearance.csv").open("w", encoding="utf-8") as stream:
        stream.write("t,distance,link_a,link_b\n")
        stream.writelines(f"{t!r},{distance!r},{fields[links]}\n" for t, distance, links in steps)


def _charts(run: Run) -> Iterator[Chart]:
    """The phase planes, and the planner's and the controller's own. The arms of a carry share one plane."""
    cell, plan = run.scenario.cell, run.plan.trajectories if run.plan else ()
    for name, timing in zip(["the payload"] if cell.payload else [arm.name for arm in cell.arms], plan, strict=False):
        if plane := getattr(timing, "phase_plane", None):
            ceiling = 1.5 * np.percentile(plane.speed[(plane.s > 0.1) & (plane.s < 0.9)], 98)
            s = np.union1d(plane.s[even_indices(len(plane.s), _CHART_POINTS // 2)], plane.switches)
            curves = {
                "limit curve": (plane.limit_s, plane.limit),
                "fastest alone": (s, np.interp(s, plane.s, plane.speed)),
                "planned": (timing.law.s, timing.law.speed),
            }
            lines = {label: (x, np.where(speed < ceiling, speed, np.nan)) for label, (x, speed) in curves.items()}
            marked = np.isin(s, plane.switches)
            switches = {"switch": (s[marked], lines["fastest alone"][1][marked])}
            yield Chart(f"Phase plane of {name}", "s", "ds/dt (1/s)", lines, switches)
    yield from (*run.solution.charts, *(run.log.charts if run.log else ()))


def _downsample_chart(chart: Chart) -> dict[str, object]:
    def thin(values: ArrayLike) -> list[float | None]:
        array = np.asarray(values, dtype=float)
        kept = array[even_indices(len(array), min(len(array), _CHART_POINTS))]
        return [value if math.isfinite(value) else None for value in kept.round(7).tolist()]

    series = {
        kind: {label: list(map(thin, xy)) for label, xy in getattr(chart, kind).items()} for kind in ("lines", "points")
    }
    return chart._asdict() | series
