"""A jerk-limited arm, while it is being coordinated."""

import functools

from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.timing.jerk.headroom import Headroom, headroom
from planners.timing.nominal import Timing
from sim.arrays import Array
from sim.motion.smooth_law import SmoothLaw
from sim.motion.trajectory import TimeLaw


class SmoothTiming(ArmTiming):
    """The tactics make an arm's acceleration jump, so they may only have this one wait where it is at rest."""

    alone: SmoothLaw

    def __init__(self, timing: Timing) -> None:
        assert timing.profile and isinstance(timing.law, SmoothLaw)
        self.profile, self.alone, self.may_slow = timing.profile, timing.law, False
        self.is_uninterrupted = timing.is_uninterrupted
        self.s, self.fastest = timing.law.s, timing.law.speed**2
        self._restart()

    @functools.cached_property
    def headroom(self) -> Headroom:
        assert self.profile is not None
        return headroom(self.alone, self.profile.constraints)

    def _set_clock(self) -> None:
        self.leaves = self.alone.t + self.dwell.cumsum()

    @property
    def law(self) -> TimeLaw:
        return self.alone.paused(self.dwell)

    def arrivals(self, places: Array) -> Array:
        return self.alone.time_at(places) + self.dwell.cumsum()[self.nodes_before(places)]


def make_arm_timing(timing: Timing) -> ArmTiming:
    return SmoothTiming(timing) if isinstance(timing.law, SmoothLaw) else ArmTiming(timing)
