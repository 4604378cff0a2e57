"""Reads a table of targets: a row for each, with its position and perhaps its name, rotation and other keys."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from experiments.formats.columns import ANGLE_UNITS, DEGREE, LENGTH_UNITS, TIME_UNITS, split_unit_name
from experiments.formats.table import Table, read_lines, table_of
from sim.arrays import Array
from sim.errors import InputError, listed, note, unknown_name, warn
from sim.geometry.poses import rpy_of

_POSITION, _ANGLES = ("x", "y", "z"), ("roll", "pitch", "yaw")
_QUATERNION, _AXIS = ("qx", "qy", "qz", "qw"), ("ax", "ay", "az")
_NAMES = ("name", "target", "label", "id", "point")
"""In the order in which they are preferred."""
_KNOWN = {*_POSITION, *_ANGLES, *_QUATERNION, *_AXIS, *_NAMES, "dwell", "approach", "arms", "after", "optional"}
_UNITS = dict.fromkeys((*_POSITION, "approach"), LENGTH_UNITS) | dict.fromkeys(_ANGLES, ANGLE_UNITS)
_UNITS |= {"dwell": TIME_UNITS}
_IN_BRACKETS = re.compile(r"(.+?)\s*[(\[](.+)[)\]]")
_ANSWERS = dict.fromkeys(("true", "yes", "y", "x", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|average|mean):?", re.IGNORECASE)
_FAR = 50.0
"""Metres."""
_ADVICE = "It needs a header such as name, x, y, z, roll, pitch, yaw"


class TargetRow(NamedTuple):
    """``pose`` is a ``tool_goal`` in m and rad. ``keys`` are any others that the row gives."""

    name: str | None
    pose: list[float]
    keys: dict[str, object]


class _Column(NamedTuple):
    """Its ``place`` in a row, and the ``unit`` that its header declares as a factor to SI, or NaN."""

    place: int
    unit: float


def read_target_table(file: Path, unit: str | None) -> list[TargetRow]:
    """``unit`` is "rad" or "deg", for angles whose header has none."""
    table = _drop_totals(table_of(read_lines(file, _ADVICE)))
    columns = _find_columns(table)
    poses = _read_positions(table, columns)
    rotations, leaves_spin_free = _read_rotations(table, columns, unit), "ax" in columns
    if rotations.shape[1] and poses.shape[1] < 3:
        raise InputError(f"{file} has rotations, but no column z")
    poses, rows = np.hstack([poses, rotations]), []
    name = next((columns[key].place for key in _NAMES if key in columns), None)
    numbers = {
        key: np.multiply(table.column(place, may_be_blank=True), 1.0 if math.isnan(factor) else factor).tolist()
        for key, (place, factor) in columns.items()
        if key in ("dwell", "approach")
    }
    for index, (line, cells, _) in enumerate(table.rows):
        keys: dict[str, object] = {key: own[index] for key, own in numbers.items() if not math.isnan(own[index])}
        if "dwell" in keys and not 0 <= numbers["dwell"][index] < 1e9:
            raise InputError(f"{file}, line {line}: dwell must be a time of 0 or more, not {keys['dwell']}")
        for key in ("arms", "after"):
            if key in columns and cells[columns[key].place]:
                keys[key] = [word.strip() for word in re.split(r"[,;|+]", cells[columns[key].place]) if word.strip()]
        if "optional" in columns and (answer := cells[columns["optional"].place].casefold()):
            if answer not in _ANSWERS:
                raise InputError(f"{file}, line {line}: optional is true or false, not '{answer[:40]}'")
            keys["optional"] = _ANSWERS[answer]
        keys |= {"free": "z"} if leaves_spin_free else {}
        rows.append(TargetRow(None if name is None else cells[name] or None, poses[index].tolist(), keys))
    return rows


def _drop_totals(table: Table) -> Table:
    """A spreadsheet may end in a row of sums, which would be read as one more target."""
    last = table.rows[-1]
    if len(table.rows) == 1 or not any(_TOTAL.fullmatch(cell) for cell in last.cells):
        return table
    warn(f"{table.file.name}: line {last.line} is taken for a row of totals, and is not used as a target")
    return replace(table, rows=table.rows[:-1])


def _find_columns(table: Table) -> dict[str, _Column]:
    if table.header is None:
        raise InputError(f"{table.file} has no header. {_ADVICE}")
    columns, unused = dict[str, _Column](), []
    for place, cell in enumerate(table.header):
        name, unit = _split_header(cell)
        key = {"arm": "arms"}.get(name.casefold(), name.casefold())
        if key in columns:
            raise InputError(f"{table.file} has two columns for {key}")
        if key in _KNOWN:
            units = _UNITS.get(key, {})
            if unit and units and unit not in units:
                raise InputError(f"{table.file}, column '{cell}': {unknown_name('unit', unit, units)}")
            columns[key] = _Column(place, units.get(unit, math.nan))
        elif any(row.cells[place] for row in table.rows):
            unused.append(cell)
    if not {"x", "y"} <= columns.keys():
        raise InputError(f"{table.file} has no columns x and y: its header is {', '.join(table.header)}. {_ADVICE}")
    if "approach" in columns and math.isnan(columns["approach"].unit) and columns["x"].unit < 1:
        raise InputError(f'{table.file}: its positions are not in metres, so name this unit too: "approach (mm)"')
    unused += [table.header[columns[key].place] for key in _NAMES if key in columns][1:]
    if unused:
        hint = ". A rotation is read from roll, pitch, yaw; or qx, qy, qz, qw; or the tool's axis ax, ay, az"
        hint *= not columns.keys() & {*_ANGLES, *_QUATERNION, *_AXIS}
        warn(f"{table.file.name}: these columns are not used: {listed([repr(cell) for cell in unused], 12)}{hint}")
    return columns


def _split_header(cell: str) -> tuple[str, str]:
    """Return a column's name, and any unit in lower case. In brackets it may be one that is not known."""
    if parts := _IN_BRACKETS.fullmatch(cell):
        return parts[1], parts[2].strip().casefold()
    return split_unit_name(cell)


