"""The timing of a program's path: each leg as fast as its load allows, and each dwell for as long as it says."""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from planners.program import Leg, ProgramPath
from planners.timing.nominal import Timing, arm_profile, stretch_profile
from planners.timing.set_speed import require_set_speeds
from sim.arrays import Array
from sim.errors import InfeasibleError
from sim.model.arm import Arm
from sim.motion.chained_law import ChainedLaw
from sim.motion.path_dynamics import path_dynamics
from sim.motion.trajectory import TimeLaw


@dataclass(frozen=True, eq=False)
class ProgramTiming(Timing):
    """A `ProgramPath` and any law for it. ``bare`` is the arm with no load, and ``legs`` has one cycle's, alone."""

    path: ProgramPath
    bare: Arm | None = None
    legs: Sequence[Timing] = ()

    @classmethod
    def alone(cls, arm: Arm, path: ProgramPath, torque_margin: float) -> "ProgramTiming":
        legs = [leg_timing(leg, torque_margin) for leg in path.routine.legs]
        return cls(path, ChainedLaw.of([leg.law for leg in legs] * path.cycles, path.edges), None, arm, legs)

    def with_legs(self, legs: Sequence[Timing]) -> "ProgramTiming":
        law = ChainedLaw.of([leg.law for leg in legs] * self.path.cycles, self.path.edges)
        return replace(self, law=law, legs=legs)

    def slowed(self, share: float) -> "ProgramTiming":
        """Return the timing with its moves at this share of their speed. Uninterrupted ones and dwells keep theirs."""

        def slow(leg: Timing) -> Timing:
            if leg.profile is None or leg.is_uninterrupted:
                return leg
            return Timing.of(leg.path, stretch_profile(leg.profile, leg.duration / share))

        return self if share == 1 else self.with_legs(list(map(slow, self.legs)))

    def load_torques(self, t: Array) -> Array | float:
        assert self.bare is not None
        _, s, q, v, a = self.at(t)
        legs = self.path.routine.legs
        which, torques = np.searchsorted(self.path.edges[1:-1], s, side="right") % len(legs), np.zeros_like(q)
        for index, leg in enumerate(legs):
            if leg.arm is not self.bare and (rows := which == index).any():
                loaded, bare = (path_dynamics(arm, q[rows], v[rows], a[rows]).terms for arm in (leg.arm, self.bare))
                torques[rows] = (loaded - bare)[1:].sum(axis=0)
        return torques


_TIMINGS: weakref.WeakKeyDictionary[Leg, dict[float, Timing]] = weakref.WeakKeyDictionary()
"""By the torque margin, for as long as each leg is in use."""


def leg_timing(leg: Leg, torque_margin: float) -> Timing:
    known = _TIMINGS.setdefault(leg, {})
    if torque_margin not in known:
        known[torque_margin] = _time_leg(leg, torque_margin)
    return known[torque_margin]


def _time_leg(leg: Leg, torque_margin: float) -> Timing:
    try:
        profile = stretch_profile(
            arm_profile(leg.arm, leg.path, torque_margin, tool_speeds=leg.tool_speeds), leg.duration
        )
    except InfeasibleError as error:
        held = [link for link in leg.arm.description.links if link.startswith("held ")]
        raise InfeasibleError(f"{', with the '.join([leg.words, *held])}: {error}") from None
    if profile is None:
        law = TimeLaw.steady(leg.duration) if leg.duration else TimeLaw.standing()
        return Timing(leg.path, law, is_uninterrupted=leg.is_uninterrupted)
    require_set_speeds(leg, profile, torque_margin)
    return Timing(leg.path, profile.law, profile, is_uninterrupted=leg.is_uninterrupted)
