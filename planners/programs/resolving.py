"""From a task of steps to its `Program`, with the checks that no timing could mend."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planners.clearance import TOO_CLOSE_TO_TELL, gap_in_words
from planners.program import Program, Step, StepId
from planners.programs.intrusions import PathChecker, in_a_cycle
from planners.programs.legs import routine_of
from planners.programs.moves import Move, moves_of
from planners.programs.order import StepOrder
from planners.programs.parts import carries_of, rests_of
from planners.programs.watches import Watches
from planners.programs.ways import WayFinder
from planners.protocol import Job, PlannerOptions, Task
from sim.arrays import Array, finite_array
from sim.errors import InfeasibleError, InputError, located, note, warn
from sim.model.cell import Cell
from sim.motion.path import JointPath
from sim.proximity import MOUNTING_GAP

MOST_CYCLES = 10_000
_FILES = ("steps", "parts", "interlocks")


def resolved(cell: Cell, task: Task, options: PlannerOptions, wary: bool = False) -> Task:
    """The task with its ``program``, and a path through all the cycles for each job. See `WayFinder` for ``wary``."""
    _check(cell, task)
    repeats, arms = task.cycles > 1, range(len(cell.arms))
    homes, steps, moves = zip(*(_worked_out(cell, arm, task.jobs[arm], repeats, options) for arm in arms), strict=True)
    poses = [np.array([home, *(move.end for move in own)]) for home, own in zip(homes, moves, strict=True)]
    order = StepOrder([arm.name for arm in cell.arms], steps)
    carries = carries_of(cell, steps, poses, order, repeats)
    rests = rests_of(cell, carries, repeats)
    watches = Watches(cell, poses, carries, rests, options.clearance, repeats)

    def path_of(step: StepId, move: Move) -> JointPath:
        needs_a_way = move.is_free and move.path.moves
        return WayFinder(watches, order, step, options, wary).way(move.path) if needs_a_way else move.path

    routines = []
    for arm in arms:
        paths = [path_of(StepId(arm, index), move) for index, move in enumerate(moves[arm])]
        awaited = {one.before.step for one in order.precedences if one.before.arm == arm}
        own = [carry for carry in carries if carry.pick.arm == arm]
        routines.append(routine_of(cell.arms[arm], homes[arm], steps[arm], paths, own, awaited))
    has_found_ways = any(move.is_free for own in moves for move in own)
    program = Program(task.cycles, routines, order.precedences, carries, rests, has_found_ways)
    _say_what_is_near(program, watches)
    jobs = [Job(path, start=home, steps=path.routine.steps) for path, home in zip(program.paths, homes, strict=True)]
    return replace(task, jobs=jobs, program=program)


def watches_of(cell: Cell, program: Program, clearance: float) -> Watches:
    poses = [routine.path(routine.edges[: len(routine.steps) + 1]) for routine in program.routines]
    return Watches(cell, poses, program.carries, program.rests, clearance, program.cycles > 1)


def require_clear_steps(program: Program, watches: Watches) -> None:
    """Of all that is always there."""
    checkers = [PathChecker(watches, arm, routine.path) for arm, routine in enumerate(program.routines)]
    for watch in (watch for watch in watches.all if watch.rest is None):
        routine = program.routines[watch.arm]
        for found in in_a_cycle(checkers[watch.arm], watch, routine.edges, watches.clearance):
            moved, other = found.labels
            where = routine.step_at(found.span[0])
            step = routine.steps[where] if routine.steps else None
            if found.level < 0 or (found.distance < 0 and watch.carry and not watch.may_graze):
                meets = f"goes {-1000 * found.distance:.1f} mm deep into"
            else:
                meets = gap_in_words(found.distance, found.level)
            advice = "No timing can help: change the step, or move what is in the way"
            if found.distance >= found.level:
                advice = TOO_CLOSE_TO_TELL
            elif step and (step.goal is not None or step.tool_goal is not None):
                advice = "No way round was found: change the goal, or add a step on the way"
            if watch.carry and found.distance <= 0:
                advice += f'. If they are meant to overlap, give the part ignore = ["{other}"]'
            raise InfeasibleError(f"{routine.steps_in_words(*found.span)}: {moved} {meets} {other}. {advice}")


def _check(cell: Cell, task: Task) -> None:
    if cell.payload is not None:
        raise InputError("a payload is held by all the arms from start to end, so they cannot have steps too")
    if not (isinstance(task.cycles, int) and 1 <= task.cycles <= MOST_CYCLES):
        raise InputError(f"cycles must be a whole number from 1 to {MOST_CYCLES:,}, not {task.cycles}")
    for arm, job in zip(cell.arms, task.jobs, strict=True):
        if arm.name.lower() in _FILES:
            raise InputError(f"the name '{arm.name}' is taken by a file of the run: give the arm another")
        if job.steps is None:
            continue
        if job.start is None:
            raise InputError(f"arm '{arm.name}' has steps, so it needs a home: its job's start")
        if any(given is not None for given in (job.path, job.goal, job.tool_goal, job.duration)):
            raise InputError(f"arm '{arm.name}' has steps, so it cannot have a path, goal or duration too")
        if not all(isinstance(step, Step) for step in job.steps):
            raise InputError(f"the steps of arm '{arm.name}' must each be a planners.Step")


def _worked_out(
    cell: Cell, index: int, job: Job, repeats: bool, options: PlannerOptions
) -> tuple[Array, Sequence[Step], list[Move]]:
    """An arm's home, its steps and their moves. A job of another kind is one step."""
    arm, steps = cell.arms[index], job.steps
    if job.path is not None:
        home, end = job.path(np.array([0.0, 1.0]))
        if not job.path.moves:
            return home, (), []
        if repeats and np.abs(end - home).max() > 1e-9:
            raise InputError(f"the program repeats, so the path of arm '{arm.name}' must end where it begins")
        return home, [Step("path", joints=[end], duration=job.duration)], [Move(job.path, end)]
    if steps is None:
        goal = job.goal if job.tool_goal is None else None
        steps = [Step("path", goal=goal, tool_goal=job.tool_goal, duration=job.duration)]
    with located(f"the home of arm '{arm.name}'"):
        home = arm.onto_range(finite_array(np.asarray(job.start), "it", (arm.dof,)))
        JointPath.through([home]).check_range(arm.position_range, arm.joints)
    return home, steps, moves_of(cell, index, home, steps, repeats, options.clearance)


def _say_what_is_near(program: Program, watches: Watches) -> None:
    supported = set()
    for watch in (watch for watch in watches.all if watch.carry):
        moved, other = (watches.scene.cell.parts[index].label for index in watch.pairs[0])
        for excuse in (excuse for excuse in watch.excuses if moved != other):
            step = StepId(watch.arm, excuse.step)
            if excuse.gap < watches.clearance:
                supported.add(step)
            if MOUNTING_GAP <= excuse.gap < watches.clearance:
                note(
                    f"at {program.words(step)}, part '{moved}' is {1000 * excuse.gap:.1f} mm from {other}. Until they "
                    "have drawn apart they keep no clearance, but may not touch"
                )
    for carry in program.carries:
        if carry.place and carry.place not in supported and not carry.part.ignore:
            warn(
                f"{program.words(carry.place)} leaves part '{carry.part.name}' with nothing under it. It stays there, "
                "as if in a fixture that the cell does not show"
            )
