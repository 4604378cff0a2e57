"""An arm against itself: which of its links are watched, and where their true surfaces meet.

The hulls of an arm's own links often overlap where the links do not, as at a forked wrist. So a hull only raises the
question, and the mesh's triangles settle it.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array
from sim.contact.swept_check import RESOLUTION, SweptCheck, alone, swept_check
from sim.errors import listed, note
from sim.geometry.surfaces import Gap, Solid, surface_gap
from sim.geometry.two_stage import Scene
from sim.jit import kernel
from sim.model.arm import Arm
from sim.model.cell import Cell, Part, link_name
from sim.model.chain import place_bodies
from sim.motion.path import JointPath
from sim.motion.travel import travel_along
from sim.proximity import MOUNTING_GAP, Closest, Near, Nearest, Proximity, distance_gradient

CONFIRM_BELOW = 1e-3
"""Metres. Hulls further apart than this are trusted, since the surfaces inside them are at least as far apart."""
_POSES = 48
_MOSTLY = 0.75
"""Links that touch in more than this share of the poses are built into each other."""
_SNUG_GAP = 5e-3

PartPair = tuple[int, int]


class SelfProximity(Proximity):
    """A `Proximity` in which hulls that are nearer than `CONFIRM_BELOW` give way to the true surfaces.

    Surfaces that cross have no depth, so in contact the distance is the hulls'.
    """

    @functools.cached_property
    def _of_meshes(self) -> Array:
        is_mesh = np.array([bool(part.convex.source) for part in self.cell.parts])
        return is_mesh[self.pairs["a"]] | is_mesh[self.pairs["b"]]

    def along(self, q: ArrayLike, ceiling: float = math.inf) -> Nearest:
        rows = finite_array(q, "joint positions", (None, self.cell.dof))
        distances, nearest = super().along(rows, ceiling)
        for row in np.flatnonzero(distances < min(CONFIRM_BELOW, ceiling)).tolist():
            distances[row], nearest[row] = self._least(rows[row], ceiling)
        return Nearest(distances, nearest)

    def distance(self, q: ArrayLike) -> float:
        return float(self.along(np.asarray(q)[None]).distance[0])

    def closest(self, q: ArrayLike) -> Closest | None:
        return self._closest_of(*self._least(finite_array(q, "joint positions", (self.cell.dof,)), math.inf))

    def near_along(self, q: Array, ceiling: float) -> Near:
        """Leaves out the pairs that only their hulls bring within `CONFIRM_BELOW`."""
        found = self._near(finite_array(q, "joint positions", (None, self.cell.dof)), ceiling)
        doubtful = (found.distance < CONFIRM_BELOW) & self._of_meshes[found.pair]
        for entry in np.flatnonzero(doubtful).tolist():
            pair = int(found.pair[entry])
            _place(self.cell.chain, np.ascontiguousarray(q[found.row[entry]]), self.scene.poses)
            gap = self._gap(pair, CONFIRM_BELOW)
            if gap is None:
                found.distance[entry] = math.inf
            elif gap.distance > 0:
                self._keep(pair, gap)
                found.distance[entry] = gap.distance
                _gradient(self.cell.chain, self.scene, self.pairs, pair, found.gradient[entry])
        kept = found.distance < ceiling
        return Near(found.row[kept], found.distance[kept], found.gradient[kept])

    def _least(self, q: Array, ceiling: float) -> tuple[float, int]:
        hulls = self.each(q, ceiling)
        least, nearest = ceiling, -1
        for pair in np.argsort(hulls).tolist():
            if hulls[pair] >= least:
                break
            distance = hulls[pair]
            if distance < CONFIRM_BELOW and self._of_meshes[pair]:
                gap = self._gap(pair, least)
                if gap is None:
                    continue
                if gap.distance > 0:
                    self._keep(pair, gap)
                distance = gap.distance or min(distance, 0.0)
            if distance < least:
                least, nearest = distance, pair
        return least, nearest

    def _gap(self, pair: int, ceiling: float) -> Gap | None:
        """Between a pair's true surfaces, where they were last placed."""
        a, b = (self.cell.parts[self.pairs[end][pair]] for end in "ab")
        world_from_a, world_from_b = (np.vstack([self.scene.poses[part.body].T, [0, 0, 0, 1]]) for part in (a, b))
        return surface_gap(_solid(a), world_from_a, _solid(b), world_from_b, max(ceiling, 0.0))

    def _keep(self, pair: int, gap: Gap) -> None:
        record = self.pairs[pair]
        record["distance"], record["on_a"] = gap.distance, gap.point_a
        record["normal"] = (gap.point_b - gap.point_a) / gap.distance


class SelfPairs(NamedTuple):
    """An arm's pairs of parts, as indices into ``cell.parts``.

    Attributes:
        watched: those whose touching is a contact.
        snug: those of the watched whose hulls are close in most poses, so that they say little about the surfaces.
        built_in: the names of links that are not watched because they touch by design, and that no key excuses.
    """

    watched: list[PartPair]
    snug: set[PartPair]
    built_in: list[tuple[str, str]]

    @property
    def roomy(self) -> list[PartPair]:
        """The watched pairs that are not snug."""
        return [pair for pair in self.watched if pair not in self.snug]


