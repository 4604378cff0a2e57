"""The ``coordinate`` planner."""

import math
import time
from dataclasses import replace
from typing import Literal

from pydantic import Field

from planners.clearance import require_clear_of_obstacles
from planners.coordination.coordinator import Coordinator, Method
from planners.coordination.encounter import encounters
from planners.coordination.grid import Sweep
from planners.optimal_path.routing import RoutingOptions, optima_charts, routed
from planners.protocol import Planner, Solution, Task
from planners.timing.nominal import Timing, nominal_timings
from planners.tracking import tracked
from sim.control import Chart
from sim.model.cell import Cell


class Coordinate(Planner):
    """The fastest timing of the given paths that keeps the clearance (Lee and Bien, and beyond)."""

    class Options(RoutingOptions):
        method: Method = "optimal"
        """Whether arms may slow down and pause anywhere, only start late, or only move one at a time."""
        start: Literal["wait", "together"] = "wait"
        """Whether an arm that must give way waits, or starts at once and rides the region's boundary."""
        gentle: bool = False
        """Spend each arm's slack on slower motion, at the same total time."""
        time_budget: float | None = Field(None, gt=0)
        """Seconds after which to settle for the best safe plan so far."""

    def solve(self, cell: Cell, task: Task, options: Options) -> Solution:
        deadline = time.perf_counter() + (options.time_budget or math.inf)
        task, optima = routed(cell, task, options)
        alone = nominal_timings(cell, task, options.torque_margin)
        sweeps = [Sweep.of(cell, arm, timing.path) for arm, timing in enumerate(alone)]
        for sweep in sweeps:
            require_clear_of_obstacles(cell, sweep.arm, sweep.path, sweep.travel, options.clearance)
        spaces = encounters(cell, sweeps, options.clearance)
        coordinator = Coordinator(alone, spaces, options.method, deadline)
        schedule = coordinator.fastest()
        if options.gentle or options.start == "together":
            schedule = coordinator.eased(schedule, spend_slack=options.gentle)

        bound = coordinator.lower_bound(schedule.duration)
        figures = {
            "lower_bound": bound,
            "gap": schedule.duration / bound - 1 if bound else 0.0,
            "sequential_duration": sum(timing.duration for timing in alone),
            "regions": len(coordinator.regions),
        }
        plan = [Timing(own.path, track.law, own.profile) for own, track in zip(alone, schedule.tracks, strict=True)]
        progress = {arm.name: (timing.law.t, timing.law.s) for arm, timing in zip(cell.arms, plan, strict=True)}
        charts = [Chart("Who moves when", "time (s)", "s", progress), *optima_charts(cell, optima)]
        return replace(tracked(cell, plan, figures, spaces), charts=charts)
