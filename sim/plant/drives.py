"""The drives: from a torque command, through a motor and a gear, to the torque on a link.

A flexible joint has a motor of inertia J at θ, which is integrated here, and a link at q, which the engine integrates.
The gear passes on τ_gear = k·(θ − q) + c·(θ̇ − q̇), with a dead zone for backlash.

Taking part of that torque at the end of the step keeps a stiff gear stable. It is the same as a *coupling inertia* m
between the motor and the link, which resists θ̈ − q̈. Eliminating θ̈ from the two equations of motion leaves

    the link:   the engine's own dynamics, with the armature m·J/(J + m), under τ_gear + m/(J + m)·(τ_motor − τ_gear)
    the motor:  θ̈ = (τ_motor − τ_gear + m·q̈)/(J + m), once the engine has given q̈

So the method is implicit without a model of what the link carries or touches. A very stiff gear becomes a rigid one.
"""

import math
from collections.abc import Sequence

import numpy as np

from sim.arrays import Array, Record
from sim.control import State
from sim.engine.protocol import JointMechanics
from sim.errors import listed, note, warn
from sim.jit import inline, kernel
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.motors import Motors
from sim.plant.coupled_motors import CoupledMotors
from sim.plant.drive_settings import DriveValues, sample_mass_matrices

_MOTOR_SHARE = 0.5
"""Of a joint's greatest inertia: the coupling inertia that stands for a rotor which the model does not give."""

DRIVE = np.dtype(
    [
        ("is_flexible", "?"),
        ("stiffness", "f8"),
        ("damping", "f8"),
        ("half_play", "f8"),
        ("viscous", "f8"),
        ("coulomb", "f8"),
        ("rotor", "f8"),  # J
        ("coupling", "f8"),  # m
        ("link", "f8"),  # the least inertia that the link can show
        ("lag_decay", "f8"),  # the share of a torque error that is left after one step
        ("lag_mean", "f8"),  # and the mean of that share during the step
        # The rest is state.
        ("torque", "f8"),  # the current loop's output, or NaN before the first command
        ("q", "f8"),  # θ
        ("v", "f8"),
        ("a", "f8"),
        ("net", "f8"),  # τ_motor − τ_gear in this step, after friction
        ("load", "f8"),  # what accelerated the motor in the last step
        ("link_v", "f8"),
    ],
    align=True,
)


class Drives:
    """All the drives of a ``cell`` as it really is, with ``values`` for each arm.

    Attributes:
        mechanics: what the engine must add to each joint.
        flexible: the columns of the joints whose motor and link can differ.
        table: a `DRIVE` for each joint.
    """

    def __init__(self, cell: Cell, values: Sequence[DriveValues], dt: float) -> None:
        self._cell, self._dt, self._motors = cell, dt, Motors(cell)
        each = [_tabulate_drives(arm, own, dt) for arm, own in zip(cell.arms, values, strict=True)]
        self.table = table = np.concatenate(each, dtype=DRIVE)
        self.flexible: list[int] = np.flatnonzero(table["is_flexible"]).tolist()
        self._is_ideal = not (self.flexible or table["lag_mean"].any())
        rotor, coupling, is_flexible = table["rotor"], table["coupling"], table["is_flexible"]
        armature = np.divide(coupling * rotor, coupling + rotor, out=rotor.copy(), where=is_flexible)
        self.mechanics = JointMechanics(armature, np.where(is_flexible, 0.0, table["coulomb"]))
        train = cell.dynamics.drive_train
        self._coupled = None if train.is_empty else CoupledMotors(train, rotor, dt)

    def snapshot(self) -> tuple:
        return self.table.copy(), self._coupled and self._coupled.state

    def restore(self, snapshot: tuple) -> None:
        self.table[:], state = snapshot
        if self._coupled:
            self._coupled.state = state

    def reset(self, links: State) -> State:
        """Wind each gear up by just enough to hold its link against gravity, and return the motors' state."""
        if self._coupled:
            self._coupled.reset(links.v)
        if self._is_ideal:
            return links
        table, rest = self.table, np.zeros(self._cell.dof)
        gravity = self._cell.dynamics.inverse(links.q, rest, rest) - self._cell.dynamics.drive_train.offsets
        gravity *= table["is_flexible"]
        table["q"] = links.q + gravity / table["stiffness"] + np.sign(gravity.round(9)) * table["half_play"]
        table["v"] = table["link_v"] = links.v
        table["torque"], table["a"], table["load"] = np.nan, 0.0, 0.0
        return State(table["q"].copy(), table["v"].copy())

    def transmit(self, command: Array, links: State, motors: State) -> tuple[Array, Array]:
        """Return the torques that the motors deliver in the coming step, and those for the engine to apply."""
        delivered = self._motors.saturate(command, motors.v)
        if self._coupled is None:
            return self._pass_through_gears(delivered, links)
        load = self._coupled.compute_load(motors.v)
        rest, applied = self._pass_through_gears(delivered - load, links)
        return rest + load, applied

    def _pass_through_gears(self, delivered: Array, links: State) -> tuple[Array, Array]:
        if self._is_ideal:
            return delivered, delivered - self._cell.dynamics.viscous * links.v
        applied = np.empty(len(delivered))
        _transmit(self.table, links.q, links.v, self._dt, delivered, applied)
        return delivered, applied

    def advance(self, links: State) -> State:
        """Return the motors' state after the step that brought the ``links`` there."""
        if self._is_ideal:
            return links
        motors = State(links.q.copy(), links.v.copy())
        _advance_motors(self.table, self._dt, motors.q, motors.v)
        return motors


