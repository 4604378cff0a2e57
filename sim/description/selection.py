"""Which of a URDF's joints move, where the others are held, and which link is the tool."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pinocchio as pin

from sim.description.records import MOVABLE, Description, Joint
from sim.errors import InputError, unknown_name


def _ancestry(description: Description, link: str) -> list[Joint]:
    """The joints from the root to ``link``."""
    line = []
    for joint in reversed(description.joints):  # depth first, so a joint comes after all that it hangs from
        if joint.child == link:
            line.append(joint)
            link = joint.parent
    return line[::-1]


def _driven(joints: Sequence[Joint]) -> list[str]:
    return [joint.name for joint in joints if joint.kind in MOVABLE and joint.mimic is None]


def moving_joints(description: Description, chosen: Sequence[str] | None, tool: str | None) -> tuple[str, ...]:
    """The chosen joints. By default the chain from the root until it forks, as at fingers, and on to the tool."""
    if chosen is not None:
        for name in chosen:
            if name not in _driven(description.joints):
                raise InputError(unknown_name("movable joint", name, _driven(description.joints)))
            if list(chosen).count(name) > 1:
                raise InputError(f"joint '{name}' is listed twice in joints")
        names = list(chosen)
    else:
        movable = [joint for joint in description.joints if joint.kind in MOVABLE]
        lines = [[j for j in _ancestry(description, joint.child) if j in movable] for joint in movable]
        ends = [line for line in lines if not any(line[-1] in other[:-1] for other in lines)]
        trunk = _driven([joint for joint in movable if all(joint in line for line in ends)])
        leaders = {joint.mimic.leader for joint in movable if joint.mimic}
        while len(trunk) > 1 and trunk[-1] in leaders:  # a gripper's drive
            trunk.pop()
        names = max(trunk, _driven(_ancestry(description, tool)) if tool else [], key=len)
    if not names:
        raise InputError(f"{description.file} has no single chain of movable joints: name them in joints")
    return tuple(names)


def default_tool(description: Description, moving: Sequence[str]) -> str:
    """``tool0`` if there is one, else the last link of the unforked line beyond the last moving joint."""
    last = [joint for joint in description.joints if joint.name in moving][-1]
    if last in _ancestry(description, "tool0"):
        return "tool0"
    while len(onward := [j for j in description.joints if j.parent == last.child and j.kind == "fixed"]) == 1:
        last = onward[0]
    return last.child


def hold_the_rest(description: Description, moving: Sequence[str], held: Mapping[str, float]) -> Description:
    """Fixes every other joint where ``held`` says, or else as near zero as its range allows."""
    resting = {j.name: j for j in description.joints if j.kind in MOVABLE and j.name not in moving}
    for name, position in held.items():
        if name not in _driven(list(resting.values())):
            raise InputError(unknown_name("held joint", name, _driven(list(resting.values()))))
        if not resting[name].lower <= position <= resting[name].upper:
            span = f"{resting[name].lower:g} to {resting[name].upper:g}"
            raise InputError(f"joint '{name}' is held at {position:g}, outside its range {span}")

    def position_of(joint: Joint, followers: tuple[str, ...] = ()) -> float:
        if joint.mimic is None:
            return held.get(joint.name, min(max(0.0, joint.lower), joint.upper))
        leader, multiplier, offset = joint.mimic
        if leader not in resting or leader in followers:
            raise InputError(
                f"joint '{joint.name}' mimics '{leader}', which is not a held joint. Mimic joints can only be "
                f"held: leave '{leader}' out of joints"
            )
        return multiplier * position_of(resting[leader], (*followers, joint.name)) + offset

    def fixed(joint: Joint) -> Joint:
        step = joint.axis * position_of(joint)
        twist = np.concatenate([step, np.zeros(3)] if joint.kind == "prismatic" else [np.zeros(3), step])
        return replace(joint, kind="fixed", parent_from_child=joint.parent_from_child @ pin.exp6(twist).homogeneous)

    joints = tuple(fixed(joint) if joint.name in resting else joint for joint in description.joints)
    return replace(description, joints=joints, held={name: position_of(joint) for name, joint in resting.items()})
