"""Which of an arm's own links are watched for contact, and where along a path they touch.

docs/verdict.md states the rules. Two links are excused only if the user or the SRDF allows them to touch, or if they
touch in every pose.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.collision.screening import select_near_pairs
from sim.contact.self_contact import SelfProximity
from sim.contact.swept_check import RESOLUTION, SweptCheck, alone, swept_check
from sim.errors import listed, note
from sim.geometry.poses import apply
from sim.model.cell import Cell, link_name
from sim.model.chain import WORLD
from sim.model.robots import Robot, recognise_robot
from sim.motion.path import JointPath
from sim.motion.travel import lever_arms, travel_along
from sim.proximity import MOUNTING_GAP, Proximity, join_pairs

_SWEEP_POSES = 16
"""Evenly spaced over each joint's range. They cover two links that have a single joint between them."""
_RANDOM_POSES = 48
_CONFIRMING_POSES = 500
"""Further random poses, tried before two links with several joints between them are taken to touch in all."""
_SNUG_GAP = 5e-3
_SNUG_SHARE = 0.75
_WIDEST_BASE = 1 / 3
"""The share of an arm's reach to which its own base may extend from the axis of its first joint."""

PartPair = tuple[int, int]


class LinkPair(NamedTuple):
    """Two links of one arm that can move relative to each other.

    Attributes:
        names: the links' names.
        parts: (n, 2) every pair of their convex parts, as indices into ``cell.parts``.
        has_one_joint: whether the position of a single driven joint decides how they lie to each other.
        may_clip: whether simple shapes often overlap here where the real links do not. That is so for two links of
            the robot that meet at a joint, and for a linkage's link and the link that it is pinned to.
    """

    names: tuple[str, str]
    parts: Array
    has_one_joint: bool
    may_clip: bool


class SelfPairs(NamedTuple):
    """An arm's pairs of convex parts, as (n, 2) indices into ``cell.parts``.

    Attributes:
        watched: those whose touching is a contact.
        is_snug: (n,) whether each of those has hulls that are close in most poses, and so say little of the surfaces.
        advisory: those whose touching is only a warning.
        inseparable: the links that touched in every pose that was tried, and are therefore not watched.
    """

    watched: Array
    is_snug: Array
    advisory: Array
    inseparable: list[LinkPair]

    @property
    def roomy(self) -> Array:
        """The watched pairs that are not snug."""
        return self.watched[~self.is_snug]


class SelfBreach(NamedTuple):
    """A ``check`` along a path, of the pairs in ``proximity``, that found them too near."""

    proximity: SelfProximity
    check: SweptCheck


def trial_poses(cell: Cell, arm: int, random_count: int = _RANDOM_POSES) -> Array:
    """(poses, cell.dof): one arm at its zero, then swept over its ranges, then at random. The others are at zero."""
    own = cell.arms[arm]
    zero = np.clip(0.0, *own.position_range)
    lower, upper = own.sampling_range
    sweep = np.linspace(lower, upper, _SWEEP_POSES)
    rows = np.vstack([zero, sweep, own.random_positions(np.random.default_rng(0), random_count)])
    return stack_alone(cell, arm, rows)


@functools.lru_cache(maxsize=64)
def self_pairs(cell: Cell, arm: int) -> SelfPairs:
    """Sorts every two links that can move relative to each other, and that nobody has allowed to touch."""
    if cell.shaped_like:
        return self_pairs(cell.shaped_like, arm)
    robot, offset = recognise_robot(cell, arm)
    watched, is_snug, advisory, inseparable = sort_link_pairs(robot)
    if unusual := [" and ".join(links.names) for links in inseparable if not links.may_clip]:
        note(f"arm '{cell.arms[arm].name}': links that touch in every pose, and are not watched: {listed(unusual)}")
    inseparable = [links._replace(parts=links.parts + offset) for links in inseparable]
    return SelfPairs(watched + offset, is_snug, advisory + offset, inseparable)


