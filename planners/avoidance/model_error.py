"""The safety filter's model of arms whose masses are known only within bounds.

Torque is linear in the masses. So with θ₁ more of every link's mass, and θ₂ kg at the tool,

    τ = model(q, v, a) + θ₁·links(q, v, a) + θ₂·tool(q, v, a) + d

where the disturbance d is all else, such as friction. Least squares gives θ for each arm as it moves, and d is what
remains. Both sides go through the same low-pass filter first, since an acceleration from encoders is noisy.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.control import State
from sim.description.amend import with_load
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.dynamics import Dynamics
from sim.model.loading import Mass
from sim.model.stepping import SteppedDynamics


class EstimatorSettings(NamedTuple):
    """Of `BoundedModel`.

    Attributes:
        bandwidth: of the low-pass filter, in rad/s. It is below the resonances of common gears.
        noise: the share of a joint's strength that the masses are not expected to explain.
        greatest_disturbance: a share likewise. More than that is a contact or a hard stop, and is not passed on.
    """

    bandwidth: float = 60.0
    noise: float = 0.05
    greatest_disturbance: float = 0.3


ESTIMATOR = EstimatorSettings()


class Terms(NamedTuple):
    """Of τ = mass·a + bias: (dof, dof) and (dof,), or a stack of each."""

    mass: Array
    bias: Array


class ExactModel:
    """The cell's own dynamics."""

    def __init__(self, cell: Cell, dt: float) -> None:
        self._model = SteppedDynamics(cell.arms, cell.dynamics, dt)

    def predict(self, state: State) -> Terms:
        """Call this once in each step."""
        q, v = state
        return Terms(self._model.compute_mass_matrix(q), self._model.dynamics.inverse(q, v, 0 * v))

    def list_extremes(self, state: State, predicted: Terms) -> tuple[Array, Array]:
        """Return the momenta and the biases, each (models, dof), of the extreme arms that the bounds allow."""
        return (predicted.mass @ state.v)[None], predicted.bias[None]

    def record(self, torques: Array) -> None:
        """Tell it what the motors deliver in this step."""


class BoundedModel(ExactModel):
    """Every link may be a share ``mass_error`` heavier or lighter, and every tool up to ``tool_mass`` kg heavier.

    ``strengths`` are the (dof,) torques that the joints work with, such as their limits.
    """

    def __init__(self, cell: Cell, dt: float, strengths: Array, mass_error: float, tool_mass: float) -> None:
        super().__init__(cell, dt)
        self._others = [
            Dynamics.joined([load(arm).dynamics for arm in cell.arms]) for load in (_double_masses, _add_a_kilogram)
        ]
        self._dt, self._blend = dt, 1 - np.exp(-ESTIMATOR.bandwidth * dt)
        self._bounds = np.array([[-mass_error, 0.0], [mass_error, tool_mass]])
        self._corners = np.array(list(itertools.product(*self._bounds.T)))
        self._arm_of_joint = np.repeat(np.arange(len(cell.arms)), [arm.dof for arm in cell.arms])
        self._first_joints = [span.start for span in cell.slices]
        self._greatest_disturbance = ESTIMATOR.greatest_disturbance * strengths
        # Samples within one time constant of the filter say the same thing, so each counts for that little.
        self._weights = self._blend / (ESTIMATOR.noise * strengths) ** 2
        prior = np.diag(1 / np.maximum(np.ptp(self._bounds, axis=0) / 2, 1e-6) ** 2)
        self._information = np.tile(prior, (len(cell.arms), 1, 1))
        self._evidence = self._information @ self._bounds.mean(axis=0)
        self.estimates = np.tile(self._bounds.mean(axis=0), (len(cell.arms), 1))
        """(arms, 2): θ₁ and θ₂."""
        self._residual, self._regressors = np.zeros(cell.dof), np.zeros((2, cell.dof))
        self._disturbance = np.zeros(cell.dof)
        self._torques: Array | None = None
        self._v = np.zeros(cell.dof)

    def predict(self, state: State) -> Terms:
        if self._torques is not None:
            self._learn((state.v - self._v) / self._dt)
        q, v = state
        self._nominal, self._v = super().predict(state), v.copy()
        own = self._model.dynamics.mass_matrix(q)
        self._changes = Terms(
            np.array([other.mass_matrix(q) - own for other in self._others]),
            np.array([other.inverse(q, v, 0 * v) - self._nominal.bias for other in self._others]),
        )
        theta = self.estimates[self._arm_of_joint].T
        mass = self._nominal.mass + (theta[:, :, None] * self._changes.mass).sum(axis=0)
        return Terms(mass, self._nominal.bias + (theta * self._changes.bias).sum(axis=0) + self._disturbance)

    def list_extremes(self, state: State, predicted: Terms) -> tuple[Array, Array]:
        momenta = self._nominal.mass @ state.v + self._corners @ (self._changes.mass @ state.v)
        return momenta, self._nominal.bias + self._corners @ self._changes.bias

    def record(self, torques: Array) -> None:
        self._torques = torques

    def _learn(self, a: Array) -> None:
        """From the last step, in which the joints had the accelerations ``a``."""
        self._residual += self._blend * (self._torques - self._nominal.mass @ a - self._nominal.bias - self._residual)
        self._regressors += self._blend * (self._changes.mass @ a + self._changes.bias - self._regressors)
        weighted = (self._weights * self._regressors).T
        self._information += np.add.reduceat(weighted[:, :, None] * self._regressors.T[:, None], self._first_joints)
        self._evidence += np.add.reduceat(weighted * self._residual[:, None], self._first_joints)
        self.estimates = np.linalg.solve(self._information, self._evidence[:, :, None])[:, :, 0].clip(*self._bounds)
        unexplained = self._residual - (self.estimates[self._arm_of_joint].T * self._regressors).sum(axis=0)
        self._disturbance = unexplained.clip(-self._greatest_disturbance, self._greatest_disturbance)


def _double_masses(arm: Arm) -> Arm:
    links = {
        name: replace(link, inertia=link.inertia and link.inertia.scaled(2.0))
        for name, link in arm.description.links.items()
    }
    return arm.with_description(replace(arm.description, links=links))


def _add_a_kilogram(arm: Arm) -> Arm:
    return arm.with_description(with_load(arm.description, arm.tool, Mass(1.0).as_inertia()))
