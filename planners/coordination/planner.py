"""The ``coordinate`` planner."""

import contextlib
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from planners.budget import Budget
from planners.coordination.job_shop import CoordinationMode
from planners.coordination.ordering.relaxation import Method
from planners.coordination.pipeline import coordinate_program
from planners.coordination.start_to_goal import plan_from_goals
from planners.paths.search_options import PathSearchOptions
from planners.programs.single_moves import compile_single_moves, convert_to_single_moves
from planners.protocol import Planner, Solution, Task
from sim.errors import InfeasibleError, InputError, warn
from sim.model.cell import Cell


class Coordinate(Planner):
    """The fastest timing that keeps the clearance, of paths that are given or found (Lee and Bien, and beyond)."""

    class Options(PathSearchOptions):
        method: Method = "optimal"
        """Whether arms may slow down and pause anywhere, only start late, or only move one at a time."""
        start: Literal["wait", "together"] = "wait"
        """Whether an arm that must give way waits, or starts at once and rides the region's boundary."""
        gentle: bool = False
        """Spend each arm's slack on smooth, cool motion. The whole takes up to 0.3% longer."""
        time_budget: float | None = Field(None, gt=0)
        """Seconds after which to settle for the best safe plan so far."""
        execution: Literal["timed", "interlocked"] = "timed"
        """Whether arms go by the clock, or by each other's measured progress."""
        interlocks_per_region: int | None = Field(None, ge=1)
        """The most wait-and-signal pairs in a region. 1 is the classic zone."""
        target_time: float | None = Field(None, gt=0, le=1e5)
        """Seconds. Take this long, or have this cycle time, with the least heat in the motors."""

    def solve(self, cell: Cell, task: Task, options: Options) -> Solution:
        budget, mode, program = Budget(options.time_budget), _choose_mode(options), task.program

        is_rated = any(np.isfinite(arm.limits.rms_torque).any() for arm in cell.arms)
        final = mode._replace(spends_time=is_rated or mode.gentle or mode.target_time is not None)

        def coordinate_paths(mode: CoordinationMode, moves: Task) -> Solution:
            return coordinate_program(cell, compile_single_moves(cell, moves, program), options, mode, budget)

        def coordinate_moves(moves: Task) -> Solution:
            fastest, finish = partial(coordinate_paths, mode), partial(coordinate_paths, final)
            if all(job.path is not None for job in moves.jobs):
                return finish(moves)
            return plan_from_goals(cell, moves, options, budget, fastest, finish if final.spends_time else None)

        if program is None:
            return coordinate_moves(task)
        if moves := convert_to_single_moves(cell, program, options.clearance):
            with contextlib.suppress(InfeasibleError):  # a refusal should name the steps
                return coordinate_moves(moves)
        if mode.eases:
            warn("gentle and start are not used, since in a program of steps each arm goes as soon as it may")
        return coordinate_program(cell, program, options, final._replace(gentle=False), budget)


def _choose_mode(options: Coordinate.Options) -> CoordinationMode:
    eases = options.gentle or options.start != "wait"
    if options.execution == "timed":
        if options.interlocks_per_region is not None:
            warn('interlocks_per_region is not used, since it is for execution = "interlocked"')
        return CoordinationMode(options.method, eases=eases, gentle=options.gentle, target_time=options.target_time)
    if options.method != "optimal":
        raise InputError(f'method = "{options.method}" is for execution = "timed": leave one of them out')
    if eases:
        warn("gentle and start are not used, since interlocked arms go as soon as they may")
    return CoordinationMode(interlocked=True, most_gates=options.interlocks_per_region, target_time=options.target_time)
