"""An arm's links as the engine gets them. PyBullet holds 128 to a body, so beyond that fixed links are merged."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim.description.records import Inertia, Joint, combined
from sim.engine.frames import TRACE_INERTIA
from sim.errors import InputError
from sim.geometry.convex import Convex
from sim.geometry.shapes import Placed
from sim.model.arm import Arm

MOST_LINKS = 128


class EngineLink(NamedTuple):
    """One link in the engine, with everything in its own frame, that stands for the arm's links in ``members``."""

    members: list[str]
    inertia: Inertia | None
    parts: list[Convex]
    visuals: list[Placed]


class EngineArm(NamedTuple):
    links: dict[str, EngineLink]
    joints: Sequence[Joint]


def engine_arm(arm: Arm, rotors: int, shapeless: Collection[str] = ()) -> EngineArm:
    """Leaves room for ``rotors`` more links. The root, the tool and each moving joint's child always stay.

    The ``shapeless`` links are there already, as part of another arm.
    """
    description = arm.description
    kept = set(description.links)
    if len(kept) + rotors + needs_a_spacer(description.root, description.joints) > MOST_LINKS:
        kept = {description.root, arm.tool, *(joint.child for joint in description.joints if joint.kind != "fixed")}
    if len(kept) + rotors > MOST_LINKS:
        raise InputError(
            f"arm '{arm.name}' needs {len(kept) + rotors} links in the engine for its {arm.dof} moving joints and "
            f"{rotors} rotors, and PyBullet holds {MOST_LINKS}. List fewer in joints"
        )
    hosts, host_from_link, joints = {description.root: description.root}, {description.root: np.eye(4)}, []
    for joint in description.joints:
        host, placement = hosts[joint.parent], host_from_link[joint.parent] @ joint.parent_from_child
        if joint.child in kept:
            joints.append(replace(joint, parent=host, parent_from_child=placement))
            host, placement = joint.child, np.eye(4)
        hosts[joint.child], host_from_link[joint.child] = host, placement

    members = defaultdict(list)
    for name in description.links:
        members[hosts[name]].append(name)
    links = {
        host: _merge_links(arm, {name: host_from_link[name] for name in names}, shapeless)
        for host, names in members.items()
    }
    for follower in (joint.child for joint in description.followers):
        both = [(inertia, np.eye(4)) for inertia in (links[follower].inertia, TRACE_INERTIA) if inertia]
        links[follower] = links[follower]._replace(inertia=combined(both))
    return EngineArm(links, joints)


def needs_a_spacer(root: str, joints: Sequence[Joint]) -> bool:
    """Whether an empty link must come first. PyBullet's contacts do not push what is fixed to a body's first link."""
    first_moving = {joint.child for joint in joints if joint.parent == root and joint.kind != "fixed"}
    return any(joint.kind == "fixed" and joint.parent in first_moving for joint in joints)


def _merge_links(arm: Arm, placements: dict[str, np.ndarray], shapeless: Collection[str]) -> EngineLink:
    """One link from those that have a 4 × 4 pose in it in ``placements``."""
    links = [arm.description.links[name] for name in placements]
    solid = [link for link in links if link.name not in shapeless]
    parts = [part.moved(placements[link.name]) for link in solid for part in arm.link_parts[link.name]]
    visuals = [
        replace(placed, parent_from_shape=placements[link.name] @ placed.parent_from_shape)
        for link in solid
        for placed in link.visuals
    ]
    if len(links) == 1:
        return EngineLink(list(placements), links[0].inertia, parts, visuals)
    total = combined((link.inertia, placements[link.name]) for link in links if link.inertia)
    return EngineLink(list(placements), total, parts, visuals)
