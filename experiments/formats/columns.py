"""Which column of a user's file is which joint, and in what unit."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.formats.clock import time_columns
from sim.arrays import Array
from sim.errors import InputError, unknown_name

DEGREE = math.pi / 180
LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
TIME_UNITS = {"s": 1.0, "sec": 1.0, "ms": 1e-3}
ANGLE_UNITS = dict.fromkeys(("deg", "degs", "degree", "degrees", "°"), DEGREE)
ANGLE_UNITS |= dict.fromkeys(("rad", "radian", "radians"), 1.0)
_UNITS = LENGTH_UNITS | ANGLE_UNITS | dict.fromkeys(TIME_UNITS, 1.0)
"""For a joint's column, which a unit of time does not scale."""
_WITH_UNIT = re.compile(rf"(.+?)(?:[\s_/]+|\s*[(\[]|(?=°))({'|'.join(_UNITS)})[)\]]?", re.IGNORECASE)
_COUNTER = re.compile(r"s|nanosec|nsecs?|index|step|row|#|unnamed: \d+|")
_BOOKKEEPING = {"error", "err", "flag", "flags", "status", "state", "mode", "id", "step", "count", "counter", "seq"}
_BOOKKEEPING |= {"sample", "frame", "tick", "cycle", "line", "row", "index", "idx", "i", "k", "n", "no", "nr", "num"}
_BOOKKEEPING |= {"number", "sequence", "point", "waypoint", "wp", "episode", "iteration", "iter"}
_MAX_COLUMNS = 2000
_LEAST_ROWS_FOR_A_PATTERN = 4


class Column(NamedTuple):
    """A ``joint``'s place in a row, from 0. ``unit`` is the factor to SI that its header declares, or NaN."""

    joint: str
    place: int
    unit: float = math.nan


def by_name(file: Path, header: Sequence[str], joints: Sequence[str] | None, known: Sequence[str]) -> list[Column]:
    """The columns of ``joints``, in that order. Without them, all but clocks, spelt as the ``known`` joints are."""
    _require_few_columns(file, len(header))
    spelling = {_key(name): name for name in joints or known}
    found = [
        _column(cell, place, spelling, ours=is_our_output(header))
        for place, cell in enumerate(header)
        if _key(cell) in spelling or _key(split_unit(cell)[0]) in spelling or not is_clock_or_rate(cell, header)
    ]
    counts = Counter(_key(column.joint) for column in found)
    for name in joints or [column.joint for column in found]:
        if (count := counts[_key(name)]) != 1:
            problem = f"has {count} columns" if count else "has no column"
            raise InputError(
                f"{file} {problem} for joint '{name}'. Its header must name each once, and is: {', '.join(header)}. "
                "Or pick the columns, in the joints' order, with path.columns or --columns"
            )
    if not found:
        raise InputError(f"{file} has no column for a joint: its header is {', '.join(header)}")
    by_joint = {column.joint: column for column in found}
    return [by_joint[name] for name in joints] if joints else found


def as_picked(
    file: Path, header: Sequence[str], picks: Sequence[str | int], joints: Sequence[str] | None, known: Sequence[str]
) -> list[Column]:
    """The columns that ``picks`` name or number from 1. They go by name if they all name joints, or else in order."""
    _require_few_columns(file, len(picks))
    wanted = list(joints or known)
    spelling = {_key(name): name for name in wanted}
    places = [_place(file, header, pick) for pick in picks]
    if len(set(places)) < len(places) or not places:
        raise InputError(f"columns must name each of {file}'s joint columns once, not {list(picks)}")
    columns = [_column(header[place], place, spelling, ours=False) for place in places]
    names = [column.joint for column in columns]
    if not wanted or (not joints and set(names) <= set(wanted)):
        return columns
    if len(columns) != len(wanted):
        raise InputError(f"{len(columns)} columns are picked, for {len(wanted)} joints: {', '.join(wanted)}")
    if set(names) == set(wanted):
        return [columns[names.index(name)] for name in wanted]
    return [column._replace(joint=name) for column, name in zip(columns, wanted, strict=True)]


