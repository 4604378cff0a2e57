"""Finds a program's conflicts: between things that two arms move, and between what one moves and a part at rest.

An arm's links are there all through its cycle, and a part that it carries only for a stretch. So each two of those
have a coordination space of their own.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.conflicts.cover import cover_collisions
from planners.coordination.conflicts.regions import Region
from planners.coordination.conflicts.sharpening import ArmClock
from planners.coordination.conflicts.space import Axis, CoordinationSpace
from planners.coordination.cycles.rules import CLEARANCE, NO_GATES, Conflict, make_gate, offset_range
from planners.coordination.interlocking.interlock_planning import CoverResolution
from planners.coordination.interlocking.zones import OVERLAP, add_overlap
from planners.program import Program, join_paths, list_inner_stops
from planners.programs.collision_rules import CollisionRule, CollisionRules, Pairs
from planners.programs.intrusions import ProgramChecker, Span
from planners.protocol import Gates
from sim.arrays import Array, even_indices
from sim.contact.handling import pairs_of
from sim.jit import in_threads
from sim.motion.chained_law import spread
from sim.motion.path import JointPath
from sim.motion.trajectory import TimeLaw

_SHORT_CYCLE = 5.0
"""Metres of travel. A longer one is covered more coarsely, which costs little, since the cover is then sharpened."""
_RESTS = -1
"""In place of an encounter's index, for all the conflicts with parts at rest."""
_PLACES_ASKED = 200
"""Of a region, to name the links that meet in it."""


class _Mover(NamedTuple):
    """An arm's links, or the ``carry`` with that index, along an ``axis`` that is a ``span`` of the arm's cycle."""

    axis: Axis
    span: Span
    carry: int | None
    clock: ArmClock

    def in_u(self, s: Array) -> Array:
        return spread(s, *self.span)


class _Encounter(NamedTuple):
    movers: tuple[_Mover, _Mover]
    space: CoordinationSpace


