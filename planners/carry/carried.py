"""A timed closed chain: its wrenches over time, and the controller that delivers them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from planners.carry.closed_chain import ClosedChain, Loads
from planners.carry.optimal_split import OptimalSplit
from planners.execution.faults import apply_fault
from planners.execution.servos.computed_torque import ComputedTorque
from planners.timing.nominal import Timing
from planners.timing.solver import SpeedProfile
from planners.tracking import stack_positions
from sim.arrays import Array
from sim.control import Controller, Fault, State
from sim.errors import InputError, note
from sim.motion.trajectory import TimeLaw

_BLOCK = 256
_OFFSETS = (np.arange(8) - 3.5) / 4
_WEIGHTS = (1 - np.abs(_OFFSETS)) / 4


@dataclass(frozen=True, eq=False)
class Carried:
    """``split`` is None for the pseudoinverse, and ``profile`` for a payload that is only held.

    It is ``held_up`` if a fault makes it move by another law.
    """

    chain: ClosedChain
    profile: SpeedProfile | None
    split: OptimalSplit | None
    held_up: TimeLaw | None = None

    @property
    def law(self) -> TimeLaw:
        return self.held_up or (self.profile.law if self.profile else TimeLaw.standing())

    @property
    def plan(self) -> list["CarryingTiming"]:
        return [CarryingTiming(path, self.law, self.profile, self, arm) for arm, path in enumerate(self.chain.paths)]

    def wrenches(self, t: Array) -> Loads:
        """At times ``t``. The wrenches are whole here, and not split into a, b and c."""
        s, speed, acceleration = self.law(t)
        (a, b, c), jacobians = self.chain.loads(s)
        wrenches = a * acceleration[:, None] + b * speed[:, None] ** 2 + c
        if self.split is not None:
            wrenches += self.split.internal(s, speed, acceleration) @ self.chain.internal.T
        return Loads(wrenches, jacobians)


@dataclass(frozen=True, eq=False)
class CarryingTiming(Timing):
    carried: Carried = field(default=None)  # type: ignore[assignment]  # it follows a field with a default
    arm: int = 0

    def load_torques(self, t: Array) -> Array:
        wrenches, jacobians = self.carried.wrenches(t)
        return np.einsum("nw,nwj->nj", wrenches[:, 6 * self.arm : 6 * self.arm + 6], jacobians[self.arm])


class CarryController(Controller):
    """Computed torque for the closed chain.

    Arms that each chased their own joint errors would fight through the payload. So the feedback is first turned
    into one acceleration of the payload, the mean of what the arms ask for, and every arm then follows that.
    """

    def __init__(self, carried: Carried) -> None:
        self.carried, self.chain, self.cell = carried, carried.chain, carried.chain.cell
        for arm in (arm for arm in self.cell.arms if not arm.servo.is_default):
            raise InputError(
                f"arm '{arm.name}' has a servo of its own, but arms that carry one object need one controller for them "
                "all, or they fight through it. Leave the servo out"
            )
        inertia = self.chain.payload.inertia
        self._mass = np.diag([inertia.mass] * 3 + [0.0] * 3)
        self._mass[3:, 3:] = inertia.tensor
        self.reset(0.001)

    def reset(self, dt: float) -> None:
        self._servo, self._block = ComputedTorque(self.cell, dt), -1

    def torques(self, t: float, state: State) -> Array:
        servo, chain = self._servo, self.chain
        block, step = divmod(round(t / servo.dt), _BLOCK)
        if block != self._block:
            self._prepare(block)
        before, now, after = self._q[step : step + 3]
        feedback = servo.damping * ((now - before) / servo.dt - state.v) + servo.stiffness * (now - state.q)
        jacobian = np.zeros((len(chain.share), self.cell.dof))
        blocks = chain.kinematics([state.q[None, span] for span in self.cell.slices]).jacobians
        for arm, (span, own) in enumerate(zip(self.cell.slices, blocks, strict=True)):
            jacobian[6 * arm : 6 * arm + 6, span] = own[0]
        twists = jacobian @ feedback
        common = chain.share.T @ twists
        disagreement = twists - chain.grasp_matrix.T @ common
        feedback -= jacobian.T @ np.linalg.solve(jacobian @ jacobian.T + 1e-8 * np.eye(len(twists)), disagreement)
        wrenches = self._wrenches[step] + chain.share @ (self._mass @ common)
        acceleration = (after - 2 * now + before) / servo.dt**2 + feedback
        return servo.model.compute_torques(state.q, state.v, acceleration) + wrenches @ jacobian

    def done(self, t: float, state: State) -> bool:
        return t >= self.carried.law.duration

    def with_faults(self, faults: Sequence[Fault]) -> Controller | None:
        """Arms that hold one object can only stop or slow together. One that is only late drags on the others."""
        stalls, override = [fault.stall for fault in faults if fault.stall], min(one.speed_override for one in faults)
        if not stalls and override == 1:
            return None
        if len(set(stalls)) > 1:
            raise InputError("arms that carry one object stall together: give plant.stall for just one of them")
        note("the arms carry one object, so each has the others' faults too")
        shared = Fault(max(fault.late_start for fault in faults), next(iter(stalls), None), override)
        return CarryController(replace(self.carried, held_up=apply_fault(self.cell.arms, self.carried.plan, shared)))

    def followed(self) -> Sequence[TimeLaw] | None:
        return [self.carried.held_up] * len(self.cell.arms) if self.carried.held_up else None

    def _prepare(self, block: int) -> None:
        t = (block * _BLOCK + np.arange(-1, _BLOCK + 1)) * self._servo.dt
        self._block, self._q = block, stack_positions(self.carried.plan, t)
        # A second difference of positions is a weighted mean of accelerations, so the wrenches get the same mean.
        spread = self.carried.wrenches((t[1:-1, None] + _OFFSETS * self._servo.dt).ravel()).wrenches
        self._wrenches = _WEIGHTS @ spread.reshape(_BLOCK, len(_OFFSETS), -1)
