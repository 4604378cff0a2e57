"""The distances of a run's parts, from their logged poses."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.contact.backstops import Backstop, add_hulls, add_lifted_part
from sim.contact.handling import (
    SINKING,
    PartScene,
    compute_allowed_distance,
    compute_allowed_hand_distance,
    find_support,
    pairs_of,
)
from sim.contact.least_distance import LeastDistance, count_steps_drawing_apart
from sim.log import PartLog, RunLog
from sim.model.cell import Cell
from sim.model.workpiece import AT_REST, PartCopy, Posed
from sim.proximity import Closest, Proximity

_SINKING_AS_RUN = 2 * SINKING
"""A plan may use all that it is allowed, and no arm tracks exactly."""


class _Stay(NamedTuple):
    """``steps`` in which a part rests in one place or is in one hand; and its holders ``before`` and ``after``."""

    posed: Posed
    steps: range
    before: int
    after: int


class _Limit(NamedTuple):
    """During an allowance: the ``floor`` in metres that must be kept, and any ``backstop``."""

    floor: float
    backstop: Backstop | None = None


def measure_parts(cell: Cell, q: Array, logs: Sequence[PartLog], clearance: float, least: LeastDistance) -> None:
    """Lowers ``least`` wherever a part is nearer to something, and has no allowance."""
    stays = sorted((stay for log in logs for stay in _list_stays(cell, q, log)), key=lambda stay: stay.steps.start)
    for stay in stays:
        if stay.posed.holder == AT_REST:
            _Measurer(cell, [stay.posed], q, clearance, least).measure_at_rest(stay)
            continue
        others = [other for other in stays if other is not stay and _overlap(stay, other)]
        _Measurer(cell, [stay.posed, *(other.posed for other in others)], q, clearance, least).held(stay, others)


def list_loads(cell: Cell, q: Array, logs: Sequence[PartLog]) -> list[tuple[Posed, range]]:
    """Each part as it was held, with the steps of the run for which that lasted."""
    stays = (stay for log in logs for stay in _list_stays(cell, q, log))
    return [(stay.posed, stay.steps) for stay in stays if stay.posed.holder != AT_REST]


def poses_at(log: RunLog, step: int) -> dict[PartCopy, Array]:
    """Of the parts that are in the cell then."""
    return {PartCopy(one.name, one.cycle): one.poses[step - one.first_step] for one in log.parts if step in one.steps}


def closest_part(cell: Cell, log: RunLog, step: int) -> Closest | None:
    """The pair that has a step's logged distance, with its witness points; None unless a part is one of the two."""
    proximity = make_part_proximity(cell, log, step, log.links[step])
    return proximity.closest(log.q[step]) if proximity else None


def make_part_proximity(cell: Cell, log: RunLog, step: int, labels: tuple[str, str]) -> Proximity | None:
    """For a part where it is at that ``step``, and another body. None unless the first of the ``labels`` is a part."""
    (name, other), parts = labels, {part.name: part for part in cell.workpieces}
    if name not in parts:
        return None
    posed = [Posed(parts[copy.name], AT_REST, pose) for copy, pose in poses_at(log, step).items()]
    scene = PartScene(cell, posed)
    named = [index for index, part in enumerate(scene.cell.parts) if part.label == other]
    own = (solids for one, solids in zip(posed, scene.solids, strict=True) if one.part.name == name)
    found = [Proximity(scene.cell, pairs_of(one, others)) for one in own if (others := sorted({*named} - {*one}))]
    return min(found, key=lambda one: abs(one.distance(log.q[step]) - log.distance[step]), default=None)


