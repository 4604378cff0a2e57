"""Reads MoveIt's joint_limits.yaml, which overrides and adds to a URDF's limits.

Every entry of the file is used, or is named in a warning.
"""

import itertools
import math
import reprlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sim.description.records import MOVABLE, Description, Joint
from sim.errors import InputError, listed, located, warn
from sim.text_files import read_text, yaml_documents

MAX_LIMITS_FILE_BYTES = 1_000_000

_RATES = ("velocity", "acceleration", "deceleration", "effort", "jerk")
_VALUE_KEYS = {"position": ("min_position", "max_position")} | {kind: (f"max_{kind}",) for kind in _RATES}
_KNOWN_KEYS = {key for kind, keys in _VALUE_KEYS.items() for key in (f"has_{kind}_limits", *keys)}
_SCALING_KEYS = ("default_velocity_scaling_factor", "default_acceleration_scaling_factor")
_DEEPEST = 4
"""ROS 2's parameter files keep it under a node's name, ros__parameters and robot_description_planning."""
_RANGE_ROUNDING = 1e-3
"""In rad or m. A bound this little outside the URDF's range is the same bound, rounded differently."""


class _Section(NamedTuple):
    """The mapping that has the key ``joint_limits``, and the names of the keys that are ``outside`` that mapping."""

    content: Mapping
    outside: list[str]


def with_limits_file(
    description: Description, file: Path, moving: Sequence[str], overridden: Collection[str] = ()
) -> Description:
    """Take what the file gives for the ``moving`` joints. A limit that it turns off stays the URDF's.

    ``overridden`` names the arm's own keys, such as "velocity" for ``limits.velocity``, that replace the file's values.
    """
    joints = {joint.name: joint for joint in description.joints}
    text = read_text(file)
    unused: dict[str, list[str]] = {}
    with located(str(file)):
        section = _find_section(_parse_documents(text))
        given = {str(name): entry for name, entry in section.content["joint_limits"].items()}
        if not given.keys() & set(moving):
            raise InputError(f"it names none of the joints {listed(moving)}, but {listed(list(given)) or 'nothing'}")
        for name in filter(given.__contains__, moving):
            with located(f"joint '{name}'"):
                original = joints[name]
                joints[name] = _apply_entry(original, given[name])
                for what in _describe_unused_keys(given[name], original, overridden):
                    unused.setdefault(what, []).append(name)

    if absent := [name for name in moving if name not in given]:
        warn(f"{file.name} has no limits for {listed(absent)}, so only the URDF's apply")
    for what, names in unused.items():
        warn(f"{file.name}: not used for {_join(names)}: {what}")
    _warn_of_other_joints(file, [name for name in given if name not in moving], joints)
    _warn_of_other_keys(file, section)
    return replace(description, joints=tuple(joints.values()))


def _parse_documents(text: str) -> list[object]:
    if len(text) > MAX_LIMITS_FILE_BYTES:
        raise InputError(f"it is over the limit of {MAX_LIMITS_FILE_BYTES // 10**6} MB for a file of joint limits")
    try:
        return yaml_documents(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid YAML: {' '.join(str(error).split())}") from None


def _find_section(documents: list[object]) -> _Section:
    """Search level by level. YAML's aliases can put one mapping in many places, so each is visited once."""
    level: list[tuple[object, list[Mapping]]] = [(document, []) for document in documents]
    for _ in range(_DEEPEST + 1):
        mappings = {id(node): (node, parents) for node, parents in level if isinstance(node, dict)}.values()
        found = [(node, parents) for node, parents in mappings if isinstance(node.get("joint_limits"), dict)]
        if len(found) > 1:
            raise InputError(f"it has {len(found)} sets of joint_limits. Keep one")
        if found:
            content, parents = found[0]
            return _Section(content, _list_keys_outside(documents, [*parents, content]))
        level = [(child, [*parents, node]) for node, parents in mappings for child in node.values()]
    raise InputError("it has no joint_limits, as MoveIt's joint_limits.yaml does, with an entry for each joint")


def _list_keys_outside(documents: list[object], path: Sequence[Mapping]) -> list[str]:
    """``path`` is the mappings from the top of one document down to the section."""
    names: list[str] = []
    for number, document in enumerate(documents, start=1):
        if document is not path[0] and document is not None:
            names += map(str, document) if isinstance(document, dict) else [f"YAML document {number}"]
    for parent, child in itertools.pairwise(path):
        names += [str(key) for key, value in parent.items() if value is not child]
    return names


def _apply_entry(joint: Joint, entry: object) -> Joint:
    if not isinstance(entry, dict):
        raise InputError(f"it needs keys such as max_velocity, and not {reprlib.repr(entry)}")
    given = {kind: _read_rate(entry, kind) for kind in _RATES}
    acceleration = given["acceleration"] or joint.acceleration
    if given["deceleration"] not in (0, acceleration):
        warn(
            f"joint '{joint.name}' has unequal acceleration and deceleration limits: the lower of max_deceleration "
            "and its acceleration limit is used for both"
        )
    limited = replace(
        joint,
        velocity=given["velocity"] or joint.velocity,
        effort=given["effort"] or joint.effort,
        acceleration=min(acceleration, given["deceleration"] or math.inf),
        jerk=given["jerk"] or joint.jerk,
    )
    if not _is_on(entry, "position") or not entry.keys() & _VALUE_KEYS["position"]:
        return limited
    lower = max(_read_number(entry, "min_position", -math.inf), joint.lower)
    upper = min(_read_number(entry, "max_position", math.inf), joint.upper)
    if not 0 < upper - lower < math.inf:
        raise InputError(f"min_position and max_position leave it the range {lower:g} to {upper:g}")
    return replace(limited, lower=lower, upper=upper, kind="prismatic" if joint.kind == "prismatic" else "revolute")


def _is_on(entry: Mapping, kind: str) -> bool:
    """As in MoveIt, a limit that is given holds unless its switch says otherwise."""
    switch = _read_word(entry.get(f"has_{kind}_limits", True))
    if switch.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"has_{kind}_limits must be true or false, not {switch!r}")
    return switch.lower() in ("true", "1")


