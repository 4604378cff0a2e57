"""What a user should hear about an arm's own links, where the verdict would not fail the run for it."""

import functools
import json
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners.checks.clearance import advise_on_self_contact
from sim.arrays import Array
from sim.contact.link_pairs import (
    PartPair,
    SelfBreach,
    find_breaches,
    find_parted_links,
    is_the_base,
    self_pairs,
    sort_link_pairs,
    trial_poses,
)
from sim.contact.resting_links import find_collision_at_bearing
from sim.contact.self_contact import SelfProximity
from sim.model.cell import Cell, link_name
from sim.model.chain import WORLD
from sim.model.robots import Robot, recognise_robot
from sim.motion.path import JointPath
from sim.proximity import join_pairs

_NOTICEABLE_DEPTH = 1e-3
"""Metres."""
_JOINED_LINKS_CLIP = (
    "links that are joined often overlap in a model, where the real ones do not. To make it a contact, list the pair "
    "under <enable_collisions> in an srdf"
)
_OTHER_SHAPES_TOUCH = "other shapes of these two links always touch. To have a shape watched, give it a link of its own"


class _Nearest(NamedTuple):
    """Two links' labels, their least ``distance`` in metres, and the ``s`` at which they have it."""

    link_a: str
    link_b: str
    distance: float
    s: float


def describe_unwatched_links(cell: Cell, arm: int, path: JointPath) -> Iterator[str]:
    """The links that overlap along ``path`` but do not count as a contact, and those excused only by sampling."""
    name, pairs = cell.arms[arm].name, self_pairs(cell, arm)
    parted = {links.names: links for links in find_parted_links(cell, arm, path)}
    always_touching = {links.names: links for links in pairs.inseparable if links.names not in parted}
    for links in always_touching.values():
        if not links.has_one_joint:
            a, b = (f"{name}/{link}" for link in links.names)
            yield (
                f"{a} and {b} touch in every pose that was tried, so they are not watched for contact. "
                f"{advise_on_self_contact(a, b)}"
            )
    advisory = join_pairs([pairs.advisory, *(links.parts for links in parted.values() if links.may_clip)])
    unnamed = dict(always_touching)
    for breach in find_breaches(cell, arm, path, advisory, -_NOTICEABLE_DEPTH):
        a, b, distance, s = _find_nearest(breach)
        reason = _OTHER_SHAPES_TOUCH if (link_name(a), link_name(b)) in always_touching else _JOINED_LINKS_CLIP
        unnamed.pop((link_name(a), link_name(b)), None)
        yield (
            f"{a} and {b} overlap by {-1000 * distance:.0f} mm {path.place(s)}. That does not fail the run, since "
            f"{reason}. {advise_on_self_contact(a, b)}"
        )
    for links in unnamed.values():
        if (place := find_collision_at_bearing(cell, arm, links, path)) is not None:
            a, b = (f"{name}/{link}" for link in links.names)
            yield (
                f"{a} and {b} run into each other {path.place(place)}, beyond where the one rests on the other. That "
                "does not fail the run, since they touch in every pose. To have it watched, leave 2 mm between them, "
                f"or give what is hit a link of its own. {advise_on_self_contact(a, b)}"
            )


def describe_near_fixed_links(cell: Cell, arm: int, path: JointPath, clearance: float) -> Iterator[str]:
    """The fixed links of the arm's own URDF that ``path`` brings within ``clearance`` metres, without touching."""
    robot, offset = recognise_robot(cell, arm)
    for pairs in _list_possible_fixtures(robot, clearance):
        found = [_find_nearest(breach) for breach in find_breaches(cell, arm, path, pairs + offset, clearance)]
        if not found:
            continue
        moving, fixed, distance, s = min(found, key=lambda nearest: nearest.distance)
        if 0 < distance < clearance:
            yield (
                f"{moving} comes within {1000 * distance:.1f} mm of {fixed} {path.place(s)}. The clearance of "
                f"{1000 * clearance:g} mm is neither kept nor measured there, since that link is in the arm's own "
                f"URDF. If it is a wall, a table or the like, give the arm fixtures = {json.dumps([link_name(fixed)])}"
            )


def _find_nearest(breach: SelfBreach) -> _Nearest:
    sample = int(breach.check.distance.argmin())
    a, b = breach.proximity.labels(breach.check.pair[sample])
    return _Nearest(a, b, float(breach.check.distance[sample]), float(breach.check.parameter[sample]))


@functools.lru_cache(maxsize=16)
def _list_possible_fixtures(robot: Robot, clearance: float) -> list[Array]:
    """For each fixed link but the robot's own base: its pairs with the moving links that could keep the clearance."""
    cell, arm = robot.cell, robot.arm
    by_links: dict[tuple[str, str], list[PartPair]] = defaultdict(list)
    for pair in sort_link_pairs(robot).watched.tolist():
        fixed, moving = sorted(pair, key=lambda part: cell.parts[part].body)
        if cell.parts[fixed].body == WORLD:
            by_links[cell.parts[fixed].label, cell.parts[moving].label].append((moving, fixed))
    bases = {label for label in {fixed for fixed, _ in by_links} if is_the_base(cell, arm, label)}
    poses = trial_poses(cell, arm)
    found: dict[str, list[PartPair]] = defaultdict(list)
    for (label, _), pairs in by_links.items():
        if label not in bases and not SelfProximity(cell, pairs).touch_in_all(poses, clearance):
            found[label] += pairs
    return [np.array(pairs) for pairs in found.values()]
