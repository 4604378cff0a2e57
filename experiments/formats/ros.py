"""ROS's ``trajectory_msgs/JointTrajectory``, as YAML or JSON."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from experiments.files import read_text
from sim.arrays import Array
from sim.errors import InputError

SUFFIXES = (".yaml", ".yml", ".json")


def read_trajectory(file: Path) -> tuple[list[str], list[Any]]:
    """The joint names, and each point's positions. The message may be inside another, as in an action's goal."""
    import yaml

    try:
        text = read_text(file)
        documents = [json.loads(text)] if file.suffix.lower() == ".json" else list(yaml.safe_load_all(text))
    except (ValueError, RecursionError, yaml.YAMLError) as error:
        raise InputError(f"{file} is not valid {file.suffix[1:].upper()}: {' '.join(str(error).split())}") from None
    for _ in range(4):
        mappings = [entry for entry in documents if isinstance(entry, dict)]
        for message in mappings:
            if isinstance(names := message.get("joint_names"), list) and isinstance(
                points := message.get("points"), list
            ):
                rows = [point.get("positions") if isinstance(point, dict) else None for point in points]
                for index, row in enumerate(rows):
                    if not isinstance(row, list) or len(row) != len(names):
                        raise InputError(
                            f"{file}: points[{index}].positions must have {len(names)} values, as joint_names has"
                        )
                return list(map(str, names)), rows
        documents = [value for message in mappings for value in message.values()]
    raise InputError(f"{file} holds no JointTrajectory: it needs the lists joint_names and points")


def write_trajectory(file: Path, joints: Sequence[str], t: Array, columns: Sequence[Array]) -> None:
    """With ROS 2's field names. ``columns`` are the positions, velocities, accelerations and perhaps the efforts."""
    fields, points = ("positions", "velocities", "accelerations", "effort"), []
    for seconds, *rows in zip(t.tolist(), *((column + 0.0).tolist() for column in columns), strict=True):
        sec, nanosec = divmod(round(seconds * 1e9), 10**9)
        points.append(dict(zip(fields, rows, strict=False)) | {"time_from_start": {"sec": sec, "nanosec": nanosec}})
    message = {"joint_names": list(joints), "points": points}
    with file.open("w", encoding="utf-8") as stream:
        if file.suffix.lower() == ".json":
            json.dump(message, stream)
        else:
            import yaml

            yaml.dump(
                message,
                stream,
                getattr(yaml, "CSafeDumper", yaml.SafeDumper),
                sort_keys=False,
                default_flow_style=None,
                width=999,
            )
