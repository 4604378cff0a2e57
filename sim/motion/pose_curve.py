"""A curve of poses in the world."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation, RotationSpline, Slerp

from sim.arrays import Array, finite_array
from sim.errors import InputError
from sim.motion.path import JointPath, PathShape, chord_parameter

_METRES_PER_RADIAN = 0.05


class PoseCurve:
    """A curve of poses, for s from 0 to 1.

    s is chord length, except where the turn from one row to the next outweighs the move.

    Args:
        waypoints: (n, 2), (n, 3) or (n, 6) rows in the world: x y, x y z, or x y z roll pitch yaw, in m and rad.
        shape: "spline" for the natural cubic spline, or "linear" for straight lines with a stop at each corner.

    Raises:
        InputError: if the rows are none of those.
    """

    def __init__(self, waypoints: ArrayLike, shape: PathShape = "spline") -> None:
        rows = finite_array(waypoints, "the poses", (None, None))
        if rows.shape[1] not in (2, 3, 6):
            raise InputError(f"a pose is x y, x y z, or x y z roll pitch yaw, not {rows.shape[1]} numbers")
        rotations = Rotation.from_euler("xyz", rows[:, 3:]) if rows.shape[1] == 6 else None
        steps = np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1)
        if rotations is not None and len(rows) > 1:
            steps = np.maximum(steps, _METRES_PER_RADIAN * (rotations[:-1].inv() * rotations[1:]).magnitude())
        kept, s = chord_parameter(rows, steps)
        self.moves, self.size = len(kept) > 1, rows.shape[1]
        self.position = JointPath.interpolating(s, rows[kept, :3], shape)
        self.waypoints, self.stops = self.position.knots, self.position.stops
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
            (n, 4, 4) in the world.
        """
        poses = np.tile(np.eye(4), (len(s), 1, 1))
        poses[:, : self.position.dof, 3] = self.position(s)
        if self.rotation is not None:
            poses[:, :3, :3] = self.rotation(s).as_matrix()
        return poses
