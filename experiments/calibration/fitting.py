"""Finds the most likely parameters that a real arm could have.

    minimise  ½·Σ (error / noise)²  +  Σ divergence(θ from the model's θ) / spread²

The divergence of a body is that between pseudo-inertia matrices: tr(J₀⁻¹J) − log det(J₀⁻¹J) − 4 (Lee, Wensing and Park,
2020). It is convex, and grows without bound as J stops being positive definite, which is just when a body stops being
physically possible. A rotor's inertia and a friction are treated as such matrices of one entry. So the result is always
consistent, and whatever the log says nothing about stays at the model's value.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from experiments.calibration.regressor import BODY_SIZE, Equations, Layout, to_parameters
from experiments.calibration.settings import FIT
from sim.arrays import Array

_LEAST_RADIUS = 0.01
"""Metres. A model may have point masses, which the divergence would never let grow."""
_MOST_STEPS, _ENOUGH = 200, 1e-7


def _build_pseudo_inertia_basis() -> Array:
    """Return (10, 4, 4): the pseudo-inertia matrix for a unit of each parameter."""
    basis = np.zeros((BODY_SIZE, 4, 4))
    basis[0, 3, 3] = 1
    for axis in range(3):
        basis[1 + axis, axis, 3] = basis[1 + axis, 3, axis] = 1
    for parameter, (row, column) in enumerate([(0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)], start=4):
        basis[parameter, row, column] = basis[parameter, column, row] = -1
        basis[parameter, :3, :3] += np.eye(3) / 2 * (row == column)
    return basis


_BASIS = _build_pseudo_inertia_basis()


class _Prior(NamedTuple):
    """That the matrix Σ θ[``columns``]·``basis`` is near the one for the values ``start``, with a ``weight``."""

    columns: Array
    basis: Array
    start: Array
    weight: float

    def evaluate(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, the gradient and the Hessian. The value is infinite if the matrix is not possible."""
        matrix, wanted = np.tensordot(theta[self.columns], self.basis, 1), np.tensordot(self.start, self.basis, 1)
        if (roots := np.linalg.eigvalsh(matrix))[0] <= 0:
            return np.inf, np.empty(0), np.empty(0)
        own, first = np.linalg.solve(matrix, self.basis), np.linalg.solve(wanted, self.basis)
        traces = np.trace(first, axis1=1, axis2=2)
        value = traces @ theta[self.columns] - np.log(roots).sum()
        hessian = np.einsum("aij,bji->ab", own, own)
        return self.weight * value, self.weight * (traces - np.trace(own, axis1=1, axis2=2)), self.weight * hessian


class Fit(NamedTuple):
    """θ, with zeros for the terms that were not ``used``. ``excited`` is False where the log says next to nothing."""

    theta: Array
    used: Array
    excited: Array


def fit_parameters(layout: Layout, equations: Sequence[Equations], is_payload: bool) -> Fit:
    """``equations`` are each joint's."""
    compressed = [_compress(one) if len(one.torques) else None for one in equations]
    used = _choose_terms(layout, compressed)
    weights = [_weigh(one, used) for one in equations]
    if is_payload:
        # A load is a small difference between two torques. The errors of the arm's own fit must not decide it,
        # as they would if the quiet joints of the wrist counted most.
        weights = [min(filter(None, weights))] * len(weights)
    information = sum(weight * one.T @ one for weight, one in zip(weights, compressed, strict=True) if one is not None)
    normal, evidence = information[:-1, :-1] * np.outer(used, used), information[:-1, -1] * used  # type: ignore[index]
    priors = _list_priors(layout, equations, used, FIT.payload_spread if is_payload else FIT.prior_spread)
    start = np.zeros(layout.size)
    for prior in priors:
        start[prior.columns] = prior.start
    _, _, before = _evaluate_priors(priors, start)
    theta = _minimise(normal, evidence, priors, start, used)
    # A motor's prior is weak, so any large change there is the log's doing.
    has_changed = (np.arange(layout.size) >= layout.first_motor) & ((theta > 2 * start) | (theta < start / 2))
    return Fit(theta, used, (normal.diagonal() > before.diagonal()) | has_changed)


def _compress(equations: Equations) -> Array:
    """Return few rows of [regressor, torques] that have the same least-squares errors as all of them."""
    return np.asarray(np.linalg.qr(np.column_stack(equations), mode="r"))


def _choose_terms(layout: Layout, compressed: Sequence[Array | None]) -> Array:
    """Return which columns to use. An offset or a coupled motor is added only if it explains much of the error."""
    dof, used = layout.arm.dof, np.arange(layout.size) < layout.first_motor + 3 * layout.arm.dof
    spare = [(np.array([layout.first_offset + j]), [j], FIT.least_gain_of_an_offset) for j in range(dof)]
    for motor in range(dof, len(layout.gears)):
        joints = np.flatnonzero(layout.gears[motor]).tolist()
        spare.append((layout.get_motor_columns(motor), joints, FIT.least_gain_of_a_coupling))

    def measure_errors(columns: Array, joints: Sequence[int]) -> float:
        """Return the mean logarithm of those joints' squared errors, when they are fitted together."""
        own = [
            one / np.linalg.norm(one[:, -1]) for j in joints if (one := compressed[j]) is not None and one[:, -1].any()
        ]
        if len(own) < len(joints):
            return 0.0
        stacked = np.vstack(own)
        theta = np.linalg.lstsq(stacked[:, :-1][:, columns], stacked[:, -1], rcond=1e-9)[0]
        errors = [np.sum((one[:, :-1][:, columns] @ theta - one[:, -1]) ** 2) for one in own]
        return float(np.log(np.add(errors, (10 * FIT.least_noise) ** 2)).mean())

    def measure_gain(term: tuple[Array, list[int], float]) -> float:
        columns, joints, least = term
        more = used | np.isin(np.arange(layout.size), columns)
        gain = 1 - np.exp(measure_errors(more, joints) - measure_errors(used, joints))
        return gain if gain > least else 0.0

    while spare and max(gains := list(map(measure_gain, spare))) > 0:
        used[spare.pop(int(np.argmax(gains)))[0]] = True
    return used


