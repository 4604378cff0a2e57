"""Takes a guess to a local optimum that keeps its clearance and limits, and proves that it does.

    minimise J_d + stiffness · Σ max(excess, 0)²

over the spline's coefficients. An *excess* is by how much one constraint is broken at one sample, counted from a little
inside its bound. J_d is a sum of squares too, so Gauss-Newton needs some twenty steps where BFGS needs hundreds.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve

from planners.paths.optimization.dynamic_cost import DynamicCost
from planners.paths.optimization.settings import REFINEMENT
from planners.paths.optimization.spline import LinearMap
from planners.timing.joint_rows import arm_constraints
from sim.arrays import Array, runs
from sim.contact.link_pairs import self_breaches, self_pairs
from sim.contact.self_contact import SelfProximity
from sim.contact.swept_check import SweptCheck, alone, swept_check
from sim.errors import InputError
from sim.model.cell import Cell
from sim.motion.travel import travel_along
from sim.proximity import Proximity, moving_pairs


class Clearance(NamedTuple):
    """Pairs of parts, and the ``level`` in metres that they must keep."""

    proximity: Proximity
    level: float


class Rough(NamedTuple):
    """A spline's ``coefficients``, and the ``intrusion`` in metres by which it still breaks a clearance."""

    coefficients: Array
    intrusion: float


class _Excess(NamedTuple):
    """Constraints of one kind: the ``amount`` by which each is broken, and its ``slopes`` in the coefficients."""

    amount: Array
    slopes: Array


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
    """For the one arm of ``cell``. With a ``torque_margin``, the limits apply at the cost's duration."""

    def __init__(self, cell: Cell, cost: DynamicCost, clearance: float, torque_margin: float | None) -> None:
        self.cell, self.arm, self.cost, self.torque_margin = cell, cell.arms[0], cost, torque_margin
        self._fine_s = np.linspace(0, 1, 2 * len(cost.s) - 1)
        own = self_pairs(cell, 0)
        self.obstacles = Clearance(Proximity(cell, moving_pairs(cell)), clearance)
        self.clearances = [self.obstacles, Clearance(SelfProximity(cell, own.watched), 0.0)]
        # Snug pairs are slow to measure and seldom touch, so they steer the descent only once a proof has failed.
        self._steering = [self.obstacles, Clearance(SelfProximity(cell, own.roomy), 0.0)]

    def descend_roughly(self, guess: Array, stiffness: float) -> Rough:
        """A quick descent."""
        coefficients = self._descend(guess, self.cost.s, stiffness, tolerance=1e-3, steps=25)
        q = self.cost.positions(coefficients)
        intrusions = [level - proximity.along(q, level).distance.min() for proximity, level in self.clearances]
        return Rough(coefficients, max(intrusions))

    def relax(self, coefficients: Array) -> Array:
        """Descend again from a soft penalty to a stiffer one. The result is a guess, and may break its clearance.

        Under a stiff penalty a path stops where its samples catch on an obstacle's edge, a little above the optimum.
        """
        for stiffness in REFINEMENT.relaxed_stiffnesses:
            coefficients = self._descend(coefficients, self._fine_s, stiffness, tolerance=1e-5, steps=40)
        return coefficients

    def refine_and_prove(self, coefficients: Array) -> Array | None:
        """Descends, and adds samples wherever the result breaks its clearance, until it does so nowhere."""
        s, stiffness = self._fine_s, REFINEMENT.first_stiffness
        for attempt in range(REFINEMENT.rounds):
            coefficients = self._descend(coefficients, s, stiffness, tolerance=1e-4, steps=40 if attempt == 0 else 15)
            more_samples = [samples for check in self._checks(coefficients) for samples in _round_each_breach(check)]
            if not more_samples and self._keeps_limits(coefficients):
                return coefficients
            s = np.concatenate([s, *more_samples]).clip(0, 1)
            stiffness = min(2 * stiffness, REFINEMENT.greatest_stiffness)
        return None

    def _checks(self, coefficients: Array) -> list[SweptCheck]:
        path = self.cost.spline.path(coefficients)
        motion = alone(self.cell, 0, path, travel_along(self.cell, 0, path))
        own = [breach.check for breach in self_breaches(self.cell, 0, path)]
        if own:
            self._steering = self.clearances
        return [swept_check(self.obstacles.proximity, motion, 1.0, self.obstacles.level), *own]

    def _keeps_limits(self, coefficients: Array) -> bool:
        path = self.cost.spline.path(coefficients)
        try:
            self.arm.check_path(path)
        except InputError:
            return False
        if self.torque_margin is None:
            return True
        constraints, speed = arm_constraints(self.arm, path, self.torque_margin), 1 / self.cost.duration
        _, b, f, c = constraints.terms(np.linspace(0, 1, 4001))
        values = (b * speed + f) * speed + c
        return bool((values[:, None] / constraints.bounds).max() < 0.9999)

    def _descend(self, coefficients: Array, s: Array, stiffness: float, tolerance: float, steps: int) -> Array:
        """``stiffness`` is in the cost's own size for each square metre."""
        sampled = self.cost.spline.linear_map(s)
        weight = np.sqrt(stiffness * min(self.cost.value(coefficients), 10.0))
        for _ in range(steps):
            model = self._model(coefficients, sampled, weight, linearised=True)
            step = _step(model).reshape(coefficients.shape)
            step *= min(1, REFINEMENT.longest_step / np.abs(step).max(initial=1e-300))
            for _ in range(8):
                if (value := self._model(coefficients + step, sampled, weight, linearised=False).value) < model.value:
                    break
                step /= 3
            else:
                break
            coefficients = coefficients + step
            if model.value - value < tolerance * value:
                break
        return coefficients

    def _model(self, coefficients: Array, sampled: LinearMap, weight: float, linearised: bool) -> _Model:
        """Unless it is to be ``linearised``, only the constraints that are broken matter, and none of the slopes."""
        q = sampled.matrix @ coefficients + sampled.constant
        shares, root_weights = self.cost.shares(coefficients), np.sqrt(self.cost.weights)
        jacobian = self.cost.jacobian(coefficients) if linearised else np.empty((*shares.shape, 0))
        kinds = [*self._distance_excess(q, sampled, linearised), *self._range_excess(q, sampled, linearised)]
        if self.torque_margin is not None:
            kinds.append(_limit_excess(shares, jacobian, self.torque_margin))
        return _Model(
            residuals=(root_weights * shares).ravel(),
            excess=weight * np.concatenate([kind.amount for kind in kinds]),
            residual_slopes=(root_weights[..., None] * jacobian).reshape(shares.size, -1),
            excess_slopes=weight * np.vstack([kind.slopes for kind in kinds]) if linearised else np.empty(0),
        )

    def _distance_excess(self, q: Array, sampled: LinearMap, linearised: bool) -> Iterator[_Excess]:
        for proximity, level in self._steering:
            aim = level + REFINEMENT.distance_margin
            near = proximity.near_along(q, aim + REFINEMENT.activation_distance if linearised else aim)
            yield _Excess(aim - near.distance, _apply_chain_rule(sampled, near.which, -near.gradient))

    def _range_excess(self, q: Array, sampled: LinearMap, linearised: bool) -> Iterator[_Excess]:
        # The margin vanishes at the ends, which may lie on a range's very edge.
        margin = REFINEMENT.range_margin * np.abs(sampled.matrix).sum(axis=1, keepdims=True).clip(max=1)
        for sign, bound in zip((-1, 1), self.arm.position_range, strict=True):
            beyond = sign * (q - bound) + margin
            samples, joints = np.nonzero(beyond > (-REFINEMENT.longest_step if linearised else 0))
            yield _Excess(
                beyond[samples, joints], _apply_chain_rule(sampled, samples, sign * np.eye(self.arm.dof)[joints])
            )


