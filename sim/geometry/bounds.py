"""Bounding elliptic cylinders: the first stage of Lee and Won's distance."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Array
from sim.geometry.poses import apply, z_along


@dataclass(frozen=True, eq=False)
class EllipticCylinder:
    """``axis`` is a unit vector; ``major`` and ``minor`` are the section's semi-axes, as vectors."""

    centre: Array
    axis: Array
    half_length: float
    major: Array
    minor: Array

    @classmethod
    def between(cls, start: Array, end: Array, radius: float) -> "EllipticCylinder":
        length = float(np.linalg.norm(end - start))
        x, y, axis = z_along((end - start) / length)[:3, :3].T
        return cls((start + end) / 2, axis, length / 2, radius * x, radius * y)

    def moved(self, new_from_old: Array) -> "EllipticCylinder":
        rotation, centre = new_from_old[:3, :3], apply(new_from_old, self.centre)
        return EllipticCylinder(
            centre, rotation @ self.axis, self.half_length, rotation @ self.major, rotation @ self.minor
        )


def bounding_cylinder(points: Array) -> EllipticCylinder:
    """A tight cylinder round ``points``, along one of their frame's axes or their principal axes.

    Its section has the proportions of the bounding rectangle, grown until it holds every point. For a box that is
    the paper's least ellipse, √2 times the half-sides; for a round link it is the link's own circle.
    """
    principal = np.linalg.svd(points - points.mean(axis=0), full_matrices=len(points) < 3).Vh
    candidates = [_along(points, np.roll(axes, k, axis=0)) for axes in (np.eye(3), principal) for k in range(3)]
    return min(candidates, key=_bulk)


def _along(points: Array, axes: Array) -> EllipticCylinder:
    local = points @ axes.T
    middle, half = (local.max(axis=0) + local.min(axis=0)) / 2, np.ptp(local, axis=0) / 2
    sides = np.maximum(half[1:], 1e-12)
    a, b = sides * np.linalg.norm((local - middle)[:, 1:] / sides, axis=1).max()
    major, minor = (a * axes[1], b * axes[2]) if a >= b else (b * axes[2], a * axes[1])
    return EllipticCylinder(middle @ axes, axes[0], float(half[0]), major, minor)


def _bulk(cylinder: EllipticCylinder) -> float:
    """Volume with a margin all round, which tells flat shapes apart and favours a box's long axis."""
    a, b = np.linalg.norm([cylinder.major, cylinder.minor], axis=1).tolist()
    margin = 0.2 * max(a, cylinder.half_length)
    return float((a + margin) * (b + margin) * (cylinder.half_length + 0.5 * margin))
