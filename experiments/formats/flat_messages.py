"""Turns a table with a column for each field back into messages, as bagpy and ``rostopic echo -p`` write them."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from experiments.formats.array_cells import is_list, unpack_list
from experiments.formats.clock import seconds_of
from experiments.formats.message_fields import get_stamp, to_seconds
from experiments.formats.state_messages import CONTROLLER_FIELDS
from experiments.formats.table import Table
from sim.errors import InputError

_INDEX = r"(?:[_.]?\d+|\[\d+\])?"
_NAMES = re.compile(rf"(?:.*\.)?(?:name|names|joint|joint_name|joint_names){_INDEX}")
_POSITIONS = re.compile(rf"(?:field\.|msg\.)?positions?{_INDEX}")
_CONTROLLER_POSITIONS = re.compile(rf"(?:.*\.)?({'|'.join(CONTROLLER_FIELDS)})\.positions{_INDEX}")
_STAMP = re.compile(r"(?:.*\.)?header\.stamp(?:\.(secs?|nsecs?|nanosec))?")
_POINT_FIELD = re.compile(r"(.*points\d+)\.(?:([a-z]+)\d+|time_from_start)")


def _find_state_columns(header: Sequence[str]) -> dict[str, list[int]] | None:
    """Return the places of the columns for each of: name, position, a controller's fields, and the parts of a stamp.

    Return None unless the header has both joint names and positions.
    """
    places: dict[str, list[int]] = {}
    columns = [cell.casefold().replace("/", ".").replace(" ", "_") for cell in header]
    # A spreadsheet may have moved the columns, so their numbers give the joints' order.
    for place, column in sorted(enumerate(columns), key=lambda entry: _read_index(entry[1])):
        if "multi_dof" in column:
            continue
        if _NAMES.fullmatch(column):
            places.setdefault("name", []).append(place)
        elif _POSITIONS.fullmatch(column):
            places.setdefault("position", []).append(place)
        elif found := _CONTROLLER_POSITIONS.fullmatch(column):
            places.setdefault(found[1], []).append(place)
        elif found := _STAMP.fullmatch(column):
            # rostopic prints a stamp as one number of nanoseconds.
            places[found[1] or ("nanosec" if column.startswith("field.") else "sec")] = [place]
    has_positions = any(field in places for field in ("position", *CONTROLLER_FIELDS))
    return places if has_positions and "name" in places else None


def _read_index(column: str) -> int:
    found = re.search(r"(?<!\d)(\d+)\]?$", column)
    return int(found[1]) if found else -1


def read_state_rows(table: Table, timed: bool) -> list[object] | None:
    """Return each row as a message, or None if the table does not name its joints in a column."""
    places = _find_state_columns(table.header or [])
    if table.header is None or places is None:
        return None
    first_name = table.rows[0].cells[places["name"][0]]
    has_one_joint_a_row = len(places["name"]) == len(places.get("position", ())) == 1
    if not (is_list(first_name) or has_one_joint_a_row or table.header[places["name"][0]].rstrip("]").endswith("0")):
        return None  # the column only labels the waypoints
    states = [_build_state(row.cells, places) for row in table.rows]
    is_unstamped = [to_seconds(get_stamp(state)) == 0 for state in states]
    if timed and any(is_unstamped) and (clock := seconds_of(table, ())):
        for state, arrival in itertools.compress(zip(states, clock[0].tolist(), strict=True), is_unstamped):
            state["header"] = {"stamp": arrival}
    return list(states)


def _build_state(cells: Sequence[str], places: dict[str, list[int]]) -> dict[str, object]:
    """Return a row as a ``JointState`` or a controller's state."""
    fields = {field: [entry for place in own for entry in unpack_list(cells[place])] for field, own in places.items()}
    names = fields.pop("name")
    fields = {field: [entry.replace(",", ".") for entry in entries] for field, entries in fields.items()}
    positions = {field: fields.pop(field) for field in ("position", *CONTROLLER_FIELDS) if field in fields}
    header = {"stamp": {part: entries[0] for part, entries in fields.items() if entries}}
    if "position" in positions:
        return {"header": header, "name": names, "position": positions["position"]}
    return {"header": header, "joint_names": names} | {field: {"positions": q} for field, q in positions.items()}


def is_flat_trajectory(header: Sequence[str]) -> bool:
    return any(re.search(r"^field\.(.*\.)?joint_names0$", cell) for cell in header) and not _find_state_columns(header)


def build_trajectory(file: Path, line: int, header: Sequence[str], cells: Sequence[str]) -> dict[str, object]:
    """Return a ``JointTrajectory`` from columns such as ``field.points3.positions0``.

    The header fits only its first row.
    """
    if len(cells) != len(header):
        raise InputError(f"{file}, line {line} does not fit its header. Echo it as YAML, without -p")
    names, points, stamp = [], dict[str, dict](), "0"
    row = dict(zip(header, cells, strict=True))
    for column, cell in row.items():
        if "multi_dof" in column:
            continue
        if found := re.fullmatch(r"(.*)joint_names\d+", column):
            names.append(cell)
            stamp = row.get(f"{found[1]}header.stamp", "0")  # an action goal has another header, of its own
        elif found := _POINT_FIELD.fullmatch(column):
            point = points.setdefault(found[1], {})
            if found[2]:
                point.setdefault(found[2], []).append(cell.replace(",", "."))
            else:
                point["time_from_start"] = {"nsecs": cell}
    return {"header": {"stamp": {"nsecs": stamp.replace(",", ".")}}, "joint_names": names, "points": [*points.values()]}
