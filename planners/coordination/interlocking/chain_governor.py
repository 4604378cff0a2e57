"""What a `Governor` does, for an arm with a program of steps: each leg is run by a governor of its own."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners.coordination.interlocking.governor import Governor
from planners.coordination.interlocking.smooth_governor import SmoothGovernor
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.chain_timing import ChainTiming, DwellTiming
from planners.coordination.scheduling.smooth_timing import SmoothTiming
from sim.arrays import Array
from sim.motion.chained_law import ChainedLaw, spread
from sim.motion.trajectory import TimeLaw

_ROUNDING = 1e-9
_WINDOW = 1000
"""Steps for which a leg is driven at a time, so that none is driven on to the end of a long run."""


class DwellGovernor:
    """Its ``state`` is the share of the dwell that has passed."""

    start, is_at_rest = 0.0, True

    def __init__(self, timing: DwellTiming, share: float = 1.0) -> None:
        self.seconds, self.state = timing.alone.duration / share, np.zeros(1)

    def restore(self, state: Array) -> None:
        self.state[:] = state

    def drive(self, limits: Array, dt: float) -> Array:
        if not self.seconds:
            return np.where(limits < 1, 0.0, 1.0)
        passed = dt / self.seconds * np.arange(1, len(limits) + 1)
        behind = np.minimum.accumulate(np.minimum(np.maximum(limits, self.state) - passed, self.state))
        reached = np.where(passed + behind > 1 - _ROUNDING, 1.0, np.maximum(passed + behind, self.state))
        # Rounding must not make it creep while it is held.
        reached = np.minimum(reached, np.maximum(limits, self.state))
        self.state[:] = reached[-1]
        return reached

    def law(self, limits: Array, dt: float) -> TimeLaw:
        if not self.seconds:
            return TimeLaw.standing().delayed(len(limits) * dt)
        self.restore(np.zeros(1))
        return TimeLaw.through(dt * np.arange(len(limits) + 1), np.append(0.0, self.drive(limits, dt)))

    def nearest_stop(self) -> float:
        return float(self.state[0])


class _LegSteps(NamedTuple):
    """One ``leg``'s share of some ``steps``: its own ``limits`` in them, and the s that it ``reached`` after each."""

    leg: int
    steps: slice
    limits: Array
    reached: Array


class _ChainState(NamedTuple):
    leg: int
    state: Array

    def copy(self) -> "_ChainState":
        return _ChainState(self.leg, self.state.copy())


class ChainGovernor:
    """A leg begins with the step after the one in which the last ended."""

    start = 0.0

    def __init__(self, timing: ChainTiming, share: float = 1.0) -> None:
        self._edges, self._legs = timing.edges, len(timing.legs)
        self._governors = [_make_leg_governor(leg, share) for leg in timing.cycle]
        self._at_rest = [governor.state.copy() for governor in self._governors]
        self._enter(0)

    @property
    def state(self) -> _ChainState:
        return _ChainState(self._leg, self._governor.state)

    @property
    def is_at_rest(self) -> bool:
        return self._governor.is_at_rest

    def restore(self, state: _ChainState) -> None:
        self._enter(state.leg)
        self._governor.restore(state.state)

    def drive(self, limits: Array, dt: float) -> Array:
        reached = np.ones(len(limits))
        for leg_steps in self._drive_legs(limits, dt):
            reached[leg_steps.steps] = spread(
                leg_steps.reached, self._edges[leg_steps.leg], self._edges[leg_steps.leg + 1]
            )
        return reached

    def step(self, limit: float, dt: float) -> float:
        """`drive` for one step. Within a move it spares the arrays, which would take much of a run's time."""
        if self._leg < self._legs and isinstance(governor := self._governor, Governor | SmoothGovernor):
            begin, end = self._edges[self._leg : self._leg + 2].tolist()
            reached = float(governor.drive(np.array([min(max(limit - begin, 0.0) / (end - begin), 1.0)]), dt)[0])
            if reached < 1:
                return min(begin + reached * (end - begin), math.nextafter(end, 0))
            self._enter(self._leg + 1)
            return end
        return float(self.drive(np.array([limit]), dt)[0])

    def law(self, limits: Array, dt: float) -> TimeLaw:
        self._enter(0)
        driven = list(self._drive_legs(limits, dt))
        laws = [self._governors[one.leg % len(self._governors)].law(one.limits, dt) for one in driven]
        return ChainedLaw.of(laws, self._edges, np.array([dt * one.steps.start for one in driven]))

    def nearest_stop(self) -> float:
        if self._leg == self._legs:
            return 1.0
        return float(spread(np.array(self._governor.nearest_stop()), *self._edges[self._leg : self._leg + 2]))

    def _enter(self, leg: int) -> None:
        self._leg, self._governor = leg, self._governors[leg % len(self._governors)]
        self._governor.restore(self._at_rest[leg % len(self._governors)])

    def _drive_legs(self, limits: Array, dt: float) -> Iterator[_LegSteps]:
        first = 0
        while first < len(limits) and self._leg < self._legs:
            leg, governor = self._leg, self._governor
            own, reached = self._drive_leg(limits[first:], dt)
            count = int(reached.searchsorted(1.0))
            has_ended = count < len(reached)
            if has_ended:
                self._enter(leg + 1)
                count += not isinstance(governor, DwellGovernor) or governor.seconds > 0  # an instant takes no step
            yield _LegSteps(leg, slice(first, first + count), own[:count], reached[:count])
            first += count

    def _drive_leg(self, limits: Array, dt: float) -> tuple[Array, Array]:
        """The present leg's own limits and s, at least until it or the ``limits`` end."""
        begin, end = self._edges[self._leg], self._edges[self._leg + 1]
        own, reached = [], []
        for first in range(0, len(limits), _WINDOW):
            own.append(np.minimum(np.maximum(limits[first : first + _WINDOW] - begin, 0.0) / (end - begin), 1.0))
            reached.append(self._governor.drive(own[-1], dt))
            if reached[-1][-1] >= 1:
                break
        return np.concatenate(own), np.concatenate(reached)


def _make_leg_governor(timing: ArmTiming, share: float) -> Governor | SmoothGovernor | DwellGovernor:
    if isinstance(timing, DwellTiming):
        return DwellGovernor(timing, share)
    return SmoothGovernor(timing, share) if isinstance(timing, SmoothTiming) else Governor(timing, share)


AnyGovernor = Governor | SmoothGovernor | DwellGovernor | ChainGovernor


def make_governor(timing: ArmTiming | ChainTiming, share: float = 1.0) -> AnyGovernor:
    return ChainGovernor(timing, share) if isinstance(timing, ChainTiming) else _make_leg_governor(timing, share)
