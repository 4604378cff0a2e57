"""Drives arms by each other's measured progress."""

import copy
import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planners.coordination.interlocking.chain_governor import AnyGovernor, ChainGovernor, make_governor
from planners.coordination.interlocking.rollout import STEP, Rollout
from planners.coordination.interlocking.servo import PredictiveServo
from planners.coordination.interlocking.settings import INTERLOCKS
from planners.execution.authority import SMOOTHING, Authority, smooth_limits
from planners.execution.grippers import Grippers
from planners.execution.touches import TouchTracker
from planners.execution.waits import measure_waits
from planners.program import Program
from sim.arrays import Array
from sim.control import Controller, Fault, State, Touch
from sim.errors import warn
from sim.model.cell import Cell
from sim.model.workpiece import PartCopy
from sim.motion.path import JointPath
from sim.motion.projection import Odometer
from sim.motion.trajectory import TimeLaw
from sim.motion.travel import lever_arms


class _Arm:
    """One arm's reference. It is held until ``start``, and has its ``fault``.

    At each of its ``stations``, which are rising values of s, it waits until the arm is in position.
    """

    def __init__(self, governor: AnyGovernor, start: float, fault: Fault, stations: Sequence[float]) -> None:
        self._stations, self._waiting_since = deque(stations), math.inf
        self.governor, self.start, self.fault = governor, start + fault.late_start, fault
        self.s = governor.start
        self._stall_place: float | None = None
        self._stall_ends = math.inf

    def is_halted(self, t: float) -> bool:
        return t < self.fault.late_start or (
            self.fault.stall is not None and self.fault.stall.at <= t < self._stall_ends
        )

    def limit_to_station(self, t: float, limit: float, stray: float) -> float:
        """Lower a ``limit`` to the next station, unless the arm is there. It is ``stray`` metres off its reference."""
        if self._stations and self.s >= self._stations[0]:
            self._waiting_since = min(self._waiting_since, t)
            if stray <= INTERLOCKS.in_position or t > self._waiting_since + INTERLOCKS.in_position_timeout:
                self._stations.popleft()
                self._waiting_since = math.inf
        return min(limit, self._stations[0]) if self._stations else limit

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
        before, governor = self.s, self.governor
        if isinstance(governor, ChainGovernor):
            self.s = governor.step(limit, dt)
        else:
            self.s = float(governor.drive(np.array([limit]), dt)[0])
        return self.s > before


class InterlockController(Controller):
    """Each arm goes along its path as in the ``rollout``, unless a gate that is still closed holds it back.

    If the paths are those of a ``program``, it works the grippers too.
    """

    uses_servos = True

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
        for arm in self.cell.arms:
            if not arm.servo.is_default and arm.servo.delay < seconds:
                warn(
                    f"the interlocks allow for the servo of arm '{arm.name}' with a delay of {arm.servo.delay:g} s, "
                    f"and the plant has {seconds:g} s. Plan again with Servo(delay={seconds:g})"
                )
        aware = copy.copy(self)
        aware._delay = seconds
        return aware

    def reset(self, dt: float) -> None:
        self._dt, self._lag = dt, round(self._delay / dt)
        self._arms = [
            _Arm(make_governor(arm, fault.speed_override), start * STEP, fault, self._list_stations(index))
            for index, (arm, start, fault) in enumerate(
                zip(self.rollout.arms, self.rollout.starts, self._faults, strict=True)
            )
        ]
        self._progress = [arm.s for arm in self._arms]
        self._s, self._halted = [self._progress.copy()], list[list[bool]]()
        self._q = [np.concatenate([path(arm.s) for path, arm in zip(self.paths, self._arms, strict=True)])]
        self._servo = PredictiveServo(self.cell, self.paths, self._q[0], dt, self._lag)
        self._recent = np.tile(self._authority.limits(self._progress), (max(round(SMOOTHING / dt), 1), 1)).T.copy()
        self._last_busy = 0.0
        self._grippers = self._program and Grippers(self.cell, self._program)
        self._touches = TouchTracker(self._program)

    def torques(self, t: float, state: State) -> Array:
        strays = self._measure(state.q)
        self._recent[:, :-1] = self._recent[:, 1:]
        self._recent[:, -1] = self._authority.limits(self._progress)
        limits = smooth_limits(self._recent).tolist()
        if self._grippers and self._grippers.update(self._s[-1]):
            self._servo.bank.carry(self._grippers.arms)
        self._touches.update(self._s[-1])
        after = self._q[-1].copy()
        for arm, limit, stray, path, span in zip(self._arms, limits, strays, self.paths, self.cell.slices, strict=True):
            if arm.step(t, arm.limit_to_station(t, limit, stray), self._dt):
                after[span], self._last_busy = path(arm.s), t
        self._halted.append([arm.is_halted(t) for arm in self._arms])
        if any(self._halted[-1]) or any(t < arm.start for arm in self._arms):
            self._last_busy = t
        self._s.append([arm.s for arm in self._arms])
        self._q.append(after)
        return self._servo.torques(state, after)

    def _list_stations(self, arm: int) -> list[float]:
        """Return where its standing steps begin, if it has a servo that may lag."""
        if self._program is None or self.cell.arms[arm].servo.is_default:
            return []
        path = self._program.paths[arm]
        return [s for s, leg in zip(path.edges.tolist(), path.legs, strict=False) if s and not leg.path.moves]

    def _measure(self, q: Array) -> list[float]:
        """Update each arm's progress, which is never ahead of its reference and never goes back.

        Return a bound on how far each is from its reference, in metres.
        """
        now = max(len(self._s) - 1 - self._lag, 0)
        strays = np.add.reduceat(self._levers * np.abs(q - self._q[now]), self._firsts).tolist()
        for arm, (stray, s) in enumerate(zip(strays, self._s[now], strict=True)):
            reached = s if stray <= INTERLOCKS.on_track else self._odometers[arm].behind(s, q[self.cell.slices[arm]])
            self._progress[arm] = max(self._progress[arm], reached)
        return strays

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

    def touches(self) -> Mapping[Touch, bool]:
        return self._touches.in_step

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
