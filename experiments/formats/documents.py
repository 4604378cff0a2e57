"""YAML and JSON files of ROS messages, in and out."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sim.arrays import Array
from sim.errors import InputError, warn
from sim.motion.path import MAX_WAYPOINTS
from sim.text_files import read_text, require_distinct, yaml_documents

SUFFIXES = (".yaml", ".yml", ".json")
MAX_YAML_BYTES = 100_000_000
"""YAML is read at a few megabytes a second, into fifty times as much memory."""
_NOT_PUBLISHED = re.compile(r"^WARNING: .*\n(Could not determine.*\n)?", re.MULTILINE)
_LOST = re.compile(r"^A message was lost!!!\s*total count change:\s*\d+\s*total count:\s*\d+", re.MULTILINE)


def read_documents(file: Path) -> list[object]:
    text, is_json = read_text(file), file.suffix.lower() == ".json"
    if text.count("position") > MAX_WAYPOINTS:
        raise InputError(
            f"{file} has over {MAX_WAYPOINTS:,} points, which is the most that a path may have. Thin it out"
        )
    if not is_json and len(text) > MAX_YAML_BYTES:
        raise InputError(f"{file} is over {MAX_YAML_BYTES // 10**6} MB, the most that is read as YAML. Use JSON or CSV")
    try:
        return (
            [json.loads(text, object_pairs_hook=_build_mapping)]
            if is_json
            else yaml_documents(_strip_echo_remarks(file, text))
        )
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid {file.suffix[1:].upper()}: {' '.join(str(error).split())}") from None


def _strip_echo_remarks(file: Path, text: str) -> str:
    """Without what ``topic echo`` says between the messages."""
    text, losses = _LOST.subn("", _NOT_PUBLISHED.sub("", text))
    if losses:
        warn(f"{file.name}: the echo lost messages, so the motion has gaps")
    return text


def _build_mapping(pairs: list[tuple[str, object]]) -> dict[str, object]:
    require_distinct(key for key, _ in pairs)
    return dict(pairs)


def write_trajectory(file: Path, joints: Sequence[str], t: Array, columns: Sequence[Array]) -> None:
    """A ``JointTrajectory``, with ROS 2's field names.

    ``columns`` are the positions, velocities, accelerations and perhaps the efforts.
    """
    fields, points = ("positions", "velocities", "accelerations", "effort"), []
    nanoseconds = np.rint(t * 1e9).astype(int)
    rising = np.append(np.diff(nanoseconds) > 0, True)  # a controller rejects two points at one time
    for time, *rows in zip(*((column + 0)[rising].tolist() for column in (nanoseconds, *columns)), strict=True):
        sec, nanosec = divmod(time, 10**9)
        points.append(dict(zip(fields, rows, strict=False)) | {"time_from_start": {"sec": sec, "nanosec": nanosec}})
    message = {"joint_names": list(joints), "points": points}
    with file.open("w", encoding="utf-8") as stream:
        if file.suffix.lower() == ".json":
            json.dump(message, stream)
        else:
            import yaml

            dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
            yaml.dump(message, stream, dumper, sort_keys=False, default_flow_style=None, width=999)
