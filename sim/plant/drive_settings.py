"""What a user says of an arm's drives, and what the preset "typical" assumes. docs/plant.md gives the reasons."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array
from sim.errors import InputError
from sim.model.arm import Arm


@dataclass(frozen=True)
class Drive:
    """What lies between an arm's commands and its links: a scenario's ``[plant.drive.ARM]`` keys.

    Each is one number, or one for each joint, and is measured at the joint. For a slide, read m for rad and N for N·m.
    One that is None is the preset's.

    Args:
        stiffness: of the gear between the motor and the link, in N·m/rad. Infinity is rigid.
        damping: of that gear, in N·m·s/rad.
        backlash: its whole play, in rad.
        torque_lag: the time constant of the current loop, in seconds.
        encoder_step: of the motor's encoder, in rad.
    """

    stiffness: ArrayLike | None = None
    damping: ArrayLike | None = None
    backlash: ArrayLike | None = None
    torque_lag: ArrayLike | None = None
    encoder_step: ArrayLike | None = None


class DriveValues(NamedTuple):
    """A `Drive`, with (joints,) of each."""

    stiffness: Array
    damping: Array
    backlash: Array
    torque_lag: Array
    encoder_step: Array


class TypicalPlant(NamedTuple):
    """All of these are assumptions. A pair is for a turning joint in rad, and for a slide in m."""

    wind_up: tuple[float, float] = (3e-3, 5e-4)
    """How far a gear twists at the joint's torque limit."""
    damping_ratio: float = 0.05
    """Of a link that swings on its gear while the motor is held."""
    backlash: tuple[float, float] = (3e-4, 5e-5)
    torque_lag: float = 1e-3
    """Seconds."""
    encoder_step: tuple[float, float] = (4e-6, 1e-6)
    friction_share: float = 0.03
    """Of a joint's working torque: dry friction that the model does not have."""
    mass_spread: float = 0.05
    """The deviation of the logarithm of each link's mass."""
    run_up: float = 0.1
    """Seconds in which a joint's working torque brings it to full speed."""


TYPICAL = TypicalPlant()
_POSES = 48


def sample_mass_matrices(arm: Arm) -> Array:
    """Return (poses, joints, joints), at the same random poses every time."""
    return np.array([arm.dynamics.mass_matrix(q) for q in arm.random_positions(np.random.default_rng(0), _POSES)])


def estimate_working_torques(arm: Arm) -> Array:
    """Return (joints,): what each needs to hold the arm and to speed it up briskly, or else its limit if less."""
    rest, poses = np.zeros(arm.dof), arm.random_positions(np.random.default_rng(0), _POSES)
    gravity = np.abs([arm.dynamics.inverse(q, rest, rest) for q in poses]).max(axis=0)
    acceleration = np.minimum(arm.limits.velocity[1] / TYPICAL.run_up, arm.limits.acceleration[1])
    inertia = sample_mass_matrices(arm).diagonal(axis1=1, axis2=2).max(axis=0)
    return np.minimum(gravity + inertia * acceleration, arm.limits.torque[1])


def resolve_drive(arm: Arm, drive: Drive, is_typical: bool) -> DriveValues:
    """Fill in from the preset whatever a ``drive`` leaves out."""
    given = {
        field.name: _check_values(arm, field.name, values)
        for field in fields(drive)
        if (values := getattr(drive, field.name)) is not None
    }
    if not is_typical:
        return DriveValues(np.full(arm.dof, np.inf), *np.zeros((4, arm.dof)))._replace(**given)

    def choose_by_kind(pair: tuple[float, float]) -> Array:
        return np.where(arm.prismatic, pair[1], pair[0])

    working = estimate_working_torques(arm)
    # With no limit to go by, a light wrist must still be stiff enough to carry a part.
    rated = np.where(np.isfinite(arm.limits.torque[1]), arm.limits.torque[1], np.maximum(working, 0.1 * working.max()))
    stiffness = given.get("stiffness", rated / choose_by_kind(TYPICAL.wind_up))
    inertia = sample_mass_matrices(arm).diagonal(axis1=1, axis2=2).mean(axis=0) - arm.rotor_inertia
    damping = 2 * TYPICAL.damping_ratio * np.sqrt(np.where(np.isinf(stiffness), 0.0, stiffness) * inertia.clip(min=0))
    lag = np.full(arm.dof, TYPICAL.torque_lag)
    typical = DriveValues(
        stiffness, damping, choose_by_kind(TYPICAL.backlash), lag, choose_by_kind(TYPICAL.encoder_step)
    )
    return typical._replace(**given)


def _check_values(arm: Arm, key: str, given: ArrayLike) -> Array:
    place = f"plant.drive.{arm.name}.{key}"
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{place} must be a number, or a list of one for each joint") from None
    if values.shape not in ((), (arm.dof,)):
        raise InputError(f"{place} has {values.size} values, but there are {arm.dof} joints: {', '.join(arm.joints)}")
    if key == "stiffness" and not (values > 0).all():
        raise InputError(f"{place} must be above 0. A rigid joint's is inf")
    if key != "stiffness" and not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{place} must be finite, and 0 or more")
    return np.broadcast_to(values, arm.dof).copy()