class ConflictFinder:
    """For arms whose laws for one cycle are those when ``alone``. With ``overlaps``, its gates are for interlocks.

    It looks as closely as the first of a ``ladder`` says, and goes on down that only where it is asked to.
    """

    def __init__(
        self,
        program: Program,
        collision_rules: CollisionRules,
        alone: Sequence[TimeLaw],
        ladder: Sequence[CoverResolution],
        overlaps: bool,
    ) -> None:
        self._program, self._collision_rules, self._ladder, self._overlaps = program, collision_rules, ladder, overlaps
        self._checker = ProgramChecker(program, collision_rules)
        movers = [self._mover(arm, None, law) for arm, law in enumerate(alone)]
        movers += [self._mover(one.pick.arm, k, alone[one.pick.arm]) for k, one in enumerate(program.carries)]
        movers.sort(key=lambda mover: mover.axis.arm)
        self._encounters = [
            _Encounter((a, b), CoordinationSpace(collision_rules.scene.cell, a.axis, b.axis, pairs))
            for a, b in itertools.combinations(movers, 2)
            if a.axis.arm != b.axis.arm and (pairs := self._pairs(a, b))
        ]
        self._rungs = dict.fromkeys([*range(len(self._encounters)), _RESTS], 0)
        self._found: dict[int, list[Conflict]] = {}

    @property
    def least_margin(self) -> float:
        return min(self._ladder[rung].margin for rung in self._rungs.values())

    @property
    def spare(self) -> float:
        """Metres. A way that is still closed at the ladder's foot has less than this to spare beyond the clearance."""
        finest = self._ladder[-1]
        coarsest = max((_resolution(one.space, finest) for one in self._encounters), default=0.0)
        return finest.margin + 2 * coarsest + 2 * OVERLAP * self._overlaps

    def covering(self) -> list[Conflict]:
        """Whatever keeps to one side of each is proved to keep the clearance, and a margin too."""
        missing = [source for source in self._rungs if source not in self._found]
        self._found |= zip(missing, in_threads(self._covering, missing), strict=True)
        return [conflict for source in self._rungs for conflict in self._found[source]]

    def look_closer(self, conflicts: Sequence[Conflict]) -> bool:
        """At the places that those are from. Returns False if it cannot."""
        words = {conflict.words for conflict in conflicts}
        sources = [source for source, own in self._found.items() if any(one.words in words for one in own)]
        sources = [source for source in sources if self._rungs[source] < len(self._ladder) - 1]
        for source in sources:
            self._rungs[source] += 1
            del self._found[source]
        return bool(sources)

    def find_certain(self, laws: Sequence[TimeLaw] = ()) -> list[Conflict]:
        """Every motion that keeps the clearance keeps to one side of each.

        With the ``laws`` of a single cycle, a long program is mapped closely only near that motion.
        """

        def between_arms(one: _Encounter) -> list[Conflict]:
            def measure_time_apart(places: Array) -> Array:
                a, b = (
                    laws[mover.axis.arm].time_at(mover.in_u(s)) for mover, s in zip(one.movers, places.T, strict=True)
                )
                return np.abs(a - b)

            collisions = CollisionMap(one.space, clearance, irrelevance=measure_time_apart if laws else None)
            return [self._of_region(one, region) for region in collisions.certain_regions]

        clearance = self._collision_rules.clearance
        meeting = [one for source, one in enumerate(self._encounters) if self._found.get(source) != []]
        return [*itertools.chain(*in_threads(between_arms, meeting)), *self._with_rests(clearance, certain=True)]

    def _covering(self, source: int) -> list[Conflict]:
        fineness = self._ladder[self._rungs[source]]
        level = self._collision_rules.clearance + fineness.margin
        if source == _RESTS:
            overlap = OVERLAP * (self._overlaps and fineness is not self._ladder[-1])
            return list(self._with_rests(level + overlap, certain=False))
        one = self._encounters[source]
        regions = cover_collisions(
            one.space, level, _resolution(one.space, fineness), [mover.clock for mover in one.movers]
        )
        axes = {axis.arm: axis for axis in one.space.axes}
        return [self._of_region(one, add_overlap(region, axes) if self._overlaps else region) for region in regions]

    def _mover(self, arm: int, carry: int | None, law: TimeLaw) -> _Mover:
        routine, begin, end = self._program.routines[arm], 0.0, 1.0
        if carry is not None:
            steps = self._collision_rules.steps_of(self._program.carries[carry])
            begin, end = routine.edges[[steps.start, steps.stop]].tolist()
        legs = [leg for leg in routine.legs if begin <= leg.begin < end]
        paths, edges = (
            [leg.path for leg in legs],
            (np.array([begin, *(leg.end for leg in legs)]) - begin) / (end - begin),
        )
        path = JointPath(join_paths(paths, edges), np.union1d(edges[1:-1], list_inner_stops(paths, edges)))
        # A table is many times quicker than the law itself, and only guides where to look closely.
        clock = ArmClock(lambda s: np.interp(begin + s * (end - begin), law.s, law.t), edges[1:-1], law.duration)
        return _Mover(Axis.of(self._collision_rules.scene.cell, arm, path), (begin, end), carry, clock)

    def _pairs(self, a: _Mover, b: _Mover) -> Pairs:
        scene, carries = self._collision_rules.scene, self._program.carries
        if a.carry is None:
            if b.carry is None:
                return self._collision_rules.link_pairs(a.axis.arm, b.axis.arm)
            return pairs_of(scene.links(b.carry, a.axis.arm), scene.solids[b.carry])
        if b.carry is None:
            return pairs_of(scene.solids[a.carry], scene.links(a.carry, b.axis.arm))
        is_one_part = carries[a.carry].part is carries[b.carry].part and self._program.cycles == 1
        return [] if is_one_part else pairs_of(scene.solids[a.carry], scene.solids[b.carry])

    def _of_region(self, encounter: _Encounter, region: Region) -> Conflict:
        def in_u(gates: Gates, leader: _Mover, follower: _Mover) -> Gates:
            return gates._replace(release=leader.in_u(gates.release), stop=follower.in_u(gates.stop))

        def words() -> str:
            places = region.places[even_indices(len(region.places), _PLACES_ASKED)]
            distances, pairs = encounter.space.along(encounter.space.points(places))
            first_link, second_link = encounter.space.links(pairs[distances.argmin()])
            spans = [mover.in_u(np.array([s.min(), s.max()])) for mover, s in zip((a, b), region.places.T, strict=True)]
            steps = [
                self._program.routines[mover.axis.arm].steps_in_words(*span)
                for mover, span in zip((a, b), spans, strict=True)
            ]
            return f"{first_link} in {steps[0]} meets {second_link} in {steps[1]}"

        a, b = encounter.movers
        first, second = in_u(region.gates[0], a, b), in_u(region.gates[1], b, a)
        a_at_start, a_at_end = self._is_parked(a.carry, (second.stop[0], first.release[-1]))
        b_at_start, b_at_end = self._is_parked(b.carry, (first.stop[0], second.release[-1]))
        return Conflict(first, second, *offset_range(a_at_start or b_at_end, b_at_start or a_at_end), CLEARANCE, words)

    def _is_parked(self, carry: int | None, span: Span) -> tuple[bool, bool]:
        """Whether an arm's links, or a part that it carries, are in a ``span`` from before the start, or for good."""
        stays = carry is None or self._program.carries[carry].place is None
        return carry is None and span[0] <= 0, stays and span[1] >= 1

    def _with_rests(self, level: float, certain: bool) -> Iterator[Conflict]:
        for rule, found in self._checker.find_intrusions((one for one in self._collision_rules.all if one.rest), level):
            if span := found.certain if certain else found.span:
                yield self._of_visit(rule, span, found.labels[0])

    def _of_visit(self, rule: CollisionRule, span: Span, label: str) -> Conflict:
        """The visit is over before the part is put there, or begins once it has been taken."""
        program, rest = self._program, rule.rest
        assert rest is not None
        before = after = NO_GATES
        if rest.placed:
            before = make_gate(rule.arm, span[1], rest.placed.arm, program.span(rest.placed)[0])
        if rest.picked:
            after = make_gate(rest.picked.arm, program.span(rest.picked)[1], rule.arm, span[0])
        at_start, at_end = self._is_parked(rule.carry and program.carries.index(rule.carry), span)
        offsets = offset_range(at_start or not rest.picked, at_end or not rest.placed)

        def words() -> str:
            since = f"from {program.words(rest.placed)}" if rest.placed else "from the start"
            until = f"until {program.words(rest.picked)}" if rest.picked else "to the end"
            steps = program.routines[rule.arm].steps_in_words(*span)
            return f"{label} in {steps} meets part '{rest.part.name}', which rests there {since} {until}"

        return Conflict(before, after, *offsets, f"part {rest.part.name}", words)


def _resolution(space: CoordinationSpace, fineness: CoverResolution) -> float:
    return fineness.resolution * max(space.size.max() / _SHORT_CYCLE, 1.0)


def list_sequential_conflicts(program: Program) -> list[Conflict]:
    """One more for each two legs in which different arms move."""
    legs = [(arm, leg) for arm, routine in enumerate(program.routines) for leg in routine.legs if leg.path.moves]
    return [
        Conflict(
            make_gate(a, first.end, b, second.begin),
            make_gate(b, second.end, a, first.begin),
            *offset_range(False, False),
            "one at a time",
            functools.partial("{} and {} may not move at once".format, first.words, second.words),
        )
        for (a, first), (b, second) in itertools.combinations(legs, 2)
        if a != b
    ]
