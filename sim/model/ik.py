"""Tool poses, Jacobians and damped least-squares inverse kinematics, for many points at a time.

Each step is Δq = Jᵀ(JJᵀ + λ)⁻¹·e for the pose error e, with Levenberg and Marquardt's λ: raised when a step fails,
and shrinking with the error (Sugihara, 2011).
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.geometry.vectors import (
    add,
    cross,
    dot,
    frame,
    norm,
    rotate,
    row,
    scale,
    set_row,
    subtract,
    transform,
    unrotate,
)
from sim.jit import inner, kernel
from sim.model.arm import Arm, Mount
from sim.model.chain import WORLD, new_poses, place_bodies
from sim.model.tolerance import EXACT, Tolerance

REACHED = 1e-4
"""The miss allowed to an arm with too few joints for its target, such as a SCARA given a rounded yaw."""
FREE_SPIN = 5
"""The size of a target that leaves the rotation about the tool's z free."""
WORLD_FRAME = Mount(WORLD, np.eye(4))
_TOLERANCE = 1e-12
_RESTARTS = 40
_SAME_BRANCH = 1e-3


@dataclass(frozen=True, eq=False)
class Targets:
    """(n, 4, 4) ``poses`` for the tool in a ``frame``, each of which any pose within the ``tolerance`` meets.

    Only the first ``size`` of x, y, z and the three rotations count: 2, 3, `FREE_SPIN` or 6.
    """

    poses: Array
    size: int
    frame: Mount = WORLD_FRAME
    tolerance: Tolerance = EXACT

    def repeat(self, count: int) -> "Targets":
        return replace(self, poses=self.poses.repeat(count, axis=0))

    def tighten(self, share: float) -> "Targets":
        """Return the same targets with only that share of the tolerance."""
        return replace(self, tolerance=Tolerance(share * self.tolerance.position, share * self.tolerance.angle))

    def __str__(self) -> str:
        return f"({', '.join(f'{value:.4g}' for value in self.poses[0, : min(self.size, 3), 3].round(9) + 0.0)})"


class ToolKinematics(NamedTuple):
    """For each row of joint positions: the tool's 4 × 4 ``poses`` and its 6 × joints ``jacobians``, in one frame."""

    poses: Array
    jacobians: Array


class Reached(NamedTuple):
    """For each target: joint positions ``q``, and the ``errors`` beyond any tolerance, in metres and then radians."""

    q: Array
    errors: Array


class _Tool(NamedTuple):
    """An arm's `JOINT` table, room for its bodies' poses, and the tool's body and its `Frame` on that.

    ``base_body`` and ``base_mount`` are the same for the frame in which the tool's pose is wanted.
    """

    chain: Array
    poses: Array
    body: int
    mount: Array
    base_body: int
    base_mount: Array

    @classmethod
    def of(cls, arm: Arm, base: Mount) -> "_Tool":
        mount = arm.mounts[arm.tool]
        own, of_base = (np.ascontiguousarray(one.body_from_link[:3].T) for one in (mount, base))
        return cls(arm.chain, new_poses(arm.chain), mount.body, own, base.body, of_base)


class _Demand(NamedTuple):
    """The ``size`` of some `Targets`, and their tolerance in ``metres`` and ``radians``."""

    size: int
    metres: float
    radians: float


class _Scratch(NamedTuple):
    pose: Array
    jacobian: Array
    system: Array
    trial: Array
    error: Array


def tool_kinematics(arm: Arm, q: Array, base: Mount = WORLD_FRAME) -> ToolKinematics:
    """`Arm.link_pose` and `Arm.jacobian` of the tool for each row of ``q``, relative to a frame that may move too."""
    frames, jacobians = np.empty((len(q), 4, 3)), np.empty((len(q), 6, arm.dof))
    _kinematics_of_rows(_Tool.of(arm, base), np.ascontiguousarray(q), frames, jacobians)
    poses = np.tile(np.eye(4), (len(q), 1, 1))
    poses[:, :3] = frames.transpose(0, 2, 1)
    return ToolKinematics(poses, jacobians)


def measure_tool_speeds(arm: Arm, q: Array, v: Array, base: Mount = WORLD_FRAME) -> Array:
    """Return the m/s of the tool's origin relative to a frame, for rows of joint positions and speeds."""
    return np.linalg.norm(np.einsum("nij,nj->ni", tool_kinematics(arm, q, base).jacobians[:, :3], v), axis=1)