@functools.lru_cache(maxsize=64)
def self_pairs(cell: Cell, arm: int) -> SelfPairs:
    """Every two links that can move relative to each other are watched, except those that touch by design.

    Those are the two that meet at a joint, any others across that joint that touch at its zero, any that touch in
    most poses, and those that the arm allows. URDF leaves out the pin that closes a linkage, so whatever a mimic
    joint's link touches at zero is taken to be pinned to it.
    """
    poses = np.zeros((1 + _POSES, cell.dof))
    own = cell.arms[arm]
    poses[0, cell.slices[arm]] = np.clip(0.0, *own.position_range)
    poses[1:, cell.slices[arm]] = own.random_positions(np.random.default_rng(0), _POSES)
    parents = np.append(cell.chain["parent"], -1)
    first = cell.body_slices[arm].start
    in_linkages = {first + own.mounts[joint.child].body for joint in own.description.followers}

    found = SelfPairs([], set(), [])
    for links, pairs in _candidates(cell, arm).items():
        hulls = Proximity(cell, pairs).along(poses, _SNUG_GAP).distance
        if hulls.min() >= _SNUG_GAP:
            found.watched.extend(pairs)
            continue
        a, b = (cell.parts[part].body for part in pairs[0])
        neighbours = a == parents[b] or b == parents[a] or bool({a, b} & in_linkages)
        surfaces = SelfProximity(cell, pairs)
        if (neighbours and hulls[0] < MOUNTING_GAP and _touching(surfaces, poses[:1])) or (
            np.mean(hulls[1:] < MOUNTING_GAP) > _MOSTLY and _touching(surfaces, poses[1:]) > _MOSTLY
        ):
            found.built_in.append(links)
            continue
        found.watched.extend(pairs)
        if np.mean(hulls[1:] < _SNUG_GAP) > _MOSTLY:
            found.snug.update(pairs)
    if found.built_in:
        names = listed([" and ".join(links) for links in found.built_in])
        note(f"arm '{own.name}': links that touch by design, and are not watched for self-contact: {names}")
    return found


class SelfBreach(NamedTuple):
    """A ``check`` along a path, of the pairs in ``proximity``, that found them touching."""

    proximity: SelfProximity
    check: SweptCheck


def self_breaches(cell: Cell, arm: int, path: JointPath, resolution: float = RESOLUTION) -> Iterator[SelfBreach]:
    """One for each two of the arm's bodies that touch anywhere along ``path``, or come within ``resolution`` metres."""
    by_bodies: dict[tuple[int, int], list[PartPair]] = defaultdict(list)
    for i, j in self_pairs(cell, arm).watched:
        by_bodies[cell.parts[i].body, cell.parts[j].body].append((i, j))
    if not by_bodies:
        return
    travel, first = travel_along(cell, arm, path), cell.body_slices[arm].start
    for bodies, pairs in by_bodies.items():
        relative = travel.between(*(body - first if body >= 0 else -1 for body in bodies))
        proximity = SelfProximity(cell, pairs)
        check = swept_check(proximity, alone(cell, arm, path, relative), 1.0, 0.0, resolution)
        if check.breached.any():
            yield SelfBreach(proximity, check)


def _candidates(cell: Cell, arm: int) -> dict[tuple[str, str], list[PartPair]]:
    """The pairs of parts by their links' names, less the links that meet at a joint or are allowed to touch."""
    own = cell.arms[arm]
    excused = own.description.allowed_contacts | _meeting_at_joints(own)
    parts = defaultdict(list)
    for index, part in enumerate(cell.parts):
        if part.arm == arm:
            parts[link_name(part.label)].append(index)
    return {
        (a, b): list(itertools.product(parts[a], parts[b]))
        for a, b in itertools.combinations(parts, 2)
        if cell.parts[parts[a][0]].body != cell.parts[parts[b][0]].body and frozenset((a, b)) not in excused
    }


def _meeting_at_joints(arm: Arm) -> set[frozenset[str]]:
    """At each moving joint, the links with shapes that are nearest to it on its two sides."""
    fixed_to = defaultdict(list)
    for joint in arm.description.joints:
        if joint.kind == "fixed":
            fixed_to[joint.parent].append(joint.child)
            fixed_to[joint.child].append(joint.parent)

    def nearest_solid(link: str) -> list[str]:
        ring, seen = [link], {link}
        while ring and not (solid := [name for name in ring if arm.link_parts[name]]):
            ring = [other for name in ring for other in fixed_to[name] if other not in seen]
            seen.update(ring)
        return solid

    moving = (joint for joint in arm.description.joints if joint.kind != "fixed")
    sides = (itertools.product(nearest_solid(joint.parent), nearest_solid(joint.child)) for joint in moving)
    return set(map(frozenset, itertools.chain(*sides)))


def _touching(proximity: SelfProximity, poses: Array) -> float:
    """The share of the poses in which the surfaces are as near as mounted parts are."""
    return float(np.mean(proximity.along(poses, MOUNTING_GAP).pair >= 0))


@functools.lru_cache(maxsize=1024)
def _solid(part: Part) -> Solid:
    return Solid(part.convex)


@kernel
def _place(chain: Array, q: Array, poses: Array) -> None:
    place_bodies(chain, q, poses)


@kernel
def _gradient(chain: Array, scene: Scene, pairs: Array, pair: int, gradient: Array) -> None:
    distance_gradient(chain, scene, pairs[pair], gradient)
