"""A program of steps: as it is given, and as `plan` works it out for a planner. docs/work-cycles.md has an example.

Every step has its own stretch of its arm's path, so a place on the path says how far the program has got. A dwell, a
pick and a place are stretches in which the path stands still. Within one cycle that parameter is called u. Over all
the cycles it is s = (cycle + u) / cycles.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planners.steps import Step, describe_cycle, describe_step, get_cycle, is_implied, quote_step, step_label
from sim.arrays import Array
from sim.control import Touch
from sim.errors import InfeasibleError
from sim.model.arm import Arm, Mount
from sim.model.workpiece import Posed, Workpiece
from sim.motion.chained_law import find_leaving_times
from sim.motion.path import JointPath
from sim.motion.splicing import join_paths, list_inner_stops, shift_path
from sim.motion.trajectory import TimeLaw


class StepId(NamedTuple):
    """An arm's index in the cell, and a step's among that arm's."""

    arm: int
    step: int


class Stretch(NamedTuple):
    """A part of an ``arm``'s cycle, from ``begin`` to ``end`` in u."""

    arm: int
    begin: float
    end: float


class BlockedStepsError(InfeasibleError):
    """No timing was found for a program. ``blocked`` has the stretches in which arms are in each other's way."""

    blocked: Sequence[Stretch] = ()


class Precedence(NamedTuple):
    """In each cycle, one step ends ``before`` one that comes ``after`` begins. A hand-over has its ``part``."""

    before: StepId
    after: StepId
    part: str | None = None


class Seat(NamedTuple):
    """The ``links`` of another ``arm``, as indices into the cell's parts, that a part is put on or taken from.

    That arm stands still from the start of its step ``first`` to the start of its step ``end``. If the links are a hand
    that takes or gives the part, it ``is_a_hand``.
    """

    arm: int
    links: Sequence[int]
    first: int
    end: int
    is_a_hand: bool = False


class PartTransfer(NamedTuple):
    """A ``part`` in one hand, or riding on a link, from a ``pick`` to a ``place`` or else to the end.

    ``turn`` counts the part's carries before this one. ``tool_from_part`` and ``destination`` are 4 × 4 poses. Each end
    may be on a seat. If the cycles are written out, the part is the copy of one ``cycle``, from 0.

    While a part passes from hand to hand, both arms stand, so it counts as at rest between an implied place and an
    implied pick. The hands really close at the taker's ``grip`` and open at the giver's ``release``.
    """

    part: Workpiece
    turn: int
    pick: StepId
    place: StepId | None
    tool_from_part: Array
    destination: Array | None
    pick_seat: Seat | None = None
    place_seat: Seat | None = None
    grip: StepId | None = None
    release: StepId | None = None
    cycle: int = 0

    @property
    def posed(self) -> Posed:
        return Posed(self.part, self.pick.arm, self.tool_from_part)


class StepTouch(NamedTuple):
    """A ``touch`` that one ``step`` allows."""

    step: StepId
    touch: Touch


class ApproachLine(NamedTuple):
    """The stretch of a ``step`` from ``begin`` to ``end`` in u, on which its tool ``arrives`` straight, or leaves.

    ``distance`` is the ``approach`` that asks for it, in metres.
    """

    step: StepId
    begin: float
    end: float
    arrives: bool
    distance: float


class Rest(NamedTuple):
    """A ``part`` at a 4 × 4 ``pose``, from when it is ``placed`` or the start, until it is ``picked`` or the end.

    It may be on a ``seat`` all that time.
    """

    part: Workpiece
    pose: Array
    placed: StepId | None
    picked: StepId | None
    seat: Seat | None = None


class ToolSpeed(NamedTuple):
    """From ``begin`` to ``end`` of a leg's s, the tool's speed is measured in a ``frame``, and may be set.

    ``speed`` is in m/s. ``words`` name the step.
    """

    begin: float
    end: float
    speed: float | None
    frame: Mount
    words: str


@dataclass(frozen=True, eq=False)
class Leg:
    """From rest to rest with one load: moves that flow into each other, or one step in which the arm stands.

    Attributes:
        path: with an s of its own.
        arm: with the parts that it holds.
        begin, end: its stretch of the cycle, in u.
        duration: seconds for which it stands, or a move's nominal time, or None.
        words: which steps it is, for a message.
        tool_speeds: for the steps that set a speed, or whose frame moves.
        is_uninterrupted: whether it never waits or slows for another arm, once it has begun.
    """

    path: JointPath
    arm: Arm
    begin: float
    end: float
    duration: float | None
    words: str
    tool_speeds: Sequence[ToolSpeed] = ()
    is_uninterrupted: bool = False


