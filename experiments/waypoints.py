"""Reads joint waypoints from a CSV file."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.files import read_text
from sim.arrays import Array
from sim.errors import InputError


def read_waypoints(file: Path, joints: Sequence[str] | None = None) -> tuple[list[str], Array]:
    """The joint names and a waypoint a row. With ``joints``, the columns are those, in that order."""
    rows = [(line, row) for line, row in enumerate(csv.reader(read_text(file).splitlines()), 1) if any(row)]
    if len(rows) < 2:
        raise InputError(f"{file} needs a header of joint names and at least one waypoint")
    header = [name.strip() for name in rows[0][1]]
    names = list(joints or header)
    for name in names:
        if header.count(name) != 1:
            raise InputError(f"{file} needs one column for joint '{name}', but its header is {', '.join(header)}")
    columns = [header.index(name) for name in names]
    waypoints = np.empty((len(rows) - 1, len(names)))
    for waypoint, (line, row) in zip(waypoints, rows[1:], strict=True):
        if len(row) != len(header):
            raise InputError(f"{file}, line {line}: {len(row)} values under a header of {len(header)}")
        for index, column in enumerate(columns):
            try:
                waypoint[index] = float(row[column])
            except ValueError:
                waypoint[index] = np.nan
            if not np.isfinite(waypoint[index]):
                raise InputError(f"{file}, line {line}, column '{header[column]}': '{row[column]}' is not a number")
    return names, waypoints
