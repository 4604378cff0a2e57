"""An arm with a program of steps, while it is being coordinated: a chain of legs, each with a timing of its own."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.smooth_timing import make_arm_timing
from planners.program import repeat_edges
from planners.timing.legs import ProgramTiming
from planners.timing.nominal import Timing
from sim.arrays import Array
from sim.motion.chained_law import ChainedLaw
from sim.motion.trajectory import TimeLaw


class DwellTiming(ArmTiming):
    """A leg in which the arm stands. Its s runs evenly with the time."""

    def __init__(self, timing: Timing) -> None:
        self.profile, self.alone, self.may_slow = None, timing.law, False
        self.is_uninterrupted = timing.is_uninterrupted
        self.s, self.fastest = np.array([0.0, 1.0]), np.zeros(2)
        self._restart()

    def _set_clock(self) -> None:
        self.leaves = self.dwell[0] + self.alone.duration * self.s

    @property
    def law(self) -> TimeLaw:
        return self.alone.delayed(self.dwell[0])

    def arrivals(self, places: Array) -> Array:
        return self.dwell[0] + self.alone.duration * places


@dataclass(frozen=True, eq=False)
class ChainTiming:
    """So many ``cycles`` of one ``cycle`` of legs, which meet at ``leg_edges`` in u."""

    cycle: Sequence[ArmTiming]
    leg_edges: Array
    cycles: int = 1

    @classmethod
    def of(cls, timing: ProgramTiming) -> "ChainTiming":
        legs = [make_arm_timing(leg) if leg.profile else DwellTiming(leg) for leg in timing.legs]
        return cls(legs, timing.path.routine.leg_edges)

    @functools.cached_property
    def legs(self) -> list[ArmTiming]:
        return list(self.cycle) * self.cycles

    @functools.cached_property
    def edges(self) -> Array:
        """Where all the `legs` meet, in s."""
        return repeat_edges(self.leg_edges, self.cycles)

    @functools.cached_property
    def alone(self) -> ChainedLaw:
        return ChainedLaw.of([leg.alone for leg in self.legs], self.edges)

    @property
    def can_stop(self) -> bool:
        return all(leg.can_stop for leg in self.cycle)