def _list_stays(cell: Cell, q: Array, log: PartLog) -> Iterator[_Stay]:
    part = next(one for one in cell.workpieces if one.name == log.name)
    edges = [0, *(np.flatnonzero(np.diff(log.holders)) + 1).tolist(), len(log.holders)]
    holders = [AT_REST, *log.holders[edges[:-1]].tolist(), AT_REST]
    for k, (first, end) in enumerate(itertools.pairwise(edges)):
        before, holder, after = holders[k : k + 3]
        pose, steps = log.poses[first], range(log.first_step + first, log.first_step + end)
        if holder != AT_REST:
            pose = np.linalg.solve(cell.arms[holder].link_pose(q[steps.start, cell.slices[holder]]), pose)
        yield _Stay(Posed(part, holder, pose), steps, before, after)


def _overlap(a: _Stay, b: _Stay) -> range:
    return range(max(a.steps.start, b.steps.start), min(a.steps.stop, b.steps.stop))


class _Measurer:
    """For the first of some ``posed`` parts."""

    def __init__(self, cell: Cell, posed: Sequence[Posed], q: Array, clearance: float, least: LeastDistance) -> None:
        self._cell, self.q, self.clearance, self.least = cell, q, clearance, least
        self.scene = PartScene(cell, posed)
        self.own = self.scene.solids[0]

    def measure_at_rest(self, stay: _Stay) -> None:
        """What is held, and meets it, measures that itself."""
        arms, handlers = range(len(self.scene.cell.arms)), {stay.before, stay.after} - {AT_REST}
        under = self._find_supporting_links(stay.steps[0], [arm for arm in arms if arm not in handlers])
        idle = [k for arm in arms if arm not in handlers for k in self.scene.links(0, arm) if k not in under]
        self._measure(idle, stay.steps)
        self._measure(under, stay.steps, [_Limit(-_SINKING_AS_RUN), None])
        for arm in handlers:
            hand, others = self.scene.hand_and_others(0, arm)
            grasps = [stay.steps[0] if stay.before == arm else None, stay.steps[-1] if stay.after == arm else None]
            self._measure(hand, stay.steps, [None if k is None else self._limit_hand(hand, k) for k in grasps])
            self._measure(others, stay.steps, [None if k is None else _Limit(0.0) for k in grasps])

    def _find_supporting_links(self, step: int, arms: Sequence[int]) -> list[int]:
        """Return the links of those ``arms`` on which the part lies at that step."""
        cell, (part, holder, pose), q = self._cell, self.scene.posed[0], self.q[step]
        links = [link for arm in arms for link in self.scene.links(0, arm)]
        if not links or self.scene.measure_gaps(self.own, [links], q, 2 * _SINKING_AS_RUN)[0] > _SINKING_AS_RUN:
            return []
        if holder != AT_REST:
            pose = cell.arms[holder].link_pose(q[cell.slices[holder]]) @ pose
        support = find_support(cell, part, pose, q, arms, _SINKING_AS_RUN)
        return support.links if support else []

    def _list_seats(self, stay: _Stay) -> Iterator[tuple[list[int], list[_Limit | None]]]:
        """Yield the links of other arms that a held part is taken from or given to, and their limits at both ends."""
        others = [arm for arm in range(len(self._cell.arms)) if arm != stay.posed.holder]
        limits: dict[int, list[_Limit | None]] = defaultdict(lambda: [None, None])
        for end, (step, partner) in enumerate(((stay.steps[0], stay.before), (stay.steps[-1], stay.after))):
            hand, arm = self.scene.hand_and_others(0, partner) if partner != AT_REST else ([], [])
            under = self._find_supporting_links(step, others)
            for links, limit in (
                (arm, _Limit(0.0)),
                (hand, self._limit_hand(hand, step)),
                (under, _Limit(-_SINKING_AS_RUN)),
            ):
                for link in links:
                    limits[link][end] = limit
        groups = defaultdict(list)
        for link, both in limits.items():
            groups[tuple(both)].append(link)
        yield from ((links, list(both)) for both, links in groups.items())

    def _limit_hand(self, hand: list[int], step: int) -> _Limit:
        if not hand:
            return _Limit(0.0)
        floor = compute_allowed_hand_distance(self.scene.gap(self.own, hand, self.q[step])) - _SINKING_AS_RUN
        hulls = add_hulls(self.scene, self.own, hand, self.q[step])
        return _Limit(floor, hulls and hulls._replace(floor=hulls.floor - _SINKING_AS_RUN))

    def held(self, stay: _Stay, others: Sequence[_Stay]) -> None:
        holder, arms = stay.posed.holder, range(len(self.scene.cell.arms))
        for floor, own_links in self.scene.limit_holder(0, self.q[stay.steps[0]]).items():
            self._measure_contacts_only(own_links, stay.steps, _Limit(floor))
        foreign = {link for arm in arms if arm != holder for link in self.scene.links(0, arm)}
        for links, at_ends in self._list_seats(stay):
            self._measure(links, stay.steps, at_ends)
            foreign -= {*links}
        # Whatever has no allowance is measured together, for each stretch of steps in which it is there.
        strict = defaultdict(list, {stay.steps: sorted(foreign)})
        standing = [(solids, stay.steps) for solids in self.scene.fixed(0).values()]
        for other, solids in zip(others, self.scene.solids[1:], strict=True):
            if other.posed.holder == AT_REST:
                standing.append((solids, _overlap(stay, other)))
            elif other.posed.holder > holder:
                strict[_overlap(stay, other)] += solids
        for (solids, steps), limits in zip(standing, self._find_limits(stay, standing), strict=True):
            if limits == (None, None):
                strict[steps] += solids
            else:
                self._measure(solids, steps, limits)
        for steps, solids in strict.items():
            self._measure(solids, steps)

    def _find_limits(
        self, stay: _Stay, standing: Sequence[tuple[list[int], range]]
    ) -> Iterator[tuple[_Limit | None, ...]]:
        """For each of the solids that stand still for some steps: its limits at the pick and at the place.

        It has one only if it is there then, and is near enough for an allowance.
        """
        ends, reach = (stay.steps[0], stay.steps[-1]), self.clearance + SINKING
        groups = [solids for solids, _ in standing]
        gaps = np.transpose([self.scene.measure_gaps(self.own, groups, self.q[step], 2 * reach) for step in ends])

        def find_limit(solids: list[int], gap: float, step: int) -> _Limit | None:
            floor = compute_allowed_distance(gap, self.clearance, stay.posed.part, _SINKING_AS_RUN)
            if floor > 0 or gap >= reach:
                return None
            return _Limit(floor, add_lifted_part(self.scene, self.own, solids, self.q[step], floor))

        for (solids, steps), own in zip(standing, gaps.tolist(), strict=True):
            at_ends = zip(own, ends, strict=True)
            yield tuple(find_limit(solids, gap, step) if step in steps else None for gap, step in at_ends)

    def _measure(self, solids: list[int], steps: range, limits: Sequence[_Limit | None] = (None, None)) -> None:
        """Each end of the ``steps`` that has one of the ``limits`` is excused down to it."""
        if not solids:
            return
        proximity = Proximity(self.scene.cell, pairs_of(self.own, solids))
        if limits[0] is not None:
            count = count_steps_drawing_apart(proximity, self.q[steps.start : steps.stop], self.clearance)
            self._measure_contacts_only(solids, steps[:count], limits[0])
            steps = steps[count:]
        if limits[1] is not None and steps:
            count = count_steps_drawing_apart(proximity, self.q[steps.start : steps.stop][::-1], self.clearance)
            self._measure_contacts_only(solids, steps[len(steps) - count :], limits[1])
            steps = steps[: len(steps) - count]
        self.least.measure(proximity, steps)

    def _measure_contacts_only(self, solids: list[int], steps: range, limit: _Limit) -> None:
        if solids and steps:
            self.least.measure(Proximity(self.scene.cell, pairs_of(self.own, solids)), steps, under=limit.floor)
            if backstop := limit.backstop:
                self.least.measure(Proximity(self.scene.cell, backstop.pairs), steps, under=backstop.floor)