def _read_group(table: Table, columns: Mapping[str, _Column], keys: tuple[str, ...]) -> Array:
    if missing := [key for key in keys if key not in columns]:
        raise InputError(f"{table.file} has only some of the columns {', '.join(keys)}: add {' and '.join(missing)}")
    return np.transpose([table.column(columns[key].place) for key in keys])


def _choose_units(table: Table, columns: Mapping[str, _Column], keys: tuple[str, ...], default: float) -> Array:
    """A column with no unit has that of the others in its group, or else the ``default``."""
    units = np.array([columns[key].unit for key in keys])
    declared = set(units[~np.isnan(units)].tolist())
    if len(declared) > 1 and np.isnan(units).any():
        raise InputError(f"{table.file}: the columns {', '.join(keys)} have different units, so give each its own")
    if declared and np.isnan(units).any():
        note(f"{table.file.name}: the columns {', '.join(keys)} are all taken to have the unit that one of them names")
    return np.where(np.isnan(units), declared.pop() if declared else default, units)


def _read_positions(table: Table, columns: Mapping[str, _Column]) -> Array:
    keys = _POSITION[: 3 if "z" in columns else 2]
    positions = _read_group(table, columns, keys) * _choose_units(table, columns, keys, 1.0)
    if (furthest := np.abs(positions).max()) > _FAR and all(math.isnan(columns[key].unit) for key in keys):
        raise InputError(
            f'{table.file} has a position of {furthest:g}, with no unit. Name the unit in its header, as in "x (mm)" '
            'or "x (m)"'
        )
    return positions


def _read_rotations(table: Table, columns: Mapping[str, _Column], unit: str | None) -> Array:
    """Return (rows, 3) of roll, pitch and yaw in rad; or (rows, 0) if the table has no rotations."""
    groups = [keys for keys in (_ANGLES, _QUATERNION, _AXIS) if columns.keys() & set(keys)]
    if len(groups) > 1:
        raise InputError(f"{table.file} gives rotations twice, as {' and as '.join(map(', '.join, groups))}. Keep one")
    if not groups:
        return np.empty((len(table.rows), 0))
    values = _read_group(table, columns, groups[0])
    if groups[0] == _ANGLES:
        return values * _choose_angle_units(table, columns, values, unit)
    lengths = np.linalg.norm(values, axis=1)
    for row in np.flatnonzero(np.abs(lengths - 1) > 0.01):
        raise InputError(
            f"{table.file}, line {table.rows[row].line}: {', '.join(groups[0])} must have the length 1, not "
            f"{lengths[row]:.4g}"
        )
    x, y, z = (values / lengths[:, None]).T[:3]
    if groups[0] == _AXIS:
        return np.column_stack([0 * x, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    poses = np.tile(np.eye(4), (len(values), 1, 1))
    poses[:, :3, :3] = Rotation.from_quat(values).as_matrix()
    return np.array(list(map(rpy_of, poses)))


def _choose_angle_units(table: Table, columns: Mapping[str, _Column], angles: Array, unit: str | None) -> Array:
    is_marked = any(row.cells[columns[key].place].endswith("°") for row in table.rows for key in _ANGLES)
    units = _choose_units(table, columns, _ANGLES, DEGREE if is_marked else math.nan)
    given = {"deg": DEGREE, "rad": 1.0}.get(unit or "")
    if not np.isnan(units).any():
        if given and (units != given).any():
            raise InputError(f'{table.file} gives its angles another unit than unit = "{unit}". Leave that key out')
        return units
    if given is None and (largest := np.abs(angles).max()) > 2 * np.pi + 0.01:
        raise InputError(
            f'{table.file} has an angle of {largest:g}, with no unit. Give the target unit = "deg" or unit = "rad"'
        )
    return np.full(3, given or 1.0)
