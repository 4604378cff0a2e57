"""Drives arms by each other's measured progress."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planners.coordination.interlocking.chain_governor import AnyGovernor, make_governor
from planners.coordination.interlocking.rollout import STEP, Rollout
from planners.coordination.interlocking.servo import PredictiveServo
from planners.coordination.interlocking.settings import INTERLOCKS
from planners.execution.authority import SMOOTHING, Authority, smooth_limits
from planners.execution.grippers import Grippers
from planners.execution.waits import measure_waits
from planners.program import Program
from sim.arrays import Array
from sim.control import Controller, Fault, State
from sim.errors import warn
from sim.model.cell import Cell
from sim.model.workpiece import PartCopy
from sim.motion.path import JointPath
from sim.motion.projection import Odometer
from sim.motion.trajectory import TimeLaw
from sim.motion.travel import lever_arms


class _Arm:
    """One arm's reference. It is held until ``start``, and has its ``fault``."""

    def __init__(self, governor: AnyGovernor, start: float, fault: Fault) -> None:
        self.governor, self.start, self.fault = governor, start + fault.late_start, fault
        self.s = governor.start
        self._stall_place: float | None = None
        self._stall_ends = math.inf

    def is_halted(self, t: float) -> bool:
        return t < self.fault.late_start or (
            self.fault.stall is not None and self.fault.stall.at <= t < self._stall_ends
        )

    def step(self, t: float, limit: float, dt: float) -> bool:
        """Moves ``s`` on by ``dt`` seconds. Returns whether it has changed."""
        if t < self.start - dt / 2 or self.s >= 1:
            limit = 0.0
        if self.fault.stall and self.fault.stall.at <= t < self._stall_ends:
            if self._stall_place is None:
                self._stall_place = self.governor.nearest_stop()
            if self._stall_ends == math.inf and self.governor.is_at_rest:
                self._stall_ends = t + self.fault.stall.duration
            limit = min(limit, self._stall_place)
        if limit <= self.s and (self.s >= 1 or self.governor.is_at_rest):
            return False
        before, self.s = self.s, float(self.governor.drive(np.array([limit]), dt)[0])
        return self.s > before


class InterlockController(Controller):
    """Each arm goes along its path as in the ``rollout``, unless a gate that is still closed holds it back.

    If the paths are those of a ``program``, it works the grippers too.
    """

    def __init__(
        self, cell: Cell, paths: Sequence[JointPath], rollout: Rollout, program: Program | None = None
    ) -> None:
        self.cell, self.paths, self.rollout, self._program = cell, paths, rollout, program
        self._authority = Authority(rollout.gates, len(paths))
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
        own = zip(self.rollout.arms, self.rollout.starts, self._faults, strict=True)
        self._arms = [_Arm(make_governor(arm, fault.speed_override), start * STEP, fault) for arm, start, fault in own]
        self._progress = [arm.s for arm in self._arms]
        self._s, self._halted = [self._progress.copy()], list[list[bool]]()
        self._q = [np.concatenate([path(arm.s) for path, arm in zip(self.paths, self._arms, strict=True)])]
        self._servo = PredictiveServo(self.cell, self._q[0], dt, self._lag)
        self._recent = np.tile(self._authority.limits(self._progress), (max(round(SMOOTHING / dt), 1), 1)).T.copy()
        self._last_busy = 0.0
        self._grippers = self._program and Grippers(self.cell, self._program)

    def torques(self, t: float, state: State) -> Array:
        self._measure(state.q)
        self._recent[:, :-1] = self._recent[:, 1:]
        self._recent[:, -1] = self._authority.limits(self._progress)
        limits = smooth_limits(self._recent).tolist()
        if self._grippers:
            self._grippers.update(self._s[-1])
            self._servo.carry(self._grippers.dynamics)
        after = self._q[-1].copy()
        for arm, limit, path, span in zip(self._arms, limits, self.paths, self.cell.slices, strict=True):
            if arm.step(t, limit, self._dt):
                after[span], self._last_busy = path(arm.s), t
        self._halted.append([arm.is_halted(t) for arm in self._arms])
        if any(self._halted[-1]) or any(t < arm.start for arm in self._arms):
            self._last_busy = t
        self._s.append([arm.s for arm in self._arms])
        self._q.append(after)
        return self._servo.torques(state, after)

    def _measure(self, q: Array) -> None:
        """How far each arm has come. It is never taken to be ahead of its reference, or to go back."""
        now = max(len(self._s) - 1 - self._lag, 0)
        strays = np.add.reduceat(self._levers * np.abs(q - self._q[now]), self._firsts)
        for arm, (stray, s) in enumerate(zip(strays.tolist(), self._s[now], strict=True)):
            reached = s if stray <= INTERLOCKS.on_track else self._odometers[arm].behind(s, q[self.cell.slices[arm]])
            self._progress[arm] = max(self._progress[arm], reached)

    def done(self, t: float, state: State) -> bool:
        if t > self._last_busy + INTERLOCKS.patience:
            stuck = [
                arm.name for arm, s, real in zip(self.cell.arms, self._s[-1], self._progress, strict=True) if real < s
            ]
            warn(
                f"the interlocks stayed closed from t = {self._last_busy:.3f} s: {', '.join(stuck)} did not get through"
            )
            return True
        return min(self._s[max(len(self._s) - 2 - self._lag, 0)]) >= 1

    def holders(self) -> Mapping[PartCopy, int] | None:
        return self._grippers.holders if self._grippers else None

    def followed(self) -> Sequence[TimeLaw]:
        t = (np.arange(len(self._s)) + self._lag) * self._dt
        return [TimeLaw.through(t, s) for s in np.transpose(self._s)]

    def report(self) -> Mapping[str, Any]:
        alone = [
            arm.alone.stretched(1 / fault.speed_override)
            for arm, fault in zip(self.rollout.arms, self._faults, strict=True)
        ]
        names, halted = [arm.name for arm in self.cell.arms], np.transpose(self._halted)
        found = measure_waits(names, alone, self._authority, np.transpose(self._s), halted, self._dt)
        return {"waits": [wait._asdict() for wait in found]}
