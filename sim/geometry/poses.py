"""Poses as 4 × 4 matrices, named ``a_from_b``: they take coordinates in frame b to frame a."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from sim.arrays import Array, finite_array
from sim.errors import InputError


def pose(xyz: ArrayLike = (0, 0, 0), rpy: ArrayLike = (0, 0, 0)) -> Array:
    """A pose from a position and three angles, as in URDF.

    Args:
        xyz: (3,) in metres.
        rpy: (3,) in radians: roll, pitch and yaw, about the fixed x, y and z axes in that order.

    Returns:
        (4, 4), which takes coordinates in the posed frame to its parent.

    Raises:
        InputError: unless each is three finite numbers.
    """
    angles = finite_array(rpy, "rpy", (3,))
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles), np.sin(angles)
    matrix = np.eye(4)
    matrix[:3, :3] = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    matrix[:3, 3] = finite_array(xyz, "xyz", (3,))
    return matrix


def rpy_of(matrix: Array) -> tuple[float, float, float]:
    """Roll, pitch and yaw. Roll is taken from what yaw leaves over, which stays exact at a pitch of ±90°."""
    yaw = math.atan2(matrix[1, 0], matrix[0, 0])
    rest = pose(rpy=(0, 0, -yaw))[:3, :3] @ matrix[:3, :3]
    return math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-rest[2, 0], rest[0, 0]), yaw


def xyz_xyzw(matrix: Array) -> tuple[Array, Array]:
    """The position and quaternion of a pose, or of each in a stack."""
    return matrix[..., :3, 3], Rotation.from_matrix(matrix[..., :3, :3]).as_quat()


def matrix_of(xyz: Array, rotations: Rotation) -> Array:
    """A stack of poses."""
    matrices = np.tile(np.eye(4), (len(xyz), 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = rotations.as_matrix(), xyz
    return matrices


def check_pose(matrix: ArrayLike | None, what: str) -> Array:
    """``matrix`` if it is a rigid pose; the identity for None."""
    if matrix is None:
        return np.eye(4)
    array = finite_array(matrix, what, (4, 4))
    rotation = array[:3, :3]
    if not np.allclose(rotation.T @ rotation, np.eye(3), atol=1e-6) or np.linalg.det(rotation) < 0:
        raise InputError(f"{what} is not a rigid pose: make it with sim.pose(xyz, rpy)")
    return array


def z_along(axis: Array) -> Array:
    """A pure rotation whose z axis is the unit vector ``axis``."""
    least = np.abs(axis).argmin()
    across = (np.arange(3) == least) - axis[least] * axis
    (x, y, z), (u, v, w) = (across / np.sqrt(across @ across)).tolist(), axis.tolist()
    return np.array([[x, v * z - w * y, u, 0], [y, w * x - u * z, v, 0], [z, u * y - v * x, w, 0], [0, 0, 0, 1.0]])


def apply(a_from_b: Array, points: Array) -> Array:
    return points @ a_from_b[:3, :3].T + a_from_b[:3, 3]
