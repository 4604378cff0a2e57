"""Ways in which the plant differs from the model that the planners see."""

import copy
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sim.arrays import Array
from sim.control import Chart, Controller, Fault, Stall, State
from sim.description.amend import with_load
from sim.errors import InputError, unknown_name
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.loading import Mass
from sim.model.workpiece import PartCopy
from sim.motion.trajectory import TimeLaw

_HOLDING_RATE = 20.0


@dataclass(frozen=True)
class Mismatch:
    """Ways in which the plant differs from the model that planners see: a scenario's ``[plant]`` keys.

    Args:
        seed: of everything random here.
        mass_scale: multiplies every link's mass and inertia.
        mass_spread: each link is also scaled at random, log-normally with this deviation.
        payload_scale: multiplies the mass and inertia of the payload, and of every part.
        tool_mass: an unknown mass at every tool, in kg.
        friction_scale: multiplies viscous and Coulomb friction.
        coulomb_share: adds this share of each torque limit as Coulomb friction.
        position_noise: the deviation of the positions that the controller sees, in rad or m.
        velocity_noise: likewise of the speeds, in rad/s or m/s.
        control_delay: seconds by which commands arrive late, in whole steps.
        late_start: by arm name, seconds for which that arm holds still before it runs late.
        stall: by arm name, a `Stall`.
        speed_override: by arm name, the share of its speed at which that arm runs: above 0, and at most 1.
    """

    seed: int = 0
    mass_scale: float = 1.0
    mass_spread: float = 0.0
    payload_scale: float = 1.0
    tool_mass: float = 0.0
    friction_scale: float = 1.0
    coulomb_share: float = 0.0
    position_noise: float = 0.0
    velocity_noise: float = 0.0
    control_delay: float = 0.0
    late_start: Mapping[str, float] = field(default_factory=dict)
    stall: Mapping[str, Stall] = field(default_factory=dict)
    speed_override: Mapping[str, float] = field(default_factory=dict)

    def faults(self, cell: Cell) -> list[Fault]:
        """What holds each arm up.

        Args:
            cell: the arms.

        Returns:
            A record for each, in order.

        Raises:
            InputError: if an arm is named that the cell lacks, or a value is out of range.
        """
        names = [arm.name for arm in cell.arms]
        for key in Fault._fields:
            for name in getattr(self, key):
                if name not in names:
                    raise InputError(f"plant.{key}: {unknown_name('arm', name, names)}")
        stalls = {name: Stall(**one) if isinstance(one, Mapping) else Stall(*one) for name, one in self.stall.items()}
        if not all(0 < share <= 1 for share in self.speed_override.values()):
            raise InputError("plant.speed_override must be above 0, and at most 1")
        if not all(0 <= seconds < np.inf for stall in stalls.values() for seconds in stall):
            raise InputError("the at and duration of a plant.stall must be times of 0 or more")
        return [
            Fault(self.late_start.get(name, 0.0), stalls.get(name), self.speed_override.get(name, 1.0))
            for name in names
        ]

    def plant(self, cell: Cell) -> Cell:
        """The cell as it really is.

        Args:
            cell: as the planners know it.

        Returns:
            One with the true masses and friction; ``cell`` itself if they are the same.
        """
        scales = (self.mass_scale, self.payload_scale, self.friction_scale)
        if all(scale == 1 for scale in scales) and not (self.mass_spread or self.tool_mass or self.coulomb_share):
            return cell
        generator, payload = np.random.default_rng([self.seed, 0]), cell.payload
        if payload is not None:
            real = payload.inertia.scaled(self.payload_scale)
            payload = replace(payload, mass=real.mass, density=None, centre=real.centre, tensor=real.tensor)
        parts = [replace(part, mass=part.mass * self.payload_scale) for part in cell.workpieces]
        return Cell([self._real_arm(arm, generator) for arm in cell.arms], cell.obstacles, payload, parts)

    def disturbed(self, cell: Cell, controller: Controller) -> Controller:
        """A controller as it really runs.

        Args:
            cell: as the planners know it.
            controller: as it was designed.

        Returns:
            One with noisy sensors, late commands and faults; ``controller`` itself if there are none.

        Raises:
            InputError: if a fault is wrong, or the controller cannot play it.
        """
        faults, rest = self.faults(cell), self
        if any(fault != Fault() for fault in faults) and (faulty := controller.with_faults(faults)):
            controller, rest = faulty, replace(self, late_start={})
        elif any(fault.needs_a_path for fault in faults):
            raise InputError(
                f"plant.stall and plant.speed_override brake an arm along its plan, and {type(controller).__name__} "
                "follows none. See Controller.with_faults"
            )
        if self.control_delay:
            controller = controller.with_delay(self.control_delay)
        if any((self.position_noise, self.velocity_noise, self.control_delay, *rest.late_start.values())):
            return _Disturbed(cell, controller, rest)
        return controller

    def _real_arm(self, arm: Arm, generator: np.random.Generator) -> Arm:
        links = {}
        for name, link in arm.description.links.items():
            factor = self.mass_scale * generator.lognormal(0, self.mass_spread)
            links[name] = replace(link, inertia=link.inertia and link.inertia.scaled(factor))
        if self.coulomb_share and np.isinf(arm.limits.torque[1]).any():
            raise InputError(
                f"plant.coulomb_share is a share of the torque limits, and arm '{arm.name}' lacks some. Give it "
                "limits.torque, or its own coulomb and plant.friction_scale"
            )
        drag = (
            dict(zip(arm.joints, self.coulomb_share * arm.limits.torque[1], strict=True)) if self.coulomb_share else {}
        )
        joints = tuple(
            replace(
                j,
                viscous=j.viscous * self.friction_scale,
                coulomb=j.coulomb * self.friction_scale + drag.get(j.name, 0),
            )
            for j in arm.description.joints
        )
        description = replace(arm.description, links=links, joints=joints)
        if self.tool_mass:
            description = with_load(description, arm.tool, Mass(self.tool_mass).as_inertia())
        return arm.with_description(description)


