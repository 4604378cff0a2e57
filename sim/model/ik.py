"""Tool poses, Jacobians and damped least-squares inverse kinematics, for many points at a time.

Each step is Δq = Jᵀ(JJᵀ + λ)⁻¹·e for the pose error e, with Levenberg and Marquardt's λ: raised when a step fails,
and shrinking with the error (Sugihara, 2011).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.geometry.vectors import add, cross, dot, frame, norm, rotate, row, scale, set_row, subtract, transform
from sim.jit import inner, kernel
from sim.model.arm import Arm
from sim.model.chain import new_poses, place_bodies

REACHED = 1e-4
"""The miss allowed to an arm with too few joints for its target, such as a SCARA given a rounded yaw."""
_TOLERANCE = 1e-12
_RESTARTS = 40
_SAME_BRANCH = 1e-3


@dataclass(frozen=True, eq=False)
class Targets:
    """Poses for the tool. Only the first ``size`` of x, y, z and the three rotations count: 2, 3 or 6."""

    poses: Array
    size: int

    def __str__(self) -> str:
        return f"({', '.join(f'{value:.4g}' for value in self.poses[0, : min(self.size, 3), 3].round(9) + 0.0)})"


class ToolKinematics(NamedTuple):
    """For each row of joint positions: the tool's 4 × 4 ``poses`` and its 6 × joints ``jacobians``, in world axes."""

    poses: Array
    jacobians: Array


class Reached(NamedTuple):
    """For each target: joint positions ``q``, and the ``errors`` left in metres and then as a rotation vector."""

    q: Array
    errors: Array


class _Tool(NamedTuple):
    """An arm's `JOINT` table, room for its bodies' poses, and the tool's body and its `Frame` on that."""

    chain: Array
    poses: Array
    body: int
    mount: Array

    @classmethod
    def of(cls, arm: Arm) -> "_Tool":
        mount = arm.mounts[arm.tool]
        return cls(arm.chain, new_poses(arm.chain), mount.body, np.ascontiguousarray(mount.body_from_link[:3].T))


class _Scratch(NamedTuple):
    pose: Array
    jacobian: Array
    system: Array
    trial: Array
    error: Array


def tool_kinematics(arm: Arm, q: Array) -> ToolKinematics:
    """`Arm.link_pose` and `Arm.jacobian` of the tool, for each row of ``q``."""
    frames, jacobians = np.empty((len(q), 4, 3)), np.empty((len(q), 6, arm.dof))
    _kinematics_of_rows(_Tool.of(arm), np.ascontiguousarray(q), frames, jacobians)
    poses = np.tile(np.eye(4), (len(q), 1, 1))
    poses[:, :3] = frames.transpose(0, 2, 1)
    return ToolKinematics(poses, jacobians)


def solve(arm: Arm, targets: Targets, guesses: Array, iterations: int = 100) -> Reached:
    """Descends towards each target, with no regard for joint ranges.

    ``guesses`` has a row for each target, or is one vector, and then each solution is the guess for the next.
    """
    q, errors = np.empty((len(targets.poses), arm.dof)), np.zeros((len(targets.poses), 6))
    q[:] = guesses
    frames = np.ascontiguousarray(targets.poses[:, :3].transpose(0, 2, 1))
    scratch = _Scratch(np.empty((4, 3)), np.empty((6, arm.dof)), np.empty((6, 7)), np.empty(arm.dof), np.zeros(6))
    _solve_rows(_Tool.of(arm), frames, targets.size, guesses.ndim == 1, iterations, scratch, q, errors)
    return Reached(q, errors[:, : targets.size])


def describe_miss(error: Array) -> str:
    turn = f" and {np.degrees(np.linalg.norm(error[3:])):.3g}°" if len(error) > 3 else ""
    return f"{1000 * np.linalg.norm(error[:3]):.4g} mm{turn}"


def wrapped(arm: Arm, q: Array, near: Array) -> Array:
    """``q`` with whole turns added, so that each joint is in its range if it can be, and nearest ``near``."""
    turn = 2 * np.pi
    lower, upper = arm.position_range
    fewest, most = np.ceil((lower - q) / turn), np.floor((upper - q) / turn)
    nearest = np.round((near - q) / turn)
    turns = np.where(fewest <= most, np.clip(nearest, fewest, most), nearest)
    return q + turn * turns * arm.periodic


