"""Rigid-body dynamics by Pinocchio, with friction, in the user's order of joints."""

from collections.abc import Sequence

import numpy as np
import pinocchio as pin

from sim.arrays import Array

GRAVITY = 9.81
"""m/s², along the world's -z."""


def empty_model() -> pin.Model:
    model = pin.Model()
    model.gravity.linear = np.array([0, 0, -GRAVITY])
    return model


class Dynamics:
    """Pinocchio orders joints depth first, and the user may not: ``columns`` is each of its joints' place in q."""

    def __init__(self, model: pin.Model, columns: Array, rotor: Array, viscous: Array, coulomb: Array) -> None:
        self.model, self.columns = model, columns
        self.rotor, self.viscous, self.coulomb = rotor, viscous, coulomb
        model.armature = rotor[columns]
        self.data = model.createData()
        in_order = np.array_equal(columns, np.arange(len(columns)))
        self.to_model = slice(None) if in_order else columns
        self.from_model = slice(None) if in_order else np.argsort(columns)
        self._sticks = bool(coulomb.any())

    @classmethod
    def joined(cls, parts: Sequence["Dynamics"]) -> "Dynamics":
        """Several arms as one model, which takes one call instead of one each."""
        model, columns = empty_model(), []
        for part in parts:
            offset = model.njoints - 1
            columns.append(part.columns + offset)
            for index in range(1, part.model.njoints):
                parent, kind = part.model.parents[index], part.model.joints[index].extract()
                placement = part.model.jointPlacements[index]
                joint = model.addJoint(parent and parent + offset, kind, placement, str(offset + index))
                model.appendBodyToJoint(joint, part.model.inertias[index], pin.SE3.Identity())
        stacked = (np.concatenate([getattr(part, name) for part in parts]) for name in ("rotor", "viscous", "coulomb"))
        return cls(model, np.concatenate(columns), *stacked)

    def inverse(self, q: Array, v: Array, a: Array) -> Array:
        order = self.to_model
        torques = pin.rnea(self.model, self.data, q[order], v[order], a[order])[self.from_model] + self.viscous * v
        return torques + self.coulomb * np.sign(v) if self._sticks else torques

    def mass_matrix(self, q: Array) -> Array:
        matrix = np.array(pin.crba(self.model, self.data, q[self.to_model])).reshape(len(q), len(q))
        return matrix[self.from_model][:, self.from_model]
