"""The ``optimal-path`` planner."""

from dataclasses import replace

from planners.coordination.planner import Coordinate
from planners.paths.optimization.optimal_paths import find_optimal_paths, optima_charts
from planners.paths.search_options import PathSearchOptions
from planners.protocol import Planner, Solution, Task
from planners.tracking import tracked
from sim.model.cell import Cell
from sim.motion.trajectory import TimeLaw, Trajectory


class OptimalPath(Planner):
    """From start to goal round the obstacles, with the least torque, speed and jerk (Park)."""

    takes_steps = False

    class Options(PathSearchOptions):
        minimum_time: bool = False
        """Run the path as fast as possible, although it has a duration. The duration then only shapes the cost."""
        seeds: dict[str, tuple[float, float, float]] | None = None
        """Seed points by obstacle, as offsets from its centre: search as the paper does, and not globally."""

    def solve(self, cell: Cell, task: Task, options: Options) -> Solution:
        first = task.jobs[0]
        as_found = len(cell.arms) == 1 and first.path is None and not options.minimum_time
        task, optima = find_optimal_paths(cell, task, options, as_found, options.seeds)
        costs = {arm: [optimum.cost for optimum in found] for arm, found in optima.items()}
        figures = {"path_cost": sum(found[0] for found in costs.values()), "local_optima": costs}
        if as_found and optima and first.duration:
            plan = [Trajectory(task.paths[0], TimeLaw.steady(first.duration))]
            return replace(tracked(cell, plan, figures, optima), charts=optima_charts(cell, optima))
        if options.minimum_time:
            task = replace(task, jobs=[replace(job, duration=None) for job in task.jobs])
        shared = Coordinate.Options.model_validate(options.model_dump(include={"clearance", "torque_margin"}))
        solution = Coordinate().solve(cell, task, shared)
        return replace(
            solution, figures={**solution.figures, **figures}, details=optima, charts=optima_charts(cell, optima)
        )
