"""What a planner is given, and what it gives back. docs/planners.md shows how to write one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from planners.options.json_schema import describe_keys
from planners.plan_record import Gates, Plan, Signal, add_steps, list_figures, read_plan
from planners.program import Program
from planners.steps import Step
from planners.targets import Assignment, Target
from sim.arrays import Array
from sim.control import Chart, Controller
from sim.model.cell import Cell
from sim.model.tolerance import Tolerance
from sim.motion.path import JointPath
from sim.motion.pose_curve import FreeAxis, PoseCurve
from sim.motion.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Job:
    """One arm's work: a ``path``; or a ``start``, and a ``goal`` or ``steps``.

    Args:
        path: the joint positions that it must pass through.
        duration: a nominal time in seconds. Default: as fast as possible.
        start: (joints,) in rad or m. For an arm that carries, a rough one picks the branch.
        goal: (joints,) in rad or m.
        trajectory: a motion that is timed already, for ``replay``. It may stand for the path.
        tool_goal: in place of ``goal``: x y, x y z, or x y z roll pitch yaw of the tool in the world, in m and rad. A
            planner is given a ``goal`` too, which is the free inverse solution that looks soonest reached.
        steps: a program, which begins at ``start``, the arm's home. A planner is given a ``path`` too: see `Task`.
        speed: m/s, at which the tool goes along the ``path``. The task is then planned as a program of steps.
        uninterrupted: whether the move, once begun, never waits for another arm. That too makes a program.
        free, tolerance: for the ``tool_goal``, as in `Step`.
        frame: what the ``tool_goal`` and the tool's speed are relative to: a link of the arm by its name, or a (4, 4)
            pose. Default: the world.
    """

    path: JointPath | None = None
    duration: float | None = None
    start: Array | None = None
    goal: Array | None = None
    trajectory: Trajectory | None = None
    tool_goal: Array | None = None
    steps: Sequence[Step] | None = None
    speed: float | None = None
    uninterrupted: bool = False
    free: FreeAxis | None = None
    tolerance: Tolerance | None = None
    frame: str | Array | None = None

    def __post_init__(self) -> None:
        if self.path is None and self.trajectory is not None:
            object.__setattr__(self, "path", self.trajectory.path)


def needs_a_program(job: Job) -> bool:
    """Whether it asks for something that only a program of steps can keep to."""
    return job.steps is not None or job.speed is not None or job.uninterrupted or isinstance(job.frame, str)


def shares_targets(job: Job) -> bool:
    """Whether it has a home and nothing else to do."""
    return job.start is not None and not job.steps and job.path is None and job.goal is None and job.tool_goal is None


@dataclass(frozen=True, eq=False)
class Task:
    """What a planner is asked to do.

    Args:
        jobs: one for each arm, in the cell's order.
        payload_path: the poses through which the cell's payload is carried, if it has one.
        payload_duration: a nominal time for that, in seconds. Default: as fast as possible.
        cycles: how often a program of steps is run.
        program: for a planner: the jobs' steps as `plan` has worked them out, if they have any. Each job's ``path``
            then runs through all its steps and cycles, and `retime` allows for the dwells and loads on it.
        targets: poses to share out among the arms whose jobs have only a ``start``, at which they also end. `plan`
            turns them into steps, so a planner is never given any.
    """

    jobs: Sequence[Job]
    payload_path: PoseCurve | None = None
    payload_duration: float | None = None
    cycles: int = 1
    program: Program | None = None
    targets: Sequence[Target] = ()

    @property
    def has_steps(self) -> bool:
        """Whether it is a program of steps, as any task is that repeats or has targets."""
        return self.cycles != 1 or bool(self.targets) or any(map(needs_a_program, self.jobs))

    @property
    def has_touches(self) -> bool:
        """Whether any step or target lets a link touch something."""
        steps = (step for job in self.jobs for step in job.steps or ())
        return any(step.touch for step in steps) or any(target.touch for target in self.targets)

    @property
    def paths(self) -> list[JointPath]:
        """The jobs' paths. A start and a goal count as the straight line between them."""
        return [job.path or JointPath.through([job.start, job.goal]) for job in self.jobs]  # type: ignore[arg-type]


