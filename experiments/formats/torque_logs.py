"""Reads a robot's measured positions, speeds and torques, from any recording that waypoints can be read from.

Each of the three is picked out of the file and dressed up as positions. The readers of waypoints then do the rest.
"""

import contextlib
import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.formats import waypoints
from experiments.formats.clock import time_columns
from experiments.formats.message_fields import find_mappings, has_lists
from experiments.formats.recording import Picks
from experiments.formats.state_messages import is_controller_state, is_joint_state
from experiments.formats.table import Row, Table
from experiments.formats.waypoints import Waypoints
from sim.arrays import Array
from sim.errors import InputError, located, silence

_WORDS = {
    "position": ("q", "pos", "positions?", "actual_q"),
    "velocity": ("v", "qd", "dq", "vel", "velocity", "velocities", "actual_qd"),
    "effort": ("tau", "torques?", "efforts?"),
    "current": ("i", "currents?", "actual_current"),
}
"""How a column's name may say what it holds."""
_FIELDS = {"position": "positions", "velocity": "velocities", "effort": "effort"}
"""Of a ``JointState``, and the same in a controller's state."""
_UNIT = re.compile(r"\s*[(\[](n[ ·*.]?m|n|a|(rad|deg|mm?)/s)[)\]]$", re.IGNORECASE)
_COMMANDED = re.compile(r"target|desired|reference|error|cmd|command", re.IGNORECASE)
_LABEL = re.compile(r"(.*[./])?((joint_)?names?|joint)([_.]?\d+|\[\d+\])?|.*stamp.*|nanosec|nsecs?", re.IGNORECASE)


class Signal(NamedTuple):
    """(rows,) times in seconds, on the file's clock, and (rows, joints) values."""

    t: Array
    values: Array


class Signals(NamedTuple):
    """``torques`` may be currents, which the file then says by ``are_currents``."""

    positions: Waypoints
    speeds: Signal | None
    torques: Signal
    are_currents: bool


def read_signals(file: Path, joints: Sequence[str], columns: Picks | None, prefers_currents: bool) -> Signals:
    """``columns`` may pick a topic, or the file's own names for the ``joints``, in their order."""
    content = waypoints.load_content(file, joints, columns)

    def read(field: str) -> Waypoints | None:
        source = (
            _select_columns(content.source, field)
            if isinstance(content.source, Table)
            else _select_field(content.source, field)
        )
        if source is None:
            return None
        quiet = silence() if field != "position" else contextlib.nullcontext()  # they would repeat the positions' notes
        with quiet, located(f"in the {field} of each joint"):
            found = waypoints.convert_content(file, source, joints, content.picks)
        if found.times is None:
            raise InputError(f"{file} has no times. It needs a column named t or time, or stamps in its messages")
        return found

    positions = read("position") or _read_other_columns(file, content, joints)
    fields = ["current", "effort"] if prefers_currents else ["effort", "current"]
    field, torques = next(((field, found) for field in fields if (found := read(field))), ("", None))
    if torques is None:
        raise InputError(
            f"{file} has no torques. A table needs a column for each joint such as tau_{joints[0]} or "
            f"current_{joints[0]}, and a JointState needs its effort"
        )
    speeds = None
    with contextlib.suppress(InputError):  # they can be had from the positions
        speeds = read("velocity")
    return Signals(positions, speeds and _to_signal(speeds), _to_signal(torques), field == "current")


def _to_signal(found: Waypoints) -> Signal:
    assert found.times is not None
    return Signal(found.times.seconds, found.values)


def _read_other_columns(file: Path, content: waypoints.Content, joints: Sequence[str]) -> Waypoints:
    """For a table whose positions go by the joints' bare names, or as one list."""
    table = content.source
    if not isinstance(table, Table) or table.header is None:
        raise InputError(f"{file} has no measured positions with named joints. A table needs a header")
    rates = [cell for cell in table.header if any(_rename(cell, field) for field in list(_WORDS)[1:])]
    kept = {place: cell for place, cell in enumerate(table.header) if cell not in rates and cell != "action"}
    found = waypoints.convert_content(file, _keep_columns(table, kept), joints, content.picks)
    if found.times is None:
        raise InputError(f"{file} has no times. It needs a column named t or time")
    return found


def _select_field(messages: list[object], field: str) -> list[object] | None:
    """Return ``JointState`` messages whose positions are that field of the measured states."""
    if field not in _FIELDS:
        return None
    states = [(one.get("header"), one["name"], one.get(field)) for one in find_mappings(messages, is_joint_state)]
    for one in () if states else find_mappings(messages, is_controller_state):
        points = [one.get(key) for key in ("feedback", "actual", *(["output"] * (field == "effort")))]
        lists = [
            point[_FIELDS[field]] for point in points if isinstance(point, dict) and has_lists(point, _FIELDS[field])
        ]
        states.append((one.get("header"), one["joint_names"], next(filter(None, lists), None)))
    filled = [
        {"header": header, "name": names, "position": own}
        for header, names, own in states
        if isinstance(own, list) and own
    ]
    return list(filled) or None


def _select_columns(table: Table, field: str) -> Table | None:
    """Return the columns of that field under the names of positions, with those of the times and of joints' names."""
    header = table.header or []
    own = {place: name for place, cell in enumerate(header) if (name := _rename(cell, field))}
    labels = {place: cell for place, cell in enumerate(header) if _LABEL.fullmatch(cell) or time_columns([cell])}
    return _keep_columns(table, labels | own) if own else None


@functools.cache
def _rename(cell: str, field: str) -> str | None:
    """Return the name that this column would have if it held positions; or None if it is not of that field."""
    cell, words = _UNIT.sub("", cell) if field != "position" else cell, "|".join(_WORDS[field])
    if _COMMANDED.search(cell) or _LABEL.fullmatch(cell):
        return None
    if found := re.fullmatch(rf"(?:{words})([_.\[]\d+\]?)", cell, re.IGNORECASE):
        return f"actual_q{found[1]}" if cell.lower().startswith("actual") else f"position{found[1]}"
    if found := re.fullmatch(rf"(.*[./])?(?:{words})((?:[_.]?\d+|\[\d+\])?)", cell, re.IGNORECASE):
        is_a_point = re.search(r"(actual|feedback)[./]$", found[1] or "")
        return f"{found[1] or ''}position{'s' * bool(is_a_point)}{found[2]}"
    if found := re.fullmatch(rf"(?:{words})[_ ](.+)|(.+)[_ ](?:{words})", cell, re.IGNORECASE):
        return found[1] or found[2]
    return None


def _keep_columns(table: Table, names: dict[int, str]) -> Table:
    for row in table.rows:
        if row.written < table.width:
            raise InputError(f"{table.file}, line {row.line}, has {row.written} values, and not {table.width}")
    rows = [Row(row.line, [row.cells[place] for place in names], len(names)) for row in table.rows]
    return Table(table.file, list(names.values()), rows)


def sort_by_time(signal: Signal) -> Signal:
    """Of rows with the same time, the first is kept."""
    t, rows = np.unique(signal.t, return_index=True)
    return Signal(t, signal.values[rows])