@dataclass(frozen=True, eq=False)
class Routine:
    """One cycle of the arm with this ``name``. Step k runs from ``edges[k]`` to ``edges[k + 1]``, in u."""

    name: str
    steps: Sequence[Step]
    edges: Array
    legs: Sequence[Leg]

    @functools.cached_property
    def whole_turns(self) -> Array:
        """(joints,) radians by which joints without ends have gone round in one cycle."""
        return count_whole_turns(self.legs[0].arm, self.legs[-1].path(1.0) - self.legs[0].path(0.0))

    @functools.cached_property
    def leg_edges(self) -> Array:
        return np.array([0.0, *(leg.end for leg in self.legs)])

    @functools.cached_property
    def path(self) -> "ProgramPath":
        return ProgramPath(self, 1)

    def step_at(self, u: float) -> int:
        """The step that goes on from there."""
        return int(np.searchsorted(self.edges[1:-1], u, side="right"))

    def describe_steps(self, begin: float, end: float) -> str:
        """Those that have a part in a stretch of u."""
        if not self.steps:
            return f"arm '{self.name}', which stands at its home"
        first = self.step_at(begin)
        last = max(int(np.searchsorted(self.edges[1:-1], end)), first)
        if first == last:
            return describe_step(self.name, self.steps, first)
        since, until = (describe_cycle(self.steps[k]) for k in (first, last))
        names = f"{quote_step(self.steps, first)}{since * (since != until)} to {quote_step(self.steps, last)}"
        return f"steps {names} of arm '{self.name}'{until}"


def count_whole_turns(arm: Arm, change: Array) -> Array:
    """Return the (joints,) radians in a ``change`` that are whole turns of joints without ends."""
    return 2 * np.pi * np.round(change / (2 * np.pi)) * (arm.continuous & arm.periodic)


def in_cycle(u: Array | float, cycle: Array | int, cycles: int) -> Array:
    """From u to s. Everything goes through this, so that places which are equal stay so."""
    return np.add(cycle, u) / cycles


def repeat_edges(edges: Array, cycles: int) -> Array:
    """From one cycle's edges in u, which begin with 0 and end with 1, to all the cycles' in s."""
    return np.append(in_cycle(edges[:-1], np.arange(cycles)[:, None], cycles), 1.0)


class ProgramPath(JointPath):
    """An arm's path through so many ``cycles`` of its ``routine``. `retime` allows for its dwells and loads."""

    def __init__(self, routine: Routine, cycles: int) -> None:
        self.routine, self.cycles = routine, cycles
        self.legs, self.edges = list(routine.legs) * cycles, repeat_edges(routine.leg_edges, cycles)
        paths = [shift_path(leg.path, cycle * routine.whole_turns) for cycle in range(cycles) for leg in routine.legs]
        stops = np.union1d(self.edges[1:-1], list_inner_stops(paths, self.edges))
        super().__init__(join_paths(paths, self.edges), stops, repeat_edges(routine.edges, cycles))

    def place(self, s: float) -> str:
        cycle = min(int(s * self.cycles), self.cycles - 1)
        u = s * self.cycles - cycle
        return f"in {self.routine.describe_steps(u, u)}" + f", cycle {cycle + 1}" * (self.cycles > 1)


class StepTime(NamedTuple):
    """When a step of an ``arm`` begins and ends, in seconds: a row of ``plan/steps.csv``.

    ``cycle`` counts from 1. ``step`` is its name, or its number from 1. ``kind`` is move, dwell, pick or place.
    """

    arm: str
    cycle: int
    step: str
    start: float
    end: float
    kind: str


