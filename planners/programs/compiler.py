"""From a task of steps to its `Program`."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from planners.checks.sizes import MAX_PROGRAM_PIECES, MAX_PROGRAM_STEPS, TimeLimit, require_short_travel
from planners.program import ApproachLine, Program, Routine, StepId, count_whole_turns
from planners.programs.approaches import report_unused_approaches
from planners.programs.checks import (
    note_near_neighbours,
    require_holding_at_the_end,
    require_room_for_parts_that_stay,
    warn_of_awkward_moves,
    warn_of_hands_through_parts,
    warn_of_parts_in_the_air,
)
from planners.programs.collision_rules import CollisionRules
from planners.programs.cycles import CycleCompiler, list_poses, list_touches, write_out_cycles
from planners.programs.legs import LegJoiner
from planners.programs.moves import Move
from planners.programs.order import StepOrder
from planners.programs.parts import list_rests
from planners.programs.transfer_paths import StepSearch, TransferPathFinder
from planners.protocol import Job, Task
from planners.steps import Step, is_uninterrupted
from planners.timing.legs import leg_timing
from sim.arrays import Array, finite_array
from sim.errors import InputError, located, warn
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.motion.path import JointPath

MOST_CYCLES = 10_000
MOST_WRITTEN_STEPS = 2_000
_FILES = ("steps", "parts", "interlocks")


def compile_program(cell: Cell, task: Task, search: StepSearch, limit: TimeLimit) -> Task:
    """The task with its ``program``, and a path through all the cycles for each job."""
    options = search.paths.options
    _check(cell, task)
    repeats, arms = task.cycles > 1, range(len(cell.arms))
    homes, given = zip(
        *(_as_steps(arm, job, repeats) for arm, job in zip(cell.arms, task.jobs, strict=True)), strict=True
    )
    written = _count_written_cycles(cell, given, task.cycles)
    paths = [job.path for job in task.jobs]
    compiler = CycleCompiler(cell, homes, paths, repeats, options.clearance, search.avoids_parked)
    steps, moves, precedences, carries = (
        write_out_cycles(compiler, given, homes, written) if written > 1 else compiler.compile(given)
    )
    for arm in arms:
        require_short_travel(cell, arm, np.vstack([homes[arm], *(move.path(move.path.knots) for move in moves[arm])]))
    order, touches = StepOrder([arm.name for arm in cell.arms], steps, precedences), list_touches(cell, steps)
    rests, cycles = list_rests(cell, carries, repeats), task.cycles // written
    rules = CollisionRules(cell, list_poses(homes, moves), carries, rests, options.clearance, cycles > 1, touches)

    routines = [_compile_routine(rules, order, arm, steps[arm], moves[arm], search) for arm in arms]
    has_found_paths = any(move.is_free for own in moves for move in own)
    lines = [line for arm in arms for line in _locate_approach_lines(arm, routines[arm], moves[arm])]
    program = Program(cycles, routines, precedences, carries, rests, has_found_paths, touches=touches)
    program = replace(program, approach_lines=lines, written_cycles=written)
    for arm, routine in enumerate(routines):
        report_unused_approaches(routine.name, given[arm], repeats)
        warn_of_awkward_moves(cell.arms[arm], routine, moves[arm])
    require_room_for_parts_that_stay(program, rules)
    require_holding_at_the_end(cell, program, options.torque_margin)
    _require_small_program(program, options.torque_margin, limit)
    note_near_neighbours(program, rules)
    warn_of_hands_through_parts(program, rules)
    warn_of_parts_in_the_air(program, rules, order)
    jobs = [Job(path, start=home, steps=path.routine.steps) for path, home in zip(program.paths, homes, strict=True)]
    return replace(task, jobs=jobs, program=program)


def _count_written_cycles(cell: Cell, steps: Sequence[Sequence[Step]], cycles: int) -> int:
    """Return all the cycles if they differ from each other, and otherwise 1."""
    has_a_pattern = any(step.pattern for own in steps for step in own)
    if has_a_pattern and cycles == 1:
        warn("each pattern has only its first place, since the program has one cycle. See program.cycles")
    picked = {step.pick for own in steps for step in own}
    if not (has_a_pattern or any(part.stays and part.name in picked for part in cell.workpieces)):
        return 1
    if (count := cycles * max(map(len, steps))) > MOST_WRITTEN_STEPS:
        raise InputError(
            f"with a pattern, or a part that stays, each cycle is planned by itself. That makes {count:,} steps for "
            f"one arm, which may have at most {MOST_WRITTEN_STEPS:,}. Run fewer cycles"
        )
    return cycles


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
    make_step = functools.partial(
        Step, "path", duration=job.duration, speed=job.speed, frame=job.frame, uninterrupted=job.uninterrupted
    )
    if job.path is not None:
        home, end = job.path(np.array([0.0, 1.0]))
        if repeats and np.abs(end - home - count_whole_turns(arm, end - home)).max() > 1e-9:
            raise InputError(f"the program repeats, so the path of arm '{arm.name}' must end where it begins")
        with located(f"the path of arm '{arm.name}'"):
            return home, [make_step(joints=[end])] * job.path.moves
    with located(f"the home of arm '{arm.name}'"):
        home = arm.onto_range(finite_array(np.asarray(job.start), "it", (arm.dof,)))
        JointPath.through([home]).check_range(arm.position_range, arm.joints)
    if job.steps is not None:
        return home, job.steps
    goal = job.goal if job.tool_goal is None else None
    return home, [make_step(goal=goal, tool_goal=job.tool_goal, free=job.free, tolerance=job.tolerance)]


def _locate_approach_lines(arm: int, routine: Routine, moves: Sequence[Move]) -> Iterator[ApproachLine]:
    """The arm stops between a step's lines and the path between them."""
    for index, move in enumerate(moves):
        (begin, end), stops = routine.edges[index : index + 2].tolist(), routine.path.stops
        edges = [begin, *stops[(stops > begin + 1e-12) & (stops < end - 1e-12)].tolist(), end]
        if move.leaves and move.approach.leaves:
            last = edges[1 + len(move.leaves.stops)]
            yield ApproachLine(StepId(arm, index), begin, last, False, move.approach.leaves)
        if move.arrives and move.approach.arrives:
            first = edges[-2 - len(move.arrives.stops)]
            yield ApproachLine(StepId(arm, index), first, end, True, move.approach.arrives)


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

    def must_wait_before(step: int) -> bool:
        """Whether the step is to come after one that itself waits for the end of the step before.

        An uninterrupted leg does all its waiting before it begins, so any of its steps counts as the one before.
        """
        first = step - 1
        while first > 0 and steps[first - 1].moves and any(map(is_uninterrupted, steps[first - 1 : step + 1])):
            first -= 1
        awaited = (one.before for one in order.precedences if one.after == (arm, step))
        return any(order.precedes(StepId(arm, first), other) for other in awaited)

    carries = [carry for carry in rules.carries if carry.pick.arm == arm]
    joiner = LegJoiner(
        rules.cell.arms[arm], steps, moves, must_wait_before, lambda step, path: finder(step).allows(path)
    )
    return joiner.build_routine(rules.poses[arm][0], paths, carries)