def _require_few_columns(file: Path, count: int) -> None:
    if count > _MAX_COLUMNS:
        raise InputError(
            f"{file} has {count:,} columns that might be joints, and at most {_MAX_COLUMNS:,} are searched. Pick the "
            "joints' columns with path.columns or --columns"
        )


def names_a_column(header: Sequence[str], pick: str | int) -> bool:
    return str(pick).isdecimal() or _key(str(pick)) in map(_key, header)


def select_model_joints(names: Sequence[str], known: Sequence[str]) -> list[str] | None:
    """The ``known`` joints that a log has among its ``names``, if any. It may hold a gripper's and other arms' too."""
    return [joint for joint in known if _key(joint) in map(_key, names)] or None


def is_our_output(header: Sequence[str]) -> bool:
    return all(any(cell.startswith(prefix) for cell in header) for prefix in ("q_", "v_"))


def is_clock(cell: str) -> bool:
    """Whether a column's name says that it counts time or rows."""
    return bool(_COUNTER.fullmatch(split_unit(cell)[0].casefold()) or time_columns([cell]))


def is_clock_or_rate(cell: str, header: Sequence[str]) -> bool:
    return is_clock(cell) or (is_our_output(header) and not cell.startswith("q_"))


def select_non_joints(names: Sequence[str], values: Array) -> list[str]:
    """Those of the columns, rows × names, that look like counters or flags by their names or their values."""
    stems = [re.sub(r"\d+", "#", _key(name)) for name in names]
    family, size = Counter(stems).most_common(1)[0]
    numbered = "#" in family and size > 1

    odd = []
    for place, (name, stem) in enumerate(zip(names, stems, strict=True)):
        is_named_so = bool(_BOOKKEEPING.intersection(re.split(r"[\W_]+", name.casefold())))
        is_flag = set(values[:, place]) == {0, 1} or set(np.diff(values[:, place])) == {1}
        is_flag &= len(values) >= _LEAST_ROWS_FOR_A_PATTERN
        is_odd = stem != family if numbered else is_named_so or is_flag
        if is_odd or _counts_rows(values, place):
            odd.append(name)
    return odd


def _counts_rows(values: Array, place: int) -> bool:
    """Whether a column has whole numbers that only rise or only fall, and is unlike the columns beside it."""
    column, steps = values[:, place], np.diff(values[:, place])
    if len(column) < 2 or (column % 1).any() or not ((steps > 0).all() or (steps < 0).all()):
        return False
    others = np.delete(values, place, axis=1)
    if not (others % 1).any():
        return False
    is_past_a_turn = np.abs(column).max() > 2 * np.pi >= np.abs(others).max()
    return bool(is_past_a_turn or (len(column) >= _LEAST_ROWS_FOR_A_PATTERN and (steps == 1).all()))


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def split_unit(cell: str) -> tuple[str, float]:
    """Return a header's name, and the factor to SI of any unit after it, or else NaN."""
    name, unit = split_unit_name(cell)
    return name, _UNITS[unit] if unit else math.nan


def split_unit_name(cell: str) -> tuple[str, str]:
    """Return a header's name, and any known unit after it in lower case, or else an empty string."""
    parts = _WITH_UNIT.fullmatch(cell)
    return (parts[1].strip(), parts[2].lower()) if parts else (cell, "")


def _column(cell: str, place: int, spelling: dict[str, str], ours: bool) -> Column:
    name, unit = (cell, math.nan) if _key(cell) in spelling else split_unit(cell)
    if _key(name) not in spelling and (ours or _key(name).removeprefix("q_") in spelling):
        name = name[len("q_") :]
    return Column(spelling.get(_key(name), name), place, unit)


def _place(file: Path, header: Sequence[str], pick: str | int) -> int:
    for names in (header, [split_unit(cell)[0] for cell in header]):
        places = [place for place, name in enumerate(names) if _key(name) == _key(str(pick))]
        if len(places) > 1:
            raise InputError(f"{file} has {len(places)} columns named '{pick}': pick one by its number, from 1")
        if places:
            return places[0]
    if str(pick).isdecimal() and 1 <= int(pick) <= len(header):
        return int(pick) - 1
    raise InputError(f"{file}: {unknown_name('column', str(pick), header)}, or a number from 1 to {len(header)}")
