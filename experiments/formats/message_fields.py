"""Reads the fields that ROS messages have in common: joint names, stamps and durations."""

import math
import reprlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from sim.arrays import Array
from sim.errors import InputError

LARGEST_NUMBER = 1e30
"""No time, position or rate is larger, and sums and products of smaller ones cannot overflow."""
_DEEPEST = 8
_MAX_JOINTS, _MAX_CELLS = 2000, 100_000_000
_CUT = "..."
"""What ``ros2 topic echo`` ends a list or a name with, after 128 entries or letters."""
_SECONDS_IN = {"sec": 1.0, "secs": 1.0, "nanosec": 1e-9, "nsec": 1e-9, "nsecs": 1e-9}


def find_mappings(messages: list[object], is_wanted: Callable[[dict], bool]) -> Iterator[dict]:
    """Yield every wanted mapping in the messages or nested inside them, the outermost first."""
    level, seen = messages, set()  # YAML's aliases can repeat a mapping
    for _ in range(_DEEPEST):
        inner: list[object] = []
        for entry in level:
            if isinstance(entry, dict | list) and id(entry) not in seen:
                seen.add(id(entry))
                if isinstance(entry, dict) and is_wanted(entry):
                    yield entry
                else:
                    inner += entry.values() if isinstance(entry, dict) else entry
        level = inner


def has_lists(mapping: dict, *keys: str) -> bool:
    return all(isinstance(mapping.get(key), list) for key in keys)


def require_whole(file: Path, *lists: list) -> None:
    for entries in lists:
        if entries and entries[-1] == _CUT:
            raise InputError(
                f"{file} is cut short: a list ends in '...' after {len(entries) - 1} entries. Record it again with "
                "ros2 topic echo --full-length"
            )


def require_moderate_size(file: Path, row_count: int, joint_count: int) -> None:
    """Rows may leave joints out, so a small file could otherwise ask for a huge table."""
    if joint_count > _MAX_JOINTS:
        raise InputError(f"{file} names {joint_count:,} joints, and at most {_MAX_JOINTS:,} are read. Keep the arm's")
    if row_count * joint_count > _MAX_CELLS:
        raise InputError(f"{file} has {row_count:,} rows of {joint_count} joints, over {_MAX_CELLS:,} values. Thin it")


def read_names(file: Path, names: list) -> list[str]:
    for name in names:
        if isinstance(name, dict | list):
            raise InputError(f"{file}: a joint's name must be text, and not {reprlib.repr(name)}")
    return list(map(str, names))


def get_stamp(message: dict) -> object:
    header = message.get("header")
    return header.get("stamp") if isinstance(header, dict) else None


def read_times(file: Path, times: list[object], place: str) -> Array:
    """Return (n,) seconds. ``place`` names one of the times in an error, with {} for its index."""
    seconds = np.array([to_seconds(time) for time in times])
    for index in np.flatnonzero(~(np.abs(seconds) <= LARGEST_NUMBER)).tolist():
        found = reprlib.repr(times[index])
        raise InputError(f"{file}: {place.format(index)} must be seconds, or sec and nanosec, and not {found}")
    return seconds


def to_seconds(time: object) -> float:
    """Convert a number, or ROS 1's or ROS 2's two fields. Return NaN if it is none of them."""
    try:
        if isinstance(time, dict):
            return sum(_SECONDS_IN[key] * to_number(value) for key, value in time.items())
        return to_number(time)
    except (KeyError, ValueError):
        return math.nan


def to_number(value: object) -> float:
    """Convert a number or its text. Raise `ValueError` for anything else, such as true or a list."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("not a number")
    return value if isinstance(value, float) else float(str(value))  # by its text, a huge integer becomes infinity
