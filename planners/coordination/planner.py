"""The ``coordinate`` planner."""

import functools

from planners.clearance import require_clear_of_obstacles
from planners.coordination.blockage import deadlock, require_passable
from planners.coordination.delays import least_delays
from planners.coordination.encounter import encounters
from planners.coordination.grid import Sweep
from planners.coordination.search import best_order
from planners.protocol import Planner, PlannerOptions, Solution, Task
from planners.timing.nominal import nominal_timings
from planners.timing.solver import TIME_TOLERANCE
from planners.tracking import tracked
from sim.model.cell import Cell
from sim.motion.trajectory import Trajectory


class Coordinate(Planner):
    """The fastest timing of the given paths that keeps the clearance (Lee and Bien)."""

    def solve(self, cell: Cell, task: Task, options: PlannerOptions) -> Solution:
        alone = nominal_timings(cell, task, options.torque_margin)
        sweeps = [Sweep.of(cell, arm, timing.path) for arm, timing in enumerate(alone)]
        for sweep in sweeps:
            require_clear_of_obstacles(cell, sweep.arm, sweep.path, sweep.travel, options.clearance)
        spaces = encounters(cell, sweeps, options.clearance)
        schedule = functools.partial(least_delays, [timing.law for timing in alone])
        while True:
            for space in spaces:
                require_passable(space)
            found = [(space, region) for space in spaces for region in space.regions]
            laws = best_order([region for _, region in found], schedule)
            if laws is None:
                raise deadlock(found, "no start delays get the arms past all of these places")
            if not sum(space.refine(laws) for space in spaces):
                break
        durations = [timing.duration for timing in alone]
        figures = {"lower_bound": max(durations) * (1 - 2 * TIME_TOLERANCE), "sequential_duration": sum(durations)}
        plan = [Trajectory(timing.path, law) for timing, law in zip(alone, laws, strict=True)]
        return tracked(cell, plan, figures, spaces)
