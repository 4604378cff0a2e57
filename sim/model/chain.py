"""Kinematics for compiled code. Tests hold it to Pinocchio.

A *body* is a moving joint with every link fixed to it, in a frame whose z is the joint's axis. Body i is moved by
entry i of a `JOINT` table; a table of poses has one more, the world, whose index is `WORLD`. A mimic joint has a body
too, and shares its leader's column of q, so there may be more bodies than columns.
"""

import math

import numpy as np

from sim.arrays import Array, Record
from sim.geometry.vectors import (
    Frame,
    Vector,
    add_scaled,
    cross,
    dot,
    frame,
    rotate,
    scale,
    set_row,
    subtract,
    transform,
)
from sim.jit import inline, inner

WORLD = -1
JOINT = np.dtype(
    [
        ("parent", "i8"),  # earlier in the table, or -1
        ("column", "i8"),  # its place in q
        ("gear", "f8"),  # its position for each unit of that column: 1, or a mimic's multiplier
        ("placement", "f8", (4, 3)),  # in the parent, at q = 0
        ("mass", "f8"),
        ("first_moment", "f8", 3),  # mass times its centre
        ("inertia", "f8", (3, 3)),  # about the body's origin
        ("rotor", "f8"),
        ("prismatic", "?"),
    ],
    align=True,
)


_IDENTITY = np.eye(4, 3)[None]


def new_poses(joints: Array) -> Array:
    return _IDENTITY.repeat(len(joints) + 1, axis=0)


@inline
def parent_from_body(joint: Record, q: float) -> Frame:
    x, y, z, origin = frame(joint["placement"])
    position = joint["gear"] * q
    if joint["prismatic"]:
        return Frame(x, y, z, add_scaled(origin, z, position))
    cos, sin = math.cos(position), math.sin(position)
    return Frame(add_scaled(scale(x, cos), y, sin), add_scaled(scale(y, cos), x, -sin), z, origin)


@inline
def place_body(joints: Array, body: int, q: Array, poses: Array) -> None:
    """Its parent must have been placed."""
    joint, pose = joints[body], poses[body]
    world_from_parent = frame(poses[joint["parent"]])
    x, y, z, origin = parent_from_body(joint, q[joint["column"]])
    set_row(pose, 0, rotate(world_from_parent, x))
    set_row(pose, 1, rotate(world_from_parent, y))
    set_row(pose, 2, rotate(world_from_parent, z))
    set_row(pose, 3, transform(world_from_parent, origin))


@inner
def place_bodies(joints: Array, q: Array, poses: Array) -> None:
    for body in range(len(joints)):
        place_body(joints, body, q, poses)


@inner
def add_force(joints: Array, poses: Array, body: int, point: Vector, force: Vector, torques: Array) -> None:
    """Adds Jᵀ·force to ``torques``, where J is the Jacobian of a world ``point`` on a body."""
    while body >= 0:
        joint, pose = joints[body], frame(poses[body])
        load = force if joint["prismatic"] else cross(subtract(point, pose.origin), force)
        torques[joint["column"]] += joint["gear"] * dot(pose.z, load)
        body = joint["parent"]
