"""Drives arms by each other's measured progress."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planners.coordination.interlocking.authority import SMOOTHING, Authority, smoothed
from planners.coordination.interlocking.governor import Governor
from planners.coordination.interlocking.rehearsal import STEP, Rehearsal
from planners.coordination.interlocking.servo import PredictiveServo
from planners.coordination.interlocking.waits import waits
from sim.arrays import Array
from sim.control import Controller, Fault, State
from sim.errors import warn
from sim.model.cell import Cell
from sim.motion.path import JointPath
from sim.motion.projection import Odometer
from sim.motion.trajectory import TimeLaw
from sim.motion.travel import lever_arms

_ON_TRACK = 1e-3
"""Metres. An arm that is this near its reference, at every point, is there. The gates' overlap covers it."""
_PATIENCE = 5.0
"""Seconds for which no arm may move, with no fault to blame, before the run ends."""


class _Arm:
    """One arm's reference. It is held until ``start``, and has its ``fault``."""

    def __init__(self, governor: Governor, start: float, fault: Fault) -> None:
        self.governor, self.start, self.fault = governor, start + fault.late_start, fault
        self._stall_place: float | None = None
        self._stall_ends = math.inf

    def is_halted(self, t: float) -> bool:
        return t < self.fault.late_start or (
            self.fault.stall is not None and self.fault.stall.at <= t < self._stall_ends
        )

    def step(self, t: float, limit: float, dt: float) -> float:
        """Its s, ``dt`` later."""
        if self.fault.stall and self.fault.stall.at <= t < self._stall_ends:
            if self._stall_place is None:
                self._stall_place = self.governor.nearest_stop()
            if self._stall_ends == math.inf and self.governor.state["x"][0] == 0:
                self._stall_ends = t + self.fault.stall.duration
            limit = min(limit, self._stall_place)
        return self.governor.drive(np.array([limit if t >= self.start - dt / 2 else 0.0]), dt)[0]


class InterlockController(Controller):
    """Each arm goes along its path as in the ``rehearsal``, unless a gate that is still closed holds it back."""

    def __init__(self, cell: Cell, paths: Sequence[JointPath], rehearsal: Rehearsal) -> None:
        self.cell, self.paths, self.rehearsal = cell, paths, rehearsal
        self._authority = Authority(rehearsal.gates, len(paths))
        self._faults, self._delay = [Fault()] * len(paths), 0.0
        strokes = [np.abs(path.envelope(path.knots)).max(axis=(0, 1)) for path in paths]
        self._levers = np.concatenate([lever_arms(cell, k, stroke).max(axis=0) for k, stroke in enumerate(strokes)])
        self._firsts = np.array([span.start for span in cell.slices])
        self._odometers = [Odometer(path) for path in paths]
        self.reset(STEP)

    def with_faults(self, faults: Sequence[Fault]) -> Controller:
        faulty = copy.copy(self)
        faulty._faults = list(faults)
        return faulty

    def with_delay(self, seconds: float) -> Controller:
        aware = copy.copy(self)
        aware._delay = seconds
        return aware

    def reset(self, dt: float) -> None:
        self._dt, self._lag = dt, round(self._delay / dt)
        own = zip(self.rehearsal.arms, self.rehearsal.starts, self._faults, strict=True)
        self._arms = [_Arm(Governor(arm, fault.speed_override), start * STEP, fault) for arm, start, fault in own]
        self._progress = np.array([arm.governor.state["s"] for arm in self._arms])
        self._s, self._halted = [self._progress[:, 0].copy()], list[list[bool]]()
        self._q = [self._positions(self._s[0])]
        self._servo = PredictiveServo(self.cell, self._q[0], dt, self._lag)
        granted = [self._authority.granted(arm, self._progress).limit for arm in range(len(self._arms))]
        self._recent = np.repeat(granted, max(round(SMOOTHING / dt), 1), axis=1)
        self._last_busy = 0.0

    def torques(self, t: float, state: State) -> Array:
        self._measure(state.q)
        self._recent[:, :-1] = self._recent[:, 1:]
        for arm in range(len(self._arms)):
            self._recent[arm, -1:] = self._authority.granted(arm, self._progress).limit
        limits = smoothed(self._recent).tolist()
        s = np.array([arm.step(t, limit, self._dt) for arm, limit in zip(self._arms, limits, strict=True)])
        self._halted.append([arm.is_halted(t) for arm in self._arms])
        if any(self._halted[-1]) or t < max(arm.start for arm in self._arms) or (s > self._s[-1]).any():
            self._last_busy = t
        self._s.append(s)
        self._q.append(self._positions(s))
        return self._servo.torques(state, self._q[-1])

    def _positions(self, s: Array) -> Array:
        return np.concatenate([path(place) for path, place in zip(self.paths, s.tolist(), strict=True)])

    def _measure(self, q: Array) -> None:
        """How far each arm has come. It is never taken to be ahead of its reference, or to go back."""
        now = max(len(self._s) - 1 - self._lag, 0)
        strays = np.add.reduceat(self._levers * np.abs(q - self._q[now]), self._firsts)
        for arm, (stray, s) in enumerate(zip(strays.tolist(), self._s[now].tolist(), strict=True)):
            reached = s if stray <= _ON_TRACK else self._odometers[arm].behind(s, q[self.cell.slices[arm]])
            self._progress[arm] = max(self._progress[arm, 0], reached)

    def done(self, t: float, state: State) -> bool:
        if t > self._last_busy + _PATIENCE:
            stuck = [
                arm.name
                for arm, s, real in zip(self.cell.arms, self._s[-1], self._progress[:, 0], strict=True)
                if real < s
            ]
            warn(
                f"the interlocks stayed closed from t = {self._last_busy:.3f} s: {', '.join(stuck)} did not get through"
            )
            return True
        return bool(self._s[max(len(self._s) - 2 - self._lag, 0)].min() >= 1)

    def followed(self) -> Sequence[TimeLaw]:
        t = (np.arange(len(self._s)) + self._lag) * self._dt
        return [TimeLaw.through(t, s) for s in np.transpose(self._s)]

    def report(self) -> Mapping[str, Any]:
        alone = [
            arm.alone.stretched(1 / fault.speed_override)
            for arm, fault in zip(self.rehearsal.arms, self._faults, strict=True)
        ]
        names, halted = [arm.name for arm in self.cell.arms], np.transpose(self._halted)
        found = waits(names, alone, self._authority, np.transpose(self._s), halted, self._dt)
        return {"waits": [wait._asdict() for wait in found]}