@functools.lru_cache(maxsize=16)
def sort_link_pairs(robot: Robot) -> SelfPairs:
    cell, arm = robot.cell, robot.arm
    poses, required = trial_poses(cell, arm), cell.arms[arm].description.required_checks
    watched, is_snug, advisory, inseparable = [], [], [], []
    for links in _list_link_pairs(cell, arm, poses):
        hull_gaps = Proximity(cell, links.parts).along(poses, _SNUG_GAP).distance
        is_required = frozenset(links.names) in required
        if not is_required and hull_gaps.max() < MOUNTING_GAP and _is_inseparable(cell, arm, links, poses):
            inseparable.append(links)
            advisory.append(_find_shapes_apart(cell, links, zero=poses[:1]))
        elif not is_required and links.may_clip:
            advisory.append(links.parts)
        else:
            watched.append(links.parts)
            is_snug += [np.mean(hull_gaps < _SNUG_GAP) > _SNUG_SHARE] * len(links.parts)
    return SelfPairs(join_pairs(watched), np.array(is_snug, dtype=bool), join_pairs(advisory), inseparable)


def self_breaches(cell: Cell, arm: int, path: JointPath, resolution: float = RESOLUTION) -> Iterator[SelfBreach]:
    """One for each two watched bodies that touch anywhere along ``path``, or come within ``resolution`` metres."""
    parted = [links.parts for links in find_parted_links(cell, arm, path) if not links.may_clip]
    return find_breaches(cell, arm, path, join_pairs([self_pairs(cell, arm).watched, *parted]), 0.0, resolution)


@functools.lru_cache(maxsize=16)
def find_parted_links(cell: Cell, arm: int, path: JointPath) -> list[LinkPair]:
    """The links that seemed inseparable, but are apart at an end of ``path``. That proves the trial poses wrong."""
    if not (inseparable := self_pairs(cell, arm).inseparable):
        return []
    surfaces = SelfProximity(cell, join_pairs([links.parts for links in inseparable]))
    sizes, ends = [len(links.parts) for links in inseparable], stack_alone(cell, arm, path(np.array([0.0, 1.0])))
    touch = zip(*(surfaces.find_touching_groups(q, MOUNTING_GAP, sizes) for q in ends), strict=True)
    return [links for links, at_ends in zip(inseparable, touch, strict=True) if not all(at_ends)]


def find_breaches(
    cell: Cell, arm: int, path: JointPath, pairs: Array, level: float, resolution: float = RESOLUTION
) -> Iterator[SelfBreach]:
    """One for each two of the arm's bodies whose ``pairs`` come within ``level`` metres anywhere along ``path``."""
    if not len(pairs):
        return
    travel, first = travel_along(cell, arm, path), cell.body_slices[arm].start
    by_bodies: dict[tuple[int, int], list[PartPair]] = defaultdict(list)
    robot, offset = recognise_robot(cell, arm)
    near = select_near_pairs(robot.cell, robot.arm, path, travel, pairs - offset, level + resolution) + offset
    for i, j in near.tolist():
        by_bodies[cell.parts[i].body, cell.parts[j].body].append((i, j))
    for bodies, own_pairs in by_bodies.items():
        relative = travel.between(*(body - first if body >= 0 else -1 for body in bodies))
        proximity = SelfProximity(cell, own_pairs)
        check = swept_check(proximity, alone(cell, arm, path, relative), 1.0, level, resolution)
        if check.breached.any():
            yield SelfBreach(proximity, check)


def is_the_base(cell: Cell, arm: int, label: str) -> bool:
    """Whether a fixed link lies round the axis of the arm's first joint, and is narrow beside the arm's reach."""
    own = cell.arms[arm]
    first = own.chain[0]
    world_from_joint: Array = np.vstack([first["placement"].T, [0, 0, 0, 1]])
    solids = [part.convex for part in cell.parts if part.label == label]
    across = apply(np.linalg.inv(world_from_joint), np.vstack([solid.points for solid in solids]))[:, :2]
    swell = max(solid.radius for solid in solids)
    surrounds_the_axis = (across.min(axis=0) <= swell).all() and (across.max(axis=0) >= -swell).all()
    reach = lever_arms(cell, arm, np.abs(own.sampling_range).max(axis=0))[:, first["column"]].max()
    return bool(surrounds_the_axis and np.linalg.norm(across, axis=1).max() + swell < _WIDEST_BASE * reach)


