"""A planner with no plan, for the study in docs/experiments.md."""

import numpy as np

from planners import Planner, PlannerOptions, Solution, Task
from sim import Cell, Controller, Proximity, State
from sim.arrays import Array

ATTRACTION, SPEED_GAIN = 8.0, 40.0  # 1/s
INFLUENCE = 0.15  # m
PUSH = 3.0  # m/s, at contact
PATIENCE = 6.0  # s


class PotentialField(Controller):
    """The goal attracts the joints, and bodies that are near repel each other."""

    def __init__(self, cell: Cell, goal: Array) -> None:
        self.cell, self.goal, self.proximity = cell, goal, Proximity(cell)
        self.top_speeds = 0.8 * np.concatenate([arm.limits.velocity[1] for arm in cell.arms])

    def torques(self, t: float, state: State) -> Array:
        wanted = self.limit_speeds(ATTRACTION * (self.goal - state.q))
        _, distances, gradients = self.proximity.near(state.q, INFLUENCE)
        wanted = self.limit_speeds(wanted + PUSH * (1 - distances / INFLUENCE) ** 2 @ gradients)
        return self.cell.inverse_dynamics(state.q, state.v, SPEED_GAIN * (wanted - state.v))

    def limit_speeds(self, speeds: Array) -> Array:
        return speeds / max(1.0, np.abs(speeds / self.top_speeds).max())

    def done(self, t: float, state: State) -> bool:
        return t >= PATIENCE or bool(np.abs(self.goal - state.q).max() < 0.01)


class Reactive(Planner):
    """Follows a potential field to the goal."""

    takes_steps = False

    def solve(self, cell: Cell, task: Task, options: PlannerOptions) -> Solution:
        start, goal = (np.concatenate([path(s) for path in task.paths]) for s in (0.0, 1.0))
        return Solution(PotentialField(cell, goal), start)
