"""Builds ROS messages and bags for the tests."""

import dataclasses
import sqlite3

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

JOINTS = ["j1", "j2"]
ROWS = [(7.0, 0.0, 0.0), (7.5, 0.2, 0.1), (8.25, 1.0, 0.4)]
"""t, j1, j2."""


def stamp(t):
    return {"sec": int(t), "nanosec": round(t % 1 * 1e9)}


def trajectory(rows=ROWS, start=0):
    points = [{"positions": q, "time_from_start": stamp(t)} for t, *q in rows]
    return {"header": {"stamp": stamp(start)}, "joint_names": JOINTS, "points": points}


def joint_states(rows=ROWS, names=JOINTS):
    return [(t, {"header": {"stamp": stamp(t)}, "name": names, "position": q}) for t, *q in rows]


def controller_states(commanded, measured):
    """The measured positions are 1 more than the commanded ones."""
    header = [{"header": {"stamp": stamp(t)}, "joint_names": JOINTS} for t, *_ in ROWS]
    return [
        (t, {**own, commanded: {"positions": [a, b]}, measured: {"positions": [a + 1, b + 1]}})
        for own, (t, a, b) in zip(header, ROWS, strict=True)
    ]


def build(store, kind, fields):
    """A message from a plain mapping. What that leaves out is empty or zero."""

    def convert(description, value):
        node, detail = description
        if node.name == "NAME":
            return build(store, detail, value or {})
        if node.name == "BASE":
            return value or ("" if detail[0] == "string" else 0)
        inner, length = detail
        entries = [convert(inner, entry) for entry in value or [None] * (length * (node.name == "ARRAY"))]
        return np.array(entries, inner[1][0]) if inner[0].name == "BASE" and inner[1][0] != "string" else entries

    cls = store.types[kind]
    assert set(fields) <= {field.name for field in dataclasses.fields(cls)}
    return cls(**{name: convert(description, fields.get(name)) for name, description in store.fielddefs[kind][1]})


def write_bag(file, topics, storage="SQLITE3", types=None, compression=None, definitions=True):
    """``topics`` maps a name to its type and its (seconds, mapping) pairs. ``types`` defines more types."""
    is_ros1 = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    for name, text in (types or {}).items():
        store.register(get_types_from_msg(text, name))
    if is_ros1:
        writer = rosbag1.Writer(file)
    else:
        writer = rosbag2.Writer(file, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    serialize = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    with writer:
        for topic, (kind, messages) in topics.items():
            connection = writer.add_connection(topic, kind, typestore=store)
            for t, fields in messages:
                writer.write(connection, round(t * 1e9), serialize(build(store, kind, fields), kind))
    if not definitions:
        database = sqlite3.connect(next(file.glob("*.db3")))
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
        database.close()
    return file
