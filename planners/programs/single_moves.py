"""Programs in which each arm makes one move. The same job then gets the same plan, as paths or as steps.

Such a program has one coordination space for each two arms, and no order to keep. That lets the planner search for all
the paths together, map collisions only where a timing goes, and have one arm follow closely behind another.
"""

from dataclasses import replace

import numpy as np

from planners.paths.tool_goals import choose_joint_goals
from planners.program import Leg, Program, Routine
from planners.protocol import Job, Task
from planners.steps import Step, is_uninterrupted
from sim.model.arm import Arm
from sim.model.cell import Cell


def compile_single_moves(cell: Cell, task: Task, source: Program | None = None) -> Program:
    """Return a task of paths as a program. If it came from a ``source`` program, it keeps that one's steps."""
    routines = []
    for index, (arm, job, path) in enumerate(zip(cell.arms, task.jobs, task.paths, strict=True)):
        leg = Leg(path, arm, 0.0, 1.0, job.duration if path.moves else 0.0, f"arm '{arm.name}'")
        routines.append(Routine(arm.name, source.routines[index].steps if source else (), np.array([0.0, 1.0]), [leg]))
    has_found_paths = source is not None and source.has_found_paths
    return Program(1, routines, (), (), (), has_found_paths, has_single_moves=True, has_steps=source is not None)


def convert_to_single_moves(cell: Cell, program: Program, clearance: float) -> Task | None:
    """Return the same job as a task of paths and goals, or None if the program asks for more than that."""
    if program.cycles > 1 or program.precedences or cell.workpieces:
        return None
    if (
        any(_needs_a_program(step) for routine in program.routines for step in routine.steps)
        or program.written_cycles > 1
    ):
        return None
    if any(len(routine.steps) > 1 or (routine.steps and not routine.path.moves) for routine in program.routines):
        return None
    return choose_joint_goals(cell, Task(list(map(_convert_to_job, cell.arms, program.routines))), clearance)


def _needs_a_program(step: Step) -> bool:
    return bool(step.touch or step.approach or is_uninterrupted(step) or isinstance(step.frame, str))


def _convert_to_job(arm: Arm, routine: Routine) -> Job:
    (leg,), step = routine.legs, routine.steps[0] if routine.steps else None
    if step is None or not step.has_only_a_goal:
        return Job(leg.path, leg.duration if step else None)
    if step.tool_goal is not None:
        job = Job(duration=step.duration, start=leg.path(0.0), tool_goal=np.asarray(step.tool_goal, dtype=float))
        return replace(
            job, free=step.free, tolerance=step.tolerance, frame=None if step.frame is None else np.asarray(step.frame)
        )
    return Job(duration=step.duration, start=leg.path(0.0), goal=arm.onto_range(np.asarray(step.goal, dtype=float)))