def branches(arm: Arm, target: Targets, tolerance: float) -> tuple[list[Array], Array]:
    """Distinct solutions for one target within the joint ranges, nearest mid-range first; and the least error seen."""
    lower, upper = arm.sampling_range
    guesses = arm.random_positions(np.random.default_rng(0), _RESTARTS)
    q, errors = solve(arm, Targets(target.poses.repeat(_RESTARTS, axis=0), target.size), guesses)
    middle, misses = (lower + upper) / 2, np.linalg.norm(errors, axis=1)
    q = wrapped(arm, q, middle)
    in_range = ((arm.position_range[0] <= q) & (q <= arm.position_range[1])).all(axis=1)
    q = q[(misses < tolerance) & in_range]
    off_centre = np.linalg.norm((q - middle) / (upper - lower), axis=1)
    q = q[off_centre.round(6).argsort(kind="stable")]
    alike = np.abs(q[:, None] - q).max(axis=2, initial=0) < _SAME_BRANCH
    repeats_an_earlier = np.tril(alike, -1).any(axis=1)
    return list(q[~repeats_an_earlier]), errors[misses.argmin()]


@inner
def _kinematics(tool: _Tool, q: Array, pose: Array, jacobian: Array) -> None:
    chain, poses, body, mount = tool
    place_bodies(chain, q, poses)
    world_from_body = frame(poses[body])
    for axis in range(3):
        set_row(pose, axis, rotate(world_from_body, row(mount, axis)))
    set_row(pose, 3, transform(world_from_body, row(mount, 3)))
    jacobian[:] = 0.0
    while body >= 0:
        spin, column = scale(row(poses[body], 2), chain[body]["gear"]), chain[body]["column"]
        velocity = cross(spin, subtract(row(pose, 3), row(poses[body], 3)))
        for k in range(3):
            jacobian[k, column] += spin[k] if chain[body]["prismatic"] else velocity[k]
            jacobian[3 + k, column] += 0.0 if chain[body]["prismatic"] else spin[k]
        body = chain[body]["parent"]


@kernel
def _kinematics_of_rows(tool: _Tool, q: Array, frames: Array, jacobians: Array) -> None:
    for k in range(len(q)):
        _kinematics(tool, q[k], frames[k], jacobians[k])


@inner
def _error(pose: Array, target: Array, size: int, error: Array) -> float:
    """What is left to go, in metres and then as a rotation vector. Returns its length."""
    sine, cosine = (0.0, 0.0, 0.0), -0.5
    for axis in range(3):
        sine = add(sine, scale(cross(row(pose, axis), row(target, axis)), 0.5))
        cosine += 0.5 * dot(row(pose, axis), row(target, axis))
    angle = math.atan2(norm(sine), cosine)
    turn = scale(sine, angle / norm(sine)) if norm(sine) > 1e-300 else (angle, 0.0, 0.0)
    total = 0.0
    for k in range(size):
        error[k] = target[3, k] - pose[3, k] if k < 3 else turn[k - 3]
        total += error[k] ** 2
    return math.sqrt(total)


@inner
def _take_damped_step(jacobian: Array, error: Array, size: int, damping: float, system: Array, q: Array) -> None:
    """Adds Jᵀ(JJᵀ + damping)⁻¹·error to ``q``, by Gauss-Jordan elimination."""
    for i in range(size):
        system[i, 6] = error[i]
        for j in range(size):
            system[i, j] = damping if i == j else 0.0
            for joint in range(len(q)):
                system[i, j] += jacobian[i, joint] * jacobian[j, joint]
    for pivot in range(size):
        for i in range(size):
            factor = 0.0 if i == pivot else system[i, pivot] / system[pivot, pivot]
            for j in range(pivot, size):
                system[i, j] -= factor * system[pivot, j]
            system[i, 6] -= factor * system[pivot, 6]
    for i in range(size):
        for joint in range(len(q)):
            q[joint] += jacobian[i, joint] * system[i, 6] / system[i, i]


@kernel
def _solve_rows(
    tool: _Tool, targets: Array, size: int, chained: bool, iterations: int, scratch: _Scratch, q: Array, errors: Array
) -> None:
    pose, jacobian, system, trial, error = scratch
    for k in range(len(q)):
        for joint in range(len(trial)):
            trial[joint] = q[k - 1 if chained and k else k, joint]
        miss, damping_scale = 1e300, 1e-6
        for _ in range(iterations + 1):
            _kinematics(tool, trial, pose, jacobian)
            length = _error(pose, targets[k], size, error)
            if length < miss:
                miss, damping_scale = length, damping_scale / 4
                for joint in range(len(trial)):
                    q[k, joint] = trial[joint]
            else:
                damping_scale = max(10.0 * damping_scale, 1e-3)
                for joint in range(len(trial)):
                    trial[joint] = q[k, joint]
                _kinematics(tool, trial, pose, jacobian)
            _error(pose, targets[k], size, errors[k])
            if miss < _TOLERANCE or damping_scale > 1e6:
                break
            # Damping that shrinks with the error keeps far steps short, so on the branch, and near ones exact.
            damping = damping_scale * miss + 0.1 * miss**2 + 1e-14
            _take_damped_step(jacobian, errors[k], size, damping, system, trial)
