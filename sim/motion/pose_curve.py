"""A curve of poses."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline, Slerp

from sim.arrays import Array, finite_array
from sim.errors import InputError, unknown_name
from sim.model.ik import FREE_SPIN
from sim.motion.path import JointPath, PathShape, chord_parameter

FreeAxis = Literal["z"]
METRES_PER_RADIAN = 0.05
"""What a turn of the tool counts for, where it outweighs the move."""
_ARC_STEP = 0.005
"""Radians between the knots of an arc. It is then within 10⁻¹⁰ of its radius from the circle."""
_STRAIGHT = 1e-6
"""The sine of an angle."""


class PoseCurve:
    """A curve of poses, for s from 0 to 1.

    s is chord length, except where the turn from one row to the next outweighs the move.

    Args:
        waypoints: (n, 2), (n, 3) or (n, 6) rows: x y, x y z, or x y z roll pitch yaw, in m and rad.
        shape: "spline" for the natural cubic spline, or "linear" for straight lines with a stop at each corner.
        via: with two waypoints, a point (x y, or x y z) through which a circular arc joins them. The rotation changes
            evenly along the arc.
        free: "z" if any rotation about the z axis of the poses will do.

    Raises:
        InputError: if the rows are none of those, or no arc goes through the three points.
    """

    def __init__(
        self,
        waypoints: ArrayLike,
        shape: PathShape = "spline",
        via: ArrayLike | None = None,
        free: FreeAxis | None = None,
    ) -> None:
        rows = finite_array(waypoints, "the poses", (None, None))
        if rows.shape[1] not in (2, 3, 6):
            raise InputError(f"a pose is x y, x y z, or x y z roll pitch yaw, not {rows.shape[1]} numbers")
        rotations = Rotation.from_euler("xyz", rows[:, 3:]) if rows.shape[1] == 6 else None
        if free is not None:
            rotations = _remove_spin(rotations, free)
        steps = np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1)
        if rotations is not None and len(rows) > 1:
            steps = np.maximum(steps, METRES_PER_RADIAN * (rotations[:-1].inv() * rotations[1:]).magnitude())
        kept, s = chord_parameter(rows, steps)
        self.moves, self.size = len(kept) > 1, FREE_SPIN if free else rows.shape[1]
        self.position = JointPath.interpolating(s, rows[kept, :3], shape) if via is None else _make_arc(rows, via)
        self.waypoints, self.stops = self.position.waypoints, self.position.stops
        self.rotation: Callable[..., Rotation] | None = None
        if rotations is None:
            return
        rotations = rotations[kept if self.moves else [0, 0]]
        if shape == "spline" and len(kept) > 2:
            self.rotation = RotationSpline(self.waypoints, rotations)
        else:
            self.rotation = Slerp(self.waypoints, rotations)
            spin = (rotations[1:] * rotations[:-1].inv()).as_rotvec() / np.diff(self.waypoints)[:, None]
            jolts = np.linalg.norm(np.diff(spin, axis=0), axis=1) > 1e-7
            self.stops = np.union1d(self.stops, self.waypoints[1:-1][jolts])

    def __call__(self, s: Array) -> Array:
        """The poses along it. What the waypoints leave out is zero.

        Args:
            s: (n,) from 0 to 1.

        Returns:
            (n, 4, 4) in the frame of the waypoints.
        """
        poses = np.tile(np.eye(4), (len(s), 1, 1))
        poses[:, : self.position.dof, 3] = self.position(s)
        if self.rotation is not None:
            poses[:, :3, :3] = self.rotation(s).as_matrix()
        return poses


def measure_travel(poses: Array, size: int) -> Array:
    """Return the metres from each of (n, 4, 4) poses to the next, or what the turn counts for if that is more.

    ``size`` is that of `Targets`.
    """
    distances = np.linalg.norm(np.diff(poses[:, : min(size, 3), 3], axis=0), axis=1)
    if size <= 3:
        return distances
    axes = np.diff(poses[:, :3, 2:3] if size == FREE_SPIN else poses[:, :3, :3] / np.sqrt(2), axis=0)
    return np.maximum(distances, METRES_PER_RADIAN * np.linalg.norm(axes, axis=(1, 2)))


def _remove_spin(rotations: Rotation | None, free: str) -> Rotation:
    """Keep each z axis, and reach it by the least turn from the one before. The given spins then have no effect."""
    if free != "z":
        raise InputError(f"free: {unknown_name('axis', str(free), ['z'])}")
    if rotations is None:
        raise InputError('free = "z" is for poses with roll, pitch and yaw. A point leaves every rotation free already')
    aligned = [rotations[0]]
    for axis in rotations.apply([0.0, 0.0, 1.0])[1:]:
        turn = Rotation.align_vectors([axis], [aligned[-1].apply([0.0, 0.0, 1.0])])[0]
        aligned.append(turn * aligned[-1])
    return Rotation.concatenate(aligned)


def _make_arc(rows: Array, via: ArrayLike) -> JointPath:
    """Return the positions on the circle from the first row, through ``via``, to the second."""
    if len(rows) != 2:
        raise InputError("via is for one arc, from one pose to the next. Make a step of each arc")
    size = min(rows.shape[1], 3)
    start, end = rows[:, :size]
    to_via, to_end = finite_array(via, "via", (size,)) - start, end - start
    area_squared = (to_via @ to_via) * (to_end @ to_end) - (to_via @ to_end) ** 2
    if np.linalg.norm(to_end) <= _STRAIGHT * np.linalg.norm(to_via):
        raise InputError("the arc ends where it begins, so its points fix no circle. Make a whole circle of two arcs")
    if area_squared <= _STRAIGHT**2 * (to_via @ to_via) * (to_end @ to_end):
        raise InputError(
            "via is on the straight line through the two ends, so no arc joins them. Move it, or leave it out"
        )
    sides = np.array([to_via, to_end])
    to_centre = np.linalg.solve(sides @ sides.T, (sides**2).sum(axis=1) / 2) @ sides
    radius = np.linalg.norm(to_centre)
    x = -to_centre / radius
    y = max(sides - np.outer(sides @ x, x), key=np.linalg.norm)
    y = y / np.linalg.norm(y)
    at_via, at_end = np.arctan2((sides - to_centre) @ y, (sides - to_centre) @ x) % (2 * np.pi)
    sweep = at_end if at_via < at_end else at_end - 2 * np.pi
    s = np.linspace(0, 1, int(abs(sweep) / _ARC_STEP) + 5)
    points = start + to_centre + radius * (np.outer(np.cos(sweep * s), x) + np.outer(np.sin(sweep * s), y))
    return JointPath(CubicSpline(s, points), waypoints=[0.0, 1.0])
