"""What a user should hear about an arm's own links, where the verdict would not fail the run for it."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from planners.checks.clearance import advise_on_self_contact
from sim.contact.link_pairs import (
    PartPair,
    SelfBreach,
    find_breaches,
    find_parted_links,
    is_the_base,
    self_pairs,
    trial_poses,
)
from sim.contact.resting_links import find_collision_at_bearing
from sim.contact.self_contact import SelfProximity
from sim.model.cell import Cell, link_name
from sim.model.chain import WORLD
from sim.motion.path import JointPath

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
    parted = find_parted_links(cell, arm, path)
    for links in pairs.inseparable:
        if not links.has_one_joint and links not in parted:
            a, b = (f"{name}/{link}" for link in links.names)
            yield (
                f"{a} and {b} touch in every pose that was tried, so they are not watched for contact. "
                f"{advise_on_self_contact(a, b)}"
            )
    advisory = [*pairs.advisory, *(pair for links in parted if links.may_clip for pair in links.parts)]
    always_touching = {links.names: links for links in pairs.inseparable if links not in parted}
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
    for fixed, pairs in _list_possible_fixtures(cell, arm, clearance).items():
        found = [_find_nearest(breach) for breach in find_breaches(cell, arm, path, pairs, clearance)]
        if not found:
            continue
        moving, _, distance, s = min(found, key=lambda nearest: nearest.distance)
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


def _list_possible_fixtures(cell: Cell, arm: int, clearance: float) -> dict[str, list[PartPair]]:
    """For each fixed link but the robot's own base: its pairs with the moving links that could keep the clearance."""
    by_links: dict[tuple[str, str], list[PartPair]] = defaultdict(list)
    for pair in self_pairs(cell, arm).watched:
        fixed, moving = sorted(pair, key=lambda part: cell.parts[part].body)
        if cell.parts[fixed].body == WORLD:
            by_links[cell.parts[fixed].label, cell.parts[moving].label].append((moving, fixed))
    bases = {label for label in {fixed for fixed, _ in by_links} if is_the_base(cell, arm, label)}
    poses = trial_poses(cell, arm)
    found: dict[str, list[PartPair]] = defaultdict(list)
    for (label, _), pairs in by_links.items():
        if label not in bases and not SelfProximity(cell, pairs).touch_in_all(poses, clearance):
            found[label] += pairs
    return found
