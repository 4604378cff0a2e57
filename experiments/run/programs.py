"""The files that a program of steps adds to a run's folder: when each step ran, and where each part was."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic_core import to_json
from scipy.spatial.transform import Rotation

from experiments.formats.files import write_records
from experiments.run.tables import parse_numbers, read_rows
from experiments.scenario.writing import PROGRAM_MARK
from planners.plan_record import BottleneckStep, Plan
from planners.program import StepTime
from sim import Cell, RunLog
from sim.arrays import Array
from sim.geometry.poses import matrix_of, xyz_xyzw
from sim.log import PartLog

PLANNED_STEPS, STEPS_AS_RUN, PARTS = "plan/steps.csv", "log/steps.csv", "log/parts.csv"
PROGRAM = "plan/program.toml"
_PART_HEADER = "part,cycle,held_by,t,x,y,z,qx,qy,qz,qw\n"
MARKS = dict.fromkeys((PLANNED_STEPS, STEPS_AS_RUN), ",".join(StepTime._fields).encode()) | {
    PARTS: _PART_HEADER.encode(),
    PROGRAM: PROGRAM_MARK.encode(),
}

_MOST_NAMED = 14


def write_steps(file: Path, steps: Sequence[StepTime]) -> None:
    write_records(file, (step._asdict() for step in steps), StepTime._fields)


def read_steps(file: Path) -> list[StepTime]:
    rows = read_rows(file) if file.exists() else []
    return [
        StepTime(arm, int(cycle), step, float(start), float(end), kind) for arm, cycle, step, start, end, kind in rows
    ]


def write_parts(folder: Path, cell: Cell, log: RunLog) -> None:
    holders = [*(arm.name for arm in cell.arms), ""]
    times = _format_rows(log.t[:, None])
    with (folder / PARTS).open("w", encoding="utf-8") as stream:
        stream.write(_PART_HEADER)
        for part in log.parts:
            # A part rests for most of a run, so each pose is formatted only where it changes.
            is_new = np.append(True, (part.poses[1:] != part.poses[:-1]).any(axis=(1, 2)))
            poses = _format_rows(np.column_stack(xyz_xyzw(part.poses[is_new])))
            labels = [f"{part.name},{part.cycle + 1},{holder}" for holder in holders]
            rows = zip(part.holders.tolist(), part.steps, (is_new.cumsum() - 1).tolist(), strict=True)
            stream.write("".join([f"{labels[holder]},{times[step]},{poses[pose]}\n" for holder, step, pose in rows]))


def _format_rows(numbers: Array) -> list[str]:
    return to_json((numbers + 0.0).tolist()).decode()[2:-2].split("],[")


def read_parts(folder: Path, cell: Cell, t: Array) -> list[PartLog]:
    holders, logs = {arm.name: index for index, arm in enumerate(cell.arms)} | {"": -1}, []
    all_rows, first = read_rows(folder / PARTS), 0
    all_numbers = parse_numbers(folder / PARTS, [row[3:] for row in all_rows])
    for (name, cycle), own in itertools.groupby(all_rows, lambda row: row[:2]):
        rows = list(own)
        numbers, first = all_numbers[first : first + len(rows)], first + len(rows)
        poses = matrix_of(numbers[:, 1:4], Rotation.from_quat(numbers[:, 4:]))
        first_step = int(np.searchsorted(t, numbers[0, 0]))
        logs.append(PartLog(name, int(cycle) - 1, first_step, poses, np.array([holders[row[2]] for row in rows])))
    return logs


def describe_bottleneck(plan: Plan | None) -> list[str]:
    """Return a line for each turn that an arm has in the plan's bottleneck."""
    lines = []
    for arm, own in itertools.groupby(plan.bottleneck or () if plan else (), lambda step: step.arm):
        turn = list(own)
        seconds, names = sum(step.seconds for step in turn), ", ".join(step.step for step in turn)
        if len(turn) > _MOST_NAMED:
            names = f"{len(turn)} steps, from {turn[0].step} to {turn[-1].step}"
        lines.append(f"{arm} for {seconds:.3f} s{_describe_wait(turn[0])}: {names}")
    return lines


def _describe_wait(step: BottleneckStep) -> str:
    if step.waits_for is None:
        return ""
    if step.reason == "after":
        return f", after waiting for a step of {step.waits_for}"
    if step.reason == "clearance":
        return f", after waiting for {step.waits_for} to make room"
    return f", after waiting for {step.reason} from {step.waits_for}"
