"""A rigid object that several arms hold at once.

A *wrench* is a force and then a moment. A grasp's is what its arm applies to the payload, about the grasp's origin.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array, positive
from sim.description.records import GRAVITY, Inertia
from sim.errors import InputError
from sim.geometry.convex import Convex, convex_parts
from sim.geometry.mesh_sizes import warn_of_implausible_sizes
from sim.geometry.poses import check_pose
from sim.geometry.shapes import Placed, Shape
from sim.geometry.solids import solid_properties


@dataclass(frozen=True, eq=False)
class Payload:
    """A rigid object that several arms hold at once. Give it a ``mass`` or a ``density``.

    Args:
        shape: a `Box`, `Sphere`, `Cylinder` or `Mesh`, in the payload's frame.
        grasps: by arm name, the (4, 4) pose of that arm's tool in the payload's frame.
        mass: in kg.
        density: in kg/m³.
        centre: (3,) centre of mass in metres. Default: the uniform solid's.
        tensor: (3, 3) inertia about that in kg·m². Default: the uniform solid's.
        ignore: links that it may touch, as "arm/link", besides those that hold it.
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
        """Its mass, centre and tensor, with the defaults worked out.

        Raises:
            InputError: unless exactly one of mass and density is given, or if no real body has its tensor.
        """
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
        """Its convex parts, in its own frame."""
        parts = convex_parts([Placed(self.shape, np.eye(4))])
        warn_of_implausible_sizes([Placed(self.shape, np.eye(4))])
        return parts

    def grasp(self, arm: str) -> Array:
        """Where one arm holds it.

        Args:
            arm: that arm's name.

        Returns:
            (4, 4) pose of its tool in the payload's frame.

        Raises:
            InputError: if that is not a rigid pose.
        """
        return check_pose(self.grasps[arm], f"the grasp of arm '{arm}'")

    def grasp_matrix(self, arms: Sequence[str]) -> Array:
        """Cho and Jeon's W, from the grasps' stacked wrenches to the net wrench about the centre of mass.

        All are in the payload's own axes, where the lever arms stay still.

        Args:
            arms: the arms' names, in the order of their wrenches.

        Returns:
            (6, 6 × arms).
        """
        blocks = np.tile(np.eye(6), (len(arms), 1, 1))
        for block, arm in zip(blocks, arms, strict=True):
            block[3:, :3] = np.cross(self.grasp(arm)[:3, 3] - self.inertia.centre, np.eye(3)).T
        return np.hstack(list(blocks))

    def newton_euler(self, rotations: Array, velocity: Array, acceleration: Array) -> Array:
        """The net wrench that moves it along a path, as a·s̈ + b·ṡ² + c, in its own axes.

        Args:
            rotations: (rows, 3, 3) of the payload in the world.
            velocity: (rows, 6) twist of its centre for ṡ = 1, in m and rad for a unit of s.
            acceleration: (rows, 6) that twist's derivative in s.

        Returns:
            (3, rows, 6): a, b and c, each a force in N and a moment in N·m.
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
