"""Lists the pairs of things that two arms move and that could meet, each with its coordination space.

An arm's links are there all through its cycle, and a part that it carries only for a stretch.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.checks.clearance import require_clear_of_obstacles
from planners.coordination.conflicts.rules import count_most_cycles_ahead
from planners.coordination.conflicts.seats import SeatVisit
from planners.coordination.conflicts.space import Axis, CoordinationSpace, build_coordination_spaces
from planners.program import Program
from planners.programs.collision_rules import CollisionRules, Pairs
from planners.programs.intrusions import Span
from sim.arrays import Array
from sim.contact.handling import pairs_of
from sim.model.cell import Cell
from sim.motion.chained_law import spread
from sim.motion.path import JointPath
from sim.motion.splicing import cut_path, join_paths, list_inner_stops


class Mover(NamedTuple):
    """An arm's links, or the part of the ``carry`` with that index, along an ``axis``.

    The axis is a ``span`` of the arm's cycle, in u. ``rests`` are the values of its own s at which legs meet. If the
    cycles are written out, it is in one ``cycle``. At each end of the span, what moves either ``goes_on`` being there,
    or else it appears or vanishes.
    """

    axis: Axis
    span: Span = (0.0, 1.0)
    carry: int | None = None
    rests: Array = np.empty(0)
    cycle: int | None = None
    goes_on: tuple[bool, bool] = (False, False)

    def convert_to_u(self, s: Array) -> Array:
        return spread(s, *self.span)


class Encounter(NamedTuple):
    movers: tuple[Mover, Mover]
    space: CoordinationSpace


def list_move_encounters(cell: Cell, paths: Sequence[JointPath], clearance: float) -> list[Encounter]:
    """Return one for each two arms that make single moves. A path that an obstacle blocks is refused."""
    axes = [Axis.of(cell, arm, path) for arm, path in enumerate(paths)]
    for axis in axes:
        require_clear_of_obstacles(cell, axis.arm, axis.path, axis.travel, clearance)
    return [Encounter((Mover(one.axes[0]), Mover(one.axes[1])), one) for one in build_coordination_spaces(cell, axes)]


def list_program_encounters(program: Program, rules: CollisionRules, visits: Sequence[SeatVisit]) -> list[Encounter]:
    """If the cycles are written out, each has movers of its own, which meet only those of the nearest cycles."""
    arms, cycles = range(len(program.routines)), range(program.written_cycles)
    movers = []
    for arm in arms:
        edges = program.list_cycle_edges(arm).tolist()
        if program.routines[arm].steps and len(cycles) > 1:
            movers += [_make_mover(program, rules, arm, (edges[k], edges[k + 1]), None, k) for k in cycles]
        else:
            movers.append(_make_mover(program, rules, arm, (0.0, 1.0)))
    for index, carry in enumerate(program.carries):
        steps, arm = rules.steps_of(carry), carry.pick.arm
        begin, end = program.routines[arm].edges[[steps.start, steps.stop]].tolist()
        movers.append(_make_mover(program, rules, arm, (begin, end), index, carry.cycle))
    movers.sort(key=lambda mover: mover.axis.arm)
    encounters = []
    for a, b in itertools.combinations(movers, 2):
        are_in_step = a.cycle is None or b.cycle is None or abs(a.cycle - b.cycle) <= count_most_cycles_ahead(program)
        if a.axis.arm != b.axis.arm and are_in_step:
            for first, second, pairs in _split_by_seats(program, rules, visits, a, b):
                space = CoordinationSpace(rules.scene.cell, first.axis, second.axis, pairs)
                encounters.append(Encounter((first, second), space))
    return encounters


def _split_by_seats(
    program: Program, rules: CollisionRules, visits: Sequence[SeatVisit], a: Mover, b: Mover
) -> Iterator[tuple[Mover, Mover, Pairs]]:
    """A part meets the links of its seats only outside its visits to them."""
    pairs, (carried, links) = _list_pairs(rules, a, b), (a, b) if b.carry is None else (b, a)
    own = [
        one for one in visits if one.carry == carried.carry and one.seat.arm == links.axis.arm and links.carry is None
    ]
    by_span: dict[Span, Pairs] = {}
    for pair in pairs:
        begin, end = carried.span
        for visit in (visit for visit in own if pair[carried is a] in visit.seat.links):
            begin, end = (visit.span[1], end) if visit.is_at_the_pick else (begin, visit.span[0])
        by_span.setdefault((begin, end), []).append(pair)
    for span, own_pairs in by_span.items():
        if span[0] < span[1]:
            cut = carried
            if span != carried.span:
                cut = _make_mover(program, rules, carried.axis.arm, span, carried.carry, carried.cycle)
                cut = cut._replace(goes_on=(span[0] > carried.span[0], span[1] < carried.span[1]))
            yield (cut, b, own_pairs) if carried is a else (a, cut, own_pairs)


def _make_mover(
    program: Program, rules: CollisionRules, arm: int, span: Span, carry: int | None = None, cycle: int | None = None
) -> Mover:
    begin, end = span
    legs = [leg for leg in program.routines[arm].legs if leg.begin < end and begin < leg.end]
    shares = [np.interp(span, (leg.begin, leg.end), (0, 1)).tolist() for leg in legs]
    paths = [cut_path(leg.path, *own) for leg, own in zip(legs, shares, strict=True)]
    edges = (np.array([begin, *(leg.end for leg in legs[:-1]), end]) - begin) / (end - begin)
    path = JointPath(join_paths(paths, edges), np.union1d(edges[1:-1], list_inner_stops(paths, edges)))
    goes_on = (carry is None and begin > 0, carry is None and end < 1)
    return Mover(Axis.of(rules.scene.cell, arm, path), span, carry, edges[1:-1], cycle, goes_on)


def _list_pairs(rules: CollisionRules, a: Mover, b: Mover) -> Pairs:
    scene = rules.scene
    if a.carry is None:
        if b.carry is None:
            return rules.link_pairs(a.axis.arm, b.axis.arm)
        return pairs_of(scene.links(b.carry, a.axis.arm), scene.solids[b.carry])
    if b.carry is None:
        return pairs_of(scene.solids[a.carry], scene.links(a.carry, b.axis.arm))
    is_one_part = rules.carries[a.carry].part is rules.carries[b.carry].part and not rules.repeats
    return [] if is_one_part else pairs_of(scene.solids[a.carry], scene.solids[b.carry])
