"""The baseline."""

from planners.coordination.pipeline import schedule_precedences_only
from planners.protocol import Planner, PlannerOptions, Solution, Task
from planners.timing.nominal import nominal_timings
from planners.tracking import track_plan, tracked
from sim.model.cell import Cell


class Independent(Planner):
    """Every arm starts at once and ignores the others. The baseline: it may collide."""

    def solve(self, cell: Cell, task: Task, options: PlannerOptions) -> Solution:
        if task.program:
            return track_plan(cell, schedule_precedences_only(cell, task.program, options))
        return tracked(cell, nominal_timings(cell, task, options.torque_margin))
