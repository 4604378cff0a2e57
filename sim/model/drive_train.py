"""Torques of a calibrated arm that belong to no single joint's rotor or friction: offsets, and coupled motors.

A coupled motor turns at the speed w·v, where w has an entry for each joint that it serves. So it adds

    w·(inertia·w·a + viscous·w·v + coulomb·sign(w·v))

to the torques. The diagonal part of its inertia is counted among the joints' rotor inertias, and not here.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sim.arrays import Array
from sim.description.records import Description


class DriveTrain(NamedTuple):
    """Shapes: ``offsets`` (joints,), ``gears`` (motors, joints), ``mutual_inertia`` (joints, joints).

    The other fields are (motors,).
    """

    offsets: Array
    gears: Array
    mutual_inertia: Array
    viscous: Array
    coulomb: Array

    @classmethod
    def of(cls, description: Description, joints: Sequence[str]) -> "DriveTrain":
        offsets = {joint.name: joint.torque_offset for joint in description.joints}
        motors = description.coupled_motors
        gears = np.reshape([[motor.gears.get(name, 0.0) for name in joints] for motor in motors], (-1, len(joints)))
        inertia, viscous, coulomb = np.reshape([motor[1:] for motor in motors], (-1, 3)).T
        whole = gears.T @ (inertia[:, None] * gears)
        return cls(
            np.array([offsets[name] for name in joints]), gears, whole - np.diag(whole.diagonal()), viscous, coulomb
        )

    @classmethod
    def join(cls, parts: Sequence["DriveTrain"]) -> "DriveTrain":
        return cls(*(np.concatenate(own) if own[0].ndim == 1 else block_diag(*own) for own in zip(*parts, strict=True)))

    @property
    def is_empty(self) -> bool:
        return not (len(self.gears) or self.offsets.any())

    def compute_friction(self, v: Array) -> Array:
        """For one row of joint speeds, or many."""
        speeds = v @ self.gears.T
        return (self.viscous * speeds + self.coulomb * np.sign(speeds)) @ self.gears

    def compute_torques(self, v: Array, a: Array) -> Array:
        return self.offsets + a @ self.mutual_inertia + self.compute_friction(v)
