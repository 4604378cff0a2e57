"""The typed record of a plan, and its conversion to and from the figures of a `Solution` or of ``summary.json``."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError

from planners.program import StepTime
from planners.steps import Step, is_implied, step_label
from planners.targets import ANY_ASSIGNMENT
from sim.arrays import Array
from sim.motion.trajectory import Trajectory

_Record = TypeVar("_Record")


class Gates(NamedTuple):
    """The follower may not reach ``stop[k]`` on its path before the leader has passed ``release[k]`` on its own.

    The arms go by their index in the cell. Both places increase with k. This is Lee and Bien's monotone boundary Γ.
    """

    leader: int
    follower: int
    release: Array
    stop: Array

    @property
    def passable(self) -> bool:
        """An arm is at its start from the beginning, and never leaves its end."""
        return bool(self.stop[0] > 0 and self.release[-1] < 1)


class Signal(NamedTuple):
    """A ``waiter`` may not pass a place in its ``wait_step`` until a ``setter`` sets a ``signal`` in its ``set_step``.

    It first applies between the waiter's ``wait_cycle`` and the setter's ``set_cycle``, counted from 1, and then again
    in each later cycle if the program repeats. ``stop_s`` and ``release_s`` are those first places on the two paths,
    and ``stop_q`` and ``release_q`` the joint positions there.
    """

    signal: str
    waiter: str
    wait_step: str
    setter: str
    set_step: str
    wait_cycle: int
    set_cycle: int
    stop_s: float
    release_s: float
    stop_q: tuple[float, ...]
    release_q: tuple[float, ...]


class Wait(NamedTuple):
    """From ``start`` to ``end``, an ``arm`` lost so many ``seconds`` because of the one that it ``waits_for``."""

    arm: str
    waits_for: str
    start: float
    end: float
    seconds: float


class GripperEvent(NamedTuple):
    """At this ``time`` in seconds, an ``arm`` grips or releases a ``part``. ``kind`` is pick or place."""

    time: float
    arm: str
    cycle: int
    kind: str
    part: str


class ChainLink(NamedTuple):
    """From ``start`` to ``end`` in seconds, the program waits on a ``step`` of an ``arm``, in a ``cycle`` from 1.

    If the chain comes to it from another arm, the step ``waits_for`` that arm, for a ``reason``.
    """

    arm: str
    cycle: int
    step: str
    start: float
    end: float
    waits_for: str | None = None
    reason: str | None = None


class BottleneckStep(NamedTuple):
    """A ``step`` of an ``arm`` that takes so many ``seconds`` of the cycle time. The rest is as for `ChainLink`."""

    arm: str
    step: str
    seconds: float
    waits_for: str | None
    reason: str | None


class Bounds(NamedTuple):
    """Times in seconds to compare a plan with. Each is None where the planner does not give it.

    Attributes:
        lower_bound: no safe timing of the plan's paths is shorter.
        sequential_duration: the duration if the arms moved one at a time.
        cycle_time_bound, sequential_cycle_time: the same two for one cycle of a program.
        any_path_bound: no motion between the same starts and goals is shorter, on any path.
        for_found_paths: whether the planner chose the paths, so that others might beat ``lower_bound``.
        for_any_assignment: whether the task has targets. ``lower_bound`` and ``cycle_time_bound`` then hold for any
            assignment, order and paths, and ``program_bound`` is the lower bound for the paths that were chosen.
    """

    lower_bound: float | None = None
    sequential_duration: float | None = None
    cycle_time_bound: float | None = None
    sequential_cycle_time: float | None = None
    any_path_bound: float | None = None
    for_found_paths: bool = False
    for_any_assignment: bool = False
    program_bound: float | None = None


_BOUND_KEYS = [name for name in Bounds._fields if not name.startswith("for_")]


@dataclass(frozen=True, eq=False)
class Plan:
    """What the arms are planned to do. Nothing in it is measured. A planner may return one in place of a `Solution`.

    Args:
        trajectories: one for each arm, in the cell's order.
        gates: the interlocks, if the arms go by each other's progress and not by the clock.
        waits: the time that each arm loses to another, or None if the planner does not say.
        bounds: times to compare the duration with.
        cycle_time: seconds for one cycle of a program, once it has settled.
        critical_chain: the steps and waits that lead, with no slack, to the end of a program.
        bottleneck: the part of that chain which repeats in every cycle.
        steps: when each step of a program begins and ends. `Solution.to_plan` works this out from the trajectories.
        gripper_events: each pick and place, in order of time. `Solution.to_plan` works this out too.
        idle_shares: by each arm's name, the share of the cycle time that it does not need when alone.
    """

    trajectories: Sequence[Trajectory]
    gates: Sequence[Gates] | None = None
    waits: Sequence[Wait] | None = None
    bounds: Bounds = Bounds()  # noqa: RUF009 - a named tuple cannot change, so one may be shared
    cycle_time: float | None = None
    critical_chain: Sequence[ChainLink] | None = None
    bottleneck: Sequence[BottleneckStep] | None = None
    steps: Sequence[StepTime] = ()
    gripper_events: Sequence[GripperEvent] = ()
    idle_shares: Mapping[str, float] | None = None

    @property
    def duration(self) -> float:
        """Seconds until the last arm arrives."""
        return max(trajectory.duration for trajectory in self.trajectories)


def add_steps(plan: Plan, timetable: Sequence[StepTime], steps: Mapping[str, Sequence[Step]]) -> Plan:
    """Add a ``timetable`` and its gripper events to a plan. ``steps`` has one cycle of each arm, by the arm's name."""
    by_label = {
        (arm, step_label(own, index)): step
        for arm, own in steps.items()
        for index, step in enumerate(own)
        if not is_implied(step)
    }
    events = []
    for row in timetable:
        if row.kind in ("pick", "place"):
            part = getattr(by_label[row.arm, row.step], row.kind)
            events.append(GripperEvent(row.end, row.arm, row.cycle, row.kind, part))
    # In a hand-over with no pause, the part is placed before it is picked.
    events.sort(key=lambda event: (event.time, event.kind == "pick"))
    return replace(plan, steps=timetable, gripper_events=events)


