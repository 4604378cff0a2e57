"""The CSV that ``rostopic echo -p`` and ``ros2 topic echo --csv`` print, turned back into messages."""

import itertools
import re
from pathlib import Path

from experiments.formats.flat_messages import build_trajectory, is_flat_trajectory
from experiments.formats.message_fields import to_seconds
from experiments.formats.table import Line, Lines, cells_of, is_value
from sim.errors import InputError

_STAMP_CELLS = {1: 3, 2: 2}
"""By ROS version, how many cells come before the frame: %time, seq and stamp; or sec and nanosec."""
_WHOLE = re.compile(r"\d+([.,]0*)?")
_FEWEST_CELLS = 5
_ARRAYS = 3
"""A JointState has positions, velocities and efforts."""
_POINT_ARRAYS = 4
"""A JointTrajectoryPoint has positions, velocities, accelerations and efforts."""
_FEWEST_CONTROLLER_POINTS = 3
"""Every version of a controller's state has the commanded point, the measured point and their difference."""


def read_echoed_messages(file: Path, lines: Lines) -> list[object] | None:
    """None if the file is no echo."""
    header = lines.above[-1].cells if lines.above else []
    rows = [line for line in lines.rows if line.cells != header]
    if is_flat_trajectory(header):
        return [build_trajectory(file, line.number, header, line.cells) for line in rows]
    if "field.name0" in map(str.lower, header):
        return [_joint_state(file, line.number, _restore_echo_order(header, line.cells), 1) for line in rows]
    return [_ros2_message(file, line) for line in _ros2_rows(lines)] or None


def _restore_echo_order(header: list[str], cells: list[str]) -> list[str]:
    """A spreadsheet may have moved or added columns. Another node's message does not fit the header, and is left."""
    by_name = dict(itertools.zip_longest(map(str.lower, header), cells, fillvalue=""))
    count = sum(bool(re.fullmatch(r"field\.name\d+", name)) for name in by_name)
    names, positions = ([by_name.get(f"field.{kind}{k}", "") for k in range(count)] for kind in ("name", "position"))
    if len(cells) > len(header) or not all(map(_is_name, names)) or not all(map(is_value, positions)):
        return cells
    return [by_name.get("time", "0"), "0", by_name.get("field.header.stamp", "0"), "", *names, *positions]


def _ros2_rows(lines: Lines) -> list[Line]:
    """They have no header, and may have more words than numbers, so the table's own guesses are no help."""
    for mark in ",;\t":
        candidates = (Line(number, cells_of(text, mark)) for number, text in lines.texts[: len(lines.above) + 1])
        titles = list(itertools.takewhile(lambda line: not _begins_as_ros2(line.cells), candidates))
        if len(titles) <= len(lines.above) and all(len(title.cells) < _FEWEST_CELLS for title in titles):
            texts = lines.texts[len(titles) :]
            return [Line(number, cells_of(text, mark)) for number, text in texts if not text.lstrip().startswith("#")]
    return []


def _begins_as_ros2(cells: list[str]) -> bool:
    """sec, nanosec, the frame, and then as many names as there are positions after them."""
    names = list(itertools.takewhile(_is_name, cells[3:]))
    stamped = len(cells) > 3 and all(map(_WHOLE.fullmatch, cells[:2])) and not is_value(cells[2])
    return stamped and bool(names) and len(cells) >= 3 + 2 * len(names)


def _is_name(cell: str) -> bool:
    return bool(cell) and not is_value(cell)


def _joint_state(file: Path, line: int, cells: list[str], version: int) -> dict[str, object]:
    stamp, body = cells[: _STAMP_CELLS[version]], cells[_STAMP_CELLS[version] + 1 :]
    names = list(itertools.takewhile(_is_name, body))
    values = [cell.replace(",", ".") for cell in body[len(names) :]]
    filled = len([value for value in values if value])
    if "..." in body:
        raise InputError(f"{file}, line {line} is cut short. Record it again with ros2 topic echo --full-length")
    if not names or not all(map(is_value, stamp)) or filled % len(names) or not 0 < filled <= _ARRAYS * len(names):
        raise InputError(
            f"{file}, line {line}: {len(names)} names and {filled} numbers are no JointState. Delete the line if it is "
            "cut short. Echo a JointTrajectory as YAML, without --csv"
        )
    numbers = [to_seconds(cell.replace(",", ".")) for cell in stamp]
    if version == 1:
        received, _, nanoseconds = numbers
        seconds = (nanoseconds or received) * 1e-9
    else:
        seconds = numbers[0] + numbers[1] * 1e-9
    positions = values[: len(names)] if values[0] else []
    return {"header": {"stamp": seconds}, "name": names, "position": positions}


def _ros2_message(file: Path, line: Line) -> dict[str, object]:
    """Return a controller's state if the cells after the names are trajectory points, or else a ``JointState``."""
    names = list(itertools.takewhile(_is_name, line.cells[3:]))
    points = _split_points(line.cells[3 + len(names) :], len(names))
    if len(points) < _FEWEST_CONTROLLER_POINTS:
        return _joint_state(file, line.number, line.cells, 2)
    # Humble's older topic leaves the first four points empty, and fills the two after them.
    commanded, measured = points[:2] if any(points[:2]) or len(points) < 6 else points[4:6]
    state = {"header": {"stamp": {"sec": line.cells[0], "nanosec": line.cells[1]}}, "joint_names": names}
    return {**state, "reference": {"positions": commanded}, "feedback": {"positions": measured}}


def _split_points(cells: list[str], joint_count: int) -> list[list[str]]:
    """Return the positions of each ``JointTrajectoryPoint`` that the cells begin with. An empty array is one blank."""
    points, place = list[list[str]](), 0
    while joint_count:
        arrays = []
        for _ in range(_POINT_ARRAYS):
            is_empty = not any(cells[place : place + 1])
            arrays.append([] if is_empty else cells[place : place + joint_count])
            place += 1 if is_empty else joint_count
        duration, place = cells[place : place + 2], place + 2
        if len(duration) < 2 or not all(map(is_value, itertools.chain(duration, *arrays))):
            break
        points.append([cell.replace(",", ".") for cell in arrays[0]])
    return points
