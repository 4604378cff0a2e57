"""Both engines keep a body in the frame of its centre of mass and principal axes. This converts to and from that."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from sim.arrays import Array
from sim.description.records import Inertia
from sim.geometry.poses import matrix_of, pose
from sim.model.cell import Cell

TRACE_INERTIA = Inertia(1e-7, np.zeros(3), 1e-10 * np.eye(3))
"""For the link of a mimic joint. An engine cannot move a joint that has no inertia, as a piston often has not."""


class Principal(NamedTuple):
    """An inertia's three principal ``moments`` in kg·m², and the 4 × 4 pose of their axes in the link."""

    moments: Array
    link_from_axes: Array


def find_principal_axes(inertia: Inertia | None) -> Principal:
    if inertia is None:
        return Principal(np.zeros(3), np.eye(4))
    moments, axes = np.linalg.eigh(inertia.tensor)
    link_from_centre = pose(inertia.centre)
    link_from_centre[:3, :3] = axes * np.sign(np.linalg.det(axes))
    return Principal(np.maximum(moments, 0.0), link_from_centre)


def convert_centre_poses(rows: Array, inertia: Inertia) -> Array:
    """Return a body's (n, 4, 4) poses, from (n, 7) positions and x y z w quaternions of its principal axes."""
    world_from_centre = matrix_of(rows[:, :3], Rotation.from_quat(rows[:, 3:7]))
    return world_from_centre @ np.linalg.inv(find_principal_axes(inertia).link_from_axes)


class BodyState(NamedTuple):
    """The (4, 4) ``pose`` of a body's principal axes, and its (3,) ``linear`` and ``angular`` velocity in the world."""

    pose: Array
    linear: Array
    angular: Array


def locate_payload(cell: Cell, q: Array, v: Array) -> BodyState:
    """Return where the payload is in the first arm's hand, at these stacked positions and speeds."""
    assert cell.payload is not None
    arm, span = cell.arms[0], cell.slices[0]
    tool, (linear, angular) = arm.link_pose(q[span]), (arm.jacobian(q[span]) @ v[span]).reshape(2, 3)
    payload_from_centre = find_principal_axes(cell.payload.inertia).link_from_axes
    centre = tool @ np.linalg.inv(cell.payload.grasp(arm.name)) @ payload_from_centre
    return BodyState(centre, linear + np.cross(angular, centre[:3, 3] - tool[:3, 3]), angular)
