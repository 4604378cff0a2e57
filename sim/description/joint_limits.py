"""Reads MoveIt's joint_limits.yaml, which overrides and adds to a URDF's limits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from sim.description.records import MOVABLE, Description, Joint
from sim.errors import InputError, listed, located, note, warn
from sim.text_files import read_text, yaml_documents

_KINDS = ("velocity", "acceleration", "deceleration", "effort", "jerk")
_KNOWN = {f"max_{kind}" for kind in _KINDS} | {f"has_{kind}_limits" for kind in (*_KINDS, "position")}
_KNOWN |= {"min_position", "max_position"}
_SCALING = ("default_velocity_scaling_factor", "default_acceleration_scaling_factor")
_DEEPEST = 4
"""ROS 2's parameter files keep it under a node's name, ros__parameters and robot_description_planning."""


def with_limits_file(description: Description, file: Path, moving: Sequence[str]) -> Description:
    """Takes what the file gives for the ``moving`` joints. A limit that it turns off stays the URDF's."""
    joints = {joint.name: joint for joint in description.joints}
    text = read_text(file)
    with located(str(file)):
        section = _section(text)
        given = {str(name): entry for name, entry in section["joint_limits"].items()}
        if not given.keys() & set(moving):
            raise InputError(f"it names none of the joints {listed(moving)}, but {listed(list(given)) or 'nothing'}")
        passed_over: dict[str, list[str]] = {}
        for name in filter(given.__contains__, moving):
            with located(f"joint '{name}'"):
                joints[name] = _limited(joints[name], given[name])
            for key in _unused(given[name], joints[name]):
                passed_over.setdefault(key, []).append(name)

    if absent := [name for name in moving if name not in given]:
        warn(f"{file.name} has no limits for {listed(absent)}, so only the URDF's apply")
    if strangers := [name for name in given if name not in joints or joints[name].kind not in MOVABLE]:
        note(f"{file.name}: not used, since the arm has no such movable joints: {listed(strangers)}")
    for key, names in passed_over.items():
        warn(f"{file.name}: not used: {key}, for {listed(names)}")
    if scaled := [f"{key} = {section[key]}" for key in _SCALING if section.get(key, 1) != 1]:
        warn(f"{file.name}: the limits are used in full, and not scaled by {' or '.join(scaled)}")
    return replace(description, joints=tuple(joints.values()))


def _section(text: str) -> Mapping:
    """The mapping that has the key ``joint_limits``."""
    try:
        level = yaml_documents(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid YAML: {' '.join(str(error).split())}") from None
    for _ in range(_DEEPEST + 1):
        mappings = list({id(entry): entry for entry in level if isinstance(entry, dict)}.values())
        if found := [entry for entry in mappings if isinstance(entry.get("joint_limits"), dict)]:
            if len(found) > 1:
                raise InputError(f"it has {len(found)} sets of joint_limits. Keep one")
            return found[0]
        level = [inner for entry in mappings for inner in entry.values()]
    raise InputError("it has no joint_limits, as MoveIt's joint_limits.yaml does, with an entry for each joint")


def _limited(joint: Joint, entry: object) -> Joint:
    if not isinstance(entry, dict):
        raise InputError(f"it needs keys such as max_velocity, and not {entry!r}")
    given = {kind: _greatest(entry, kind) for kind in _KINDS}
    both_ways = [value for value in (given["acceleration"], given["deceleration"]) if value]
    if len(set(both_ways)) > 1:
        warn(f"joint '{joint.name}' has unequal acceleration and deceleration limits: the lower is used for both")
    limited = replace(
        joint,
        velocity=given["velocity"] or joint.velocity,
        effort=given["effort"] or joint.effort,
        acceleration=min(both_ways, default=joint.acceleration),
        jerk=given["jerk"] or joint.jerk,
    )
    if not _is_on(entry, "position") or not entry.keys() & {"min_position", "max_position"}:
        return limited
    lower = max(_number(entry, "min_position", -math.inf), joint.lower)
    upper = min(_number(entry, "max_position", math.inf), joint.upper)
    if not -math.inf < lower < upper < math.inf:
        raise InputError(f"min_position and max_position leave it the range {lower:g} to {upper:g}")
    return replace(limited, lower=lower, upper=upper, kind="prismatic" if joint.kind == "prismatic" else "revolute")


def _is_on(entry: Mapping, kind: str) -> bool:
    """As in MoveIt, a limit that is given holds unless its switch says otherwise."""
    switch = entry.get(f"has_{kind}_limits", True)
    if str(switch).lower() not in ("true", "false", "1", "0"):
        raise InputError(f"has_{kind}_limits must be true or false, not {switch!r}")
    return str(switch).lower() in ("true", "1")


def _greatest(entry: Mapping, kind: str) -> float:
    """0 for none. A deceleration is written with either sign."""
    value = _number(entry, f"max_{kind}", 0.0) if _is_on(entry, kind) else 0.0
    if value < 0 and kind != "deceleration":
        raise InputError(f"max_{kind} must not be negative")
    return abs(value)


def _number(entry: Mapping, key: str, default: float) -> float:
    try:
        value = float(str(entry.get(key, default)))  # YAML 1.1 takes 1e3 for a word
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise InputError(f"{key} must be a number, not {entry[key]!r}")
    return value


def _unused(entry: Mapping, joint: Joint) -> list[str]:
    """In words. ``joint`` has its limits already."""
    unused = [str(key) for key in entry if key not in _KNOWN]
    if joint.velocity and not _is_on(entry, "velocity"):
        unused.append("has_velocity_limits: false, so the URDF's limit stays")
    switched_on = (kind for kind in _KINDS if f"has_{kind}_limits" in entry and _is_on(entry, kind))
    return unused + [f"has_{kind}_limits, with no max_{kind}" for kind in switched_on if not _greatest(entry, kind)]