def _weigh(equations: Equations, used: Array) -> float:
    """Return 1/noise² for one joint's rows. Errors that go on for many rows count as fewer, larger ones."""
    regressor, torques = equations.regressor[:, used], equations.torques
    if not torques.any():
        return 0.0
    theta, _, rank, _ = np.linalg.lstsq(regressor, torques, rcond=1e-6)
    if len(torques) < 2 * rank:  # so few rows fit exactly, whatever their noise
        return 1 / (0.1**2 * np.mean(torques**2))
    errors = torques - regressor @ theta
    variance = max(errors @ errors / (len(errors) - rank), FIT.least_noise**2 * np.mean(torques**2))
    variance *= np.clip(variance / (FIT.usual_noise**2 * np.mean(torques**2)), 1, FIT.most_distrust**2)
    correlations = (errors[lag:] @ errors[:-lag] / (errors @ errors + 1e-300) for lag in range(1, len(errors) // 4))
    return 1 / (variance * (1 + 2 * sum(itertools.takewhile(lambda one: one > 0, correlations))))


def _list_priors(layout: Layout, equations: Sequence[Equations], used: Array, spread: float) -> list[_Prior]:
    priors, arm = [], layout.arm
    for index, body in enumerate(layout.bodies):
        start = to_parameters(body.inertia)
        second_moments = np.trace(body.inertia.tensor) / 2 * np.eye(3) - body.inertia.tensor
        least, most = np.linalg.eigvalsh(second_moments)[[0, -1]]
        start[[4, 6, 9]] += 2 * max(max(body.inertia.mass * _LEAST_RADIUS**2, 1e-3 * most) - least, 0.0)
        priors.append(_Prior(layout.get_body_columns(index), _BASIS, start, 1 / spread**2))
        if index < len(layout.bodies) - 1 and not arm.description.estimated:
            mass = layout.get_body_columns(index)[:1]
            priors.append(_Prior(mass, np.ones((1, 1, 1)), start[:1], FIT.mass_spread**-2))
    train = arm.dynamics.drive_train
    own_rotors = arm.rotor_inertia - sum(
        motor.inertia * np.array([motor.gears.get(name, 0.0) for name in arm.joints]) ** 2
        for motor in arm.description.coupled_motors
    )
    given = np.zeros((len(layout.gears), 3))
    given[: arm.dof] = np.column_stack([own_rotors, arm.viscous, arm.coulomb])
    for gears, coupled in zip(train.gears, arm.description.coupled_motors, strict=True):
        given[(layout.gears == gears).all(axis=1)] = coupled[1:]
    for motor, gears in enumerate(layout.gears):
        for column, value in zip(layout.get_motor_columns(motor), given[motor], strict=True):
            if used[column]:
                priors.append(_choose_scalar_prior(column, value, equations[np.flatnonzero(gears)[-1]]))
    return priors


def _choose_scalar_prior(column: int, value: float, equations: Equations) -> _Prior:
    """A model that says 0 says nothing. The prior then only keeps the value above 0, and near 0 if it is not seen."""
    if value > 0:
        return _Prior(np.array([column]), np.ones((1, 1, 1)), np.array([value]), 1.0)
    size = np.linalg.norm(equations.regressor[:, column])
    scale = np.linalg.norm(equations.torques) / size if size and equations.torques.any() else 1e-6
    return _Prior(np.array([column]), np.ones((1, 1, 1)), np.array([1e-3 * scale]), 1e-3)


def _evaluate_priors(priors: Sequence[_Prior], theta: Array) -> tuple[float, Array, Array]:
    total, gradient, hessian = 0.0, np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
    for prior in priors:
        value, own_gradient, own_hessian = prior.evaluate(theta)
        if (total := total + value) == np.inf:
            break
        gradient[prior.columns] += own_gradient
        hessian[np.ix_(prior.columns, prior.columns)] += own_hessian
    return total, gradient, hessian


def _minimise(normal: Array, evidence: Array, priors: Sequence[_Prior], theta: Array, used: Array) -> Array:
    """By Newton's method. The data's weight rises in stages, as in an interior-point method."""
    for share in 10.0 ** np.arange(-8, 1):
        for _ in range(_MOST_STEPS):
            prior, gradient, hessian = _evaluate_priors(priors, theta)
            slope = share * (normal @ theta - evidence)
            gradient, hessian = (gradient + slope)[used], (hessian + share * normal)[np.ix_(used, used)]
            scale, step = 1 / np.sqrt(hessian.diagonal()), np.zeros(len(theta))
            step[used] = -scale * np.linalg.solve(
                hessian * np.outer(scale, scale) + 1e-13 * np.eye(len(scale)), gradient * scale
            )
            if (gain := -gradient @ step[used]) < _ENOUGH:
                break
            for length in 0.5 ** np.arange(40):
                change = length * step
                of_data = slope @ change + share * change @ normal @ change / 2
                if _evaluate_priors(priors, theta + change)[0] - prior + of_data < -0.1 * length * gain:
                    theta = theta + change
                    break
            else:
                break
    return theta