def _read_rate(entry: Mapping, kind: str) -> float:
    """Return 0 if there is none. A deceleration is written with either sign."""
    value = _read_number(entry, f"max_{kind}", 0.0) if _is_on(entry, kind) else 0.0
    if value < 0 and kind != "deceleration":
        raise InputError(f"max_{kind} must not be negative")
    return abs(value)


def _read_number(entry: Mapping, key: str, default: float) -> float:
    word = _read_word(entry.get(key, default))  # YAML 1.1 takes 1e3 for a word.
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise InputError(f"{key} must be a number, not {word!r}")
    return value


def _read_word(value: object) -> str:
    """A list or a mapping is abbreviated, since YAML's aliases can make its full text enormous."""
    return reprlib.repr(value) if isinstance(value, list | dict) else str(value)


def _describe_unused_keys(entry: Mapping, joint: Joint, overridden: Collection[str]) -> Iterator[str]:
    """Say which keys of one joint's entry have no effect, and why. ``joint`` is as the URDF has it."""
    yield from (str(key) for key in entry if key not in _KNOWN_KEYS)
    for kind, value_keys in _VALUE_KEYS.items():
        switch = f"has_{kind}_limits"
        present = [key for key in value_keys if key in entry]
        if not _is_on(entry, kind):
            # MoveIt's Setup Assistant writes a zero beside each switch that is off. That is not a limit.
            if stated := [key for key in present if entry[key] not in (0, None)]:
                stays = ", and the URDF's limit stays" if _has_limit(joint, kind) else ""
                yield f"{' and '.join(stated)}, since {switch} is false{stays}. To use the file's limit, make it true"
            elif _has_limit(joint, kind):
                yield f"{switch}: false, so the URDF's limit stays"
        elif not present:
            if switch in entry and (kind != "position" or not _has_limit(joint, kind)):
                yield f"{switch}, with no {' or '.join(value_keys)}"
        elif kind == "position":
            yield from _describe_wider_bounds(entry, joint)
        elif not _read_rate(entry, kind):
            yield f"max_{kind}, since 0 is taken to mean that none is given"
        elif (arm_key := {"effort": "torque", "deceleration": "acceleration"}.get(kind, kind)) in overridden:
            yield f"max_{kind}, since the arm's limits.{arm_key} replaces it"


def _has_limit(joint: Joint, kind: str) -> bool:
    if kind == "position":
        return math.isfinite(joint.lower)
    return kind != "deceleration" and 0 < getattr(joint, kind) < math.inf


def _describe_wider_bounds(entry: Mapping, joint: Joint) -> Iterator[str]:
    if _read_number(entry, "min_position", joint.lower) < joint.lower - _RANGE_ROUNDING:
        yield "min_position, since the file can only narrow the URDF's range"
    if _read_number(entry, "max_position", joint.upper) > joint.upper + _RANGE_ROUNDING:
        yield "max_position, since the file can only narrow the URDF's range"


def _warn_of_other_joints(file: Path, names: Sequence[str], joints: Mapping[str, Joint]) -> None:
    undriven = [name for name in names if name in joints and joints[name].kind in MOVABLE]
    if undriven:
        warn(f"{file.name}: not used, since this arm does not drive them: the limits of {_join(undriven)}")
    if strangers := [name for name in names if name not in undriven]:
        warn(f"{file.name}: not used, since the robot has no such movable joints: {_join(strangers)}")


def _warn_of_other_keys(file: Path, section: _Section) -> None:
    factors = {key: section.content.get(key, 1) for key in _SCALING_KEYS}
    if scaled := [f"{key} = {_read_word(factor)}" for key, factor in factors.items() if factor != 1]:
        warn(f"{file.name}: the limits are used in full, and not scaled by {' or '.join(scaled)}")
    others = [str(key) for key in section.content if key not in ("joint_limits", *_SCALING_KEYS)] + section.outside
    if others:
        advice = ". To limit the tool's speed, give the arm limits.tool_speed" if "cartesian_limits" in others else ""
        warn(f"{file.name}: not used, since only joint_limits is read: {_join(others)}{advice}")


def _join(names: Sequence[str]) -> str:
    """List more names than other messages do, so that each entry of any real robot's file is named."""
    return listed(names, most=100)