@dataclass(frozen=True, eq=False)
class Program:
    """All the arms' steps, worked out.

    Attributes:
        routines: one for each arm, in the cell's order.
        precedences: each ``after``, and each hand-over of a part from one arm to another.
        rests: where parts stand. If the program repeats, none stands before its first pick or after its last place.
        has_found_paths: whether any move had only a goal.
        has_single_moves: whether each arm has one leg, with no parts, precedences or repeats.
        has_steps: False if the task was given as paths or goals, so that its results name no steps.
        touches: the contacts that are meant.
        approach_lines: the straight ways in and out.
        written_cycles: cycles that differ, by a pattern or by parts that stay, are written out in each routine, one
            after another. This is how many, and ``cycles`` is then 1.
    """

    cycles: int
    routines: Sequence[Routine]
    precedences: Sequence[Precedence]
    carries: Sequence[PartTransfer]
    rests: Sequence[Rest]
    has_found_paths: bool
    has_single_moves: bool = False
    has_steps: bool = True
    touches: Sequence[StepTouch] = ()
    approach_lines: Sequence[ApproachLine] = ()
    written_cycles: int = 1

    @property
    def given_cycles(self) -> int:
        """How many the user asked for."""
        return self.cycles * self.written_cycles

    def list_cycle_edges(self, arm: int) -> Array:
        """Return the (written_cycles + 1,) values of u at which an arm's cycles begin, and at which the last ends."""
        routine = self.routines[arm]
        if not routine.steps:
            return np.append(np.zeros(self.written_cycles), 1.0)
        cycles = [get_cycle(step) or 0 for step in routine.steps]
        return routine.edges[np.searchsorted(cycles, np.arange(self.written_cycles + 1))]

    def measure_cycles(self, laws: Sequence[TimeLaw]) -> Array:
        """Return the seconds that each written cycle takes: from when the last arm ended the one before."""
        ends = [law.time_at(self.list_cycle_edges(arm)[1:]) for arm, law in enumerate(laws)]
        return np.diff(np.max(ends, axis=0), prepend=0.0)

    def compute_cycle_time(self, laws: Sequence[TimeLaw]) -> float:
        """Return the seconds of the later cycles if they repeat, and otherwise the mean of all."""
        return compute_mean_period(laws, self.cycles) / self.written_cycles

    @functools.cached_property
    def paths(self) -> list[ProgramPath]:
        return [ProgramPath(routine, self.cycles) for routine in self.routines]

    def span(self, step: StepId) -> Array:
        """Where a step begins and ends, in u."""
        return self.routines[step.arm].edges[step.step : step.step + 2]

    def find_free_ends(self, step: StepId) -> Array:
        """Return the (2, joints) poses between which a move's path is found: its own ends, or those of its lines."""
        span = self.span(step).copy()
        for line in (line for line in self.approach_lines if line.step == step):
            span[int(line.arrives)] = line.begin if line.arrives else line.end
        return self.routines[step.arm].path(span)

    def words(self, step: StepId) -> str:
        routine = self.routines[step.arm]
        return describe_step(routine.name, routine.steps, step.step)

    def times(self, arm: int, law: TimeLaw) -> tuple[Array, Array]:
        """When an arm with that law begins each step, and when it ends it: each cycles × steps, in seconds."""
        edges, shape = self.paths[arm].waypoints, (self.cycles, -1)
        starts, ends = find_leaving_times(law, edges[:-1]), law.time_at(edges[1:])
        return starts.reshape(shape), np.maximum(starts, ends).reshape(shape)

    def timetable(self, laws: Sequence[TimeLaw]) -> Iterator[StepTime]:
        for arm, (routine, law) in enumerate(zip(self.routines, laws, strict=True)):
            starts, ends = (times.tolist() for times in self.times(arm, law))
            for cycle, index in np.ndindex(self.cycles, len(routine.steps)):
                step, label = routine.steps[index], step_label(routine.steps, index)
                kind = "move" if step.moves else "pick" if step.pick else "place" if step.place else "dwell"
                if not is_implied(step):
                    number = (get_cycle(step) or cycle) + 1
                    yield StepTime(routine.name, number, label, starts[cycle][index], ends[cycle][index], kind)


def _count_settling_cycles(cycles: int) -> int:
    """The rest are an even number where they can be, since arms may settle into a long and a short cycle by turns."""
    return max(cycles - max(cycles // 4 * 2, 2), 1) if cycles > 1 else 0


def find_steady_window(law: TimeLaw, cycles: int, duration: float) -> tuple[float, float]:
    """When an arm's later cycles begin and end, in seconds. With one cycle or none, it is the whole ``duration``."""
    begin, end = law.time_at(np.array([_count_settling_cycles(cycles) / cycles, 1.0])).tolist()
    return (begin, end) if cycles > 1 and end > begin else (0.0, duration)


def compute_mean_period(laws: Sequence[TimeLaw], cycles: int, last: int | None = None) -> float:
    """Seconds a cycle, for the slowest arm, over the later cycles up to the ``last``."""
    last = last or cycles
    first = _count_settling_cycles(last)
    ends = np.array([first, last]) / cycles
    return max(float(np.ptp(law.time_at(ends))) for law in laws) / (last - first)
