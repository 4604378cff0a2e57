"""Lee and Won's virtual impedance, equations 20 to 26."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from planners.avoidance.filter import Filter, FilterOptions, nominal_solution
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
    """Adds Jᵀ(k₁f + k₂ḟ + k₃f̈)n to a controller's torques, where f = max(1/d − 1/``influence``, 0).

    ``gains`` are the spring, damper and inertia k₁, k₂ and k₃. The force acts between every two links in range.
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
        nearest = order[np.unique(self._link_pair[pairs[order]], return_index=True)[1]]
        return torques + self.forces(distances[nearest], gradients[nearest], state.v, a) @ gradients[nearest]

    def forces(self, distances: Array, gradients: Array, v: Array, a: Array) -> Array:
        """Equations 22 to 24. A row of ``gradients`` is nᵀ(J₂ − J₁), from equation 20."""
        inverse, rate = 1 / np.maximum(distances, _NEAREST), gradients @ v
        spring, damper, inertia = self.gains
        curvature = 2 * rate**2 * inverse**3 - gradients @ a * inverse**2
        return spring * (inverse - 1 / self.influence) - damper * rate * inverse**2 + inertia * curvature


class RepulsionPlanner(Planner):
    """Follows the paths, with a virtual spring, damper and inertia between near links (Lee and Won)."""

    class Options(FilterOptions):
        gains: tuple[float, float, float] = GAINS
        """Spring, damper and inertia."""
        influence: float = Field(INFLUENCE, gt=0)
        """The distance d₀ within which the force acts, in metres."""

    def solve(self, cell: Cell, task: Task, options: Options) -> Solution:
        nominal = nominal_solution(cell, task, options)
        controller = Repulsion(cell, nominal.controller, options.gains, options.influence, options.patience)
        return replace(nominal, controller=controller)
