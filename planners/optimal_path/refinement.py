"""Takes a guess to a local optimum that keeps its clearance and limits, and proves that it does.

The cost is a sum of squares, so Gauss-Newton needs some twenty steps where BFGS needs hundreds. Each constraint is a
stiff one-sided square as well, aimed a little beyond its bound.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve

from planners.optimal_path.dynamic_cost import Effort
from planners.timing.joint_rows import arm_constraints
from sim.arrays import Array, runs
from sim.contact.self_contact import SelfProximity, self_breaches, self_pairs
from sim.contact.swept_check import alone, swept_check
from sim.errors import InputError
from sim.model.cell import Cell
from sim.motion.travel import travel_along
from sim.proximity import Proximity, moving_pairs

_CUSHION = 1e-3
_LOOKOUT = 0.03
"""Metres. Pairs this much further off enter each step's model, so that the step does not run into them."""
_RANGE_CUSHION = 2e-3
_LIMIT_CUSHION = 0.01
_LONGEST_STEP = 0.35
_ROUNDS = 10


class _Model(NamedTuple):
    """The cost is |residuals|² + |max(excess, 0)|², and each has a Jacobian unless only the value was wanted."""

    residuals: Array
    excess: Array
    residual_slopes: Array
    excess_slopes: Array

    @property
    def value(self) -> float:
        return float(self.residuals @ self.residuals + np.sum(np.maximum(self.excess, 0) ** 2))


