"""An arm's rigid-body dynamics along a path, as τ = a·s̈ + b·ṡ² + c.

One Newton-Euler recursion gives all three terms, because the body velocities for ṡ = 1 are also the accelerations
for s̈ = 1. Tests hold it to Pinocchio, which would need three calls from Python for each point.
"""

from typing import NamedTuple

import numpy as np

from sim.arrays import Array, Record
from sim.description.records import GRAVITY
from sim.geometry.vectors import (
    Frame,
    Vector,
    add,
    add_scaled,
    cross,
    dot,
    frame,
    rotate,
    row,
    scale,
    set_row,
    subtract,
    unrotate,
    vector,
)
from sim.jit import inline, kernel
from sim.model.arm import Arm
from sim.model.chain import parent_from_body

# Where a body's things stand in its rows of the scratch table: its frame takes four, and each spatial vector two.
_VELOCITY, _ACCELERATION, _UP, _FORCES, _ROWS = 4, 6, 9, 10, 16


class Spatial(NamedTuple):
    """A motion or a force, at a body's origin and in its axes."""

    angular: Vector
    linear: Vector


class PathDynamics(NamedTuple):
    """``terms`` are a, b and c, as 3 × rows × joints. The tool's squared speed, one a row, is at ṡ = 1."""

    terms: Array
    squared_tool_speed: Array


def path_dynamics(arm: Arm, q: Array, tangent: Array, curvature: Array) -> PathDynamics:
    """From rows × joints of q, dq/ds and d²q/ds²."""
    terms, tool_speed = np.zeros((3, *q.shape)), np.empty(len(q))
    tool = arm.mounts[arm.tool]
    scratch = np.zeros((len(arm.chain) + 1, _ROWS, 3))
    scratch[-1, _UP, 2] = GRAVITY  # gravity is the world accelerating upwards
    q, tangent, curvature = (np.ascontiguousarray(rows) for rows in (q, tangent, curvature))
    _recurse(arm.chain, q, tangent, curvature, tool.body, tool.body_from_link[:3, 3].copy(), scratch, terms, tool_speed)
    if not (train := arm.dynamics.drive_train).is_empty:
        terms += [
            tangent @ train.mutual_inertia,
            curvature @ train.mutual_inertia,
            np.broadcast_to(train.offsets, q.shape),
        ]
    return PathDynamics(terms, tool_speed)


def compute_frictionless_torques(arm: Arm, q: Array, v: Array, a: Array) -> Array:
    """Return rows × joints of torques in N·m or N, from rows × joints of the motion in SI."""
    _, inertial, gravity = path_dynamics(arm, q, v, a).terms
    return inertial + gravity


def compute_torques(arm: Arm, q: Array, v: Array, a: Array) -> Array:
    """The same with friction: `Arm.inverse_dynamics` for many rows at once."""
    return compute_frictionless_torques(arm, q, v, a) + arm.dynamics.compute_friction(v)


@inline
def _load(table: Array, index: int) -> Spatial:
    return Spatial(row(table, index), row(table, index + 1))


@inline
def _store(table: Array, index: int, value: Spatial) -> None:
    set_row(table, index, value.angular)
    set_row(table, index + 1, value.linear)


@inline
def _transform_into_body(placement: Frame, motion: Spatial) -> Spatial:
    at_origin = add(motion.linear, cross(motion.angular, placement.origin))
    return Spatial(unrotate(placement, motion.angular), unrotate(placement, at_origin))


@inline
def _momentum(joint: Record, motion: Spatial) -> Spatial:
    spin, velocity = motion
    inertia, moment = joint["inertia"], vector(joint["first_moment"])
    turning = (dot(row(inertia, 0), spin), dot(row(inertia, 1), spin), dot(row(inertia, 2), spin))
    linear = subtract(scale(velocity, joint["mass"]), cross(moment, spin))
    return Spatial(add(turning, cross(moment, velocity)), linear)


@inline
def _descend(joint: Record, q: float, rate: float, bend: float, parent: Array, own: Array) -> None:
    """A body's three motions from its parent's, and the forces that they take."""
    placement = parent_from_body(joint, q)
    for index in range(4):
        set_row(own, index, placement[index])
    slide = (0.0, 0.0, joint["gear"] if joint["prismatic"] else 0.0)
    turn = (0.0, 0.0, joint["gear"] - slide[2])

    spin, velocity = _transform_into_body(placement, _load(parent, _VELOCITY))
    spin, velocity = add_scaled(spin, turn, rate), add_scaled(velocity, slide, rate)
    angular, linear = _transform_into_body(placement, _load(parent, _ACCELERATION))
    angular = add_scaled(add_scaled(angular, turn, bend), cross(spin, turn), rate)
    linear = add_scaled(add_scaled(linear, slide, bend), add(cross(spin, slide), cross(velocity, turn)), rate)
    up = unrotate(placement, row(parent, _UP))
    _store(own, _VELOCITY, Spatial(spin, velocity))
    _store(own, _ACCELERATION, Spatial(angular, linear))
    set_row(own, _UP, up)

    momentum = _momentum(joint, Spatial(spin, velocity))
    torque, force = _momentum(joint, Spatial(angular, linear))
    torque = add(torque, add(cross(spin, momentum.angular), cross(velocity, momentum.linear)))
    force = add(force, cross(spin, momentum.linear))
    weight = Spatial(cross(vector(joint["first_moment"]), up), scale(up, joint["mass"]))
    _store(own, _FORCES, momentum)
    _store(own, _FORCES + 2, Spatial(torque, force))
    _store(own, _FORCES + 4, weight)


@kernel
def _recurse(
    chain: Array,
    q: Array,
    tangent: Array,
    curvature: Array,
    tool_body: int,
    tool_point: Array,
    scratch: Array,
    terms: Array,
    tool_speed: Array,
) -> None:
    for k in range(len(q)):
        for body in range(len(chain)):
            joint, column = chain[body], chain[body]["column"]
            parent = scratch[joint["parent"]]
            _descend(joint, q[k, column], tangent[k, column], curvature[k, column], parent, scratch[body])
        spin, velocity = _load(scratch[tool_body], _VELOCITY)
        velocity = add(velocity, cross(spin, vector(tool_point)))
        tool_speed[k] = dot(velocity, velocity)

        for body in range(len(chain) - 1, -1, -1):
            joint, column = chain[body], chain[body]["column"]
            placement, parent = frame(scratch[body]), scratch[joint["parent"]]
            for term in range(3):
                index = _FORCES + 2 * term
                torque, force = _load(scratch[body], index)
                terms[term, k, column] += joint["gear"] * (force[2] if joint["prismatic"] else torque[2])
                force = rotate(placement, force)
                torque = add(rotate(placement, torque), cross(placement.origin, force))
                so_far = _load(parent, index)
                _store(parent, index, Spatial(add(so_far.angular, torque), add(so_far.linear, force)))
            terms[0, k, column] += joint["rotor"] * tangent[k, column]
            terms[1, k, column] += joint["rotor"] * curvature[k, column]
