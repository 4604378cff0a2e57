"""From a task of steps to its `Program`."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from planners.checks.sizes import MAX_PROGRAM_PIECES, MAX_PROGRAM_STEPS, TimeLimit, require_short_travel
from planners.program import TOUCH_DEPTH, ApproachLine, Program, Routine, Step, StepId, StepTouch, describe_step
from planners.programs.approaches import list_approaches, report_unused_approaches
from planners.programs.checks import (
    make_static_checker,
    note_near_neighbours,
    require_holding_at_the_end,
    warn_of_hands_through_parts,
    warn_of_parts_in_the_air,
)
from planners.programs.collision_rules import CollisionRules
from planners.programs.legs import build_routine
from planners.programs.moves import Move, compile_moves
from planners.programs.order import StepOrder
from planners.programs.parts import list_rests, list_transfers
from planners.programs.transfer_paths import StepSearch, TransferPathFinder
from planners.protocol import Job, Task
from planners.timing.legs import leg_timing
from sim.arrays import Array, finite_array
from sim.contact.touches import check_touch
from sim.control import Touch
from sim.errors import InfeasibleError, InputError, located
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.obstacle import find_obstacle_names
from sim.motion.path import JointPath

MOST_CYCLES = 10_000
_FILES = ("steps", "parts", "interlocks")


def compile_program(cell: Cell, task: Task, search: StepSearch, limit: TimeLimit) -> Task:
    """The task with its ``program``, and a path through all the cycles for each job."""
    options = search.paths.options
    _check(cell, task)
    repeats, arms = task.cycles > 1, range(len(cell.arms))
    homes, steps = zip(
        *(_as_steps(arm, job, repeats) for arm, job in zip(cell.arms, task.jobs, strict=True)), strict=True
    )
    touches = [touch for arm in arms for touch in _list_touches(cell, arm, steps[arm])]
    moves = [_compile_arm_moves(cell, task, arm, homes, steps, touches, search) for arm in arms]
    poses = [np.array([home, *(move.end for move in own)]) for home, own in zip(homes, moves, strict=True)]
    for arm in arms:
        require_short_travel(cell, arm, np.vstack([homes[arm], *(move.path(move.path.knots) for move in moves[arm])]))
    order = StepOrder([arm.name for arm in cell.arms], steps)
    carries = list_transfers(cell, steps, poses, order, repeats)
    rests = list_rests(cell, carries, repeats)
    rules = CollisionRules(cell, poses, carries, rests, options.clearance, repeats, touches)

    routines = [_compile_routine(rules, order, arm, steps[arm], moves[arm], search) for arm in arms]
    has_found_paths = any(move.is_free for own in moves for move in own)
    lines = [line for arm in arms for line in _locate_approach_lines(arm, routines[arm], moves[arm], repeats)]
    program = Program(
        task.cycles, routines, order.precedences, carries, rests, has_found_paths, touches=touches, approach_lines=lines
    )
    for routine in routines:
        report_unused_approaches(routine.name, routine.steps, repeats)
    require_holding_at_the_end(cell, program, options.torque_margin)
    _require_small_program(program, options.torque_margin, limit)
    note_near_neighbours(program, rules)
    warn_of_hands_through_parts(program, rules)
    warn_of_parts_in_the_air(program, rules, order)
    jobs = [Job(path, start=home, steps=path.routine.steps) for path, home in zip(program.paths, homes, strict=True)]
    return replace(task, jobs=jobs, program=program)


def build_collision_rules(cell: Cell, program: Program, clearance: float) -> CollisionRules:
    poses = [routine.path(routine.edges[: len(routine.steps) + 1]) for routine in program.routines]
    return CollisionRules(cell, poses, program.carries, program.rests, clearance, program.cycles > 1, program.touches)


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


def _require_small_program(program: Program, torque_margin: float, limit: TimeLimit) -> None:
    """From one cycle, before the paths and the timings of all the cycles are made."""
    for routine in program.routines:
        subject = f"arm '{routine.name}'" + f", in {program.cycles:,} cycles," * (program.cycles > 1)
        seconds = sum(leg_timing(leg, torque_margin).duration for leg in routine.legs)
        limit.require(program.cycles * seconds, subject)
        counts = {
            "steps": (len(routine.steps), MAX_PROGRAM_STEPS),
            "pieces of path": (len(routine.path.knots) - 1, MAX_PROGRAM_PIECES),
        }
        for what, (count, most) in counts.items():
            if (total := program.cycles * count) > most:
                raise InputError(f"{subject} has {total:,} {what}, and may have at most {most:,}. Run fewer cycles")


def _as_steps(arm: Arm, job: Job, repeats: bool) -> tuple[Array, Sequence[Step]]:
    """An arm's home and its steps. A job of another kind is one step."""
    if job.path is not None:
        home, end = job.path(np.array([0.0, 1.0]))
        if repeats and np.abs(end - home).max() > 1e-9:
            raise InputError(f"the program repeats, so the path of arm '{arm.name}' must end where it begins")
        return home, [Step("path", joints=[end], duration=job.duration)] * job.path.moves
    with located(f"the home of arm '{arm.name}'"):
        home = arm.onto_range(finite_array(np.asarray(job.start), "it", (arm.dof,)))
        JointPath.through([home]).check_range(arm.position_range, arm.joints)
    if job.steps is not None:
        return home, job.steps
    goal = job.goal if job.tool_goal is None else None
    return home, [Step("path", goal=goal, tool_goal=job.tool_goal, duration=job.duration)]