def _tabulate_drives(arm: Arm, values: DriveValues, dt: float) -> Array:
    table = np.zeros(arm.dof, DRIVE)
    table["is_flexible"] = np.isfinite(values.stiffness) | (values.backlash > 0)
    table["stiffness"], table["damping"], table["half_play"] = values.stiffness, values.damping, values.backlash / 2
    table["viscous"], table["coulomb"] = arm.viscous, arm.coulomb
    table["rotor"] = arm.rotor_inertia + arm.step_inertia(dt)
    lags = values.torque_lag > 0
    table["lag_decay"][lags] = np.exp(-dt / values.torque_lag[lags])
    table["lag_mean"] = (1 - table["lag_decay"]) * values.torque_lag / dt
    if idle := _name_joints(arm, (values.damping > 0) & ~table["is_flexible"]):
        warn(f"plant.drive.{arm.name}.damping has no effect on {idle}, for want of a stiffness")
    if table["is_flexible"].any():
        _choose_coupling_inertias(arm, table, dt)
    return table


def _choose_coupling_inertias(arm: Arm, table: Array, dt: float) -> None:
    """Use as little as keeps every gear's frequency under one radian a step, so that a soft gear is exact."""
    is_flexible, masses = table["is_flexible"], sample_mass_matrices(arm)
    has_no_rotor = is_flexible & (arm.rotor_inertia == 0)
    stand_in = _MOTOR_SHARE * masses.diagonal(axis1=1, axis2=2).max(axis=0) * has_no_rotor
    if has_no_rotor.any():
        note(
            f"arm '{arm.name}' has no rotor_inertia for {_name_joints(arm, has_no_rotor)}, so its flexible drives take "
            "the motors to be part of the links' inertias. That is an assumption: give rotor_inertia to replace it"
        )

    # Play needs a gear that one step resolves, or else the coupling inertia would bridge the gap.
    stiffest = np.where(table["half_play"] > 0, 4 * (table["rotor"] + stand_in) / dt**2, np.inf)
    stiffest = np.where(has_no_rotor & np.isfinite(table["stiffness"]), np.inf, stiffest)
    if softened := _name_joints(arm, table["stiffness"] > stiffest):
        values = ", ".join(f"{value:.3g}" for value in stiffest[table["stiffness"] > stiffest])
        note(
            f"arm '{arm.name}': beyond their backlash, {softened} have the most stiffness that sim.dt allows: {values}"
        )
    table["stiffness"] = np.minimum(table["stiffness"], stiffest)

    of_motors = np.diag(arm.rotor_inertia * is_flexible) + arm.dynamics.drive_train.mutual_inertia
    table["link"] = _bound_link_inertias(masses - of_motors)
    resolved = np.maximum(table["link"] * table["rotor"] / (table["link"] + table["rotor"]), stand_in)
    unresolved = np.where(is_flexible, table["stiffness"] * dt**2 - resolved, 0.0).clip(min=0)
    table["damping"] += unresolved / dt  # a vibration that the step cannot resolve should die out
    table["coupling"] = stand_in + unresolved + table["damping"] * dt / 2


