"""Finds a program's conflicts: between things that two arms move, and between what one moves and a part at rest."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.budget import Budget
from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.conflicts.cover import cover_collisions
from planners.coordination.conflicts.encounters import Encounter, Mover, list_move_encounters, list_program_encounters
from planners.coordination.conflicts.gate_selection import OVERLAP, add_overlap
from planners.coordination.conflicts.regions import Region
from planners.coordination.conflicts.rules import (
    CLEARANCE,
    NO_GATES,
    Conflict,
    Rule,
    compute_offset_range,
    list_pacing_rules,
    make_gate,
)
from planners.coordination.conflicts.seats import list_seat_rules, list_seat_visits
from planners.coordination.conflicts.settings import COVER
from planners.coordination.conflicts.sharpening import ArmClock
from planners.program import Program
from planners.programs.blocked_steps import require_clear_steps
from planners.programs.collision_rules import CollisionRule
from planners.programs.compiler import build_collision_rules
from planners.programs.intrusions import ProgramChecker, Span
from planners.protocol import Gates
from sim.arrays import Array, even_indices
from sim.jit import in_threads
from sim.model.cell import Cell
from sim.motion.trajectory import TimeLaw

_PLACES_ASKED = 200
"""Of a region, to name the links that meet in it."""
_JUST_BEYOND = 1e-9
"""In u."""


class CoverResolution(NamedTuple):
    """How closely conflicts cover the collisions.

    Attributes:
        margin: metres beyond the clearance, for arms that stray from their paths.
        resolution: metres of travel.
        overlaps: whether the gates are widened, as interlocks are.
        is_finest: whether nothing finer will be tried.
    """

    margin: float
    resolution: float
    overlaps: bool = False
    is_finest: bool = False


class ConflictFinder:
    """For arms whose laws for one cycle are those when ``alone``. It refuses a path that something fixed blocks.

    Attributes:
        encounters: each two things that arms move and that could meet.
        rules: what must hold for those to be all the encounters.
    """

    def __init__(self, cell: Cell, program: Program, clearance: float, alone: Sequence[TimeLaw]) -> None:
        self._program, self.clearance, self._alone = program, clearance, alone
        self._rules_for_rests: list[CollisionRule] = []
        self.rules: list[Rule] = []
        if program.has_single_moves:
            self.encounters = list_move_encounters(cell, [one.legs[0].path for one in program.routines], clearance)
            return
        rules = build_collision_rules(cell, program, clearance)
        require_clear_steps(program, rules)
        visits = list_seat_visits(program, rules)
        self.encounters = list_program_encounters(program, rules, visits)
        self.rules += list_seat_rules(program, visits)
        self.rules += list_pacing_rules(program, sorted({one.space.arms for one in self.encounters}))
        self._checker, self._rules_for_rests = ProgramChecker(program, rules), [one for one in rules.all if one.rest]

    def cover(
        self, encounter: Encounter | None, fineness: CoverResolution, deviations: Sequence[float]
    ) -> list[Conflict]:
        """Return conflicts such that keeping to one side of each is proved to keep the clearance, and the margin.

        With no ``encounter``, they are those with the parts at rest. Between arms, the conflicts also allow for each
        arm's one of the ``deviations`` from its path, in metres.
        """
        level = self.clearance + fineness.margin
        if encounter is None:
            overlap = OVERLAP if fineness.overlaps and not fineness.is_finest else 0.0
            return list(self._find_conflicts_with_rests(level + overlap, certain=False))
        level += sum(deviations[mover.axis.arm] for mover in encounter.movers)
        clocks = [] if self._program.has_single_moves else list(map(self._make_clock, encounter.movers))
        regions = cover_collisions(encounter.space, level, self.scale_resolution(encounter, fineness), clocks)
        return [self._convert_region(encounter, region, fineness.overlaps) for region in regions]

    def scale_resolution(self, encounter: Encounter, fineness: CoverResolution) -> float:
        """Return the metres of travel to which an encounter is covered."""
        if self._program.has_single_moves:
            return fineness.resolution * COVER.single_move_share
        return fineness.resolution * max(encounter.space.size.max() / COVER.short_cycle, 1.0)

    def map_collisions(self, budget: Budget) -> list[CollisionMap]:
        """Return a map for each encounter, unless the budget is overdue first."""
        maps, spaces = list[CollisionMap](), [encounter.space for encounter in self.encounters]
        for collisions in in_threads(functools.partial(CollisionMap, clearance=self.clearance, budget=budget), spaces):
            maps.append(collisions)
            budget.report(f"mapped {len(maps)} of {len(spaces)} pairs of arms")
            if budget.is_overdue:
                break
        return maps

    def find_certain(self, encounters: Sequence[Encounter], laws: Sequence[TimeLaw] = ()) -> list[Conflict]:
        """Return conflicts such that every motion that keeps the clearance keeps to one side of each.

        With the ``laws`` of a single cycle, a long program is mapped closely only near that motion.
        """

        def find_between_arms(one: Encounter) -> list[Conflict]:
            def measure_time_apart(places: Array) -> Array:
                both = zip(one.movers, places.T, strict=True)
                first, second = (laws[mover.axis.arm].time_at(mover.convert_to_u(s)) for mover, s in both)
                return np.abs(first - second)

            collisions = CollisionMap(one.space, self.clearance, irrelevance=measure_time_apart if laws else None)
            return [self._convert_region(one, region, overlaps=False) for region in collisions.certain_regions]

        between_arms = itertools.chain(*in_threads(find_between_arms, encounters))
        return [*between_arms, *self._find_conflicts_with_rests(self.clearance, certain=True)]

    def _make_clock(self, mover: Mover) -> ArmClock:
        law, (begin, end) = self._alone[mover.axis.arm], mover.span
        # A table is many times quicker than the law itself, and only guides where to look closely.
        return ArmClock(lambda s: np.interp(begin + s * (end - begin), law.s, law.t), mover.rests, law.duration)

    def _convert_region(self, encounter: Encounter, region: Region, overlaps: bool) -> Conflict:
        def convert_gates(gates: Gates, leader: Mover, follower: Mover) -> Gates:
            if overlaps:
                gates = add_overlap(gates, leader.axis.travel, follower.axis.travel)
            # Where a region touches the end of a span that goes on, an arm that stands at that very end is in it.
            release = leader.convert_to_u(gates.release) + _JUST_BEYOND * (gates.release >= 1) * leader.goes_on[1]
            stop = follower.convert_to_u(gates.stop) - _JUST_BEYOND * (gates.stop <= 0) * follower.goes_on[0]
            return gates._replace(release=release, stop=stop)

        def describe() -> str:
            places = region.places[even_indices(len(region.places), _PLACES_ASKED)]
            distances, pairs = encounter.space.along(encounter.space.points(places))
            links = encounter.space.links(pairs[distances.argmin()])
            on_hulls = encounter.space.advise_on_hulls(places, links, self.clearance)
            return " meets ".join(map(self._locate, links, encounter.movers, region.places.T)) + on_hulls

        a, b = encounter.movers
        first, second = convert_gates(region.gates[0], a, b), convert_gates(region.gates[1], b, a)
        a_at_start, a_at_end = self._is_parked(a.carry, (second.stop[0], first.release[-1]))
        b_at_start, b_at_end = self._is_parked(b.carry, (first.stop[0], second.release[-1]))
        offsets = compute_offset_range(a_at_start or b_at_end, b_at_start or a_at_end)
        return Conflict((first, second), *offsets, CLEARANCE, describe)

    def _locate(self, link: str, mover: Mover, s: Array) -> str:
        begin, end = mover.convert_to_u(np.array([s.min(), s.max()]))
        if self._program.has_single_moves:
            return f"{link} (s = {begin:.3f} to {end:.3f})"
        return f"{link} in {self._program.routines[mover.axis.arm].describe_steps(begin, end)}"

    def _is_parked(self, carry: int | None, span: Span) -> tuple[bool, bool]:
        """Whether an arm's links, or a part that it carries, are in a ``span`` from before the start, or for good."""
        stays = carry is None or self._program.carries[carry].place is None
        return carry is None and span[0] <= 0, stays and span[1] >= 1

    def _find_conflicts_with_rests(self, level: float, certain: bool) -> Iterator[Conflict]:
        for rule, found in self._checker.find_intrusions(self._rules_for_rests, level) if self._rules_for_rests else ():
            if span := found.certain if certain else found.span:
                yield self._convert_visit(rule, span, found.labels[0])

    def _convert_visit(self, rule: CollisionRule, span: Span, label: str) -> Conflict:
        """The visit is over before the part is put there, or begins once it has been taken."""
        program, rest = self._program, rule.rest
        assert rest is not None
        before = after = NO_GATES
        if rest.placed:
            before = make_gate(rule.arm, span[1], rest.placed.arm, program.span(rest.placed)[0])
        if rest.picked:
            after = make_gate(rest.picked.arm, program.span(rest.picked)[1], rule.arm, span[0])
        at_start, at_end = self._is_parked(
            rule.carry and [one is rule.carry for one in program.carries].index(True), span
        )
        offsets = compute_offset_range(at_start or not rest.picked, at_end or not rest.placed)

        def describe() -> str:
            since = f"from {program.words(rest.placed)}" if rest.placed else "from the start"
            until = f"until {program.words(rest.picked)}" if rest.picked else "to the end"
            steps = program.routines[rule.arm].describe_steps(*span)
            return f"{label} in {steps} meets part '{rest.part.name}', which rests there {since} {until}"

        return Conflict((before, after), *offsets, f"part {rest.part.name}", describe)


def list_sequential_conflicts(program: Program) -> list[Conflict]:
    """Return one for each two legs in which different arms move."""
    legs = [(arm, leg) for arm, routine in enumerate(program.routines) for leg in routine.legs if leg.path.moves]
    return [
        Conflict(
            (make_gate(a, first.end, b, second.begin), make_gate(b, second.end, a, first.begin)),
            *compute_offset_range(False, False),
            "one at a time",
            functools.partial("{} and {} may not move at once".format, first.words, second.words),
        )
        for (a, first), (b, second) in itertools.combinations(legs, 2)
        if a != b
    ]