def _list_touches(cell: Cell, arm: int, steps: Sequence[Step]) -> Iterator[StepTouch]:
    name = cell.arms[arm].name
    for index, step in enumerate(steps):
        for link, obstacle in step.touch:
            for member in find_obstacle_names(obstacle, cell.obstacles):
                touch = Touch(f"{name}/{link.removeprefix(f'{name}/')}", member, step.touch_depth or TOUCH_DEPTH)
                with located(describe_step(name, steps, index)):
                    check_touch(cell, touch)
                yield StepTouch(StepId(arm, index), touch)


def _locate_approach_lines(arm: int, routine: Routine, moves: Sequence[Move], repeats: bool) -> Iterator[ApproachLine]:
    """A step's lines, and the path between them, have equal shares of it."""
    for index, (move, approach) in enumerate(zip(moves, list_approaches(routine.steps, repeats), strict=True)):
        pieces = bool(move.leaves) + move.path.moves + bool(move.arrives)
        edges = np.linspace(routine.edges[index], routine.edges[index + 1], pieces + 1).tolist()
        if move.leaves and approach.leaves:
            yield ApproachLine(StepId(arm, index), edges[0], edges[1], False, approach.leaves)
        if move.arrives and approach.arrives:
            yield ApproachLine(StepId(arm, index), edges[-2], edges[-1], True, approach.arrives)


def _compile_arm_moves(
    cell: Cell,
    task: Task,
    arm: int,
    homes: Sequence[Array],
    steps: Sequence[Sequence[Step]],
    touches: Sequence[StepTouch],
    search: StepSearch,
) -> list[Move]:
    """Of inverse solutions, those that keep clear come first. If none does, the proof says why."""
    if path := task.jobs[arm].path:
        return [Move(path, path(1.0))] * path.moves
    clearance, own = search.paths.options.clearance, {one.touch for one in touches if one.step.arm == arm}
    find = functools.partial(compile_moves, cell, arm, homes[arm], steps[arm], task.cycles > 1, clearance, own)
    if any(step.tool_goal is not None for step in steps[arm]):
        for avoids_everything in dict.fromkeys((search.avoids_parked, False)):
            with contextlib.suppress(InputError, InfeasibleError):
                return find(make_static_checker(cell, arm, homes, steps, clearance, avoids_everything, touches))
    return find(lambda _: True)


def _compile_routine(
    rules: CollisionRules, order: StepOrder, arm: int, steps: Sequence[Step], moves: Sequence[Move], search: StepSearch
) -> Routine:
    @functools.cache
    def finder(step: int) -> TransferPathFinder:
        move, (start, goal) = moves[step], rules.poses[arm][step : step + 2]
        ends = np.array([move.leaves(1.0) if move.leaves else start, move.arrives(0.0) if move.arrives else goal])
        return TransferPathFinder(rules, order, StepId(arm, step), ends, search)

    paths = [
        move.complete(finder(k).find_path(move.path) if move.is_free and move.path.moves else move.path)
        for k, move in enumerate(moves)
    ]

    def may_flow(step: int, blended: JointPath) -> bool:
        """Not if the step is to come after one that itself waits for the end of the step before."""
        awaited = (one.before for one in order.precedences if one.after == (arm, step))
        if any(order.precedes(StepId(arm, step - 1), other) for other in awaited):
            return False
        return blended is paths[step] or finder(step).allows(blended)

    carries = [carry for carry in rules.carries if carry.pick.arm == arm]
    return build_routine(rules.cell.arms[arm], rules.poses[arm][0], steps, paths, carries, may_flow)
