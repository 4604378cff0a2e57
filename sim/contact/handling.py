"""What a part may touch, and when. A plan's proof and a run's log both go by this.

A part keeps the clearance from everything, except where it cannot: as it is picked or placed, from the arm that does so
and from whatever stands beside it or under it. That *allowance* lasts only until the two have first drawn apart.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.geometry.shapes import Cylinder
from sim.model.cell import OF_A_WORKPIECE, Cell, Part, link_name
from sim.model.chain import WORLD
from sim.model.workpiece import AT_REST, Posed, Workpiece, list_hand_links
from sim.proximity import MOUNTING_GAP, Proximity

SINKING = 1e-3
"""Metres by which a part may sink into what it rests on."""
_FINGERS = 0.05
"""Metres by which a hand may go deeper into a part than it is at the grasp, since real fingers would be open."""
EMBEDDED = 0.01
"""Metres. The depth of a link that is inside a part at the grasp varies by so much as it only slides or turns there."""


class PartScene:
    """A cell with some ``posed`` parts in it too. Everything here is a list of indices into the new ``cell.parts``.

    Attributes:
        solids: for each of the posed parts.
    """

    def __init__(self, cell: Cell, posed: Sequence[Posed]) -> None:
        self.posed, self._own = posed, cell.parts
        self._repeats, self._hands = cell.sharing.repeats, [list_hand_links(arm) for arm in cell.arms]
        added: list[Part] = []
        self.solids = []
        for one in posed:
            first = len(cell.parts) + len(added)
            added += _solids(cell, one)
            self.solids.append(list(range(first, len(cell.parts) + len(added))))
        self.cell = cell.with_parts(added)

    def fixed(self, posed: int) -> dict[str, list[int]]:
        """All that never moves and that a part could meet, by label."""
        found = defaultdict(list)
        for index in self._seen_by(posed):
            if self._own[index].body == WORLD:
                found[self._own[index].label].append(index)
        return found

    def links(self, posed: int, arm: int) -> list[int]:
        """The moving links of an arm that a part could meet."""
        return [k for k in self._seen_by(posed) if self._own[k].arm == arm and self._own[k].body != WORLD]

    def hand_and_others(self, posed: int, arm: int) -> tuple[list[int], list[int]]:
        """Those links, split."""
        links = self.links(posed, arm)
        hand = [index for index in links if link_name(self._own[index].label) in self._hands[arm]]
        return hand, [index for index in links if index not in hand]

    def limit_holder(self, posed: int, q: Array) -> dict[float, list[int]]:
        """The links of the arm that holds a part, by the minimum distance in metres that they must keep from it.

        ``q`` is the cell's stacked joint positions at the grasp. The links that are rigid with the tool are left out,
        since nothing can move them against the part.
        """
        part, holder, _ = self.posed[posed]
        arm = self.cell.arms[holder]
        hand, others = self.hand_and_others(posed, holder)
        tool_body = self.cell.body_slices[holder].start + arm.mounts[arm.tool].body
        floors = defaultdict(list, {0.0: others})
        for body in sorted({self._own[index].body for index in hand} - {tool_body}):
            links = [index for index in hand if self._own[index].body == body]
            gap = self.gap(self.solids[posed], links, q)
            is_a_finger = body > tool_body and gap < part.reach  # a body comes after those that carry it
            if is_a_finger:
                floors[min(gap, 0.0) - 2 * limit_depth(part, _FINGERS / 2)] += links
            elif gap < MOUNTING_GAP:
                floors[min(gap, 0.0) - limit_depth(part, EMBEDDED)] += links
            else:
                floors[0.0] += links
        return floors

    def gap(self, first: Sequence[int], second: Sequence[int], q: Array) -> float:
        """Metres between two sets of solids, at the cell's stacked joint positions."""
        return Proximity(self.cell, pairs_of(first, second)).distance(q)

    def measure_gaps(self, first: Sequence[int], groups: Sequence[Sequence[int]], q: Array, ceiling: float) -> Array:
        """The `gap` from ``first`` to each of the non-empty ``groups``. Beyond ``ceiling`` it is only a bound."""
        if not groups:
            return np.empty(0)
        solids = [index for group in groups for index in group]
        gaps = Proximity(self.cell, pairs_of(first, solids)).each(q, ceiling).reshape(len(first), -1).min(axis=0)
        return np.minimum.reduceat(gaps, np.cumsum([0, *map(len, groups[:-1])]))

    def _seen_by(self, posed: int) -> list[int]:
        unseen = {*self.posed[posed].part.ignore, *self._repeats}
        return [index for index, part in enumerate(self._own) if part.label not in unseen]


