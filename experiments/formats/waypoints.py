"""Reads joint waypoints: which column is which joint, and in what unit."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.formats import ros
from experiments.formats.table import read_table
from sim.arrays import Array, finite_array
from sim.errors import InputError, unknown_name, warn

DEGREE = math.pi / 180
_UNITS = {"deg": DEGREE, "degs": DEGREE, "degree": DEGREE, "degrees": DEGREE, "°": DEGREE, "mm": 1e-3, "cm": 1e-2}
_UNITS |= dict.fromkeys(("rad", "radian", "radians", "m", "s", "sec", "ms"), 1.0)
_UNIT = re.compile(rf"(.+?)(?:[\s_/]+|\s*[(\[]|(?=°))({'|'.join(_UNITS)})[)\]]?", re.IGNORECASE)
_NOT_A_JOINT = re.compile(
    r"(t|s|time|times|timestamp|stamp|seconds|time[_ ]from[_ ]start|index|step|row|#|unnamed: \d+|)"
)


class Waypoints(NamedTuple):
    """``units`` are the factors to SI that the columns declare, NaN where one declares none."""

    joints: list[str]
    values: Array
    units: Array

    def in_si(self, unit: str | None, turning: Array | bool = True) -> Array:
        """``unit`` is that of the ``turning`` joints, for the columns that declare none."""
        if unit not in (None, "rad", "deg"):
            raise InputError(unknown_name("unit", str(unit), ("rad", "deg")))
        stated = np.where(turning, DEGREE if unit == "deg" else 1.0, 1.0) * np.ones(len(self.joints))
        for column in np.flatnonzero((self.units != stated) & ~np.isnan(self.units) & turning).tolist() if unit else ():
            raise InputError(
                f"the unit is given as {unit}, but the column of joint '{self.joints[column]}' says otherwise"
            )
        return self.values * np.where(np.isnan(self.units), stated, self.units)


def read_waypoints(file: Path, joints: Sequence[str] | None = None, known: Sequence[str] = ()) -> Waypoints:
    """A CSV or ROS file's waypoints. With ``joints`` the columns are those, in that order, and others are passed over.

    Otherwise they are all but those of time, with the spelling of the ``known`` joints.
    """
    if file.suffix.lower() in ros.SUFFIXES:
        header, rows = ros.read_trajectory(file)
        values = finite_array(rows, f"the positions in {file}", (None, len(header)))
        names, columns, units = _match(file, header, joints, known)
        return Waypoints(names, values[:, columns], units)
    table = read_table(file)
    width, wanted = len(table.rows[0][1]), list(joints or known)
    if table.header is not None:
        names, columns, units = _match(file, table.header, joints, known)
    elif wanted and width == len(wanted) + 1 and len(table.rows) > 1 and np.all(np.diff(table.column(0)) > 0):
        warn(f"{file} has no header and one column too many, so the first, which only rises, is taken to be time")
        names, columns, units = wanted, list(range(1, width)), np.full(width - 1, np.nan)
    elif not wanted or width == len(wanted):
        names, columns, units = (
            wanted or [f"j{k + 1}" for k in range(width)],
            list(range(width)),
            np.full(width, np.nan),
        )
    else:
        raise InputError(f"{file} has {width} columns and no header, for the joints {', '.join(wanted)}. Add a header")
    marked = [any(cells[column].endswith("°") for _, cells in table.rows) for column in columns]
    return Waypoints(names, np.transpose([table.column(column) for column in columns]), np.where(marked, DEGREE, units))


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def _match(
    file: Path, header: Sequence[str], joints: Sequence[str] | None, known: Sequence[str]
) -> tuple[list[str], list[int], Array]:
    """The joints' names, their columns and those columns' units."""
    spelling = {_key(name): name for name in joints or known}
    timed = any(cell.startswith("q_") for cell in header) and any(cell.startswith("v_") for cell in header)
    found: list[tuple[str, int, float]] = []
    for column, cell in enumerate(header):
        name, unit = cell, math.nan
        if _key(cell) not in spelling and (parts := _UNIT.fullmatch(cell)):
            name, unit = parts[1].strip(), _UNITS[parts[2].lower()]
        if _key(name) not in spelling:
            if _NOT_A_JOINT.fullmatch(name.casefold()) or (timed and not name.startswith("q_")):
                continue
            name = name[2:] if timed or _key(name).removeprefix("q_") in spelling else name  # one of our own outputs
        found.append((spelling.get(_key(name), name), column, unit))
    names = [name for name, _, _ in found]
    for name in joints or names:
        if (count := [_key(other) for other in names].count(_key(name))) != 1:
            problem = f"has {count} columns" if count else "has no column"
            raise InputError(
                f"{file} {problem} for joint '{name}'. Its header must name each once, and is: {', '.join(header)}"
            )
    if not found:
        raise InputError(f"{file} has no column for a joint: its header is {', '.join(header)}")
    chosen = [found[names.index(name)] for name in joints or names]
    return (
        [name for name, _, _ in chosen],
        [column for _, column, _ in chosen],
        np.array([unit for _, _, unit in chosen]),
    )
