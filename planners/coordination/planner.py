"""The ``coordinate`` planner."""

import functools
from dataclasses import replace
from typing import Literal

from pydantic import Field

from planners.clearance import require_clear_of_obstacles
from planners.coordination.budget import Budget
from planners.coordination.coordinator import Problem, fastest, gentler
from planners.coordination.mapping.collision_map import CollisionMap
from planners.coordination.mapping.space import Axis, coordination_spaces
from planners.coordination.ordering.relaxation import Method
from planners.coordination.proof.bound import lower_bound
from planners.coordination.proof.refusal import require_clear_ends
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.schedule import Schedule
from planners.optimal_path.routing import RoutingOptions, optima_charts, routed
from planners.protocol import Planner, Solution, Task
from planners.timing.nominal import Timing, nominal_timings
from planners.tracking import tracked
from sim.control import Chart
from sim.errors import note
from sim.jit import in_threads
from sim.model.cell import Cell

_SEARCH_SHARE = 0.8
"""Of a time budget. The rest is for the bound, and for easing."""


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
        budget = Budget(options.time_budget)
        task, optima = routed(cell, task, options)
        alone = nominal_timings(cell, task, options.torque_margin)
        maps = _maps(cell, alone, options.clearance, budget)
        problem = Problem.of([ArmTiming(timing) for timing in alone], maps, options.method, budget.share(_SEARCH_SHARE))
        schedule = fastest(problem)
        if options.gentle or options.start == "together":
            if not (eased := gentler(replace(problem, budget=budget), schedule, spend_slack=options.gentle)):
                note("the arms wait, and are not eased: no gentler timing was proved safe in the time")
            schedule = eased or schedule
        if not options.gentle:
            _point_to_gentle(cell, schedule)

        budget.report(f"a safe plan takes {schedule.duration:.3f} s; finding the lower bound")
        bound = lower_bound(maps, alone, budget)
        figures = {
            "lower_bound": bound,
            "gap": schedule.duration / bound - 1 if bound else 0.0,
            "sequential_duration": sum(timing.duration for timing in alone),
            "regions": sum(len(collisions.regions) for collisions in maps),
            "stops": sum(arm.stops for arm in schedule.arms),
        }
        plan = [Timing(own.path, arm.law, own.profile) for own, arm in zip(alone, schedule.arms, strict=True)]
        progress = {arm.name: (timing.law.t, timing.law.s) for arm, timing in zip(cell.arms, plan, strict=True)}
        charts = [Chart("Who moves when", "time (s)", "s", progress), *optima_charts(cell, optima)]
        return replace(tracked(cell, plan, figures, maps), charts=charts)


def _maps(cell: Cell, alone: list[Timing], clearance: float, budget: Budget) -> list[CollisionMap]:
    axes = [Axis.of(cell, arm, timing.path) for arm, timing in enumerate(alone)]
    for axis in axes:
        require_clear_of_obstacles(cell, axis.arm, axis.path, axis.travel, clearance)
    spaces = coordination_spaces(cell, axes)
    for space in spaces:
        require_clear_ends(space, clearance)
    maps: list[CollisionMap] = []
    for collisions in in_threads(functools.partial(CollisionMap, clearance=clearance), spaces):
        maps.append(collisions)
        budget.report(f"mapped {len(maps)} of {len(spaces)} pairs of arms")
    return maps


def _point_to_gentle(cell: Cell, schedule: Schedule) -> None:
    stops = [
        f"'{arm.name}' {timing.stops}" for arm, timing in zip(cell.arms, schedule.arms, strict=True) if timing.stops
    ]
    if stops:
        note(f"dead stops to give way: {', '.join(stops)}. planner.gentle = true slows down instead, in the same time")
