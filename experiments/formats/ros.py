"""ROS's ``trajectory_msgs/JointTrajectory``, as YAML or JSON."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from experiments.formats.files import read_text
from sim.arrays import Array
from sim.errors import InputError, note, warn
from sim.motion.path import MAX_WAYPOINTS

SUFFIXES = (".yaml", ".yml", ".json")
MAX_YAML_BYTES = 100_000_000
"""YAML is read at a few megabytes a second, into fifty times as much memory."""
_DEEPEST = 8


def read_trajectory(file: Path) -> tuple[list[str], list[list[float]]]:
    """The joint names, and each point's positions. The message may be inside another, as in an action's goal."""
    messages = [message for message in _messages(_documents(file)) if message["joint_names"] or message["points"]]
    usable = [message for message in messages if not any("transforms" in point for point in _points(message))]
    if not usable:
        raise InputError(f"{file} holds no JointTrajectory: it needs the lists joint_names and points")
    names, points = usable[0]["joint_names"], usable[0]["points"]
    if len(messages) > 1:
        number = next(number for number, message in enumerate(messages, 1) if message is usable[0])
        warn(
            f"{file} holds {len(messages)} trajectories, and only {'the first' if number == 1 else f'number {number}'}"
            f" is used, with its {len(points)} points. Put the one that you want in a file of its own"
        )
    rows: list = [point.get("positions") if isinstance(point, dict) else None for point in points]
    for index, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(names):
            count = len(row) if isinstance(row, list) else "no"
            raise InputError(
                f"{file}: points[{index}].positions has {count} values, where joint_names has {len(names)}"
            )
        if any(isinstance(value, bool) for value in row):
            raise InputError(f"{file}: points[{index}].positions must be numbers, not {row}")
    filled = dict.fromkeys(str(key) for point in points for key, value in point.items() if value not in ([], None))
    if unused := [key for key in filled if key != "positions"]:
        note(f"{file.name}: only the points' positions are used, and not their {', '.join(unused)}")
    return list(map(str, names)), rows


def _points(message: dict) -> Iterator[dict]:
    return (point for point in message["points"] if isinstance(point, dict))


def _messages(documents: list[object]) -> Iterator[dict]:
    """Every mapping with joint names and points, the outermost first."""
    level, seen = documents, set()  # YAML's aliases can repeat a thing a billion times
    for _ in range(_DEEPEST):
        inner: list[object] = []
        for entry in level:
            if isinstance(entry, dict | list) and id(entry) not in seen:
                seen.add(id(entry))
                if isinstance(entry, dict) and all(
                    isinstance(entry.get(key), list) for key in ("joint_names", "points")
                ):
                    yield entry
                else:
                    inner += entry.values() if isinstance(entry, dict) else entry
        level = inner


def _documents(file: Path) -> list[object]:
    text, is_json = read_text(file), file.suffix.lower() == ".json"
    if text.count("positions") > MAX_WAYPOINTS:
        raise InputError(
            f"{file} has over {MAX_WAYPOINTS:,} points, which is the most that a path may have. Thin it out"
        )
    if not is_json and len(text) > MAX_YAML_BYTES:
        raise InputError(f"{file} is over {MAX_YAML_BYTES // 10**6} MB, the most that is read as YAML. Use JSON or CSV")
    try:
        return [json.loads(text, object_pairs_hook=_mapping)] if is_json else _yaml_documents(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid {file.suffix[1:].upper()}: {' '.join(str(error).split())}") from None


def _mapping(pairs: list[tuple[str, object]]) -> dict[str, object]:
    _require_distinct(key for key, _ in pairs)
    return dict(pairs)


def _require_distinct(keys: Iterable[str]) -> None:
    """Both parsers would keep a repeated key's last value, and so drop one of two messages that were joined."""
    for key, count in Counter(keys).most_common(1):
        if count > 1:
            raise ValueError(f"the key '{key}' is given {count} times in one message")


def _yaml_documents(text: str) -> list[object]:
    import yaml

    # libyaml parses several times sooner. Its own composer would crash on deep nesting, where Python's raises.
    bases = (yaml.composer.Composer, yaml.CSafeLoader) if yaml.__with_libyaml__ else (yaml.SafeLoader,)

    class Loader(*bases):  # type: ignore[misc]
        def __init__(self, stream: str) -> None:
            bases[-1].__init__(self, stream)
            self.anchors: dict[str, object] = {}

        def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[object, object]:
            _require_distinct(key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode))
            return super().construct_mapping(node, deep)

        def construct_number(self, node: yaml.ScalarNode) -> int | str:
            """YAML 1.1 reads 010 in base 8, and 1:30 in base 60. Nobody who writes an angle means that."""
            return int(node.value) if node.value.lstrip("+-").isdecimal() else str(node.value)

    Loader.add_constructor("tag:yaml.org,2002:int", Loader.construct_number)

    try:
        return list(yaml.load_all(text, Loader))
    except yaml.YAMLError as error:
        raise ValueError(error) from None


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