class PlannerOptions(BaseModel):
    """The ``[planner]`` keys that every planner takes. Subclass it to add your own.

    Args:
        clearance: the least planned distance between bodies, in metres.
        torque_margin: the share of each torque limit that the plan leaves for feedback.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True, json_schema_extra=describe_keys
    )

    clearance: float = Field(0.02, ge=0)
    """The least planned distance between bodies, in metres."""
    torque_margin: float = Field(0.1, ge=0, lt=1)
    """The share of each torque limit that the plan leaves for feedback."""


@dataclass(frozen=True, eq=False)
class Solution:
    """What a planner made. `tracked` makes one from a plan.

    Args:
        controller: what drives the arms.
        start: (dof,) stacked joint positions in rad or m, where they begin at rest.
        plan: a trajectory for each arm, if the planner plans ahead.
        figures: numbers and words for the run's summary, by name.
        details: the planner's own results, for callers in Python.
        charts: its own plots, for the report.
        interlocks: if the arms go by each other's progress and not by the clock, the gates that they obey in each
            region.
        program: the task's, if it has steps. `plan` sets it.
        signals: the few waits that are as safe as the ``interlocks``, for a PLC.
        assignment: if the task has targets, the ``visits`` of each arm in order, and the targets ``left_out``.
    """

    controller: Controller
    start: Array
    plan: Sequence[Trajectory] | None = None
    figures: Mapping[str, Any] = field(default_factory=dict)
    details: Any = None
    charts: Sequence[Chart] = ()
    interlocks: Sequence[Gates] | None = None
    program: Program | None = None
    signals: Sequence[Signal] | None = None
    assignment: Assignment | None = None

    @property
    def duration(self) -> float | None:
        """Seconds until the last arm's plan ends, or None if there is no plan."""
        return None if self.plan is None else max(trajectory.duration for trajectory in self.plan)

    def to_plan(self) -> Plan | None:
        """Gather what was planned into a typed record.

        Returns:
            The plan, or None if the planner does not plan ahead.
        """
        if self.plan is None:
            return None
        plan = read_plan(self.plan, self.interlocks, self.figures)
        if self.program is None:
            return plan
        timetable = list(self.program.timetable([trajectory.law for trajectory in self.plan]))
        return add_steps(plan, timetable, {routine.name: routine.steps for routine in self.program.routines})

    def paths(self, task: Task) -> list[JointPath]:
        """Where the arms are meant to go.

        Args:
            task: the one that was solved.

        Returns:
            For each arm its planned path, or without a plan the task's.
        """
        if self.plan:
            return [trajectory.path for trajectory in self.plan]
        return list(self.program.paths) if self.program else task.paths


def apply_plan(solution: Solution, plan: Plan) -> Solution:
    """Put a plan's trajectories, gates and figures into a solution, which keeps its controller and other figures."""
    figures = {**solution.figures, **list_figures(plan)}
    return replace(solution, plan=tuple(plan.trajectories), interlocks=plan.gates, figures=figures)


class Planner(ABC):
    """A plugin. It never sees the engine. The first line of its docstring is what ``armduet list`` shows.

    Attributes:
        Options: the class of its ``[planner]`` keys.
        needs: "paths" if it moves arms along their own, "trajectories" if it wants their files' times too, or
            "payload" if it carries the cell's.
        takes_steps: whether it may be given a program of steps.
    """

    Options: ClassVar[type[PlannerOptions]] = PlannerOptions
    needs: ClassVar[Literal["paths", "trajectories", "payload"]] = "paths"
    takes_steps: ClassVar[bool] = True

    @abstractmethod
    def solve(self, cell: Cell, task: Task, options: Any) -> Solution | Plan:
        """Plans a task.

        Args:
            cell: the arms and what is round them.
            task: a job for each arm.
            options: an instance of ``Options``.

        Returns:
            A `Plan`, which the arms then track by the clock; or a `Solution`, which has a controller of its own.

        Raises:
            InfeasibleError: if no motion does the task.
        """
