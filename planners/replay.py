"""The ``replay`` planner: your own trajectories, put to the test."""

from planners.protocol import Planner, PlannerOptions, Solution, Task
from planners.tracking import tracked
from sim.errors import InputError
from sim.model.cell import Cell
from sim.motion.trajectory import TimeLaw, Trajectory


class Replay(Planner):
    """Follows each arm's file at its own times, to see whether that motion holds up."""

    takes_steps = False
    needs = "trajectories"

    def solve(self, cell: Cell, task: Task, options: PlannerOptions) -> Solution:
        plan = []
        for arm, job, path in zip(cell.arms, task.jobs, task.paths, strict=True):
            if job.trajectory is None and path.moves:
                raise InputError(
                    f"replay needs times, and the path of arm '{arm.name}' has none. Give it a path.file that has "
                    "them, or path.joints and path.times; or let the planner coordinate time it"
                )
            plan.append(job.trajectory or Trajectory(path, TimeLaw.standing()))
        return tracked(cell, plan)