def _bound_link_inertias(masses: Array) -> Array:
    """Return a diagonal that is less than each of (poses, joints, joints) mass matrices."""
    mobility = np.linalg.inv(masses + 1e-12 * np.eye(masses.shape[1]))
    scale = np.sqrt(mobility.diagonal(axis1=1, axis2=2))
    coupling = np.linalg.eigvalsh(mobility / scale[:, :, None] / scale[:, None, :])[:, -1:]
    return (1 / (coupling * scale**2)).min(axis=0)


def _name_joints(arm: Arm, chosen: Array) -> str:
    return listed([arm.joints[joint] for joint in np.flatnonzero(chosen)])


@inline
def _compute_gear_torque(drive: Record, q: float, v: float) -> float:
    twist = drive["q"] - q
    beyond_play = twist - min(max(twist, -drive["half_play"]), drive["half_play"])
    torque = drive["stiffness"] * beyond_play + drive["damping"] * (drive["v"] - v)
    # Teeth that are apart pass nothing on, and teeth that touch cannot pull.
    return 0.0 if drive["half_play"] > 0.0 and torque * beyond_play <= 0.0 else torque


@inline
def _compute_dry_friction(drive: Record, motor: float, gear: float, dt: float) -> float:
    """Return what would stop the motor in this step, as far as its bound allows. So a motor can stick."""
    link_share = drive["link"] / (drive["link"] + drive["coupling"])
    inertia, load = drive["rotor"] + drive["coupling"] * link_share, motor - gear * link_share
    needed = drive["load"] - inertia * (drive["a"] + drive["v"] / dt) - load
    friction = min(max(needed, -drive["coulomb"]), drive["coulomb"])
    drive["load"] = load + friction
    return friction


@kernel
def _transmit(table: Array, q: Array, v: Array, dt: float, delivered: Array, applied: Array) -> None:
    """``delivered`` comes in as the saturated command, and goes out as its mean in the step, after the lag."""
    for joint in range(len(table)):
        drive, wanted = table[joint], delivered[joint]
        error = 0.0 if math.isnan(drive["torque"]) else drive["torque"] - wanted
        delivered[joint], drive["torque"] = wanted + drive["lag_mean"] * error, wanted + drive["lag_decay"] * error
        if not drive["is_flexible"]:
            applied[joint] = delivered[joint] - drive["viscous"] * v[joint]
            continue
        gear, motor = _compute_gear_torque(drive, q[joint], v[joint]), delivered[joint] - drive["viscous"] * drive["v"]
        drive["net"] = motor + _compute_dry_friction(drive, motor, gear, dt) - gear
        applied[joint] = gear + drive["net"] * drive["coupling"] / (drive["coupling"] + drive["rotor"])


@kernel
def _advance_motors(table: Array, dt: float, q: Array, v: Array) -> None:
    """``q`` and ``v`` come in as the links' after the step, and go out as the motors'."""
    for joint in range(len(table)):
        drive = table[joint]
        if drive["is_flexible"]:
            link_a = (v[joint] - drive["link_v"]) / dt
            drive["a"] = (drive["net"] + drive["coupling"] * link_a) / (drive["rotor"] + drive["coupling"])
            drive["link_v"] = v[joint]
            drive["v"] += drive["a"] * dt
            drive["q"] += drive["v"] * dt
            q[joint], v[joint] = drive["q"], drive["v"]
