"""A rigid object that several arms hold at once.

A *wrench* is a force and then a moment. A grasp's is what its arm applies to the payload, about the grasp's origin.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array, positive
from sim.description.records import Inertia
from sim.errors import InputError
from sim.geometry.convex import Convex, convex_parts
from sim.geometry.meshes import solid_properties
from sim.geometry.poses import checked_pose
from sim.geometry.shapes import Placed, Shape
from sim.model.dynamics import GRAVITY


@dataclass(frozen=True, eq=False)
class Payload:
    """``grasps`` gives each arm's tool pose in the payload's frame, by arm name.

    Give ``mass`` or ``density``. The ``centre`` of mass and the 3 × 3 ``tensor`` about it default to those of the
    uniform solid. It never collides with the links that hold it, nor with those in ``ignore``.
    """

    shape: Shape
    grasps: Mapping[str, Array]
    mass: float | None = None
    density: float | None = None
    centre: ArrayLike | None = None
    tensor: ArrayLike | None = None
    ignore: Sequence[str] = ()

    @functools.cached_property
    def inertia(self) -> Inertia:
        if (self.mass is None) == (self.density is None):
            raise InputError("the payload needs either a mass or a density")
        volume, centre, unit_tensor = solid_properties(self.shape)
        mass = positive(volume * self.density if self.density else self.mass or 0.0, "the payload's mass")
        tensor = mass * unit_tensor if self.tensor is None else finite_array(self.tensor, "payload.inertia", (3, 3))
        least, middle, most = np.linalg.eigvalsh(tensor)
        if least <= 0 or least + middle < most * (1 - 1e-9):
            raise InputError(
                f"no real body has the payload's moments of inertia: {least:.3g}, {middle:.3g}, {most:.3g}"
            )
        return Inertia(
            mass, centre if self.centre is None else finite_array(self.centre, "payload.centre", (3,)), tensor
        )

    @functools.cached_property
    def parts(self) -> list[Convex]:
        return convex_parts([Placed(self.shape, np.eye(4))])

    def grasp(self, arm: str) -> Array:
        return checked_pose(self.grasps[arm], f"the grasp of arm '{arm}'")

    def grasp_matrix(self, arms: Sequence[str]) -> Array:
        """The paper's W, 6 × 6·arms: from the grasps' wrenches to the net wrench about the centre of mass.

        All are in the payload's own axes, where the lever arms stay still.
        """
        blocks = np.tile(np.eye(6), (len(arms), 1, 1))
        for block, arm in zip(blocks, arms, strict=True):
            block[3:, :3] = np.cross(self.grasp(arm)[:3, 3] - self.inertia.centre, np.eye(3)).T
        return np.hstack(list(blocks))

    def newton_euler(self, rotations: Array, velocity: Array, acceleration: Array) -> Array:
        """The net wrench, as the a, b and c of a·s̈ + b·ṡ² + c, each rows × 6, in the payload's axes.

        ``velocity`` is the centre's twist for ṡ = 1, and ``acceleration`` its derivative in s, in those axes too.
        """
        mass = np.zeros((6, 6))
        mass[:3, :3], mass[3:, 3:] = self.inertia.mass * np.eye(3), self.inertia.tensor
        terms = np.array([velocity @ mass, acceleration @ mass, np.zeros_like(velocity)])
        terms[1, :, 3:] += np.cross(velocity[:, 3:], terms[0, :, 3:])
        terms[2, :, :3] = self.inertia.mass * GRAVITY * rotations[:, 2]
        return terms


def turned(rotations: Array, vectors: Array) -> Array:
    """Rotates each three of a row's values by that row's matrix: twists and wrenches, for one grasp or several."""
    return (vectors.reshape(len(vectors), -1, 3) @ rotations.transpose(0, 2, 1)).reshape(vectors.shape)
