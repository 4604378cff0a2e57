"""Lets the tactics slow a jerk-limited arm as if it had no such limit, and then rounds off what they made."""

from dataclasses import replace

import numpy as np

from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.timing.jerk.solver import smooth_law
from planners.timing.nominal import Timing
from planners.timing.solver import SpeedProfile
from sim.motion.smooth_law import SmoothLaw
from sim.motion.trajectory import TimeLaw

_SLOWED = 0.999
"""Times the fastest ṡ²."""
_SHORTEST_INTERVAL = 1e-10


def make_stand_in(profile: SpeedProfile) -> ArmTiming:
    """Alone, it moves as the profile's smooth law does. When it gives way, its acceleration may jump."""
    law = profile.smooth
    assert law is not None
    after = np.searchsorted(profile.s, law.s).clip(1, len(profile.s) - 1)
    room = np.minimum(law.s - profile.s[after - 1], profile.s[after] - law.s)
    s = np.union1d(profile.s, law.s[room > _SHORTEST_INTERVAL])
    panel = profile.panel[np.searchsorted(profile.s, s[:-1], side="right") - 1]
    sharp = replace(profile, s=s, x=law(law.time_at(s)).speed ** 2, panel=panel, smooth=None)
    return ArmTiming(Timing.of(profile.constraints.panels.path, sharp))


def round_off_law(profile: SpeedProfile, slowed: ArmTiming) -> TimeLaw:
    """The fastest smooth law that keeps under the stand-in where that was ``slowed``, and waits as it does."""
    law, is_slowed = profile.smooth, slowed.x < _SLOWED * slowed.fastest
    assert law is not None
    if is_slowed.any():
        law = smooth_law(replace(profile, s=slowed.s, x=slowed.x), np.where(is_slowed, slowed.x, np.inf))
    dwell, waits = np.zeros(len(law.s)), np.flatnonzero(slowed.dwell)
    np.add.at(dwell, np.searchsorted(law.s, slowed.s[waits]), slowed.dwell[waits])
    return law.paused(dwell)


def filter_law(law: TimeLaw, step: float) -> SmoothLaw:
    """The cubic B-spline whose control points are the law every ``step`` seconds. It lags by two steps.

    It strays from the law by a sixth of the acceleration times the step squared.
    """
    t = step * np.arange(np.ceil(law.duration / step) + 5)
    before, now, after = (law.s_at(t - lag * step) for lag in (3, 2, 1))
    bend = after - 2 * now + before
    return SmoothLaw(t, now + bend / 6, (after - before) / (2 * step), bend / step**2)
