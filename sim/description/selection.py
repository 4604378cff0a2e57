"""Which of a URDF's joints move, where the others are held, and which link is the tool."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pinocchio as pin

from sim.description.chains import chains
from sim.description.records import MOVABLE, Description, Joint, Mimic
from sim.description.urdf import MAX_MAGNITUDE
from sim.errors import InputError, unknown_name, warn

_ENDLESS_SLIDE = 1e6
"""Metres."""
_LIMIT_ROUNDING = 1e-3


class ChoiceError(InputError):
    """The robot has several arms, and nothing says which is meant."""


def _list_driven_names(joints: Sequence[Joint]) -> list[str]:
    return [joint.name for joint in joints if joint.is_driven]


def moving_joints(description: Description, chosen: Sequence[str] | None, tool: str | None) -> tuple[str, ...]:
    """The chosen joints. By default the longest of the robot's `chains`, or the one that leads to the tool."""
    if chosen is None:
        return _default_joints(description, tool)
    leaders = {joint.name: joint.mimic.leader for joint in description.followers if joint.mimic}
    for name in chosen:
        if name in leaders:
            raise InputError(f"joint '{name}' mimics '{leaders[name]}', so it cannot be driven: leave it out of joints")
        if name not in _list_driven_names(description.joints):
            raise InputError(unknown_name("movable joint", name, _list_driven_names(description.joints)))
        if list(chosen).count(name) > 1:
            raise InputError(f"joint '{name}' is listed twice in joints")
    if not chosen:
        raise InputError("joints must name at least one")
    return tuple(chosen)


def _default_joints(description: Description, tool: str | None) -> tuple[str, ...]:
    found = chains(description)
    if not found:
        raise InputError(f"{description.file} has no joint that can be driven")
    longest = [chain for chain in found if len(chain) == max(map(len, found))]
    if to_tool := tuple(_list_driven_names(description.ancestry(tool))) if tool else ():
        on_the_way = len(longest) == 1 and longest[0][: len(to_tool)] == to_tool
        return longest[0] if on_the_way else to_tool
    if len(longest) > 1:
        lines = "".join(f"\n    joints = {json.dumps(chain)}" for chain in longest)
        raise ChoiceError(
            f"{description.file.name} has {len(longest)} arms. Choose one by srdf and group, or by a line:{lines}"
        )
    return longest[0]


def default_tool(description: Description, moving: Sequence[str]) -> str:
    """The file's own flange or ``tool0``, else the last link of the unforked line beyond the last moving joint."""
    last = [joint for joint in description.joints if joint.name in moving][-1]
    for flange in filter(None, (description.default_tool, "tool0")):
        if last in description.ancestry(flange):
            return flange
    fixed_below = defaultdict(list)
    for joint in description.joints:
        if joint.kind == "fixed":
            fixed_below[joint.parent].append(joint)
    while len(onward := fixed_below[last.child]) == 1:
        last = onward[0]
    return last.child


def hold_the_rest(description: Description, moving: Sequence[str], held: Mapping[str, float]) -> Description:
    """Fixes every other joint where ``held`` says, or else as near zero as its range allows.

    A mimic joint goes with its leader. One that moves then names a driven joint directly, with its offset in its
    origin and its friction and armature at that joint.
    """
    joints = {joint.name: joint for joint in description.joints}
    resting = [name for name in _list_driven_names(description.joints) if name not in moving]
    for name, position in held.items():
        if name not in resting:
            raise InputError(unknown_name("held joint", name, resting))
        if not joints[name].lower <= position <= joints[name].upper:
            span = f"{joints[name].lower:g} to {joints[name].upper:g}"
            raise InputError(f"joint '{name}' is held at {position:g}, outside its range {span}")
    positions = {name: held.get(name, min(max(0.0, joints[name].lower), joints[name].upper)) for name in resting}

    for follower, drive in [(joint, _drive(joint, joints)) for joint in description.followers]:
        if drive.leader in moving and drive.multiplier:
            _warn_of_own_limits(follower, drive, joints[drive.leader])
            joints[drive.leader] = _with_friction_of(joints[drive.leader], follower, drive.multiplier)
            joints[follower.name] = _make_follower(follower, drive)
        else:
            positions[follower.name] = drive.multiplier * positions.get(drive.leader, 0.0) + drive.offset
    for name, position in positions.items():
        joints[name] = replace(_offset_joint(joints[name], position), kind="fixed")
    in_order = {name: positions[name] for name in joints if name in positions}
    return replace(description, joints=tuple(joints.values()), held=in_order)


def _drive(follower: Joint, joints: Mapping[str, Joint]) -> Mimic:
    """How a mimic joint follows the joint at the head of its line of leaders."""
    drive, seen = Mimic(follower.name, 1.0, 0.0), set[str]()
    while (mimic := joints[drive.leader].mimic) and joints[drive.leader].kind in MOVABLE:
        if drive.leader in seen:
            raise InputError(f"joint '{follower.name}' mimics itself, by way of {', '.join(sorted(seen))}")
        if mimic.leader not in joints:
            raise InputError(f"joint '{drive.leader}' mimics an {unknown_name('joint', mimic.leader, joints)}")
        seen.add(drive.leader)
        drive = Mimic(mimic.leader, drive.multiplier * mimic.multiplier, drive.offset + drive.multiplier * mimic.offset)
        if max(abs(drive.multiplier), abs(drive.offset)) > MAX_MAGNITUDE:
            raise InputError(
                f"joint '{follower.name}' follows '{drive.leader}' with a multiplier or an offset beyond the limit of "
                f"{MAX_MAGNITUDE:g}"
            )
    return drive


def _offset_joint(joint: Joint, position: float) -> Joint:
    step = joint.axis * position
    twist = np.concatenate([step, np.zeros(3)] if joint.kind == "prismatic" else [np.zeros(3), step])
    return replace(joint, parent_from_child=joint.parent_from_child @ pin.exp6(twist).homogeneous)


def _make_follower(follower: Joint, drive: Mimic) -> Joint:
    """It has no stops of its own."""
    kind, end = ("prismatic", _ENDLESS_SLIDE) if follower.kind == "prismatic" else ("continuous", math.inf)
    geared = replace(follower, kind=kind, lower=-end, upper=end, mimic=drive._replace(offset=0.0))
    return _offset_joint(geared, drive.offset)


def _with_friction_of(leader: Joint, follower: Joint, ratio: float) -> Joint:
    viscous, coulomb = ratio**2 * follower.viscous, abs(ratio) * follower.coulomb
    armature = leader.armature + ratio**2 * follower.armature
    return replace(leader, viscous=leader.viscous + viscous, coulomb=leader.coulomb + coulomb, armature=armature)


def _warn_of_own_limits(follower: Joint, drive: Mimic, leader: Joint) -> None:
    least, most = sorted(drive.multiplier * end + drive.offset for end in (leader.lower, leader.upper))
    has_range = follower.lower < follower.upper
    passed = {
        "range": has_range and (least < follower.lower - _LIMIT_ROUNDING or most > follower.upper + _LIMIT_ROUNDING),
        "speed limit": 0 < follower.velocity < abs(drive.multiplier) * leader.velocity - _LIMIT_ROUNDING,
    }
    if limits := [what for what, is_passed in passed.items() if is_passed]:
        warn(f"joint '{follower.name}' follows '{leader.name}', even beyond its own {' and '.join(limits)}")
