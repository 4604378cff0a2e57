"""Reads joint waypoints from a table or a ROS message, and says what else the file holds."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.formats import ros
from experiments.formats.columns import DEGREE, Column, as_picked, by_name, is_clock, is_clock_or_rate, unlike_joints
from experiments.formats.table import Table, read_table
from sim.arrays import Array, finite_array
from sim.errors import InputError, note, unknown_name, warn

_TURN = 2 * np.pi


class Waypoints(NamedTuple):
    """``values`` are rows × ``joints``, as written. ``units`` are the factors to SI that the columns declare, or NaN.

    ``place`` says where a row, counted from 0, stands in its source.
    """

    joints: list[str]
    values: Array
    units: Array
    place: Callable[[int], str] = lambda row: f"row {row + 1}"

    def in_si(self, unit: str | None, turning: Array | bool = True) -> Array:
        """``unit`` is that of the ``turning`` joints, for the columns that declare none."""
        if unit not in (None, "rad", "deg"):
            raise InputError(unknown_name("unit", str(unit), ("rad", "deg")))
        if not isinstance(turning, bool):
            angles, lengths = self.units == DEGREE, (self.units < 1) & (self.units != DEGREE)
            for odd in np.flatnonzero(np.where(turning, lengths, angles)).tolist():
                motion, kind = ("turns", "a length") if turning[odd] else ("slides", "an angle")
                raise InputError(f"joint '{self.joints[odd]}' {motion}, but its column's unit is that of {kind}")
        stated = np.where(turning, DEGREE if unit == "deg" else 1.0, 1.0) * np.ones(len(self.joints))
        contradicted = (self.units != stated) & ~np.isnan(self.units) & turning
        if unit and contradicted.any():
            joint = self.joints[int(contradicted.argmax())]
            raise InputError(f"the unit is given as {unit}, but the column of joint '{joint}' says otherwise")
        return self.values * np.where(np.isnan(self.units), stated, self.units)

    def unwrapped(self, radians: Array, endless: Array, unwrap: bool | None, advice: Sequence[str]) -> Array:
        """``radians`` with whole turns taken out of the ``endless`` joints, if ``unwrap`` says so.

        If it says nothing, a step that looks like a wrap gets a warning, with the ``advice`` for yes and for no.
        """
        if unwrap:
            if not endless.any():
                warn(f"{advice[0]} changes nothing, since no joint is continuous")
            return np.where(endless, np.unwrap(radians, axis=0), radians)
        if unwrap is not None:
            return radians
        steps = np.diff(radians, axis=0)
        wraps = endless & (np.abs(steps) > np.pi) & (np.ptp(radians, axis=0) <= _TURN * (1 + 1e-3))
        for joint in np.flatnonzero(wraps.any(axis=0)).tolist():
            row = int(wraps[:, joint].argmax())
            step = abs(steps[row, joint])
            warn(
                f"joint '{self.joints[joint]}' turns {step:.3g} rad to reach {self.place(row + 1)}, where the other "
                f"way round is {abs(_TURN - step):.3g} rad. If its angle only wrapped, say {advice[0]}; if the turn is "
                f"meant, {advice[1]}"
            )
        return radians


def read_waypoints(
    file: Path,
    joints: Sequence[str] | None = None,
    known: Sequence[str] = (),
    columns: Sequence[str | int] | None = None,
) -> Waypoints:
    """A CSV or ROS file's waypoints, for ``joints`` in that order.

    Without ``joints`` they are all the columns but those of time, with the spelling of the ``known`` joints.
    ``columns`` picks them instead, by name or by number from 1.
    """
    if file.suffix.lower() in ros.SUFFIXES:
        return _from_message(file, joints, known, columns)
    table = read_table(file)
    header = table.header or [f"j{number}" for number in range(1, table.width + 1)]
    if columns is not None:
        labels = table.header or [f"column {number}" for number in range(1, table.width + 1)]
        chosen = as_picked(file, labels if joints or known else header, columns, joints, known)
        picks = (f"'{labels[column.place]}' as {column.joint}" for column in chosen)
        note(f"{file.name}: the only columns used are {', '.join(picks)}")
    elif table.header is not None:
        chosen = by_name(file, header, joints, known)
    else:
        chosen = _by_position(table, list(joints or known) or header)

    values = np.transpose([table.column(column.place) for column in chosen])
    in_degrees = [any(row.cells[column.place].endswith("°") for row in table.rows) for column in chosen]
    names = [column.joint for column in chosen]
    if table.header is not None and columns is None:
        _report_passed_over(file, header, chosen, table.column)
        if not (joints or known):
            _report_guess(file, [header[column.place] for column in chosen], values)

    def place(row: int) -> str:
        return f"row {row + 1} (line {table.rows[row].line} of {file.name})"

    return Waypoints(names, values, np.where(in_degrees, DEGREE, [column.unit for column in chosen]), place)


def _from_message(
    file: Path, joints: Sequence[str] | None, known: Sequence[str], columns: Sequence[str | int] | None
) -> Waypoints:
    header, rows = ros.read_trajectory(file)
    values = finite_array(rows, f"the positions in {file}", (None, len(header)))
    if columns is not None:
        chosen = as_picked(file, header, columns, joints, known)
    else:
        chosen = by_name(file, header, joints, known or header)
        _report_passed_over(file, header, chosen, lambda place: values[:, place].tolist())
    names, places, units = map(list, zip(*chosen, strict=True))
    return Waypoints(names, values[:, places], np.array(units), lambda row: f"row {row + 1} (points[{row}])")


def _by_position(table: Table, wanted: Sequence[str]) -> list[Column]:
    skipped = table.width - len(wanted)
    if skipped == 1 and len(table.rows) > 1 and np.all(np.diff(table.column(0)) > 0):
        warn(f"{table.file} has no header and one column too many, so the first, which only rises, is taken to be time")
    elif skipped:
        raise InputError(
            f"{table.file} has {table.width} columns and no header, for the joints {', '.join(wanted)}. Add a header, "
            "or pick them by number with path.columns or --columns"
        )
    return [Column(name, place) for place, name in enumerate(wanted, start=skipped)]


def _report_passed_over(
    file: Path, header: Sequence[str], chosen: Sequence[Column], values_of: Callable[[int], list[float]]
) -> None:
    """A column of changing numbers may be a motion that the run will lack. Times, rates and words are only noted."""
    taken, harmless, doubtful = {column.place for column in chosen}, list[str](), list[str]()
    for place in range(len(header)):
        if place not in taken:
            name, may_be_motion = header[place] or f"column {place + 1}", False
            with contextlib.suppress(InputError):
                if is_clock(header[place]):
                    may_be_motion = bool((np.diff(values_of(place)) < 0).any())
                elif not is_clock_or_rate(header[place], header):
                    may_be_motion = bool(np.any(values_of(place)))
            (doubtful if may_be_motion else harmless).append(name)
    if harmless:
        note(f"{file.name}: columns that are not used: {', '.join(harmless)}")
    if doubtful:
        warn(
            f"{file.name}: columns of numbers that are not used: {', '.join(doubtful)}. path.columns or --columns picks"
        )


def _report_guess(file: Path, names: Sequence[str], values: Array) -> None:
    note(f"{file.name}: the columns taken as joints are {', '.join(names)}")
    if odd := unlike_joints(names, values):
        warn(
            f"{file.name}: these columns look like counters or flags, but are timed as joints: {', '.join(odd)}. "
            "Pick the joints with --columns"
        )
