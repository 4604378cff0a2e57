"""Inverse kinematics by damped least squares."""

from dataclasses import dataclass

import numpy as np
import pinocchio as pin

from sim.arrays import Array
from sim.model.arm import Arm

TOLERANCE = 1e-10
_RESTARTS = 40


@dataclass(frozen=True, eq=False)
class Target:
    """Where the tool should be: world x y, or x y z, and optionally a 3 × 3 rotation."""

    position: Array
    rotation: Array | None = None

    def error(self, arm: Arm, q: Array) -> Array:
        """What is left to go, in metres and then radians."""
        pose = arm.link_pose(q)
        offset = self.position - pose[: len(self.position), 3]
        if self.rotation is None:
            return offset
        return np.concatenate([offset, pin.log3(self.rotation @ pose[:3, :3].T)])

    def __str__(self) -> str:
        return f"({', '.join(f'{value:.4g}' for value in self.position)})"


def solve_near(arm: Arm, target: Target, guess: Array, iterations: int = 100) -> tuple[Array, float]:
    """Descends from ``guess``, heedless of joint ranges. Returns the joints and the size of the error left."""
    q, error, damping = guess, target.error(arm, guess), 1e-6
    for _ in range(iterations):
        size = float(np.linalg.norm(error))
        if size < TOLERANCE or damping > 1e6:
            break
        jacobian = arm.jacobian(q)[: len(error)]
        # Damping that shrinks with the error keeps far steps short, so they stay on the branch, and near ones exact.
        gram = jacobian @ jacobian.T + (damping * size + 0.1 * size**2 + 1e-15) * np.eye(len(error))
        trial = q + jacobian.T @ np.linalg.solve(gram, error)
        trial_error = target.error(arm, trial)
        if np.linalg.norm(trial_error) < size:
            q, error, damping = trial, trial_error, damping / 4
        else:
            damping = max(10 * damping, 1e-3)
    return q, float(np.linalg.norm(error))


def wrapped(arm: Arm, q: Array, near: Array) -> Array:
    """``q`` with whole turns added, so that each joint is in its range if it can be, and nearest ``near``."""
    turn = 2 * np.pi
    lower, upper = arm.position_range
    fewest, most = np.ceil((lower - q) / turn), np.floor((upper - q) / turn)
    nearest = np.round((near - q) / turn)
    turns = np.where(fewest <= most, np.clip(nearest, fewest, most), nearest)
    return q + turn * turns * ~arm.prismatic


def branches(arm: Arm, target: Target, tolerance: float) -> list[Array]:
    """Distinct solutions within the joint ranges, those nearest the middle of the ranges first."""
    lower, upper = arm.sampling_range
    middle = (lower + upper) / 2
    found: list[Array] = []
    for guess in arm.random_positions(np.random.default_rng(0), _RESTARTS):
        q, error = solve_near(arm, target, guess)
        q = wrapped(arm, q, middle)
        fits = error < tolerance and np.all((arm.position_range[0] <= q) & (q <= arm.position_range[1]))
        if fits and all(np.abs(q - other).max() > 1e-3 for other in found):
            found.append(q)
    return sorted(found, key=lambda q: round(float(np.linalg.norm((q - middle) / (upper - lower))), 6))
