"""ROS 1 and ROS 2 bags, by the rosbags library."""

import dataclasses
import json
from collections import defaultdict
from pathlib import Path

import numpy as np

from sim.errors import InputError
from sim.motion.path import MAX_WAYPOINTS

TOPICS_KEY = "bag_topics"
_SUFFIXES = (".bag", ".db3", ".mcap")
_METADATA = "metadata.yaml"
_STATE = "sensor_msgs/msg/JointState"
_TRAJECTORY = "trajectory_msgs/JointTrajectory"


def is_bag(file: Path) -> bool:
    return file.suffix.lower() in _SUFFIXES or file.name == _METADATA or file.is_dir()


def read_topics(file: Path) -> dict[str, list[object]]:
    """The messages, as plain mappings, of each topic that has joint states or a joint trajectory inside it."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError(f'{file} is taken for a ROS bag: install armduet with its "bags" extra') from None
    if file.is_dir() and not (file / _METADATA).is_file():
        raise InputError(f"{file} is a folder, but no ROS 2 bag: it has no {_METADATA}. Name a file in it")

    topics: dict[str, list[object]] = defaultdict(list)
    bag = file.parent if file.name == _METADATA else file
    try:
        # Bags from before ROS 2 Iron do not hold their messages' definitions. These two have never changed.
        with AnyReader([bag], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
            every = sorted({f"{connection.topic} ({connection.msgtype})" for connection in reader.connections})
            wanted = [one for one in reader.connections if _has_joints(one.msgtype, one.msgdef.data)]
            for connection, received, data in reader.messages(wanted) if wanted else ():
                message = _plain(reader.deserialize(data, connection.msgtype))
                if connection.msgtype == _STATE and isinstance(message, dict):
                    _stamp_if_blank(message["header"], received)
                topics[connection.topic].append(message)
                if len(topics[connection.topic]) > MAX_WAYPOINTS:
                    raise ValueError(f"{connection.topic} has over {MAX_WAYPOINTS:,} messages. Thin it out")
    except Exception as error:  # each storage format raises its own kinds
        raise InputError(f"cannot read the bag {file}: {error}") from None
    if not topics:
        raise InputError(
            f"{file} has no JointState or JointTrajectory message. Its topics: {', '.join(every) or 'none'}"
        )
    return dict(topics)


def as_json(file: Path) -> bytes:
    """One file that reads as the bag does. A bag may be a folder, and may hold gigabytes of pictures."""
    return json.dumps({TOPICS_KEY: read_topics(file)}).encode()


def _has_joints(kind: str, definition: str) -> bool:
    holds_one = any(f"MSG: {_TRAJECTORY}\n" in text.replace("/msg/", "/") for text in (definition, f"MSG: {kind}\n"))
    return kind == _STATE or holds_one


def _stamp_if_blank(header: dict, received: int) -> None:
    if not any(header["stamp"].values()):
        header["stamp"] = received * 1e-9


def _plain(value: object) -> object:
    if dataclasses.is_dataclass(value):
        return {name: _plain(entry) for name, entry in vars(value).items() if not name.startswith("__")}
    if isinstance(value, list):
        return list(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray) else value
