"""Arms that are one robot: the same model on the same base. What they share exists once.

Arms with different joints are its branches, such as two arms on a torso. Arms with the same joints are copies, such as
two carriages on a rail. Either way the links that none of them moves belong to each, so meeting one is a self-contact.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim.errors import InputError, listed, note
from sim.model.arm import Arm
from sim.model.chain import WORLD

_SAME_PLACE = 1e-6
"""Metres or radians."""


class Sharing(NamedTuple):
    """Links go by their labels, "arm/link".

    Attributes:
        repeats: the shared links of every arm but the first that has them.
        excused: pairs of two arms' links, in the arms' order, whose distance is not watched.
    """

    repeats: set[str]
    excused: set[tuple[str, str]]


def share_common_links(arms: Sequence[Arm]) -> tuple[tuple[Arm, ...], Sharing]:
    """The arms, each without the links that another branch moves; and what they then have in common."""
    arms, sharing = list(arms), Sharing(set(), set())
    siblings = [(i, j) for i, j in itertools.combinations(range(len(arms)), 2) if are_one_robot(arms[i], arms[j])]
    whole = tuple(arms)
    for i, j in siblings:
        if not _are_copies(whole[i], whole[j]):
            arms[i], arms[j] = _remove_branch(arms[i], whole[j]), _remove_branch(arms[j], whole[i])
    for a, b in ((arms[i], arms[j]) for i, j in siblings):
        shared = list_shared_links(a, b)
        sharing.repeats.update(f"{b.name}/{link}" for link in shared)
        allowed = set() if _are_copies(a, b) else a.description.allowed_contacts | b.description.allowed_contacts
        for link_a, link_b in itertools.product(_solid(a), _solid(b)):
            if link_a in shared or link_b in shared or frozenset((link_a, link_b)) in allowed:
                sharing.excused.add((f"{a.name}/{link_a}", f"{b.name}/{link_b}"))
        if solid := [link for link in _solid(a) if link in shared]:
            note(f"arms '{a.name}' and '{b.name}' have one model and one base, so they share: {listed(solid)}")
    return tuple(arms), sharing


def are_one_robot(a: Arm, b: Arm) -> bool:
    if a.description.root != b.description.root or np.abs(a.world_from_base - b.world_from_base).max() > _SAME_PLACE:
        return False
    return a.description.file.resolve() == b.description.file.resolve()


def _are_copies(a: Arm, b: Arm) -> bool:
    common = [joint for joint in a.joints if joint in b.joints]
    if 0 < len(common) < min(a.dof, b.dof):
        raise InputError(
            f"arms '{a.name}' and '{b.name}' are one robot, and both drive {listed(common)}. Leave that out of each "
            "arm's joints, so that it is held; or make them one arm with all of the joints"
        )
    return bool(common)


def _list_moving_links(arm: Arm) -> set[str]:
    return {link for link, mount in arm.mounts.items() if mount.body != WORLD}


def _solid(arm: Arm) -> list[str]:
    return [name for name, link in arm.description.links.items() if link.collisions]


def _remove_branch(arm: Arm, other: Arm) -> Arm:
    own_tool = arm.description.tooling.links if arm.description.tooling else frozenset()
    gone, description = (_list_moving_links(other) & arm.mounts.keys()) - own_tool, arm.description
    if gone & _list_moving_links(arm):
        raise InputError(
            f"arms '{arm.name}' and '{other.name}' are one robot, and one would carry the other. Leave the joints "
            "that do so out of joints, so that they are held; or make them one arm with all of the joints"
        )
    if arm.tool in gone:
        raise InputError(f"the tool of arm '{arm.name}', '{arm.tool}', is moved by arm '{other.name}'. Choose another")
    if not gone:
        return arm
    joints = tuple(joint for joint in description.joints if joint.child not in gone)
    held = {joint.name: description.held[joint.name] for joint in joints if joint.name in description.held}
    links = {name: link for name, link in description.links.items() if name not in gone}
    return arm.with_description(replace(description, links=links, joints=joints, held=held))


def list_shared_links(a: Arm, b: Arm) -> set[str]:
    """Those that neither moves, and that both have in the same place."""
    held_a, held_b = a.description.held, b.description.held
    apart = [joint for joint in held_a if abs(held_a[joint] - held_b.get(joint, held_a[joint])) > _SAME_PLACE]
    if apart and not _are_copies(a, b):
        raise InputError(
            f"arms '{a.name}' and '{b.name}' are one robot, but hold joint '{apart[0]}' at {held_a[apart[0]]:g} and at "
            f"{held_b[apart[0]]:g}. Give it the same position in the held of both"
        )
    fixed = (a.mounts.keys() - _list_moving_links(a)) & (
        b.mounts.keys() - _list_moving_links(b)
    ) - a.description.moved_by(apart)
    return {link for link in fixed if _are_in_one_place(a, b, link)}


def _are_in_one_place(a: Arm, b: Arm, link: str) -> bool:
    """A xacro file's arguments can move a link."""
    return bool(np.abs(a.mounts[link].body_from_link - b.mounts[link].body_from_link).max() <= 10 * _SAME_PLACE)
