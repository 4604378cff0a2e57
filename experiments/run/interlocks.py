"""``plan/interlocks.csv``: a row for each wait-and-signal pair."""

import csv
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from experiments.formats.files import write_records
from planners.protocol import Gates
from sim import Cell, JointPath
from sim.text_files import read_text

FILE = "plan/interlocks.csv"
COLUMNS = ["arm", "stop_s", "waits_for", "release_s", "region"]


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

    joints = [f"{place}_q_{joint}" for place in ("stop", "release") for arm in cell.arms for joint in arm.joints]
    write_records(folder / FILE, rows(), [*COLUMNS, *joints])


def read_interlocks(folder: Path, cell: Cell) -> list[Gates]:
    names, found = [arm.name for arm in cell.arms], []
    for _, own in itertools.groupby(csv.DictReader(read_text(folder / FILE).splitlines()), lambda row: row["region"]):
        rows = list(own)
        release, stop = (np.array([float(row[column]) for row in rows]) for column in ("release_s", "stop_s"))
        found.append(Gates(names.index(rows[0]["waits_for"]), names.index(rows[0]["arm"]), release, stop))
    return found
