"""A time law that is run by a clock of its own, which may slow down and stop."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array
from sim.motion.trajectory import Progress, TimeLaw


@dataclass(frozen=True, eq=False)
class ClockedLaw(TimeLaw):
    """A ``planned`` law by a ``clock``, whose s is the plan's time. It has the nodes of both."""

    planned: TimeLaw
    clock: TimeLaw

    @classmethod
    def of(cls, planned: TimeLaw, clock: TimeLaw) -> "ClockedLaw":
        passing = clock.time_at(planned.t)
        t = np.union1d(passing, clock.t[clock.t < passing[-1]])
        time, rate, _ = clock(t)
        time[np.searchsorted(t, passing)] = planned.t
        s, speed, _ = planned(time)
        return cls(t, np.maximum.accumulate(s), speed * rate, planned, clock)

    def __call__(self, t: ArrayLike) -> Progress:
        time, rate, change = self.clock(t)
        s, speed, acceleration = self.planned(np.where(np.asarray(t) < self.duration, time, np.inf))
        return Progress(s, speed * rate, acceleration * rate**2 + speed * change)

    def time_at(self, s: ArrayLike) -> Array:
        return self.clock.time_at(self.planned.time_at(s)) * (np.asarray(s) > self.s[0])

    def delayed(self, delay: float) -> TimeLaw:
        ends = np.array([-delay, self.duration])
        return ClockedLaw.of(self, TimeLaw(ends + delay, ends, np.ones(2))) if delay > 0 else self

    def stretched(self, factor: float) -> TimeLaw:
        return ClockedLaw.of(self.planned, self.clock.stretched(factor))
