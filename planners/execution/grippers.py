"""Works the grippers by how far each arm has got in its program, and keeps the model of the loads in step."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.program import PartTransfer, Program, in_cycle
from sim.model.cell import Cell
from sim.model.workpiece import AT_REST, PartCopy, attach_parts

_FEED, _PICK, _PLACE = range(3)


class _Event(NamedTuple):
    """Those that fall due together sort into the order of their part's life."""

    cycle: int
    turn: int
    kind: int
    s: float
    carry: PartTransfer


class Grippers:
    """A pick fails if the part has not got there yet, as when an arm that goes by the clock is late.

    Attributes:
        holders: for `Controller.holders`.
        arms: with what they hold now.
    """

    def __init__(self, cell: Cell, program: Program) -> None:
        self._cell, self._repeats = cell, program.given_cycles > 1
        self._last_turns = {(carry.part.name, carry.cycle): carry.turn for carry in program.carries}
        self._events = [deque(_list_events(program, arm)) for arm in range(len(cell.arms))]
        self._held: dict[PartCopy, PartTransfer] = {}
        self._turns: dict[PartCopy, int] = {}
        self.holders = {PartCopy(rest.part.name, 0): AT_REST for rest in program.rests if rest.placed is None}
        self.arms = list(cell.arms)

    def update(self, progress: Sequence[float]) -> bool:
        """From each arm's s. Return whether anything happened."""
        due = []
        for events, s in zip(self._events, progress, strict=True):
            handled = set()
            # A hand takes a step at least to close or to open on one part, so that the engine sees each hold.
            while events and s >= events[0].s and events[0].carry.part not in handled:
                due.append(events.popleft())
                handled |= {due[-1].carry.part} if due[-1].kind != _FEED else set()
        if due:
            for event in sorted(due, key=lambda event: event[:3]):
                self._act(event)
            self._load_arms()
        return bool(due)

    def _act(self, event: _Event) -> None:
        copy = PartCopy(event.carry.part.name, event.cycle)
        if event.kind == _FEED:
            self.holders[copy] = AT_REST
        elif event.kind == _PICK and self._may_pick(copy, event.carry):
            self.holders[copy], self._held[copy] = event.carry.pick.arm, event.carry
        elif event.kind == _PLACE and self._held.get(copy) is event.carry:
            self.holders[copy], self._turns[copy] = AT_REST, self._held.pop(copy).turn + 1
            is_last = event.turn == self._last_turns[copy.name, event.carry.cycle]
            if self._repeats and is_last and not event.carry.part.stays:
                del self.holders[copy]

    def _may_pick(self, copy: PartCopy, carry: PartTransfer) -> bool:
        """A hand takes the part from another as it closes, so that the giver's release then changes nothing."""
        is_offered = carry.grip is not None and copy in self._held and self._held[copy].turn == carry.turn - 1
        return is_offered or (copy not in self._held and self._turns.get(copy, 0) == carry.turn)

    def _load_arms(self) -> None:
        loads = [carry.posed for carry in self._held.values()]
        self.arms = [
            attach_parts(arm, [one for one in loads if one.holder == k]) for k, arm in enumerate(self._cell.arms)
        ]


def _list_events(program: Program, arm: int) -> list[_Event]:
    events = []
    for cycle in range(program.cycles):
        for carry in (carry for carry in program.carries if carry.pick.arm == arm):
            begun, picked = in_cycle(program.span(carry.grip or carry.pick), cycle, program.cycles).tolist()
            places = {_PICK: picked}
            if program.given_cycles > 1 and carry.turn == 0:
                places[_FEED] = float(np.nextafter(begun, 1))
            if carry.place:
                places[_PLACE] = float(in_cycle(program.span(carry.release or carry.place)[1], cycle, program.cycles))
            events += [_Event(cycle + carry.cycle, carry.turn, kind, s, carry) for kind, s in places.items()]
    return sorted(events, key=lambda event: event.s)
