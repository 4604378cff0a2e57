"""Park's dynamic cost J_d: the time integral of squared torque, speed and jerk, each as a share of its limit.

    J_d = ∫ Σⱼ (τⱼ / τⱼ,max)² + (vⱼ / vⱼ,max)² + (jerkⱼ / jerkⱼ,max)² dt

It is summed by the trapezoid rule, as a function of a `RestToRest` spline's free coefficients.
"""

import numpy as np
import pinocchio as pin

from planners.paths.optimization.spline import RestToRest
from sim.arrays import Array
from sim.model.arm import Arm
from sim.motion.path_dynamics import path_dynamics

JERK_PER_SPEED = 1000 / 12
"""URDF has no jerk limit, so by default a joint's has the ratio to its speed limit that Park's arm has, in 1/s²."""
INTERVALS = 100


class DynamicCost:
    """``shares`` are 3 × samples × joints: torque, speed and jerk. J_d is the sum of ``weights`` × their squares."""

    def __init__(self, arm: Arm, spline: RestToRest, duration: float, jerk: Array | None = None) -> None:
        self.arm, self.spline, self.duration = arm, spline, duration
        self.s = np.linspace(0, 1, INTERVALS + 1)
        maps = [spline.linear_map(self.s, order) for order in range(4)]
        self._matrices = np.array([one.matrix / duration**order for order, one in enumerate(maps)])
        self._constants = np.array([one.constant / duration**order for order, one in enumerate(maps)])
        torque, speed = (np.abs(bounds).min(axis=0) for bounds in (arm.limits.torque, arm.limits.velocity))
        self.scales = np.array([torque, speed, JERK_PER_SPEED * speed if jerk is None else jerk])[:, None]
        self.weights = np.full((len(self.s), 1), duration / INTERVALS)
        self.weights[[0, -1]] /= 2

    def motion(self, coefficients: Array) -> Array:
        """Position, speed, acceleration and jerk at the samples."""
        return self._matrices @ coefficients + self._constants

    def positions(self, coefficients: Array) -> Array:
        return self._matrices[0] @ coefficients + self._constants[0]

    def shares(self, coefficients: Array) -> Array:
        """Coulomb friction has no slope, so it is left out here and left to the final check of the limits."""
        q, v, a, jerk = self.motion(coefficients)
        _, inertial, gravity = path_dynamics(self.arm, q, v, a).terms
        return np.array([inertial + gravity + self.arm.viscous * v, v, jerk]) / self.scales

    def value(self, coefficients: Array) -> float:
        return float((self.weights * self.shares(coefficients) ** 2).sum())

    def jacobian(self, coefficients: Array) -> Array:
        """The shares' derivatives, 3 × samples × joints × ``coefficients.size``, from Pinocchio's."""
        dynamics, dof = self.arm.dynamics, self.arm.dof
        coupling, bodies = dynamics.coupling, len(dynamics.coupling)
        slopes = np.empty((len(self.s), 3, bodies, bodies))
        for k, state in enumerate(self.motion(coefficients)[:3].transpose(1, 0, 2) @ coupling.T):
            found = pin.computeRNEADerivatives(dynamics.model, dynamics.data, *state)
            slopes[k] = np.reshape(found, (3, bodies, bodies))
        slopes = coupling.T @ slopes @ coupling
        slopes[:, 1] += np.diag(self.arm.viscous)
        torque = np.einsum("koij,okc->kicj", slopes, self._matrices[:3], optimize=True)
        speed, jerk = (np.einsum("kc,ij->kicj", self._matrices[order], np.eye(dof)) for order in (1, 3))
        return np.array([torque, speed, jerk]).reshape(3, len(self.s), dof, -1) / self.scales[..., None]

    def gradient(self, coefficients: Array) -> Array:
        return np.tensordot(2 * self.weights * self.shares(coefficients), self.jacobian(coefficients), 3).reshape(
            coefficients.shape
        )
