"""The CSV that ``rostopic echo -p`` and ``ros2 topic echo --csv`` print, turned back into messages."""

import itertools
import re
from pathlib import Path

from experiments.formats.table import Lines, is_value
from sim.errors import InputError

_STAMP_CELLS = {1: 3, 2: 2}
"""By ROS version, how many cells come before the frame: %time, seq and stamp; or sec and nanosec."""
_ARRAYS = 3
"""A JointState has positions, velocities and efforts."""


def echoed_messages(file: Path, lines: Lines) -> list[object] | None:
    """None if the file is no echo."""
    header = lines.above[-1].cells if lines.above else []
    rows = [line for line in lines.rows if line.cells != header]
    if any(re.search(r"^field\.(.*\.)?joint_names0$", cell) for cell in header):
        return [_unflattened(file, line.number, header, line.cells) for line in rows]
    if "field.name0" in header:
        version = 1
    elif not any(len(line.cells) >= len(rows[0].cells) for line in lines.above) and _begins_as_ros2(rows[0].cells):
        version = 2
    else:
        return None
    return [_joint_state(file, line.number, line.cells, version) for line in rows]


def _begins_as_ros2(cells: list[str]) -> bool:
    """sec, nanosec, the frame, and then as many names as there are positions after them."""
    names = list(itertools.takewhile(_is_name, cells[3:]))
    stamped = len(cells) > 3 and cells[0].isdecimal() and cells[1].isdecimal() and not is_value(cells[2])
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
    numbers = [float(cell.replace(",", ".")) for cell in stamp]
    if version == 1:
        received, _, nanoseconds = numbers
        seconds = (nanoseconds or received) * 1e-9
    else:
        seconds = numbers[0] + numbers[1] * 1e-9
    positions = values[: len(names)] if values[0] else []
    return {"header": {"stamp": seconds}, "name": names, "position": positions}


def _unflattened(file: Path, line: int, header: list[str], cells: list[str]) -> dict[str, object]:
    """A ``JointTrajectory`` from columns such as ``field.points3.positions0``. The header fits only its first row."""
    if len(cells) != len(header):
        raise InputError(f"{file}, line {line} does not fit its header. Echo it as YAML, without -p")
    names, points = [], dict[str, dict]()
    for column, cell in zip(header, cells, strict=True):
        if "multi_dof" in column:
            continue
        if re.search(r"joint_names\d+$", column):
            names.append(cell)
        elif entry := re.fullmatch(r"(.*points\d+)\.([a-z]+)\d+", column):
            points.setdefault(entry[1], {}).setdefault(entry[2], []).append(cell.replace(",", "."))
        elif entry := re.fullmatch(r"(.*points\d+)\.time_from_start", column):
            points.setdefault(entry[1], {})["time_from_start"] = {"nsecs": cell}
    return {"joint_names": names, "points": list(points.values())}
