"""A program as a cyclic job shop (Hanen, 1994): the problem that every strategy is given, and what it returns."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.conflicts.rules import (
    Conflict,
    HasGates,
    Rule,
    list_precedence_rules,
    move_stops_out_of_uninterrupted_legs,
    unroll_rules,
)
from planners.coordination.interlocking.rollout import STEP, Rollout, roll_out
from planners.coordination.interlocking.servo_allowance import ServoAllowance
from planners.coordination.ordering.gate_graph import GateGraph
from planners.coordination.ordering.period_graph import PeriodGraph
from planners.coordination.ordering.relaxation import Method, Relaxation
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.chain_timing import ChainTiming
from planners.coordination.scheduling.smooth_timing import make_arm_timing
from planners.coordination.scheduling.timetable import schedule_by_the_clock
from planners.program import Program
from planners.timing.legs import ProgramTiming
from sim.motion.trajectory import TimeLaw

Tactic = Literal["delayed approach", "waiting at rest", "interlocks"]
"""How arms give way in a program."""
_JUST_SHORT = 1e-12
"""An interlock opens once its leader has passed the release, and a leader may go no further than a step's end."""


class CoordinationMode(NamedTuple):
    """The planner's keys. ``most_gates`` is its interlocks_per_region, and ``eases`` is set by gentle or start."""

    method: Method = "optimal"
    interlocked: bool = False
    most_gates: int | None = None
    eases: bool = False
    gentle: bool = False
    target_time: float | None = None
    spends_time: bool = False
    """False while paths are still being chosen, for which only the fastest motion counts."""


@dataclass(frozen=True, eq=False)
class Motion:
    """A motion through some ``cycles`` that keeps unrolled ``rules``: ``timed`` laws, or an interlocked ``rollout``."""

    rules: Sequence[Rule]
    timed: Sequence[TimeLaw] = ()
    rollout: Rollout | None = None
    cycles: int = 1

    @functools.cached_property
    def laws(self) -> Sequence[TimeLaw]:
        return self.rollout.laws if self.rollout else self.timed

    @functools.cached_property
    def rough_laws(self) -> Sequence[TimeLaw]:
        """Right to one time step. A rollout's exact laws take as long again to compute as it did."""
        if self.rollout is None:
            return self.timed
        return [TimeLaw.through(STEP * np.arange(len(s)), s) for s in self.rollout.progress]


@dataclass(frozen=True, eq=False)
class Coordination:
    """What a strategy returns.

    Attributes:
        motion: through all the program's cycles. It is proved to keep the clearance.
        figures: for the run's summary.
        certain: conflicts that every safe motion must respect, for the lower bound.
        maps: for single moves, the collision map of each two arms.
        steady: for a program that repeats, a motion that is long enough to settle to its ``period`` in seconds.
        rules: one cycle's. Any motion that keeps them is safe. None for lazy maps, which prove only one motion.
        has_maps: False if the time ran out before the lazy ``maps`` were made.
        rerun: coordinates the same program with other timings, in the same order if there are ``rules``.
    """

    motion: Motion
    figures: Mapping[str, object] = field(default_factory=dict)
    certain: Sequence[HasGates] = ()
    maps: Sequence[CollisionMap] = ()
    steady: Motion | None = None
    period: float | None = None
    rules: Sequence[Rule] | None = None
    has_maps: bool = False
    rerun: "Callable[[JobShop], Coordination] | None" = None


class JobShop:
    """A ``program``, with the ``timings`` of one cycle of each arm as if it were alone.

    Attributes:
        rules: the precedences and any ``more_rules``, which hold in any order.
        alone: each arm's law in its timing.
        allowances: for each arm's servo. Those that are given are only for interlocks.
    """

    def __init__(
        self,
        program: Program,
        timings: Sequence[ProgramTiming],
        mode: CoordinationMode,
        allowances: Sequence[ServoAllowance] = (),
        more_rules: Sequence[Rule] = (),
    ) -> None:
        self.allowances = allowances or [ServoAllowance()] * len(timings)
        self.program, self.timings, self.mode = program, timings, mode
        self._more_rules, self.repeats = more_rules, program.cycles > 1
        self.has_uninterrupted_legs = any(leg.is_uninterrupted for one in program.routines for leg in one.legs)
        self.rules = self.keep_legs_whole([*list_precedence_rules(program), *more_rules])
        self.alone = [one.legs[0].law if program.has_single_moves else one.law for one in timings]

    def with_timings(self, timings: Sequence[ProgramTiming], allowances: Sequence[ServoAllowance] = ()) -> "JobShop":
        return JobShop(self.program, timings, self.mode, allowances or self.allowances, self._more_rules)

    def with_precedences_only(self) -> "JobShop":
        """Return a shop whose rules every safe motion must keep, for proofs and bounds."""
        relaxed = copy.copy(self)
        relaxed.rules = list_precedence_rules(self.program)
        return relaxed

    def keep_legs_whole(self, rules: Sequence[Rule]) -> list[Rule]:
        """Return the rules with every wait before an uninterrupted leg, and none inside one."""
        return [rule._replace(gates=move_stops_out_of_uninterrupted_legs(self.program, rule.gates)) for rule in rules]

    @functools.cached_property
    def arms(self) -> list[ChainTiming]:
        if self.program.has_single_moves:
            return [ChainTiming([make_arm_timing(one.legs[0])], one.path.edges) for one in self.timings]
        return list(map(ChainTiming.of, self.timings))

    @property
    def moves(self) -> list[ArmTiming]:
        """Each arm's only leg, in a program of single moves."""
        return [arm.cycle[0] for arm in self.arms]

    def build_graph(
        self, conflicts: Sequence[Conflict], headway: float = 0.0, most_gates: int | None = None, reach: int = 0
    ) -> GateGraph:
        """The arguments are those of `PeriodGraph`."""
        if self.program.has_single_moves:
            return Relaxation(conflicts, self.alone, headway)
        return PeriodGraph(self.alone, self.rules, conflicts, self.repeats, headway, most_gates, reach)

    def run(self, rules: Sequence[Rule], tactic: Tactic, cycles: int) -> Motion | None:
        """Time so many ``cycles``, in which each arm does everything as soon as one cycle's ``rules`` allow."""
        arms = [replace(arm, cycles=cycles) for arm in self.arms]
        all_rules = unroll_rules(self.keep_legs_whole(rules) if tactic == "interlocks" else rules, cycles)
        gates = [rule.gates for rule in all_rules]
        if tactic != "interlocks":
            laws = schedule_by_the_clock(arms, gates, may_slow=tactic == "delayed approach")
            return Motion(all_rules, laws, cycles=cycles) if laws else None
        interlocks = [one._replace(release=one.release - _JUST_SHORT) for one in gates]
        lags = [round(allowance.lag / STEP) for allowance in self.allowances]
        rollout = roll_out(
            self.moves if self.program.has_single_moves else arms, interlocks, [0] * len(arms), lags=lags
        )
        return Motion(all_rules, rollout=rollout, cycles=cycles) if rollout else None
