"""Reads a series of ``JointState`` messages, or of the states that a trajectory controller publishes."""

import math
import reprlib
from pathlib import Path

import numpy as np

from experiments.formats.message_fields import (
    LARGEST_NUMBER,
    get_stamp,
    has_lists,
    read_names,
    read_times,
    require_moderate_size,
    require_whole,
    to_number,
)
from experiments.formats.recording import Picks, Recording, Times
from sim.errors import InputError, listed, note, warn

_COMMANDED, _MEASURED = ("reference", "desired"), ("feedback", "actual")
"""Each pair is one field of a controller's state: its name in ROS 2, and its name in ROS 1 and early ROS 2."""
CONTROLLER_FIELDS = _COMMANDED + _MEASURED


def is_joint_state(mapping: dict) -> bool:
    return has_lists(mapping, "name", "position")


def is_controller_state(mapping: dict) -> bool:
    return has_lists(mapping, "joint_names") and any(isinstance(mapping.get(key), dict) for key in CONTROLLER_FIELDS)


def convert_controller_states(file: Path, states: list[dict], picks: Picks | None) -> list[dict]:
    """Return a ``JointState`` for each: of the commanded positions, unless ``picks`` names the measured ones."""

    def get_positions(state: dict, field: str) -> list:
        point = state.get(field)
        return point["positions"] if isinstance(point, dict) and has_lists(point, "positions") else []

    filled = [field for field in CONTROLLER_FIELDS if any(get_positions(state, field) for state in states)]
    picked = next((pick for pick in picks or () if pick in CONTROLLER_FIELDS), None)
    allowed = CONTROLLER_FIELDS if picked is None else _COMMANDED if picked in _COMMANDED else _MEASURED
    field = next((field for field in filled if field in allowed), None)
    if field is None:
        raise InputError(f"{file}: the controller's states have no positions under {' or '.join(allowed)}")
    measured = [other for other in filled if other in _MEASURED]
    if picked is None and field in _COMMANDED and measured:
        warn(
            f"{file.name}: the controller's '{field}' positions are used, and not its '{measured[0]}' positions. "
            f'path.columns = ["{measured[0]}"] or --columns picks either'
        )
    else:
        note(f"{file.name}: the controller's '{field}' positions are used")
    return [
        {"header": state.get("header"), "name": state["joint_names"], "position": get_positions(state, field)}
        for state in states
    ]


def read_states(file: Path, states: list[dict], timed: bool) -> Recording:
    """Several nodes may publish on one topic, so each message names its own joints."""
    names_by_row = [read_names(file, state["name"]) for state in states]
    joints = list(dict.fromkeys(name for names in names_by_row for name in names))
    require_moderate_size(file, len(states), len(joints))
    columns = {name: column for column, name in enumerate(joints)}
    positions = np.full((len(states), len(joints)), np.nan)
    for row, (names, state) in enumerate(zip(names_by_row, states, strict=True)):
        values = state["position"]
        require_whole(file, names, values)
        if values and not len(set(names)) == len(names) == len(values):
            raise InputError(f"{file}: message {row + 1} has {len(values)} positions for the joints {listed(names)}")
        for name, value in zip(names, values, strict=False):
            positions[row, columns[name]] = _read_position(value, f"{file}: message {row + 1}, joint '{name}'")
    times, stamps = None, [get_stamp(state) for state in states]
    if timed and any(stamps):
        times = Times(read_times(file, stamps, "the stamp of message {} (from 0)"), origin="log")
    note(f"{file.name}: only the messages' positions{' and stamps' if times else ''} are used")
    return Recording(joints, positions, times, lambda row: f"message {row + 1}", is_log=True)


def _read_position(value: object, place: str) -> float:
    """NaN is how a driver says that it has no reading."""
    try:
        position = to_number(value)
    except ValueError:
        position = math.inf
    if abs(position) > LARGEST_NUMBER:
        raise InputError(f"{place}: {reprlib.repr(value)} is not a position")
    return position
