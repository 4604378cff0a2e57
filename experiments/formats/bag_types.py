"""Decodes the messages of a bag that hold joint motion, with or without the bag's own definitions of their types."""

import dataclasses
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

_STANDARD_TYPES = ("sensor_msgs/msg/JointState", "trajectory_msgs/msg/JointTrajectory")
_HOLDS_POINTS = re.compile(r"trajectory_msgs/(?:msg/)?JointTrajectory(?:Point)?\b")
_TRAJECTORY = "trajectory_msgs/JointTrajectory"
_CDR_HEADER_BYTES = 4

_GOAL_ID = "uint8[16] goal_id"
_GOAL = [f"{_TRAJECTORY} trajectory"]
_NAMED_JOINTS = ["std_msgs/Header header", "string[] joint_names"]
_ROS1_GOAL_ID = ["std_msgs/Header header", "builtin_interfaces/Time stamp", "string id"]
_SERVICE_EVENT = ["uint8 kind", "builtin_interfaces/Time stamp", "uint8[16] client", "int64 number"]


def _points(names: str) -> list[str]:
    return [f"trajectory_msgs/JointTrajectoryPoint {name}" for name in names.split()]


_PARTS = {
    "armduet/msg/Motion": [f"{_TRAJECTORY} joint_trajectory", "trajectory_msgs/MultiDOFJointTrajectory multi_dof"],
    "armduet/msg/Request": [_GOAL_ID, *_GOAL],
}
_LEADING_FIELDS = {
    "RobotTrajectory": [[f"{_TRAJECTORY} joint_trajectory"]],
    "DisplayTrajectory": [["string model_id", "armduet/Motion[] trajectory"]],
    "JointTrajectoryControllerState": [
        # Humble has both sets of names, and its older topic fills only the second.
        [*_NAMED_JOINTS, *_points("reference feedback error output desired actual")],
        [*_NAMED_JOINTS, *_points("reference feedback")],
    ],
    "FollowJointTrajectoryFeedback": [[*_NAMED_JOINTS, *_points("desired actual")]],
    "FollowJointTrajectoryFeedbackMessage": [[_GOAL_ID, *_NAMED_JOINTS, *_points("desired actual")]],
    **{
        action + part: [fields]
        for action in ("FollowJointTrajectory", "ExecuteTrajectory")
        for part, fields in {
            "Goal": _GOAL,
            "ActionGoal": [*_ROS1_GOAL_ID, *_GOAL],
            "SendGoalRequest": [_GOAL_ID, *_GOAL],
            "SendGoalEvent": [*_SERVICE_EVENT, "armduet/Request[] request"],
        }.items()
    },
}
"""For the types of MoveIt and ros2_control, the layouts to try. Each gives only the fields up to the motion, because
the later ones differ between ROS releases."""


class Decoder(NamedTuple):
    """``decode`` turns a message's bytes into plain mappings and lists. It raises if they do not fit the type.

    ``is_assumed`` says that the layout is our own, because the bag has no usable definition.
    """

    decode: Callable[[bytes], Any]
    is_assumed: bool


class UnknownTypeError(Exception):
    """A topic may hold a motion, but its type cannot be decoded."""


def choose_decoder(type_name: str, definition: str, is_ros1: bool) -> Decoder | None:
    """Return None for a type that is known to hold no joint motion. ``definition`` is the bag's, and may be empty.

    Raises:
        UnknownTypeError: with the reason.
    """
    layouts = None
    if type_name.startswith(("moveit_msgs/", "control_msgs/")) and not is_ros1:
        layouts = _LEADING_FIELDS.get(type_name.rpartition("/")[2].replace("_", ""))
    is_standard = type_name in _STANDARD_TYPES
    if definition and not (layouts or is_standard or _HOLDS_POINTS.search(definition.replace("::", "/"))):
        return None
    reason = "the bag has no definition of its type"
    if definition:
        try:
            return Decoder(_decode_by(_parse_definition(type_name, definition), type_name, is_ros1), False)
        except Exception:  # the parser and the code generator raise many kinds
            reason = "the bag's definition of its type cannot be parsed"
    if layouts:
        return Decoder(functools.partial(_decode_leading_fields, layouts), True)
    if is_standard:
        return Decoder(_decode_by(_standard_types(is_ros1), type_name, is_ros1), False)
    if type_name in _standard_types(is_ros1).fielddefs:
        return None
    raise UnknownTypeError(reason)


@functools.cache
def _standard_types(is_ros1: bool) -> Any:
    """The standard joint messages are the same in every release of each ROS."""
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)


@functools.lru_cache(maxsize=32)
def _parse_definition(type_name: str, definition: str) -> Any:
    """Return a store of types for this definition alone, so that a faulty one spoils no other topic."""
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    types = {}
    if re.search(r"^\s*module \w+\s*\{", definition, re.MULTILINE):
        for idl in filter(str.strip, re.split(r"={80}\nIDL: .*\n", definition)):
            types.update(get_types_from_idl(idl))
    else:
        types = get_types_from_msg(definition, type_name)
    store = get_typestore(Stores.EMPTY)
    store.register(types)
    store.get_msgdef(type_name)  # raises if a type that it uses is missing
    return store


def _decode_by(store: Any, type_name: str, is_ros1: bool) -> Callable[[bytes], Any]:
    deserialize = store.deserialize_ros1 if is_ros1 else store.deserialize_cdr
    return lambda data: _to_plain(deserialize(data, type_name))


@functools.cache
def _build_layout(fields: str) -> tuple[Any, Any]:
    """Return a store of types, and its record of the type that has these fields."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store, name = get_typestore(Stores.ROS2_HUMBLE), "armduet/msg/Leading"
    for part, part_fields in _PARTS.items():
        store.register(get_types_from_msg("\n".join(part_fields), part))
    store.register(get_types_from_msg(fields, name))
    return store, store.get_msgdef(name)


def _decode_leading_fields(layouts: Sequence[Sequence[str]], data: bytes) -> Any:
    """Decode by the first layout that fits. The store's own method would refuse the bytes that follow it."""
    store, layout = _build_layout("\n".join(layouts[0]))
    deserialize = layout.deserialize_cdr_le if data[1] else layout.deserialize_cdr_be
    try:
        message, _ = deserialize(data[_CDR_HEADER_BYTES:], 0, layout.cls, store)
    except Exception:
        if len(layouts) == 1:
            raise
        return _decode_leading_fields(layouts[1:], data)
    return _to_plain(message)


def _to_plain(value: object) -> object:
    if dataclasses.is_dataclass(value):
        return {name: _to_plain(entry) for name, entry in vars(value).items() if not name.startswith("__")}
    if isinstance(value, list):
        return list(map(_to_plain, value))
    return value.tolist() if isinstance(value, np.ndarray) else value
