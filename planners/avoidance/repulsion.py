"""Lee and Won's virtual impedance, equations 20 to 26.

    τ = τ_nominal + Jᵀ·n·(k₁f + k₂ḟ + k₃f̈),    f = max(1/d − 1/d₀, 0)

d is the distance between two links, n its direction, and J the difference of their witness points' Jacobians.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from planners.avoidance.filter import Filter, FilterOptions, solve_nominal
from planners.protocol import Planner, Solution, Task
from sim.arrays import Array, positive
from sim.control import Controller, State
from sim.model.cell import Cell

GAINS = (20.0, 4.0, 0.02)
INFLUENCE = 0.2
_NEAREST = 1e-3
"""1/d has no meaning at contact, so the distance is never taken as less than this."""
_SMOOTHING = 0.02
"""Seconds. An inertia term fed last step's raw acceleration is unstable once it outweighs the arm."""


class Repulsion(Filter):
    """Adds a virtual spring, damper and inertia between near links to a controller's torques. It guarantees nothing.

    The force is k₁f + k₂ḟ + k₃f̈ along their normal, where f = max(1/d − 1/d₀, 0) for their distance d.

    Args:
        cell: the arms and what is round them.
        nominal: the controller to correct.
        gains: k₁, k₂ and k₃, in N·m, N·m·s and N·m·s².
        influence: d₀, in metres.
        patience: seconds that arms may be stuck, or still moving after the nominal motion, before the run ends.

    Raises:
        InputError: if ``influence`` is not positive.
    """

    def __init__(
        self,
        cell: Cell,
        nominal: Controller,
        gains: tuple[float, float, float] = GAINS,
        influence: float = INFLUENCE,
        patience: float = 5.0,
    ) -> None:
        super().__init__(cell, nominal, patience)
        self.gains, self.influence = gains, positive(influence, "influence")
        links = [self.proximity.labels(index) for index in range(len(self._pairs))]
        self._link_pair = np.array([links.index(pair) for pair in links], dtype=int)
        self._lagging_v = np.zeros(cell.dof)

    def reset(self, dt: float) -> None:
        super().reset(dt)
        self._lagging_v = np.zeros(self.cell.dof)

    def corrected(self, t: float, state: State, torques: Array) -> Array | None:
        a = (state.v - self._lagging_v) / (_SMOOTHING + self.dt)
        self._lagging_v += a * self.dt
        pairs, distances, gradients = self.proximity.near(state.q, self.influence)
        if not len(pairs):
            return None
        order = distances.argsort()
        _, first_of_each = np.unique(self._link_pair[pairs[order]], return_index=True)
        nearest = order[first_of_each]
        return torques + self.forces(distances[nearest], gradients[nearest], state.v, a) @ gradients[nearest]

    def forces(self, distances: Array, gradients: Array, v: Array, a: Array) -> Array:
        """Lee and Won's equations 22 to 24, for n pairs of links.

        Args:
            distances: (n,) in metres.
            gradients: (n, dof) of those in q: nᵀ(J₂ − J₁), from their equation 20.
            v: (dof,) joint speeds in rad/s or m/s.
            a: (dof,) joint accelerations in rad/s² or m/s².

        Returns:
            (n,) forces that push each pair apart, in N.
        """
        inverse, rate = 1 / np.maximum(distances, _NEAREST), gradients @ v
        spring, damper, inertia = self.gains
        curvature = 2 * rate**2 * inverse**3 - gradients @ a * inverse**2
        return spring * (inverse - 1 / self.influence) - damper * rate * inverse**2 + inertia * curvature


class RepulsionPlanner(Planner):
    """Follows the paths, with a virtual spring, damper and inertia between near links (Lee and Won)."""

    takes_steps = False

    class Options(FilterOptions):
        gains: tuple[float, float, float] = GAINS
        """Spring, damper and inertia."""
        influence: float = Field(INFLUENCE, gt=0)
        """The distance d₀ within which the force acts, in metres."""

    def solve(self, cell: Cell, task: Task, options: Options) -> Solution:
        nominal = solve_nominal(cell, task, options)
        controller = Repulsion(cell, nominal.controller, options.gains, options.influence, options.patience)
        return replace(nominal, controller=controller)
