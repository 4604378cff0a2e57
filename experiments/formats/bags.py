"""Reads the topics of ROS 1 and ROS 2 bags that hold joint motion, by the rosbags library."""

import importlib.util
import json
from pathlib import Path
from typing import Any, NamedTuple

from experiments.formats.bag_storage import METADATA, find_storage_files, is_storage_file, open_storage, unpack_message
from experiments.formats.bag_types import Decoder, UnknownTypeError, choose_decoder
from experiments.formats.messages import mark_arrival
from sim.errors import InputError
from sim.motion.path import MAX_WAYPOINTS

_TOPICS_KEY, _ASSUMED_KEY, _UNREADABLE_KEY = "bag_topics", "assumed_layouts", "unreadable_topics"
_REPAIR = "If the recording was cut off, repair it with rosbag reindex, ros2 bag reindex or mcap recover"


class Bag(NamedTuple):
    """``topics`` has the messages of each topic with joint motion, as plain mappings.

    ``assumed`` lists those of them that were decoded with no definition from the bag. ``unreadable`` has the reason
    for each topic that could not be decoded.
    """

    topics: dict[str, list[object]]
    assumed: list[str]
    unreadable: dict[str, str]

    def describe_unreadable(self) -> str:
        return "; ".join(f"{topic} ({reason})" for topic, reason in self.unreadable.items())


def is_bag(file: Path) -> bool:
    return is_storage_file(file) or file.name == METADATA or file.is_dir()


def read_bag(file: Path) -> Bag:
    if importlib.util.find_spec("rosbags") is None:
        raise InputError(f'{file} is taken for a ROS bag: install armduet with its "bags" extra')
    bag, every_topic = Bag({}, [], {}), set[str]()
    try:
        for storage in find_storage_files(file):
            with open_storage(storage) as reader:
                every_topic.update(f"{one.topic} ({one.msgtype})" for one in reader.connections)
                _read_messages(reader, bag)
    except (InputError, FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot read the bag {file}: {getattr(error, 'strerror', error)}") from None
    except Exception as error:  # each storage format raises its own kinds
        cause = str(error).rstrip(".") or "it is damaged"
        raise InputError(f"cannot read the bag {file}: {cause}. {_REPAIR}") from None
    if not bag.topics:
        unreadable = f". These cannot be read: {bag.describe_unreadable()}. Echo the one you want as YAML"
        raise InputError(
            f"{file} has no JointState or JointTrajectory message, and no controller's state. "
            f"Its topics: {', '.join(sorted(every_topic)) or 'none'}{unreadable if bag.unreadable else ''}"
        )
    return bag


def _read_messages(reader: Any, bag: Bag) -> None:
    """Add the messages of one storage file to ``bag``."""
    decoders = _choose_decoders(reader, bag)
    connections = [one for one in reader.connections if one.id in decoders]
    for connection, nanoseconds, data in reader.messages(connections) if connections else ():
        topic, decoder = connection.topic, decoders[connection.id]
        if topic in bag.unreadable:
            continue
        try:
            message = decoder.decode(unpack_message(data))
        except Exception:  # damaged bytes fail anywhere in the generated code
            number = len(bag.topics.pop(topic, [])) + 1
            bag.unreadable[topic] = f"its message {number} is no valid {connection.msgtype}"
            continue
        if mark_arrival(message, nanoseconds * 1e-9):
            bag.topics.setdefault(topic, []).append(message)
            if decoder.is_assumed and topic not in bag.assumed:
                bag.assumed.append(topic)
            if len(bag.topics[topic]) > MAX_WAYPOINTS:
                raise InputError(f"{topic} has over {MAX_WAYPOINTS:,} messages. Thin it out")


def _choose_decoders(reader: Any, bag: Bag) -> dict[int, Decoder]:
    """Return a decoder for each connection with joint motion, by its id. Record in ``bag`` those that have none."""
    from rosbags import rosbag1

    decoders = {}
    for connection in reader.connections:
        try:
            decoder = choose_decoder(connection.msgtype, connection.msgdef.data, isinstance(reader, rosbag1.Reader))
        except UnknownTypeError as error:
            if connection.msgcount:
                bag.unreadable[connection.topic] = f"{error}, {connection.msgtype}"
        else:
            if decoder is not None:
                decoders[connection.id] = decoder
    return decoders


def as_json(file: Path) -> bytes:
    """Return one file that reads as the bag does. A bag may be a folder, and may hold gigabytes of pictures."""
    parts = zip((_TOPICS_KEY, _ASSUMED_KEY, _UNREADABLE_KEY), read_bag(file), strict=True)
    return json.dumps({key: part for key, part in parts if part}).encode()


def from_json(document: object) -> Bag | None:
    """Return the bag that `as_json` wrote, or None if the document is something else."""
    if not isinstance(document, dict):
        return None
    topics, assumed = document.get(_TOPICS_KEY), document.get(_ASSUMED_KEY, [])
    unreadable = document.get(_UNREADABLE_KEY, {})
    if not (topics and isinstance(topics, dict) and isinstance(assumed, list) and isinstance(unreadable, dict)):
        return None
    is_valid = all(isinstance(topic, str) and isinstance(messages, list) for topic, messages in topics.items())
    return Bag(topics, assumed, unreadable) if is_valid else None