def solve(arm: Arm, targets: Targets, guesses: Array, iterations: int = 100, mobility: Array | None = None) -> Reached:
    """Descends towards each target, with no regard for joint ranges.

    ``guesses`` has a row for each target, or is one vector, and then each solution is the guess for the next.
    ``mobility`` has a weight for each target and joint. A joint whose weight is 0 does not move.
    """
    q, errors = np.empty((len(targets.poses), arm.dof)), np.zeros((len(targets.poses), 6))
    q[:] = guesses
    frames = np.ascontiguousarray(targets.poses[:, :3].transpose(0, 2, 1))
    scratch = _Scratch(np.empty((4, 3)), np.empty((6, arm.dof)), np.empty((6, 7)), np.empty(arm.dof), np.zeros(6))
    demand = _Demand(targets.size, float(targets.tolerance.position), float(targets.tolerance.angle))
    weights = np.ones_like(q) if mobility is None else np.ascontiguousarray(mobility, dtype=float)
    _solve_rows(
        _Tool.of(arm, targets.frame), frames, demand, guesses.ndim == 1, iterations, weights, scratch, q, errors
    )
    return Reached(q, errors[:, : targets.size])


def solve_within(arm: Arm, targets: Targets, guesses: Array, bounds: Array, iterations: int = 30) -> Reached:
    """`solve` for rows of ``guesses``, with each joint held at its (2, joints) ``bounds`` if it would pass them."""
    q, errors = solve(arm, targets, guesses, iterations)
    mobility = np.ones_like(q)
    for _ in range(arm.dof):
        is_outside = (q < bounds[0]) | (q > bounds[1])
        if not (rows := is_outside.any(axis=1)).any():
            break
        mobility[is_outside] = 0.0
        others = replace(targets, poses=targets.poses[rows])
        q[rows], errors[rows] = solve(arm, others, q[rows].clip(*bounds), iterations, mobility[rows])
    return Reached(q, errors)


def describe_miss(error: Array) -> str:
    turn = f" and {np.degrees(np.linalg.norm(error[3:])).round(6):.3g}°" if len(error) > 3 else ""
    return f"{1000 * np.linalg.norm(error[:3]).round(9):.4g} mm{turn}"


def wrapped(arm: Arm, q: Array, near: Array) -> Array:
    """``q`` with whole turns added, so that each joint is in its range if it can be, and nearest ``near``."""
    turn = 2 * np.pi
    lower, upper = arm.position_range
    fewest, most = np.ceil((lower - q) / turn), np.floor((upper - q) / turn)
    nearest = np.round((near - q) / turn)
    turns = np.where(fewest <= most, np.clip(nearest, fewest, most), nearest)
    return q + turn * turns * arm.periodic


def list_other_turns(arm: Arm, q: Array) -> Iterator[Array]:
    """Yield the same pose with one joint at a time a whole turn further, where its range has ends and allows that."""
    lower, upper = arm.position_range
    for joint, turn in itertools.product(np.flatnonzero(arm.periodic & ~arm.continuous), (-2 * np.pi, 2 * np.pi)):
        if lower[joint] <= q[joint] + turn <= upper[joint]:
            yield q + turn * (np.arange(arm.dof) == joint)


def branches(arm: Arm, target: Targets, tolerance: float, restarts: int = _RESTARTS) -> tuple[list[Array], Array]:
    """Distinct solutions for one target within the joint ranges, nearest mid-range first; and the least error seen."""
    lower, upper = arm.sampling_range
    guesses = arm.random_positions(np.random.default_rng(0), restarts)
    q, errors = solve(arm, target.repeat(restarts), guesses)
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
    chain, poses, mount, base_mount = tool.chain, tool.poses, tool.mount, frame(tool.base_mount)
    place_bodies(chain, q, poses)
    world_from_body, carrier = frame(poses[tool.body]), frame(poses[tool.base_body])
    point = transform(world_from_body, row(mount, 3))
    for axis in range(3):
        set_row(pose, axis, unrotate(base_mount, unrotate(carrier, rotate(world_from_body, row(mount, axis)))))
    on_carrier = unrotate(carrier, subtract(point, carrier.origin))
    set_row(pose, 3, unrotate(base_mount, subtract(on_carrier, base_mount.origin)))
    jacobian[:] = 0.0
    # A joint that moves the base frame counts backwards, so one that moves both counts for nothing.
    for side in range(2):
        body = tool.base_body if side else tool.body
        while body >= 0:
            spin, column = scale(row(poses[body], 2), (1 - 2 * side) * chain[body]["gear"]), chain[body]["column"]
            velocity = unrotate(base_mount, unrotate(carrier, cross(spin, subtract(point, row(poses[body], 3)))))
            spin = unrotate(base_mount, unrotate(carrier, spin))
            for k in range(3):
                jacobian[k, column] += spin[k] if chain[body]["prismatic"] else velocity[k]
                jacobian[3 + k, column] += 0.0 if chain[body]["prismatic"] else spin[k]
            body = chain[body]["parent"]


@kernel
def _kinematics_of_rows(tool: _Tool, q: Array, frames: Array, jacobians: Array) -> None:
    for k in range(len(q)):
        _kinematics(tool, q[k], frames[k], jacobians[k])


