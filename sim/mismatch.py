"""Ways in which the plant differs from the model that the planners see."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sim.arrays import Array
from sim.control import Controller, DelayLine, Fault, Stall, State
from sim.description.amend import with_load
from sim.errors import InputError, note, unknown_name
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.loading import Mass
from sim.model.workpiece import PartCopy
from sim.plant.drive_settings import TYPICAL, Drive, DriveValues, estimate_working_torques, resolve_drive
from sim.plant.fault_wrappers import ControllerWrapper, LateStarter, ProtectiveStopper
from sim.plant.sensors import Sensors

PRESETS = ("ideal", "typical")


class _PresetsOwn(float):
    """A default of 0 that can be told from a 0 that was given."""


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
        preset: "ideal"; or "typical", which assumes drives, friction and errors of mass for every arm. Whatever else is
            given replaces the preset's: ``mass_spread`` its errors, and ``coulomb_share`` its friction.
        drive: by arm name, a `Drive`.
    """

    seed: int = 0
    mass_scale: float = 1.0
    mass_spread: float = _PresetsOwn()
    payload_scale: float = 1.0
    tool_mass: float = 0.0
    friction_scale: float = 1.0
    coulomb_share: float = _PresetsOwn()
    position_noise: float = 0.0
    velocity_noise: float = 0.0
    control_delay: float = 0.0
    late_start: Mapping[str, float] = field(default_factory=dict)
    stall: Mapping[str, Stall] = field(default_factory=dict)
    speed_override: Mapping[str, float] = field(default_factory=dict)
    preset: str = "ideal"
    drive: Mapping[str, Drive] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.preset not in PRESETS:
            raise InputError(f"plant.preset: {unknown_name('preset', self.preset, PRESETS)}")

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
        differs = self.mass_spread or self.tool_mass or self.coulomb_share or self.preset != "ideal"
        if all(scale == 1 for scale in scales) and not differs:
            return cell
        generator, payload = np.random.default_rng([self.seed, 0]), cell.payload
        if payload is not None:
            real = payload.inertia.scaled(self.payload_scale)
            payload = replace(payload, mass=real.mass, density=None, centre=real.centre, tensor=real.tensor)
        parts = [replace(part, mass=part.mass * self.payload_scale) for part in cell.workpieces]
        return cell.with_dynamics([self._build_real_arm(arm, generator) for arm in cell.arms], payload, parts)

    def resolve_drives(self, cell: Cell) -> list[DriveValues]:
        """Work out every joint's drive.

        Args:
            cell: as the planners know it.

        Returns:
            For each arm, the values of a `Drive` for each of its joints.

        Raises:
            InputError: if an arm is named that the cell lacks, or a value is wrong.
        """
        names = [arm.name for arm in cell.arms]
        for name in self.drive.keys() - set(names):
            raise InputError(f"plant.drive: {unknown_name('arm', name, names)}")
        drives = {name: Drive(**one) if isinstance(one, Mapping) else one for name, one in self.drive.items()}
        return [resolve_drive(arm, drives.get(arm.name, Drive()), self.preset == "typical") for arm in cell.arms]

    def disturbed(self, cell: Cell, controller: Controller) -> Controller:
        """A controller as it really runs, for a plant that adds no noise or delay of its own.

        Args:
            cell: as the planners know it.
            controller: as it was designed.

        Returns:
            One with noisy sensors, late commands and faults; ``controller`` itself if there are none.

        Raises:
            InputError: if a fault is wrong, or the controller cannot play it.
        """
        controller = prepare_controller(cell, controller, self)
        if self.position_noise or self.velocity_noise or self.control_delay:
            return _NoisyAndDelayed(cell, controller, self)
        return controller

    def _build_real_arm(self, arm: Arm, generator: np.random.Generator) -> Arm:
        links, is_typical = {}, self.preset == "typical"
        spread = TYPICAL.mass_spread if is_typical and isinstance(self.mass_spread, _PresetsOwn) else self.mass_spread
        for name, link in arm.description.links.items():
            factor = self.mass_scale * generator.lognormal(0, spread)
            links[name] = replace(link, inertia=link.inertia and link.inertia.scaled(factor))
        if self.coulomb_share and np.isinf(arm.limits.torque[1]).any():
            raise InputError(
                f"plant.coulomb_share is a share of the torque limits, and arm '{arm.name}' lacks some. Give it "
                "limits.torque, or its own coulomb and plant.friction_scale"
            )
        drag = (
            dict(zip(arm.joints, self.coulomb_share * arm.limits.torque[1], strict=True)) if self.coulomb_share else {}
        )
        if is_typical and isinstance(self.coulomb_share, _PresetsOwn):
            drag = dict(zip(arm.joints, TYPICAL.friction_share * estimate_working_torques(arm), strict=True))
        joints = tuple(
            replace(
                j,
                viscous=j.viscous * self.friction_scale,
                coulomb=j.coulomb * self.friction_scale + drag.get(j.name, 0),
            )
            for j in arm.description.joints
        )
        motors = tuple(
            one._replace(viscous=one.viscous * self.friction_scale, coulomb=one.coulomb * self.friction_scale)
            for one in arm.description.coupled_motors
        )
        description = replace(arm.description, links=links, joints=joints, coupled_motors=motors)
        if self.tool_mass:
            description = with_load(description, arm.tool, Mass(self.tool_mass).as_inertia())
        real = arm.with_description(description)
        real.link_parts = {name: arm.link_parts.get(name, []) for name in description.links}  # spares finding them
        return real


