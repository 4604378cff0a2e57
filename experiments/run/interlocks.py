"""``plan/interlocks.csv``: a row for each wait-and-signal pair. ``plan/signals.csv``: the few that suffice."""

import csv
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from experiments.formats.files import write_records
from planners.plan_record import Gates, Signal
from sim import Cell, JointPath
from sim.errors import warn
from sim.text_files import read_text

FILE = "plan/interlocks.csv"
COLUMNS = ["arm", "stop_s", "waits_for", "release_s", "region"]
SIGNALS = "plan/signals.csv"
SIGNAL_COLUMNS = Signal._fields[:-2]


def write_interlocks(folder: Path, cell: Cell, paths: Sequence[JointPath], interlocks: Sequence[Gates]) -> None:
    """Each arm's joints have their own columns, which are blank in the rows of an arm that lacks them."""

    def rows() -> Iterator[dict[str, object]]:
        for region, gates in enumerate(interlocks, 1):
            follower, leader = cell.arms[gates.follower], cell.arms[gates.leader]
            places = (gates.stop, gates.release, paths[gates.follower](gates.stop), paths[gates.leader](gates.release))
            for stop, release, stopped, released in zip(*(values.tolist() for values in places), strict=True):
                row = dict(zip(COLUMNS, (follower.name, stop, leader.name, release, region), strict=True))
                row |= {f"stop_q_{joint}": q for joint, q in zip(follower.joints, stopped, strict=True)}
                yield row | {f"release_q_{joint}": q for joint, q in zip(leader.joints, released, strict=True)}

    write_records(folder / FILE, rows(), [*COLUMNS, *_list_joint_columns(cell)])


def write_signals(folder: Path, cell: Cell, signals: Sequence[Signal]) -> None:
    joints = {arm.name: arm.joints for arm in cell.arms}
    if "signals" in map(str.lower, joints):
        warn(f"{SIGNALS} is not written, since the plan of the arm with that name has its place. Rename the arm")
        return
    rows = [
        dict(zip(SIGNAL_COLUMNS, signal, strict=False))
        | {f"stop_q_{joint}": q for joint, q in zip(joints[signal.waiter], signal.stop_q, strict=True)}
        | {f"release_q_{joint}": q for joint, q in zip(joints[signal.setter], signal.release_q, strict=True)}
        for signal in signals
    ]
    write_records(folder / SIGNALS, rows, [*SIGNAL_COLUMNS, *_list_joint_columns(cell)])


def _list_joint_columns(cell: Cell) -> list[str]:
    return [f"{place}_q_{joint}" for place in ("stop", "release") for arm in cell.arms for joint in arm.joints]


def read_interlocks(folder: Path, cell: Cell) -> list[Gates]:
    names, found = [arm.name for arm in cell.arms], []
    for _, own in itertools.groupby(csv.DictReader(read_text(folder / FILE).splitlines()), lambda row: row["region"]):
        rows = list(own)
        release, stop = (np.array([float(row[column]) for row in rows]) for column in ("release_s", "stop_s"))
        found.append(Gates(names.index(rows[0]["waits_for"]), names.index(rows[0]["arm"]), release, stop))
    return found