class _Disturbed(Controller):
    """A late arm holds still, and then obeys its own copy of the controller, whose clock is behind."""

    def __init__(self, cell: Cell, controller: Controller, mismatch: Mismatch) -> None:
        self.cell, self.controller, self.mismatch = cell, controller, mismatch

    def reset(self, dt: float) -> None:
        self._dt, self._generator = dt, np.random.default_rng([self.mismatch.seed, 1])
        lags = [round(self.mismatch.late_start.get(arm.name, 0) / dt) for arm in self.cell.arms]
        self._lag = np.repeat(lags, [arm.dof for arm in self.cell.arms])
        shared: dict[int, object] = {id(thing): thing for thing in (self.cell, *self.cell.arms)}
        self._copies = {
            lag: copy.deepcopy(self.controller, dict(shared)) if lag > min(lags) else self.controller
            for lag in sorted(set(lags))
        }
        for controller in self._copies.values():
            controller.reset(dt)
        self._pipeline: deque[Array] = deque()
        self._holders: deque[Mapping[PartCopy, int] | None] = deque(maxlen=round(self.mismatch.control_delay / dt) + 1)
        self._start: Array | None = None

    def torques(self, t: float, state: State) -> Array:
        if self._start is None:
            self._start = state.q.copy()
            resting = self.cell.inverse_dynamics(state.q, 0 * state.v, 0 * state.v)
            self._pipeline += [resting] * round(self.mismatch.control_delay / self._dt)
        noise = self._generator.normal(size=(2, self.cell.dof))
        q, v = state.q + self.mismatch.position_noise * noise[0], state.v + self.mismatch.velocity_noise * noise[1]
        command = self.cell.inverse_dynamics(q, v, _HOLDING_RATE**2 * (self._start - q) - 2 * _HOLDING_RATE * v)
        for lag, controller in self._copies.items():
            if (step := round(t / self._dt) - lag) >= 0:
                own = np.asarray(controller.torques(step * self._dt, State(q.copy(), v.copy())), dtype=float)
                if own.shape != command.shape:
                    return own  # the loop reports it
                command = np.where(self._lag == lag, own, command)
        self._pipeline.append(command)
        return self._pipeline.popleft()

    def done(self, t: float, state: State) -> bool:
        finished = [t >= lag * self._dt and one.done(t - lag * self._dt, state) for lag, one in self._copies.items()]
        return all(finished)

    def report(self) -> Mapping[str, Any]:
        return self.controller.report()

    def charts(self) -> Sequence[Chart]:
        return self.controller.charts()

    def followed(self) -> Sequence[TimeLaw] | None:
        return self.controller.followed()

    def holders(self) -> Mapping[PartCopy, int] | None:
        """The grippers' commands are as late as the motors'."""
        self._holders.append(copy.copy(self.controller.holders()))
        return self._holders[0]
