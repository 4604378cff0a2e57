"""Rigid-body dynamics by Pinocchio, with friction, in the user's order of joints."""

from collections.abc import Sequence

import numpy as np
import pinocchio as pin
from scipy.linalg import block_diag

from sim.arrays import Array
from sim.description.records import GRAVITY
from sim.model.drive_train import DriveTrain


def empty_model() -> pin.Model:
    model = pin.Model()
    model.gravity.linear = np.array([0, 0, -GRAVITY])
    return model


class Dynamics:
    """Pinocchio has a joint for each body, depth first. The user's q may be in another order, and has no mimic joints.

    ``coupling`` is the bodies × joints matrix G with q_model = G·q, so that τ = Gᵀ·τ_model. The model's armature holds
    the rotors.
    """

    def __init__(
        self, model: pin.Model, coupling: Array, viscous: Array, coulomb: Array, drive_train: DriveTrain
    ) -> None:
        self.drive_train, self._has_drive_train = drive_train, not drive_train.is_empty
        self.model, self.coupling, self.viscous, self.coulomb = model, coupling, viscous, coulomb
        self.data = model.createData()
        self._same_joints = np.array_equal(coupling, np.eye(len(coupling)))
        self._sticks = bool(coulomb.any())

    @classmethod
    def joined(cls, parts: Sequence["Dynamics"]) -> "Dynamics":
        """Several arms as one model, which takes one call instead of one each."""
        model = empty_model()
        for part in parts:
            offset = model.njoints - 1
            for index in range(1, part.model.njoints):
                parent, kind = part.model.parents[index], part.model.joints[index].extract()
                placement = part.model.jointPlacements[index]
                joint = model.addJoint(parent and parent + offset, kind, placement, str(offset + index))
                model.appendBodyToJoint(joint, part.model.inertias[index], pin.SE3.Identity())
        model.armature = np.concatenate([part.model.armature for part in parts])
        viscous, coulomb = (np.concatenate([getattr(part, kind) for part in parts]) for kind in ("viscous", "coulomb"))
        train = DriveTrain.join([part.drive_train for part in parts])
        return cls(model, block_diag(*(part.coupling for part in parts)), viscous, coulomb, train)

    def in_model(self, q: Array) -> Array:
        """Positions, speeds or accelerations for the model's joints."""
        return q if self._same_joints else self.coupling @ q

    def inverse(self, q: Array, v: Array, a: Array) -> Array:
        if self._same_joints:
            rigid = pin.rnea(self.model, self.data, q, v, a)
        else:
            rigid = pin.rnea(self.model, self.data, *map(self.in_model, (q, v, a))) @ self.coupling
        torques = rigid + self.viscous * v
        if self._has_drive_train:
            torques += self.drive_train.compute_torques(v, a)
        return torques + self.coulomb * np.sign(v) if self._sticks else torques

    def compute_friction(self, v: Array) -> Array:
        """For one row of speeds, or many."""
        return self.viscous * v + self.coulomb * np.sign(v) + self.drive_train.compute_friction(v)

    def mass_matrix(self, q: Array) -> Array:
        matrix = np.array(pin.crba(self.model, self.data, self.in_model(q)), ndmin=2)
        matrix = matrix if self._same_joints else self.coupling.T @ matrix @ self.coupling
        return matrix + self.drive_train.mutual_inertia if self._has_drive_train else matrix