def list_figures(plan: Plan) -> dict[str, Any]:
    """Return the plan's entries in ``summary.json``. `read_plan` does the reverse."""
    figures: dict[str, Any] = {key: getattr(plan.bounds, key) for key in _BOUND_KEYS}
    if (bound := plan.bounds.lower_bound) is not None:
        figures["gap"] = plan.duration / bound - 1 if bound else 0.0
    if plan.bounds.for_found_paths or plan.bounds.for_any_assignment:
        figures["lower_bound_for"] = ANY_ASSIGNMENT if plan.bounds.for_any_assignment else "the paths found"
    figures |= {"cycle_time": plan.cycle_time, "idle_share": plan.idle_shares}
    for key in ("waits", "critical_chain", "bottleneck"):
        if (records := getattr(plan, key)) is not None:
            figures[key] = [record._asdict() for record in records]
    return {key: value for key, value in figures.items() if value is not None}


def read_plan(trajectories: Sequence[Trajectory], gates: Sequence[Gates] | None, figures: Mapping[str, Any]) -> Plan:
    """Build a plan from a solution's or a summary's figures.

    A plugin may use the same keys for something else. Such a figure stays in the summary, and is no part of the plan.
    """
    bounds: dict[str, Any] = {key: _read_number(figures.get(key)) for key in _BOUND_KEYS}
    scope = figures.get("lower_bound_for")
    if isinstance(scope, str):
        bounds |= {"for_any_assignment": scope == ANY_ASSIGNMENT, "for_found_paths": scope != ANY_ASSIGNMENT}
    return Plan(
        trajectories,
        gates,
        waits=read_records(Wait, figures.get("waits")),
        bounds=Bounds(**bounds),
        cycle_time=_read_number(figures.get("cycle_time")),
        critical_chain=read_records(ChainLink, figures.get("critical_chain")),
        bottleneck=read_records(BottleneckStep, figures.get("bottleneck")),
        idle_shares=shares if isinstance(shares := figures.get("idle_share"), Mapping) else None,
    )


def _read_number(value: object) -> float | None:
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None


def read_records(kind: type[_Record], rows: object) -> list[_Record] | None:
    """Convert a list of mappings to records of one ``kind``. Return None if it is anything else."""
    if not isinstance(rows, list | tuple):
        return None
    try:
        return _build_validator(kind).validate_python(rows)  # type: ignore[arg-type]
    except ValidationError:
        return None


@functools.cache
def _build_validator(kind: type) -> TypeAdapter:
    return TypeAdapter(list[kind])  # type: ignore[valid-type]
