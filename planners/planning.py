"""Runs a planner, with the checks that hold for all of them."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from planners.budget import Budget
from planners.checks.clearance import warn_of_self_contact, warn_of_soft_limits
from planners.checks.own_links import describe_near_fixed_links, describe_unwatched_links
from planners.checks.sizes import ANY_MOTION, TimeLimit, require_small_task
from planners.options.validation import explain
from planners.paths.tool_goals import choose_joint_goals
from planners.plan_record import Plan
from planners.programs.replanning import solve_program
from planners.protocol import Job, Planner, PlannerOptions, Solution, Task, shares_targets
from planners.registry import find_planner
from planners.tracking import track_plan
from sim.arrays import finite_array, positive
from sim.control import Controller
from sim.errors import ArmduetError, InputError, blame, listed, warn
from sim.model.cell import Cell
from sim.motion.path import JointPath
from sim.motion.trajectory import Trajectory


def plan(
    cell: Cell, task: Task | Sequence[JointPath], planner: str | type[Planner] = "coordinate", **options: Any
) -> Solution:
    """Runs a planner. Warns if a path makes an arm touch itself, or passes a soft limit.

    Args:
        cell: the arms and what is round them.
        task: a `Task`, or just a path for each arm.
        planner: a name from ``armduet list``, "file.py:Class", or a subclass of `Planner`.
        **options: its ``[planner]`` keys, such as ``clearance`` in metres.

    Returns:
        The solution, whose ``controller`` and ``start`` go to `sim.simulate`.

    Raises:
        InputError: if the task does not fit the cell, an option is wrong, or a plugin fails.
        InfeasibleError: if the planner finds no motion. The message says what is in the way.
    """
    task = task if isinstance(task, Task) else Task([Job(path) for path in task])
    return plan_within(cell, task, planner, options, ANY_MOTION)


def plan_within(
    cell: Cell, task: Task, planner: str | type[Planner], options: Mapping[str, Any], limit: TimeLimit
) -> Solution:
    """`plan`, which stops with an `InputError` as soon as the motion is known to be longer than the ``limit``."""
    _check_task(cell, task)
    require_small_task(cell, task, limit)
    kind = find_planner(planner) if isinstance(planner, str) else planner
    chosen = planner_options(kind, options)
    if task.has_steps:
        if not kind.takes_steps:
            is_given = task.cycles > 1 or task.targets or any(job.steps is not None for job in task.jobs)
            as_steps = "" if is_given else ", which a speed, uninterrupted or a moving frame needs"
            raise InputError(f"the planner {kind.__name__} cannot run a program of steps{as_steps}. Use coordinate")
        if task.targets:
            solution = _solve_targets(cell, task, kind, options, limit)
        else:
            solution = solve_program(cell, task, chosen, lambda task: solve(cell, task, kind, options), limit)
        paths: Sequence[JointPath] = [routine.path for routine in solution.program.routines] if solution.program else []
    else:
        task = choose_joint_goals(cell, task, chosen.clearance)
        solution = solve(cell, task, kind, options)
        paths = solution.paths(task)
    limit.require(solution.duration or 0.0, "the plan")
    _warn_of_unused_servos(cell, solution.controller)
    for arm, path in enumerate(paths):
        warn_of_soft_limits(cell.arms[arm], path)
        warn_of_self_contact(cell, arm, path)
        for doubt in (
            *describe_unwatched_links(cell, arm, path),
            *describe_near_fixed_links(cell, arm, path, chosen.clearance),
        ):
            warn(doubt)
    return solution


def solve(cell: Cell, task: Task, planner: str | type[Planner], options: Mapping[str, Any]) -> Solution:
    kind = find_planner(planner) if isinstance(planner, str) else planner
    chosen = planner_options(kind, options)
    if (kind.needs == "payload") != (cell.payload is not None):
        raise InputError("a cell with a [payload] needs the planner carry, and that planner needs one")
    try:
        result = kind().solve(cell, task, chosen)
        solution = _track_returned_plan(cell, kind.__name__, result) if isinstance(result, Plan) else result
    except ArmduetError:
        raise
    except Exception as error:  # a plugin can raise anything
        raise InputError(f"the planner {kind.__name__} raised {blame(error)}") from error
    _check_solution(cell, kind.__name__, solution)
    return solution


def _solve_targets(
    cell: Cell, task: Task, kind: type[Planner], options: Mapping[str, Any], limit: TimeLimit
) -> Solution:
    # Most runs have no targets, and need not wait for these to be loaded or compiled.
    from planners.assignment.search import assign_targets
    from planners.assignment.trials import Pipeline

    def solve_with(program: Task, changes: Mapping[str, object]) -> Solution:
        return solve(cell, program, kind, {**options, **changes})

    chosen = planner_options(kind, options)
    return assign_targets(task, Pipeline(cell, chosen, solve_with, limit, Budget(getattr(chosen, "time_budget", None))))


def planner_options(kind: type[Planner], given: Mapping[str, Any]) -> PlannerOptions:
    try:
        return kind.Options.model_validate(given)
    except ValidationError as error:
        raise InputError(explain(error, kind.Options, "planner")) from None


def _check_task(cell: Cell, task: Task) -> None:
    if len(task.jobs) != len(cell.arms):
        raise InputError(f"the cell has {len(cell.arms)} arms, but the task has {len(task.jobs)} jobs")
    if (cell.payload is None) != (task.payload_path is None):
        raise InputError("a payload and its path go together: the cell has one, and the task the other")
    if cell.workpieces and not task.has_steps:
        raise InputError("the cell has workpieces, but no job has steps to pick them. Make them obstacles")
    for arm, job in zip(cell.arms, task.jobs, strict=True):
        if job.steps is not None or (task.targets and shares_targets(job)):
            continue
        if job.duration is not None:
            positive(job.duration, f"the duration of arm '{arm.name}'")
        if job.speed is not None and job.path is None:
            raise InputError(f"arm '{arm.name}' has a speed, which is for a path")
        if job.tool_goal is None and (job.free or job.tolerance):
            raise InputError(f"arm '{arm.name}' has no tool_goal for its free or tolerance. Give them to tool_path")
        if cell.payload is not None:
            if job.path is not None or job.goal is not None or job.tool_goal is not None:
                raise InputError(f"arm '{arm.name}' holds the payload, so it cannot have a path or goal of its own")
        elif job.path is not None:
            if job.tool_goal is not None:
                raise InputError(f"arm '{arm.name}' has both a path and a tool goal: leave one out")
            arm.check_path(job.path)
        elif job.start is None or (job.goal is None and job.tool_goal is None):
            raise InputError(f"arm '{arm.name}' needs a path, or a start and a goal, or a home and steps")
        else:
            given = [q for q in (job.start, job.goal) if q is not None]
            ends = [finite_array(q, f"the start and goal of arm '{arm.name}'", (arm.dof,)) for q in given]
            arm.check_path(JointPath.through(ends))


def _warn_of_unused_servos(cell: Cell, controller: Controller) -> None:
    if not controller.uses_servos and (names := [f"'{arm.name}'" for arm in cell.arms if not arm.servo.is_default]):
        warn(
            f"the servo of arm {listed(names)} is not used, since {type(controller).__name__} gives the torques "
            "itself. To use it, have the planner return a Plan"
        )


def _check_solution(cell: Cell, name: str, solution: object) -> None:
    if not isinstance(solution, Solution) or not isinstance(solution.controller, Controller):
        raise InputError(f"{name}.solve must return a planners.Solution that holds a sim.Controller, or a Plan")
    finite_array(solution.start, f"the start that {name} gave", (cell.dof,))
    if solution.plan is not None:
        _check_trajectories(cell, name, solution.plan)


def _check_trajectories(cell: Cell, name: str, trajectories: Sequence[Trajectory]) -> None:
    if [trajectory.path.dof for trajectory in trajectories] != [arm.dof for arm in cell.arms]:
        raise InputError(f"the plan that {name} gave must have one trajectory for each arm, in the cell's order")


def _track_returned_plan(cell: Cell, name: str, plan: Plan) -> Solution:
    _check_trajectories(cell, name, plan.trajectories)
    if plan.gates is not None:
        raise InputError(
            f"the plan that {name} gave has gates, which arms that go by the clock would not obey. Return a Solution "
            "whose controller obeys them, or leave the gates out"
        )
    return track_plan(cell, plan)