@inner
def _compute_error(pose: Array, target: Array, demand: _Demand, jacobian: Array, error: Array) -> float:
    """Fill in what is left to go, and give the ``jacobian`` the same rows. Return the error's length."""
    size = demand.size
    sine, cosine = (0.0, 0.0, 0.0), -0.5
    for axis in range(3):
        sine = add(sine, scale(cross(row(pose, axis), row(target, axis)), 0.5))
        cosine += 0.5 * dot(row(pose, axis), row(target, axis))
    if size == FREE_SPIN:
        sine, cosine = cross(row(pose, 2), row(target, 2)), dot(row(pose, 2), row(target, 2))
    angle = math.atan2(norm(sine), cosine)
    turn = scale(sine, angle / norm(sine)) if norm(sine) > 1e-300 else scale(row(pose, 0), angle)
    if size == FREE_SPIN:  # only the rotations about the tool's own x and y count
        turn = (dot(turn, row(pose, 0)), dot(turn, row(pose, 1)), 0.0)
        for joint in range(jacobian.shape[1]):
            spin = (jacobian[3, joint], jacobian[4, joint], jacobian[5, joint])
            jacobian[3, joint], jacobian[4, joint] = dot(spin, row(pose, 0)), dot(spin, row(pose, 1))
    for k in range(size):
        error[k] = target[3, k] - pose[3, k] if k < 3 else turn[k - 3]
    for block in range(2):
        radius = demand.radians if block else demand.metres
        if radius > 0.0:
            _allow_tolerance(radius, 3 * block, min(3 * block + 3, size), jacobian, error)
    total = 0.0
    for k in range(size):
        total += error[k] ** 2
    return math.sqrt(total)


@inner
def _allow_tolerance(radius: float, first: int, end: int, jacobian: Array, error: Array) -> None:
    """Replace the rows from ``first`` to ``end`` by one: the distance to a ball of this ``radius``."""
    length = 0.0
    for k in range(first, end):
        length += error[k] ** 2
    length = math.sqrt(length)
    for joint in range(jacobian.shape[1]):
        towards = 0.0
        for k in range(first, end):
            towards += error[k] * jacobian[k, joint]
            jacobian[k, joint] = 0.0
        jacobian[first, joint] = towards / length if length > radius else 0.0
    for k in range(first, end):
        error[k] = max(length - radius, 0.0) if k == first else 0.0


@inner
def _take_damped_step(
    jacobian: Array, error: Array, size: int, damping: float, weights: Array, system: Array, q: Array
) -> None:
    """Add WJᵀ(JWJᵀ + damping)⁻¹·error to ``q``, by Gauss-Jordan elimination. W has the ``weights`` on its diagonal."""
    for i in range(size):
        system[i, 6] = error[i]
        for j in range(size):
            system[i, j] = damping if i == j else 0.0
            for joint in range(len(q)):
                system[i, j] += jacobian[i, joint] * jacobian[j, joint] * weights[joint]
    for pivot in range(size):
        for i in range(size):
            factor = 0.0 if i == pivot else system[i, pivot] / system[pivot, pivot]
            for j in range(pivot, size):
                system[i, j] -= factor * system[pivot, j]
            system[i, 6] -= factor * system[pivot, 6]
    for i in range(size):
        for joint in range(len(q)):
            q[joint] += weights[joint] * jacobian[i, joint] * system[i, 6] / system[i, i]


@kernel
def _solve_rows(
    tool: _Tool,
    targets: Array,
    demand: _Demand,
    chained: bool,
    iterations: int,
    weights: Array,
    scratch: _Scratch,
    q: Array,
    errors: Array,
) -> None:
    pose, jacobian, system, trial, error = scratch
    for k in range(len(q)):
        for joint in range(len(trial)):
            trial[joint] = q[k - 1 if chained and k else k, joint]
        miss, damping_scale = 1e300, 1e-6
        for _ in range(iterations + 1):
            _kinematics(tool, trial, pose, jacobian)
            length = _compute_error(pose, targets[k], demand, jacobian, error)
            if length < miss:
                miss, damping_scale = length, damping_scale / 4
                for joint in range(len(trial)):
                    q[k, joint] = trial[joint]
                for index in range(demand.size):
                    errors[k, index] = error[index]
            else:
                damping_scale = max(10.0 * damping_scale, 1e-3)
                for joint in range(len(trial)):
                    trial[joint] = q[k, joint]
                _kinematics(tool, trial, pose, jacobian)
                _compute_error(pose, targets[k], demand, jacobian, error)
            if miss < _TOLERANCE or damping_scale > 1e6:
                break
            # Damping that shrinks with the error keeps far steps short, so on the branch, and near ones exact.
            damping = damping_scale * miss + 0.1 * miss**2 + 1e-14
            _take_damped_step(jacobian, error, demand.size, damping, weights[k], system, trial)
