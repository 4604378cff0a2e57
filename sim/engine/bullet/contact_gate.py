"""Decides at each step whether PyBullet may push bodies apart.

It takes each near shape for an endless plane, and would push on a fast arm that only passes one.
"""

import numpy as np

from sim.arrays import Array
from sim.contact.between_steps import BetweenSteps
from sim.control import State
from sim.engine.protocol import JointMechanics
from sim.model.cell import Cell
from sim.proximity import Proximity


class ContactGate:
    def __init__(self, cell: Cell, mechanics: JointMechanics, dt: float) -> None:
        self._cell, self._mechanics, self._dt = cell, mechanics, dt
        stroke = np.concatenate([np.abs(arm.sampling_range).max(axis=0) for arm in cell.arms])
        self.lookout = BetweenSteps(Proximity(cell), stroke)

    def will_touch(self, state: State, torques: Array) -> bool:
        """Whether the coming step makes a contact. The last step's move raises the question, and dynamics settle it."""
        (q, v), dynamics, dt = state, self._cell.dynamics, self._dt
        if not self.lookout.touches_next(q, v * dt):
            return False
        rotors = np.concatenate([arm.rotor_inertia for arm in self._cell.arms])
        mass_matrix = dynamics.mass_matrix(q) + np.diag(self._mechanics.armature - rotors)
        friction_elsewhere = dynamics.viscous * v + (dynamics.coulomb - self._mechanics.coulomb) * np.sign(v)
        friction_elsewhere += dynamics.drive_train.compute_torques(v, 0 * v)
        mass_matrix -= dynamics.drive_train.mutual_inertia
        acceleration = np.linalg.solve(mass_matrix, torques - dynamics.inverse(q, v, 0 * v) + friction_elsewhere)
        return self.lookout.touches_along(q, (v + acceleration * dt) * dt)
