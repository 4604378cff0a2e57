"""Follows each part from hand to hand. Where it lies decides which arm picks it next.

A part that lies on a moving link rides with it. That is a carry by the link's arm, with an implied pick before the
link's first move and an implied place after its last. `planners.programs.cycles` turns those into steps.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.checks.clearance import describe_point
from planners.program import PartTransfer, Precedence, Rest, Seat, StepId
from planners.programs.order import StepOrder
from planners.steps import Step
from sim.arrays import Array
from sim.contact.handling import PartScene, Support, find_support
from sim.errors import InfeasibleError, InputError, note, unknown_name
from sim.geometry.convex import Convex
from sim.model.cell import Cell, Part, link_name
from sim.model.chain import WORLD
from sim.model.workpiece import AT_REST, Posed, Workpiece


class Hold(NamedTuple):
    pick: StepId
    place: StepId | None


class Carry(NamedTuple):
    """A ``transfer`` whose pick or place may be implied. Such a one comes just before the step that it names."""

    transfer: PartTransfer
    is_pick_implied: bool = False
    is_place_implied: bool = False


def list_rests(cell: Cell, carries: Sequence[PartTransfer], repeats: bool) -> list[Rest]:
    """If the program ``repeats``, a part that is picked comes into the cell then, and leaves it unless it stays."""
    lives: dict[Workpiece, list[PartTransfer]] = {}
    for carry in carries:
        lives.setdefault(carry.part, []).append(carry)
    picked = {part.name for part in lives}
    rests = []
    for part in cell.workpieces:
        rests += [Rest(part, part.pose, None, None)] * (part.name not in picked)
        for copy, own in ((copy, own) for copy, own in lives.items() if copy.name == part.name):
            each = [Rest(copy, part.pose, None, own[0].pick, own[0].pick_seat)] * (not repeats)
            for carry, after in zip(own, [*own[1:], None], strict=True):
                if carry.destination is not None and (after or part.stays or not repeats):
                    seat = carry.place_seat or (after and after.pick_seat)
                    each.append(Rest(copy, carry.destination, carry.place, after and after.pick, seat))
            rests += each
    return rests


def list_holds(cell: Cell, steps: Sequence[Sequence[Step]], order: StepOrder) -> dict[str, list[Hold]]:
    holds: dict[str, list[Hold]] = {part.name: [] for part in cell.workpieces}
    for arm, own in enumerate(steps):
        held: dict[str, StepId] = {}
        for index, step in enumerate(own):
            here, name = StepId(arm, index), step.place if step.pick is None else step.pick
            if name is None:
                continue
            if name not in holds:
                raise InputError(f"{order.words(here)}: {unknown_name('part', name, holds)}")
            if step.pick and name in held:
                raise InputError(f"{order.words(here)} picks part '{name}', which the arm holds already")
            if step.place and name not in held:
                raise InputError(
                    f"{order.words(here)} places part '{name}', which the arm does not hold. Pick it first"
                )
            if step.pick:
                held[name] = here
            else:
                holds[name].append(Hold(held.pop(name), here))
        for name, pick in held.items():
            holds[name].append(Hold(pick, None))
    return holds


def locate_part(
    cell: Cell, part: Workpiece, holds: Sequence[Hold], poses: Sequence[Array], order: StepOrder, step: StepId
) -> Array:
    """Return a part's (4, 4) pose once the steps that precede this ``step`` are done. ``poses`` go only so far."""
    done = [hold for hold in holds if order.precedes(hold.pick, step)]
    done = [hold if hold.place and order.precedes(hold.place, step) else hold._replace(place=None) for hold in done]
    if any(hold.place is None and hold.pick.arm == step.arm for hold in done):
        raise InputError(f"the arm holds part '{part.name}' then, so its tool cannot move relative to that frame")
    carries = PartLife(cell, part, poses, order, is_quiet=True).list_carries(done)
    if not carries:
        return part.pose
    last = carries[-1].transfer
    if last.destination is not None:
        return last.destination
    return cell.arms[last.pick.arm].link_pose(poses[last.pick.arm][-1]) @ last.tool_from_part


