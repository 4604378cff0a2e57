"""What one arm, and what it carries, must keep clear of: all that is fixed, and parts at rest.

`sim.contact.handling` says what is excused round a pick or a place, and `sim.contact.touches` round a touch.
"""

import copy
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.program import PartTransfer, Rest, Seat, StepId, StepTouch
from sim.arrays import Array
from sim.contact.backstops import Backstop, add_hulls, add_lifted_part
from sim.contact.handling import SINKING, PartScene, compute_allowed_distance, compute_allowed_hand_distance, pairs_of
from sim.contact.touches import add_cores, split_by_touch
from sim.model.cell import Cell, Part, link_name
from sim.model.chain import WORLD
from sim.model.workpiece import AT_REST, Posed
from sim.proximity import find_link_pairs

_NEAR = 0.006
"""Metres beyond the clearance. That covers any margin that interlocks add."""

SEAT_MARGIN = 0.015
"""Metres beyond the clearance. While a part that is carried is so near its seat, the seat's arm stands still."""

Pairs = list[tuple[int, int]]


class Allowance(NamedTuple):
    """Round a ``step``, two things that are a ``gap`` apart there need keep only a ``floor``. Both are in metres.

    If the step ``puts_down`` or ``takes_up`` the very part that is watched, the allowance is only for while that rests.
    That of a touch has no ``gap``. Any ``backstop`` must be kept too.
    """

    step: int
    gap: float
    floor: float
    puts_down: bool = False
    takes_up: bool = False
    is_for_hand: bool = False
    backstop: Backstop | None = None

    @property
    def is_for_touch(self) -> bool:
        return math.isnan(self.gap)

    def with_slack(self, slack: float) -> "Allowance":
        """With the two allowed only ``slack`` metres deeper than they are at the step."""
        floor = min(self.gap, 0.0) - slack
        backstop = self.backstop and self.backstop._replace(floor=self.backstop.floor + floor - self.floor)
        return self._replace(floor=floor, backstop=backstop)


class CollisionRule(NamedTuple):
    """During some ``steps`` of an ``arm``: ``pairs`` of what it moves and what it could meet, and their ``allowances``.

    What it could meet is a part at ``rest``, or else is always there. It keeps the clearance, unless it ``may_graze``:
    then it keeps only the ``floor``, in metres. It may also be the links of a ``seat``, where they stand.
    """

    arm: int
    steps: range
    pairs: Pairs
    allowances: Sequence[Allowance] = ()
    rest: Rest | None = None
    carry: PartTransfer | None = None
    may_graze: bool = False
    floor: float = 0.0
    seat: Seat | None = None

    @property
    def is_for_touch(self) -> bool:
        return any(allowance.is_for_touch for allowance in self.allowances)

    def without_sinking(self, slack: float = SINKING) -> "CollisionRule":
        """With a hand allowed only ``slack`` metres deeper in the part that it handles than it is at the grasp."""
        return self._replace(allowances=[one.with_slack(slack) if one.is_for_hand else one for one in self.allowances])


