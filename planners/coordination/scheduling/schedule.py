"""Timings for all the arms, and what any way of making them has to offer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from planners.coordination.ordering.passing_order import PassingOrder
from planners.coordination.ordering.relaxation import GateList, Relaxation
from planners.coordination.scheduling.arm_timing import ArmTiming
from sim.arrays import Array

OVERSHOOT = 2e-6
"""Seconds by which an arm aims to be late for a gate, so that rounding does not leave it early."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Timings of the ``arms`` that keep an ``order``, and the ``tactic`` that made them.

    ``gave_way`` lists the regions at which a follower had to. A rough motion has a ``handicap`` over 1.
    """

    arms: Sequence[ArmTiming]
    order: PassingOrder
    tactic: "Tactic"
    gave_way: Sequence[int] = ()
    handicap: float = 1.0

    @property
    def duration(self) -> float:
        return max(arm.duration for arm in self.arms)

    @property
    def cost(self) -> float:
        """The seconds by which schedules are compared, and held to a ceiling."""
        return self.duration * self.handicap


class Tactic(Protocol):
    """One way for arms to give way."""

    def schedule(
        self, arms: Sequence[ArmTiming], relaxation: Relaxation, order: PassingOrder, ceiling: float
    ) -> Schedule | None:
        """Slows copies of the ``arms`` to keep the order. None if that fails, or costs over ``ceiling`` seconds."""


class GateClock:
    """When each of the ``gates`` ``opens``, and when its follower ``reaches`` it, as the ``arms`` are timed now."""

    def __init__(self, arms: Sequence[ArmTiming], gates: GateList, headway: float = 0.0) -> None:
        self.arms, self.gates, self.headway = list(arms), gates, headway
        self.opens, self.reaches = np.empty((2, len(gates.stop)))
        self.followed = [np.flatnonzero(gates.follower == arm) for arm in range(len(arms))]
        self.led = [np.flatnonzero(gates.leader == arm) for arm in range(len(arms))]
        for arm in range(len(arms)):
            self.update(arm)

    def update(self, arm: int) -> None:
        """After that arm's timing has changed."""
        self.reaches[self.followed[arm]] = self.arms[arm].arrivals(self.gates.stop[self.followed[arm]])
        self.opens[self.led[arm]] = self.arms[arm].arrivals(self.gates.release[self.led[arm]]) + self.headway

    def hold(self, overrun: Array, speed_share: float) -> None:
        """Holds one arm back for some of its own gates that it overruns, as `ArmTiming.hold` does."""
        follower = self.gates.follower[overrun[0]]
        early = self.opens[overrun] - self.reaches[overrun] + OVERSHOOT
        self.arms[follower].hold(self.gates.stop[overrun], early, speed_share)
        self.update(follower)

    @property
    def overrun(self) -> Array:
        """The gates that an arm reaches too soon."""
        return np.flatnonzero(self.reaches < self.opens)

    def find_most_urgent(self, overrun: Array) -> int:
        """A wait also delays an arm at every later gate. So of each arm's first, this is the one that opens first."""
        _, first_of_each = np.unique(self.gates.follower[overrun], return_index=True)
        firsts = overrun[first_of_each]
        return int(firsts[self.opens[firsts].argmin()])
