"""What a `Governor` does, for an arm with a jerk limit."""

import numpy as np

from planners.coordination.scheduling.smooth_timing import SmoothTiming
from planners.timing.jerk.clock import Clock
from planners.timing.jerk.headroom import TICK
from sim.arrays import Array
from sim.motion.clocked_law import ClockedLaw
from sim.motion.trajectory import TimeLaw


class SmoothGovernor:
    """The arm keeps to its fastest law, by a clock that slows."""

    start = 0.0

    def __init__(self, timing: SmoothTiming, share: float = 1.0) -> None:
        self._timing, self._share, self._clock = timing, share, Clock(timing.headroom, share)
        self.state = self._clock.state

    @property
    def is_at_rest(self) -> bool:
        return self._clock.is_at_rest

    def restore(self, state: Array) -> None:
        self.state[:] = state

    def drive(self, limits: Array, dt: float) -> Array:
        return self._timing.alone.s_at(self._clock.drive(self._times(limits), dt))

    def law(self, limits: Array, dt: float) -> TimeLaw:
        clock = Clock(self._timing.headroom, self._share, keeps_record=True)
        clock.drive(self._times(limits), dt)
        clock.drive(np.array([np.inf]), 2 * TICK)  # to the end of its last tick
        return ClockedLaw.of(self._timing.alone, clock.record())

    def nearest_stop(self) -> float:
        return float(self._timing.alone.s_at(self._clock.nearest_stop()))

    def _times(self, limits: Array) -> Array:
        if limits.min(initial=1.0) >= 1:
            return np.full(len(limits), np.inf)
        return np.where(limits < 1, self._timing.alone.time_at(limits), np.inf)