class PartLife:
    """For one ``part``. ``poses`` has each arm's as each of its steps begins, and at the end.

    A part that ``is_removed`` leaves the cell at its last place, so it rides no further.
    """

    def __init__(
        self,
        cell: Cell,
        part: Workpiece,
        poses: Sequence[Array],
        order: StepOrder,
        moving: Sequence[Array] | None = None,
        is_removed: bool = False,
        is_quiet: bool = False,
    ) -> None:
        self.cell, self.part, self.poses, self.order = cell, part, poses, order
        self._is_removed, self._is_quiet = is_removed, is_quiet
        self._moving = moving or [np.abs(np.diff(own, axis=0)).sum(axis=1) > 0 for own in poses]

    def list_carries(self, holds: Sequence[Hold]) -> list[Carry]:
        return self._go_on(self.part.pose, holds, 0, None, self._find_seat(self.part.pose, None))

    def list_precedences(self, carries: Sequence[Carry]) -> Iterator[Precedence]:
        """Yield the order that the carries imply, between steps that the user gave."""
        for before, after in zip([None, *carries], [*carries, None], strict=True):
            giver, taker = before and before.transfer, after and after.transfer
            placed = giver.release or giver.place if before and giver and not before.is_place_implied else None
            picked = taker.grip or taker.pick if after and taker and not after.is_pick_implied else None
            if giver and taker and giver.release and taker.grip:
                pairs = [
                    (self._find_last_move(giver.release), taker.grip),
                    (giver.release, self._find_next_move(taker.grip)),
                ]
            else:
                pairs = [(placed, picked)]
                for seat in filter(None, [giver and giver.place_seat, taker and taker.pick_seat]):
                    arrival = self._find_last_move(StepId(seat.arm, seat.first))
                    departure = self._find_next_move(StepId(seat.arm, seat.first))
                    pairs += [pair for step in (placed, picked) for pair in ((arrival, step), (step, departure))]
            for first, second in dict.fromkeys(pairs):
                if first and second and first.arm != second.arm:
                    yield Precedence(first, second, self.part.name)

    def _go_on(
        self, pose: Array, pending: Sequence[Hold], turn: int, placed: StepId | None, seat: Seat | None
    ) -> list[Carry]:
        """For the holds that are still ``pending`` when the part lies at this ``pose``, perhaps on a ``seat``."""
        ready = [hold for hold in pending if not any(self.order.precedes(other.pick, hold.pick) for other in pending)]
        failures: list[Exception] = []
        gaps: dict[Hold, float] = {}
        for stand, there in self._list_stands(pose, seat):
            timely = [hold for hold in ready if stand is None or self._could_meet(stand, hold.pick)]
            now = {hold: self._measure_gap(hold.pick, there) for hold in timely}
            gaps |= {hold: min(gap, gaps.get(hold, gap)) for hold, gap in now.items()}
            in_reach = sorted(
                (hold for hold in timely if now[hold] <= self.part.reach), key=lambda one: round(now[one], 3)
            )
            for rank, hold in enumerate(in_reach):
                rides = [self._ride(pose, turn, seat, stand, there)] if seat and stand and stand != seat else []
                others = [other for other in pending if other is not hold]
                try:
                    life = self._carry(hold, there, others, turn + len(rides), stand)
                except (InputError, InfeasibleError) as error:
                    failures.append(error)
                    continue
                if (rivals := in_reach[rank + 1 :]) and not self._is_quiet:
                    early, late = (self.order.words(one.pick) for one in (hold, rivals[0]))
                    note(f"part '{self.part.name}' is picked by {early} before {late}. An after would choose otherwise")
                return [*rides, *life]
        if pending:
            raise failures[0] if failures else self._explain_out_of_reach(pose, pending, ready, gaps)
        is_gone = placed is not None and self._is_removed
        if seat is None or is_gone or not self._moving[seat.arm][seat.end :].any():
            return []
        return [self._ride(pose, turn, seat, None, None)]

    def _carry(self, hold: Hold, pose: Array, pending: Sequence[Hold], turn: int, seat: Seat | None) -> list[Carry]:
        tool_from_part = np.linalg.solve(self._locate_tool(hold.pick), pose)
        transfer = PartTransfer(self.part, turn, hold.pick, None, tool_from_part, None, seat)
        if hold.place is None:
            if pending and not self._is_quiet:
                raise InputError(
                    f"{self.order.words(pending[0].pick)} picks part '{self.part.name}', but "
                    f"{self.order.words(hold.pick)} has picked it and never places it"
                )
            return [Carry(transfer)]
        there = self._locate_tool(hold.place) @ tool_from_part
        transfer = transfer._replace(place=hold.place, destination=there)
        takers = [one for one in pending if one.pick.arm != hold.pick.arm and self.order.precedes(one.pick, hold.place)]
        seat = None if takers else self._find_seat(there, hold.place)
        later = self._go_on(there, pending, turn + 1, hold.place, seat)
        if later and later[0].transfer.pick in [one.pick for one in takers]:
            return [*self._hand_over(Carry(transfer), later[0]), *later[1:]]
        return [Carry(transfer._replace(place_seat=seat)), *later]

    def _hand_over(self, giving: Carry, taking: Carry) -> tuple[Carry, Carry]:
        """A hand comes to the part, or leaves it, while the part stands. If the order forbids that, the part moves."""
        giver, taker = giving.transfer, taking.transfer
        assert giver.place is not None
        stands = [self._find_stand(step) for step in (giver.place, taker.pick)]
        hands = [
            Seat(step.arm, self._list_hand(step.arm), *stand, is_a_hand=True)
            for step, stand in zip((giver.place, taker.pick), stands, strict=True)
        ]
        offer, meet = (self._find_last_move(step) for step in (giver.place, taker.pick))
        withdraw, leave = (self._find_next_move(step) for step in (giver.place, taker.pick))
        is_awaited = offer is not None and (meet is None or self.order.precedes(meet, offer))
        is_left = leave is not None and (withdraw is None or self.order.precedes(leave, withdraw))
        last = min(stands[1][1], taker.place.step) if taker.place else stands[1][1]
        giver = giver._replace(
            place=StepId(giver.pick.arm, max(stands[0][0], giver.pick.step + 1)),
            release=giver.place,
            place_seat=hands[1] if is_awaited else None,
        )
        taker = taker._replace(
            pick=StepId(taker.pick.arm, last), grip=taker.pick, pick_seat=hands[0] if is_left else None
        )
        return giving._replace(transfer=giver, is_place_implied=True), taking._replace(
            transfer=taker, is_pick_implied=True
        )

    def _find_seat(self, pose: Array, placed: StepId | None) -> Seat | None:
        """Return the link on which the part comes to lie, at the first time at which its arm could stand there."""
        for arm, own in enumerate(self.poses):
            index, is_own = self.order.count_done(arm, placed) if placed else 0, placed and placed.arm == arm
            while index < len(own):
                first, end = self._find_stand(StepId(arm, index))
                is_last = end + 1 >= len(own)
                # An arm that puts a part down and then draws away from under it has let it go.
                stays_under = not is_own or is_last or self._find_support(pose, StepId(arm, end + 1))
                if stays_under and (support := self._find_support(pose, StepId(arm, index))):
                    return Seat(arm, support.links, first, end)
                if placed is None or is_last or self.order.precedes(placed, StepId(arm, end)):
                    break
                index = end + 1
        return None

    def _find_support(self, pose: Array, step: StepId) -> Support | None:
        """Among the links of one arm, as a step of it begins."""
        q = np.concatenate([own[step.step if arm == step.arm else 0] for arm, own in enumerate(self.poses)])
        return find_support(self.cell, self.part, pose, q, [step.arm])

    def _list_stands(self, pose: Array, seat: Seat | None) -> Iterator[tuple[Seat | None, Array]]:
        """Yield each place at which the part stands still from now on, if no arm picks it: the seat, and its pose."""
        yield seat, pose
        if seat is None:
            return
        link, own = link_name(self.cell.parts[seat.links[0]].label), self.poses[seat.arm]
        arm = self.cell.arms[seat.arm]
        link_from_part, end = np.linalg.solve(arm.link_pose(own[seat.first], link), pose), seat.end
        while end + 1 < len(own):
            first, end = self._find_stand(StepId(seat.arm, end + 1))
            yield seat._replace(first=first, end=end), arm.link_pose(own[first], link) @ link_from_part

    def _could_meet(self, seat: Seat, step: StepId) -> bool:
        """Whether the order allows the seat's arm to stand there during that step."""
        if step.arm == seat.arm:
            return seat.first <= step.step < seat.end
        is_too_early = seat.first > 0 and self.order.precedes(step, StepId(seat.arm, seat.first - 1))
        return not is_too_early and self.order.count_done(seat.arm, step) <= seat.end

    def _ride(self, pose: Array, turn: int, seat: Seat, until: Seat | None, there: Array | None) -> Carry:
        arm, label = self.cell.arms[seat.arm], self.cell.parts[seat.links[0]].label
        if arm.mounts[link_name(label)].body != arm.mounts[arm.tool].body:
            raise InputError(
                f"part '{self.part.name}' rests on link {label}, and can ride only on the body that carries an arm's "
                f'tool. List the joints that move this link as an arm of their own, with tool = "{link_name(label)}"'
            )
        pick = StepId(seat.arm, seat.end)
        tool_from_part = np.linalg.solve(self._locate_tool(pick), pose)
        place = until and StepId(seat.arm, until.first)
        return Carry(
            PartTransfer(self.part, turn, pick, place, tool_from_part, there, seat, until), True, until is not None
        )

    def _find_stand(self, step: StepId) -> tuple[int, int]:
        """Return the index after the arm's last move before that step, and that of its next move or else of its end."""
        last, following = self._find_last_move(step), self._find_next_move(step)
        return last.step + 1 if last else 0, following.step if following else len(self._moving[step.arm])

    def _find_last_move(self, step: StepId) -> StepId | None:
        moves = np.flatnonzero(self._moving[step.arm][: step.step])
        return StepId(step.arm, int(moves[-1])) if len(moves) else None

    def _find_next_move(self, step: StepId) -> StepId | None:
        moves = np.flatnonzero(self._moving[step.arm][step.step :])
        return StepId(step.arm, step.step + int(moves[0])) if len(moves) else None

    def _explain_out_of_reach(
        self, pose: Array, pending: Sequence[Hold], ready: Sequence[Hold], gaps: dict[Hold, float]
    ) -> Exception:
        gaps = gaps or {hold: self._measure_gap(hold.pick, pose) for hold in ready}
        nearest = min(gaps, key=gaps.__getitem__)
        for hold in pending:
            if hold in ready or self._measure_gap(hold.pick, pose) > self.part.reach:
                continue
            first = next(other for other in ready if self.order.precedes(other.pick, hold.pick))
            if first.pick.arm != hold.pick.arm:
                return InputError(
                    f"the steps wait for each other in a circle: {self.order.words(first.pick)} cannot reach part "
                    f"'{self.part.name}' until it has been moved, and {self.order.words(hold.pick)}, which could pick "
                    "it, is to come after that step. Check each after"
                )
        return InfeasibleError(
            f"{self.order.words(nearest.pick)} cannot pick part '{self.part.name}': it is out of reach, "
            f"{1000 * gaps[nearest]:.0f} mm from the hand, at {describe_point(pose[:3, 3])} with the tool at "
            f"{describe_point(self._locate_tool(nearest.pick)[:3, 3])}. Move the tool there first, or raise the part's "
            f"reach of {self.part.reach:g} m"
        )

    def _locate_tool(self, step: StepId) -> Array:
        return self.cell.arms[step.arm].link_pose(self.poses[step.arm][step.step])

    def _list_hand(self, arm: int) -> list[int]:
        return PartScene(self.cell, [Posed(self.part, AT_REST, self.part.pose)]).hand_and_others(0, arm)[0]

    def _measure_gap(self, pick: StepId, pose: Array) -> float:
        """Metres from the part to the tool's own point, or to the hand if that is nearer."""
        scene = PartScene(self.cell, [Posed(self.part, AT_REST, pose)])
        hand, _ = scene.hand_and_others(0, pick.arm)
        scene.cell = scene.cell.with_parts(
            [Part("tool", pick.arm, WORLD, Convex(self._locate_tool(pick)[None, :3, 3]))]
        )
        q = np.zeros(self.cell.dof)
        q[self.cell.slices[pick.arm]] = self.poses[pick.arm][pick.step]
        return max(scene.gap([*hand, len(scene.cell.parts) - 1], scene.solids[0], q), 0.0)
