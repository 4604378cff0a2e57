"""Plays an arm's `DriveTrain` in any engine, as torques that are taken from the motors'.

Engines know only each joint's own inertia and friction. So the mutual inertia acts on the last step's accelerations.
A coupled motor's dry friction is a stiff spring that slips at its limit, and so can hold still as well as slide.
"""

import numpy as np

from sim.arrays import Array
from sim.model.drive_train import DriveTrain

_RATE = 0.5
"""Radians a step: the frequency of that spring on the rotors alone, which is well within what is stable."""


class CoupledMotors:
    """``state`` has the joints' last speeds, and then each spring's torque. It is replaced, and never changed."""

    def __init__(self, train: DriveTrain, rotor_inertia: Array, dt: float) -> None:
        self._train, self._dt = train, dt
        inertia = 1 / (train.gears**2 / np.maximum(rotor_inertia, 1e-9)).sum(axis=1)
        self._stiffness, self._damping = inertia * (_RATE / dt) ** 2, inertia * _RATE / dt
        self.reset(np.zeros(len(rotor_inertia)))

    def reset(self, v: Array) -> None:
        self.state = v, self._train.coulomb * np.sign(self._train.gears @ v)

    def compute_load(self, v: Array) -> Array:
        """Call this once in each step, with the motors' speeds at the joints."""
        train, (last_v, springs) = self._train, self.state
        speeds = train.gears @ v
        springs = np.clip(springs + self._stiffness * speeds * self._dt, -train.coulomb, train.coulomb)
        dry = np.clip(springs + self._damping * speeds, -train.coulomb, train.coulomb)
        self.state = v, springs
        return (
            train.offsets
            + train.mutual_inertia @ (v - last_v) / self._dt
            + (train.viscous * speeds + dry) @ train.gears
        )
