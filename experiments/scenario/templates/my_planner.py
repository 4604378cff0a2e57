"""A planner plugin. Try it: armduet run scenario.toml --set planner.name=my_planner.py:TakeTurns"""

from planners import Planner, PlannerOptions, Solution, Task, retime, tracked
from sim import Cell, Trajectory


class TakeTurns(Planner):
    """Each arm moves as fast as it can, once the one before has finished."""

    class Options(PlannerOptions):
        pause: float = 0.1
        """Seconds between turns. The scenario sets it under [planner]."""

    def solve(self, cell: Cell, task: Task, options: Options) -> Solution:
        plan, start = [], 0.0
        for arm, path in zip(cell.arms, task.paths, strict=True):
            fastest = retime(path, arm, torque_margin=options.torque_margin)
            plan.append(Trajectory(path, fastest.law.delayed(start)))
            start += fastest.duration + options.pause
        return tracked(cell, plan)  # a computed-torque controller follows the plan