class Support(NamedTuple):
    """The moving links of one ``arm``, as indices into the cell's ``parts``, on whose one body a part rests."""

    arm: int
    links: list[int]


def find_support(
    cell: Cell, part: Workpiece, pose: Array, q: Array, arms: Iterable[int] | None = None, play: float = MOUNTING_GAP
) -> Support | None:
    """Return the body of one of the ``arms`` that holds up a part at a (4, 4) ``pose``, at stacked positions ``q``.

    The two are within ``play`` metres of just touching. A part that something fixed holds up as well has no such body.
    """
    lowered = pose.copy()
    lowered[2, 3] -= 2 * MOUNTING_GAP
    scene = PartScene(cell, [Posed(part, AT_REST, pose), Posed(part, AT_REST, lowered)])

    def list_holding(groups: Sequence[list[int]]) -> list[list[int]]:
        here, lower = (scene.measure_gaps(own, groups, q, 10 * MOUNTING_GAP) for own in scene.solids)
        holds = (np.abs(here) < 1.001 * play) & (lower < here - MOUNTING_GAP / 2)
        return list(itertools.compress(groups, holds))

    bodies = defaultdict(list)
    for arm in range(len(cell.arms)) if arms is None else arms:
        for index in scene.links(0, arm):
            bodies[cell.parts[index].body].append(index)
    under = list_holding(list(bodies.values()))
    if not under or list_holding(list(scene.fixed(0).values())):
        return None
    return Support(cell.parts[under[0][0]].arm, under[0])


def pairs_of(first: Sequence[int], second: Sequence[int]) -> list[tuple[int, int]]:
    return [(a, b) for a in first for b in second]


def compute_allowed_distance(gap: float, clearance: float, part: Workpiece, sinking: float = SINKING) -> float:
    """The distance that a part must keep during its allowance, from something that is a ``gap`` away at the grasp."""
    if gap < MOUNTING_GAP:
        return max(-sinking, min(gap, 0.0) - limit_depth(part, SINKING) * sinking / SINKING)
    return 0.0 if gap < clearance + MOUNTING_GAP / 10 else clearance


def limit_depth(part: Workpiece, depth: float) -> float:
    """An allowed ``depth`` in metres, cut to a quarter of the part's thickness, so that nothing passes through it."""
    return min(depth, _measure_thickness(part) / 4)


@functools.lru_cache(maxsize=1024)
def _measure_thickness(part: Workpiece) -> float:
    """Metres: its least extent along its principal axes."""
    if isinstance(part.shape, Cylinder):
        return min(2 * part.shape.radius, part.shape.length)
    points = np.vstack([hull.points for hull in part.hulls]) @ np.linalg.eigh(part.inertia.tensor).eigenvectors
    return float(np.ptp(points, axis=0).min() + 2 * max(hull.radius for hull in part.hulls))


def compute_allowed_hand_distance(gap: float) -> float:
    """Likewise from the hand that picks or places it."""
    return min(gap, 0.0) - _FINGERS


def _solids(cell: Cell, posed: Posed) -> list[Part]:
    body, placement = WORLD, np.eye(4)
    if posed.holder != AT_REST:
        arm = cell.arms[posed.holder]
        mount = arm.mounts[arm.tool]
        body, placement = cell.body_slices[posed.holder].start + mount.body, mount.body_from_link
    return [
        Part(posed.part.name, OF_A_WORKPIECE, body, hull.moved(placement @ posed.pose)) for hull in posed.part.hulls
    ]
