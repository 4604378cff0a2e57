"""A part that is put on, or taken from, the link of another arm comes nearer to it than the clearance.

That is proved for the link standing still. So the link's arm is held there for as long as the part is near, and that
stretch of the part's path is left out of the two arms' coordination space.
"""

from collections.abc import Iterator
from typing import NamedTuple

from planners.coordination.conflicts.rules import Rule, make_gate
from planners.program import Program, Seat
from planners.programs.collision_rules import SEAT_MARGIN, CollisionRules
from planners.programs.intrusions import ProgramChecker, Span


class SeatVisit(NamedTuple):
    """The ``span`` of u in which the part of the ``carry`` with that index is near a ``seat``: at its pick or place."""

    carry: int
    seat: Seat
    span: Span
    is_at_the_pick: bool


def list_seat_visits(program: Program, rules: CollisionRules) -> list[SeatVisit]:
    checker, visits = ProgramChecker(program, rules), list[SeatVisit]()
    for rule in rules.all:
        if rule.seat and (carry := rule.carry):
            is_at_the_pick = rule.seat is carry.pick_seat and rule.steps.start == carry.pick.step
            is_at_the_pick &= not any(one.is_at_the_pick and program.carries[one.carry] is carry for one in visits)
            begin, end = program.span(carry.pick if is_at_the_pick else carry.place or carry.pick).tolist()
            near = checker.find_intrusions([rule._replace(allowances=())], rules.clearance + SEAT_MARGIN)
            spans = [found.span for _, found in near if found.span[0] <= end and begin <= found.span[1]]
            index = next(k for k, one in enumerate(program.carries) if one is carry)
            span = min([begin, *(one[0] for one in spans)]), max([end, *(one[1] for one in spans)])
            visits.append(SeatVisit(index, rule.seat, span, is_at_the_pick))
    return visits


def list_seat_rules(program: Program, visits: list[SeatVisit]) -> Iterator[Rule]:
    """The seat's arm has arrived before a visit begins, and does not leave before it is over."""
    for index, seat, (begin, end), _ in visits:
        carry, routine = program.carries[index], program.routines[seat.arm]
        moves = [leg for leg in routine.legs if leg.path.moves]
        reason, arm, (arrives, leaves) = (
            f"part {carry.part.name}",
            carry.pick.arm,
            routine.edges[[seat.first, seat.end]] if moves else (0, 0),
        )
        if earlier := [leg.end for leg in moves if leg.end <= arrives]:
            yield Rule(make_gate(seat.arm, earlier[-1], arm, begin), 0, reason)
        elif moves and program.cycles > 1:
            yield Rule(make_gate(seat.arm, moves[-1].end, arm, begin), 1, reason)
        if later := [leg.begin for leg in moves if leg.begin >= leaves]:
            yield Rule(make_gate(arm, end, seat.arm, later[0]), 0, reason)
        elif moves and program.cycles > 1:
            yield Rule(make_gate(arm, end, seat.arm, moves[0].begin), 1, reason)
