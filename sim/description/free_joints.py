"""Decides what becomes of a URDF's floating and planar joints, which have no motors and no stated position."""

from collections.abc import Sequence
from dataclasses import replace

from sim.description.records import FREE, Description
from sim.errors import InputError, listed, warn


def fix_free_joints(description: Description, moving: Sequence[str], tool: str) -> Description:
    """Fix each free joint at its origin. Refuse one that carries a ``moving`` joint or the ``tool``."""
    free_joints = [joint for joint in description.joints if joint.kind in FREE]
    if not free_joints:
        return description
    arm_links = {joint.child for joint in description.joints if joint.name in moving}
    for joint in free_joints:
        carried = description.moved_by([joint.name])
        if carried & arm_links:
            raise InputError(
                f"{description.file}: joint '{joint.name}' is {joint.kind}, but an arm has a fixed base. "
                f'Give the arm root = "{joint.child}", and place that link with base. '
                "If the arm is in another part of the file, name its joints in joints"
            )
        if tool in carried:
            raise InputError(
                f"{description.file}: joint '{joint.name}' is {joint.kind}, so nothing says where the tool '{tool}' "
                f'is. Make that joint fixed, or give the arm tool = "{joint.parent}"'
            )
        links = [name for name in description.links if name in carried]
        warn(
            f"{description.file.name}: joint '{joint.name}' is {joint.kind} and is not on the arm's chain, so it is "
            f"fixed at its <origin> on '{joint.parent}'. Its links stay there, with their shapes and masses: "
            f"{listed(links)}. To put them elsewhere, change that <origin>"
        )
    joints = tuple(replace(joint, kind="fixed") if joint.kind in FREE else joint for joint in description.joints)
    return replace(description, joints=joints)