def stack_alone(cell: Cell, arm: int, rows: Array) -> Array:
    """Return the cell's stacked positions for rows of one arm's, with the others at zero."""
    stacked = np.zeros((len(rows), cell.dof))
    stacked[:, cell.slices[arm]] = rows
    return stacked


def _list_link_pairs(cell: Cell, arm: int, poses: Array) -> Iterator[LinkPair]:
    own = cell.arms[arm]
    parts_of = defaultdict(list)
    for index, part in enumerate(cell.parts):
        if part.arm == arm:
            parts_of[link_name(part.label)].append(index)
    parents, columns = own.chain["parent"], own.chain["column"]
    linkage_bodies = {own.mounts[joint.child].body for joint in own.description.followers}

    def list_carriers(body: int) -> set[int]:
        return set() if body == WORLD else {body} | list_carriers(int(parents[body]))

    for names in itertools.combinations(parts_of, 2):
        a, b = (own.mounts[name].body for name in names)
        if a == b or frozenset(names) in own.description.allowed_contacts:
            continue
        parts = np.array(list(itertools.product(parts_of[names[0]], parts_of[names[1]])))
        between = list_carriers(a) ^ list_carriers(b)
        meet_at_a_joint = len(between) == 1 and (WORLD not in (a, b) or _is_mounted_on(cell, arm, parts, poses))
        # URDF leaves out the pin that closes a linkage, so it is taken to be wherever a mimic link touches at zero.
        is_pinned = bool({a, b} & linkage_bodies) and SelfProximity(cell, parts).touch_in_all(poses[:1], MOUNTING_GAP)
        has_one_joint = len({columns[body] for body in between}) == 1
        yield LinkPair((names[0], names[1]), parts, has_one_joint, meet_at_a_joint or is_pinned)


def _is_mounted_on(cell: Cell, arm: int, parts: Array, poses: Array) -> bool:
    """Whether a first link's fixed neighbour is its base or its rail, and not some wall or post beside it."""
    fixed = min((cell.parts[part] for part in parts[0]), key=lambda part: part.body)
    if is_the_base(cell, arm, fixed.label):
        return True
    surfaces = SelfProximity(cell, parts)
    return bool(np.mean([surfaces.touch_in_all(q[None], MOUNTING_GAP) for q in poses[1 : 1 + _SWEEP_POSES]]) > 0.5)


def _is_inseparable(cell: Cell, arm: int, links: LinkPair, poses: Array) -> bool:
    """Whether their true surfaces touch in every pose that is tried."""
    tried = poses[: 1 + _SWEEP_POSES] if links.has_one_joint else trial_poses(cell, arm, _CONFIRMING_POSES)
    return SelfProximity(cell, links.parts).touch_in_all(tried, MOUNTING_GAP)


def _find_shapes_apart(cell: Cell, links: LinkPair, zero: Array) -> Array:
    """Inseparable links may have further shapes that are well apart at zero, such as a post beside a base plate."""

    def identify_shape(part: int) -> object:
        source = cell.parts[part].convex.source
        return id(source.surface) if source else part  # the hulls of one split mesh are one shape

    by_shapes = defaultdict(list)
    for a, b in links.parts.tolist():
        by_shapes[identify_shape(a), identify_shape(b)].append((a, b))
    if len(by_shapes) == 1:
        return join_pairs([])
    groups = [np.array(pairs) for pairs in by_shapes.values()]
    touch = SelfProximity(cell, join_pairs(groups)).find_touching_groups(zero[0], _SNUG_GAP, list(map(len, groups)))
    return join_pairs([pairs for pairs, touches in zip(groups, touch, strict=True) if not touches])