def prepare_controller(cell: Cell, controller: Controller, mismatch: Mismatch) -> Controller:
    """Return a controller that plays the faults, and that knows of the control delay."""
    faults = mismatch.faults(cell)
    if any(fault != Fault() for fault in faults) and (faulty := controller.with_faults(faults)):
        controller, faults = faulty, []
    elif any(fault.speed_override != 1 for fault in faults):
        raise InputError(describe_unplayable_faults(controller, "plant.speed_override slows"))
    elif any(fault.stall for fault in faults):
        note(f"{type(controller).__name__} plays no stalls itself, so a stalled arm brakes on a straight line")
    if mismatch.control_delay:
        controller = controller.with_delay(mismatch.control_delay)
    if any(late_starts := [fault.late_start for fault in faults]):
        controller = LateStarter(cell, controller, late_starts)
    stalls = [fault.stall for fault in faults]
    return ProtectiveStopper(cell, controller, stalls) if any(stalls) else controller


def describe_unplayable_faults(controller: Controller, keys_and_verb: str) -> str:
    return (
        f"{keys_and_verb} an arm along its plan, and {type(controller).__name__} cannot do that. Give it a "
        "with_faults method, or leave that fault out"
    )


class _NoisyAndDelayed(ControllerWrapper):
    def __init__(self, cell: Cell, controller: Controller, mismatch: Mismatch) -> None:
        self.cell, self.controller, self._mismatch = cell, controller, mismatch

    def reset(self, dt: float) -> None:
        self.controller.reset(dt)
        mismatch, self._steps = self._mismatch, round(self._mismatch.control_delay / dt)
        self._sensors = Sensors(
            np.zeros(self.cell.dof), mismatch.position_noise, mismatch.velocity_noise, mismatch.seed, dt
        )
        self._commands: DelayLine[Array] | None = None
        self._grips: DelayLine[Mapping[PartCopy, int] | None] | None = None

    def torques(self, t: float, state: State) -> Array:
        if self._commands is None:
            self._commands = DelayLine(self._steps, self.cell.inverse_dynamics(state.q, 0 * state.v, 0 * state.v))
        return self._commands.pass_on(np.array(self.controller.torques(t, self._sensors.measure(state)), dtype=float))

    def holders(self) -> Mapping[PartCopy, int] | None:
        holders = copy.copy(self.controller.holders())
        self._grips = self._grips or DelayLine(self._steps, holders)
        return self._grips.pass_on(holders)