class CollisionRules:
    """For arms with these ``poses``, as each step begins and at the end.

    Attributes:
        scene: the cell with every carry, then every rest, and then the shapes of the backstops.
        homes: the cell's stacked joint positions at the start.
    """

    def __init__(
        self,
        cell: Cell,
        poses: Sequence[Array],
        carries: Sequence[PartTransfer],
        rests: Sequence[Rest],
        clearance: float,
        repeats: bool,
        touches: Sequence[StepTouch] = (),
    ) -> None:
        self.cell, self.poses, self.carries, self.rests = cell, poses, carries, rests
        self.clearance, self.repeats, self._touches = clearance, repeats, touches
        self.scene = PartScene(
            cell, [*(one.posed for one in carries), *(Posed(r.part, AT_REST, r.pose) for r in rests)]
        )
        self.homes = np.concatenate([own[0] for own in poses])
        self._link_pairs = functools.cache(self._list_link_pairs)
        self.all = [rule for arm in range(len(cell.arms)) for rule in self._list_arm_rules(arm) if rule.pairs]

    def steps_of(self, carry: PartTransfer) -> range:
        """From its pick to its place, both included."""
        return range(carry.pick.step, carry.place.step + 1 if carry.place else len(self.poses[carry.pick.arm]) - 1)

    def link_pairs(self, arm: int, other: int | None) -> Pairs:
        """An arm's moving links, with those of an ``other`` arm or else with all that is fixed."""
        return list(self._link_pairs(arm, other))

    def _list_link_pairs(self, arm: int, other: int | None) -> Pairs:
        return list(zip(*find_link_pairs(self.cell, arm, other).T.tolist(), strict=True))

    def at(self, arm: int, q: Array) -> Array:
        """The cell's stacked joint positions, with the other arms at their homes."""
        stacked = self.homes.copy()
        stacked[self.cell.slices[arm]] = q
        return stacked

    def place_arms_at(self, poses: Sequence[Array]) -> "CollisionRules":
        """The same, with those in place of the arms' homes."""
        moved = copy.copy(self)
        moved.homes = np.concatenate(poses)
        return moved

    def _list_arm_rules(self, arm: int) -> Iterator[CollisionRule]:
        everything = range(len(self.poses[arm]) - 1)
        yield from self._list_rules_for_fixed(arm, everything)
        for index, rest in enumerate(self.rests, start=len(self.carries)):
            hand, others = self.scene.hand_and_others(index, arm)
            if rest.seat:  # its arm stands still for as long as the part is there
                hand, others = ([link for link in links if link not in rest.seat.links] for links in (hand, others))
            is_handled = any(step and step.arm == arm for step in (rest.placed, rest.picked))
            for links in (hand, others) if is_handled else (hand + others,):
                solids = self.scene.solids[index]
                allowances = self._list_handling_allowances(arm, links, solids, rest, 0.0) if links else []
                if links is hand:
                    allowances = [self._let_hand_overlap(one, arm, hand, solids) for one in allowances]
                yield CollisionRule(arm, everything, pairs_of(links, solids), allowances, _drop_if_permanent(rest))
        for index, carry in enumerate(self.carries):
            if carry.pick.arm == arm:
                yield from self._list_carry_rules(index, carry)

    def _let_hand_overlap(self, allowance: Allowance, arm: int, hand: list[int], part: list[int]) -> Allowance:
        hulls = add_hulls(self.scene, hand, part, self.at(arm, self.poses[arm][allowance.step]))
        return allowance._replace(floor=compute_allowed_hand_distance(allowance.gap), is_for_hand=True, backstop=hulls)

    def _list_rules_for_fixed(self, arm: int, steps: range) -> Iterator[CollisionRule]:
        own = [one for one in self._touches if one.step.arm == arm]
        others, touching = split_by_touch(self.cell, self.link_pairs(arm, None), [one.touch for one in own])
        yield CollisionRule(arm, steps, others)
        for labels, pairs in ((labels, pairs) for labels, pairs in touching.items() if pairs):
            allowances, cores = [], dict[float, Pairs]()
            for step, (_, _, depth) in (one for one in own if one.touch[:2] == labels):
                if depth not in cores:
                    self.scene.cell, cores[depth] = add_cores(self.scene.cell, pairs, depth)
                allowances.append(Allowance(step.step, math.nan, -depth, backstop=Backstop(tuple(cores[depth]))))
            yield CollisionRule(arm, steps, pairs, allowances)

    def _list_carry_rules(self, index: int, carry: PartTransfer) -> Iterator[CollisionRule]:
        arm, steps, held, far = carry.pick.arm, self.steps_of(carry), self.scene.solids[index], []
        fixed, resting = list(self.scene.fixed(index).values()), self.scene.solids[len(self.carries) :]
        for solids, allowances in zip(fixed, self._list_neighbour_allowances(carry, held, fixed), strict=True):
            if allowances:
                yield CollisionRule(arm, steps, pairs_of(held, solids), allowances, carry=carry)
            else:
                far += solids
        yield CollisionRule(arm, steps, pairs_of(held, far), carry=carry)
        for step, seat in ((carry.pick, carry.pick_seat), (carry.place, carry.place_seat)):
            if step and seat and seat.arm != arm:
                yield self._make_seat_rule(carry, held, step.step, seat)
        at_the_grasp = self.at(arm, self.poses[arm][carry.pick.step])
        for floor, own_links in self.scene.limit_holder(index, at_the_grasp).items():
            yield CollisionRule(arm, steps, pairs_of(held, own_links), carry=carry, may_graze=True, floor=floor)
        for rest, solids, allowances in zip(
            self.rests, resting, self._list_neighbour_allowances(carry, held, resting), strict=True
        ):
            if rest.part is not carry.part:
                yield CollisionRule(arm, steps, pairs_of(held, solids), allowances, _drop_if_permanent(rest), carry)
            elif self.repeats:  # it may meet itself, from another cycle
                allowances = self._list_handling_allowances(arm, held, solids, rest, -math.inf)
                yield CollisionRule(
                    arm, steps, pairs_of(held, solids), [e for e in allowances if e.step in steps], rest, carry
                )

    def _make_seat_rule(self, carry: PartTransfer, held: list[int], step: int, seat: Seat) -> CollisionRule:
        """It holds from the ``step`` that picks or places, for as many steps as the part stays near."""
        arm, steps, cell = carry.pick.arm, self.steps_of(carry), self.cell
        seated, q = cell.arms[seat.arm], self.poses[seat.arm][seat.first]
        fixed = []
        for part in (cell.parts[index] for index in seat.links):
            link = link_name(part.label)
            world_from_body = seated.link_pose(q, link) @ np.linalg.inv(seated.mounts[link].body_from_link)
            fixed.append(Part(part.label, part.arm, WORLD, part.convex.moved(world_from_body)))
        solids = list(range(len(self.scene.cell.parts), len(self.scene.cell.parts) + len(fixed)))
        self.scene.cell = self.scene.cell.with_parts(fixed)

        def is_near(index: int) -> bool:
            return self._measure_gap(StepId(arm, index), held, solids) < self.clearance + SEAT_MARGIN

        first, end = step, step + 1
        while first > steps.start and (first == step or is_near(first)):
            first -= 1
        while end < steps.stop and (end == step + 1 or is_near(end)):
            end += 1
        (allowances,) = self._list_neighbour_allowances(carry, held, [solids])
        if seat.is_a_hand:
            grasp = Allowance(step, self._measure_gap(StepId(arm, step), held, solids), 0.0)
            allowances = [self._let_hand_overlap(grasp, arm, solids, held)]
        allowances = [allowance for allowance in allowances if first <= allowance.step < end]
        return CollisionRule(arm, range(first, end), pairs_of(held, solids), allowances, carry=carry, seat=seat)

    def _list_handling_allowances(
        self, arm: int, moved: list[int], solids: list[int], rest: Rest, floor: float
    ) -> list[Allowance]:
        return [
            Allowance(
                step.step, self._measure_gap(step, moved, solids), floor, step == rest.placed, step == rest.picked
            )
            for step in (rest.placed, rest.picked)
            if step and step.arm == arm
        ]

    def _list_neighbour_allowances(
        self, carry: PartTransfer, held: list[int], groups: Sequence[list[int]]
    ) -> list[list[Allowance]]:
        """For each group of solids, the allowances that a carried part has from it at its pick and its place."""
        allowances: list[list[Allowance]] = [[] for _ in groups]
        reach = self.clearance + _NEAR
        for step in filter(None, (carry.pick, carry.place)):
            q = self.at(step.arm, self.poses[step.arm][step.step])
            gaps = self.scene.measure_gaps(held, groups, q, 2 * reach)
            for own, solids, gap in zip(allowances, groups, gaps.tolist(), strict=True):
                if -SINKING < gap < reach:
                    floor = compute_allowed_distance(gap, self.clearance, carry.part)
                    lifted = add_lifted_part(self.scene, held, solids, q, floor)
                    own.append(Allowance(step.step, gap, floor, backstop=lifted))
        return allowances

    def _measure_gap(self, step: StepId, first: list[int], second: list[int]) -> float:
        return self.scene.gap(first, second, self.at(step.arm, self.poses[step.arm][step.step]))


def _drop_if_permanent(rest: Rest) -> Rest | None:
    return rest if rest.placed or rest.picked else None