class Refiner:
    """For the one arm of ``cell``. With a ``torque_margin``, the limits apply at the effort's duration."""

    def __init__(self, cell: Cell, effort: Effort, clearance: float, torque_margin: float | None) -> None:
        self.cell, self.arm, self.effort, self.torque_margin = cell, cell.arms[0], effort, torque_margin
        own = self_pairs(cell, 0)
        self.watches = [(Proximity(cell, moving_pairs(cell)), clearance), (SelfProximity(cell, own.watched), 0.0)]
        # Snug pairs are slow to measure and seldom touch, so they steer the descent only once a proof has failed.
        self._steering = [self.watches[0], (SelfProximity(cell, own.roomy), 0.0)]

    def rough(self, free: Array, stiffness: float) -> tuple[Array, float]:
        """A quick descent. Returns where it ends, and how far into its clearance it still is."""
        free = self._descend(free, self.effort.s, stiffness, tolerance=1e-3, steps=25)
        q = self.effort.motion(free)[0]
        return free, max(level - proximity.along(q, level)[0].min() for proximity, level in self.watches)

    def proved(self, free: Array) -> Array | None:
        """Descends, and adds samples wherever the result breaks its clearance, until it does so nowhere."""
        s, stiffness = np.linspace(0, 1, 2 * len(self.effort.s) - 1), 3e3
        for attempt in range(_ROUNDS):
            free = self._descend(free, s, stiffness, tolerance=1e-4, steps=40 if attempt == 0 else 15)
            path, breaches = self.effort.spline.path(free), []
            motion = alone(self.cell, 0, path, travel_along(self.cell, 0, path))
            surroundings, clearance = self.watches[0]
            checks = [breach.check for breach in self_breaches(self.cell, 0, path)]
            if checks:
                self._steering = self.watches
            for found in (swept_check(surroundings, motion, 1.0, clearance), *checks):
                for run in runs(found.breached):
                    worst = found.parameter[run][found.distance[run].argmin()]
                    breaches.append(worst + np.array([-1, 0, 1]) * max(np.ptp(found.parameter[run]) / 2, 5e-4))
            if not breaches and self._within_limits(free):
                return free
            s, stiffness = np.concatenate([s, *breaches]).clip(0, 1), min(2 * stiffness, 1e5)
        return None

    def _within_limits(self, free: Array) -> bool:
        path = self.effort.spline.path(free)
        try:
            self.arm.check_path(path)
        except InputError:
            return False
        if self.torque_margin is None:
            return True
        constraints, speed = arm_constraints(self.arm, path, self.torque_margin), 1 / self.effort.duration
        _, b, f, c = constraints.terms(np.linspace(0, 1, 4001))
        return bool((((b * speed + f) * speed + c)[:, None] / constraints.bounds).max() < 0.9999)

    def _model(self, free: Array, sampled: tuple[Array, Array], stiffness: float, slopes: bool) -> _Model:
        effort, (matrix, constant) = self.effort, sampled
        q, shares, root = matrix @ free + constant, effort.shares(free), np.sqrt(effort.weights)
        jacobian = effort.jacobian(free) if slopes else np.empty((*shares.shape, 0))
        samples, excess, gradients = [], [], []
        for proximity, level in self._steering:
            rows, distances, directions = proximity.near_along(q, level + _CUSHION + _LOOKOUT * slopes)
            samples.append(rows)
            excess.append(level + _CUSHION - distances)
            gradients.append(-directions)
        # A range's cushion vanishes at the ends, which may lie on its very edge.
        for sign, bound in zip((-1, 1), self.arm.position_range, strict=True):
            beyond = sign * (q - bound) + _RANGE_CUSHION * np.abs(matrix).sum(axis=1, keepdims=True).clip(max=1)
            rows, joints = np.nonzero(beyond > -_LONGEST_STEP * slopes)
            samples.append(rows)
            excess.append(beyond[rows, joints])
            gradients.append(sign * np.eye(self.arm.dof)[joints])
        excess_slopes = [
            (matrix[np.concatenate(samples), :, None] * np.vstack(gradients)[:, None]).reshape(-1, free.size)
        ]
        if self.torque_margin is not None:
            allowed = np.array([1 - self.torque_margin, 1])[:, None, None] - _LIMIT_CUSHION
            near = np.abs(shares[:2]) > 0.7 * allowed
            excess.append(0.2 * (np.abs(shares[:2]) - allowed)[near])
            excess_slopes += [0.2 * np.sign(shares[:2])[near][:, None] * jacobian[:2][near]] * slopes
        residual_slopes = (root[..., None] * jacobian).reshape(shares.size, -1)
        return _Model(
            (root * shares).ravel(),
            stiffness * np.concatenate(excess),
            residual_slopes,
            stiffness * np.vstack(excess_slopes),
        )

    def _descend(self, free: Array, s: Array, stiffness: float, tolerance: float, steps: int) -> Array:
        """``stiffness`` is in the cost's own size for each square metre."""
        sampled, weight = self.effort.spline.linear_map(s), np.sqrt(stiffness * min(self.effort.cost(free), 10.0))
        for _ in range(steps):
            model = self._model(free, sampled, weight, slopes=True)
            step = _step(model).reshape(free.shape)
            step *= min(1, _LONGEST_STEP / np.abs(step).max(initial=1e-300))
            for _ in range(8):
                if (value := self._model(free + step, sampled, weight, slopes=False).value) < model.value:
                    break
                step /= 3
            else:
                break
            free = free + step
            if model.value - value < tolerance * value:
                break
        return free


def _step(model: _Model) -> Array:
    """The least of the linearised cost, found by guessing which one-sided terms are on until the guess holds."""
    gram, pull = model.residual_slopes.T @ model.residual_slopes, model.residual_slopes.T @ model.residuals
    gram += 1e-4 * np.diag(gram).min() * np.eye(len(pull))
    active = model.excess > 0
    for attempt in range(12):
        rows = model.excess_slopes[active]
        step = -solve(gram + rows.T @ rows, pull + rows.T @ model.excess[active], assume_a="pos", check_finite=False)
        now = model.excess + model.excess_slopes @ step > 0
        now |= active & (attempt > 5)  # the guesses can go round in a circle
        if np.array_equal(now, active):
            break
        active = now
    return step