def _limit_excess(shares: Array, jacobian: Array, torque_margin: float) -> _Excess:
    """Of the torques and speeds, which are the first two kinds of ``shares``."""
    limited, slopes = shares[:2], jacobian[:2]
    allowed = np.array([1 - torque_margin, 1])[:, None, None] - REFINEMENT.limit_margin
    near = np.abs(limited) > REFINEMENT.activation_share * allowed
    amount = REFINEMENT.metres_per_share * (np.abs(limited) - allowed)[near]
    return _Excess(amount, REFINEMENT.metres_per_share * np.sign(limited)[near][:, None] * slopes[near])


def _apply_chain_rule(sampled: LinearMap, samples: Array, gradients: Array) -> Array:
    """Gradients in the joint positions at some samples, as gradients in the coefficients."""
    slopes = sampled.matrix[samples, :, None] * gradients[:, None]
    return slopes.reshape(len(samples), sampled.matrix.shape[1] * gradients.shape[1])


def _round_each_breach(check: SweptCheck) -> Iterator[Array]:
    """Three values of s: its worst place, and one to each side."""
    for breach in runs(check.breached):
        worst = check.parameter[breach][check.distance[breach].argmin()]
        half_width = max(np.ptp(check.parameter[breach]) / 2, 5e-4)
        yield worst + half_width * np.array([-1, 0, 1])


def _step(model: _Model) -> Array:
    """The least of the linearised cost, found by guessing which one-sided terms are active until the guess holds."""
    gram, pull = model.residual_slopes.T @ model.residual_slopes, model.residual_slopes.T @ model.residuals
    gram += 1e-4 * np.diag(gram).min() * np.eye(len(pull))
    active = model.excess > 0
    for attempt in range(12):
        rows = model.excess_slopes[active]
        step = -solve(gram + rows.T @ rows, pull + rows.T @ model.excess[active], assume_a="pos", check_finite=False)
        now = model.excess + model.excess_slopes @ step > 0
        if attempt > 5:  # the guesses can go round in a circle
            now |= active
        if np.array_equal(now, active):
            break
        active = now
    return step
