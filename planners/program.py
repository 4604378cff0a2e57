"""A program of steps: as it is given, and as `plan` works it out for a planner. docs/work-cycles.md has an example.

Every step has its own stretch of its arm's path, so a place on the path says how far the program has got. A dwell, a
pick and a place are stretches in which the path stands still. Within one cycle that parameter is called u. Over all
the cycles it is s = (cycle + u) / cycles.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from sim.arrays import Array, positive
from sim.control import Touch
from sim.errors import InfeasibleError, InputError
from sim.model.arm import Arm, check_name
from sim.model.workpiece import Posed, Workpiece
from sim.motion.chained_law import find_leaving_times
from sim.motion.path import JointPath, PathShape
from sim.motion.trajectory import TimeLaw

_MOVES = ("joints", "tool", "goal", "tool_goal")
TOUCH_DEPTH = 0.003
"""Metres."""


@dataclass(frozen=True, eq=False)
class Step:
    """One step of an arm's program: a move, a dwell, a pick or a place. It begins where the last one ended.

    Args:
        name: for ``after``, messages and files. Default: its number, from 1.
        joints: (n, joints) waypoints to move through, in rad or m.
        tool: (n, 2), (n, 3) or (n, 6) waypoints for the tool, as for `sim.tool_path`.
        goal: (joints,) to move to: straight if that is free, and otherwise by a path that is found.
        tool_goal: likewise, as x y, x y z, or x y z roll pitch yaw of the tool in the world.
        shape: of ``joints`` or ``tool``: "spline", or "linear" for straight lines with a stop at each corner.
        smooth: pass within this many rad or m of the ``joints``, instead of through them.
        duration: a nominal time for the move, in seconds. Default: as fast as possible.
        dwell: seconds for which the arm stands. A pick or a place takes effect at its end.
        pick, place: the name of a `sim.Workpiece`. It keeps its pose relative to the tool while it is held.
        after: steps of the same cycle that must have ended before this one begins, as "arm.step".
        touch: pairs of a link of this arm and an obstacle that may touch: in this step, and on the way to it and from
            it for as long as they are within the clearance.
        touch_depth: metres by which those may overlap. Default: 0.003.
        approach: metres over which the arm arrives and leaves in a straight line along the tool's z. A negative
            distance arrives from the side that z points to.

    Raises:
        InputError: if it is more than one kind of step, or none, or has a key that its kind does not use.
    """

    name: str | None = None
    joints: ArrayLike | None = None
    tool: ArrayLike | None = None
    goal: ArrayLike | None = None
    tool_goal: ArrayLike | None = None
    shape: PathShape = "spline"
    smooth: float | None = None
    duration: float | None = None
    dwell: float | None = None
    pick: str | None = None
    place: str | None = None
    after: Sequence[str] = ()
    touch: Sequence[Sequence[str]] = ()
    touch_depth: float | None = None
    approach: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.after, str):
            object.__setattr__(self, "after", (self.after,))
        if self.name is not None:
            check_name(self.name, "a step")
        for key in ("pick", "place"):
            if not isinstance(part := getattr(self, key), str | None):
                raise InputError(f"{key} takes a part's name, not a {type(part).__name__}")
        kinds = [key for key in (*_MOVES, "pick", "place") if getattr(self, key) is not None]
        kinds += ["dwell"] * (self.moves and self.dwell is not None)
        if len(kinds) > 1:
            raise InputError(f"a step does one thing, but this has {' and '.join(kinds)}. Make a step of each")
        if not (kinds or self.dwell is not None or self.after):
            raise InputError(f"a step needs one of {', '.join(_MOVES)}, dwell, pick or place")
        if not 0 <= (self.dwell or 0.0) < math.inf:
            raise InputError(f"dwell must be a time of 0 or more, not {self.dwell}")
        if self.duration is not None and positive(self.duration, "duration") and not self.moves:
            raise InputError("duration is for a move. To stand for a time, say dwell")
        if self.smooth is not None and (self.joints is None or self.shape != "spline"):
            raise InputError("smooth is for a spline through joint waypoints")
        for pair in [self.touch] if isinstance(self.touch, str) else self.touch:
            if isinstance(pair, str) or len(pair) != 2:
                raise InputError(f'touch takes pairs of a link and an obstacle, as in [["tip", "sheet"]], not {pair!r}')
        if self.touch_depth is not None and positive(self.touch_depth, "touch_depth") and not self.touch:
            raise InputError("touch_depth is for a step that has a touch")
        if self.approach is not None and not 0 < abs(self.approach) < math.inf:
            raise InputError(f"approach must be a distance other than 0, not {self.approach}")

    @property
    def moves(self) -> bool:
        """Whether it is a move."""
        return any(getattr(self, key) is not None for key in _MOVES)

    @property
    def has_only_a_goal(self) -> bool:
        """Whether it is a move whose path the planner chooses."""
        return self.goal is not None or self.tool_goal is not None


def step_label(steps: Sequence[Step], index: int) -> str:
    return steps[index].name or str(index + 1)


def describe_step(arm: str, steps: Sequence[Step], index: int) -> str:
    name = steps[index].name
    return f"step {repr(name) if name else index + 1} of arm '{arm}'"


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


class PartTransfer(NamedTuple):
    """A ``part`` in one hand, from a ``pick`` to a ``place`` or else to the end.

    ``turn`` counts the part's carries before this one. ``tool_from_part`` and ``destination`` are 4 × 4 poses.
    """

    part: Workpiece
    turn: int
    pick: StepId
    place: StepId | None
    tool_from_part: Array
    destination: Array | None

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
    """A ``part`` at a 4 × 4 ``pose``, from when it is ``placed`` or the start, until it is ``picked`` or the end."""

    part: Workpiece
    pose: Array
    placed: StepId | None
    picked: StepId | None


@dataclass(frozen=True, eq=False)
class Leg:
    """From rest to rest with one load: moves that flow into each other, or one step in which the arm stands.

    Attributes:
        path: with an s of its own.
        arm: with the parts that it holds.
        begin, end: its stretch of the cycle, in u.
        duration: seconds for which it stands, or a move's nominal time, or None.
        words: which steps it is, for a message.
    """

    path: JointPath
    arm: Arm
    begin: float
    end: float
    duration: float | None
    words: str


@dataclass(frozen=True, eq=False)
class Routine:
    """One cycle of the arm with this ``name``. Step k runs from ``edges[k]`` to ``edges[k + 1]``, in u."""

    name: str
    steps: Sequence[Step]
    edges: Array
    legs: Sequence[Leg]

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
        names = (repr(self.steps[k].name) if self.steps[k].name else str(k + 1) for k in (first, last))
        return f"steps {' to '.join(names)} of arm '{self.name}'"


def in_cycle(u: Array | float, cycle: Array | int, cycles: int) -> Array:
    """From u to s. Everything goes through this, so that places which are equal stay so."""
    return np.add(cycle, u) / cycles


def repeat_edges(edges: Array, cycles: int) -> Array:
    """From one cycle's edges in u, which begin with 0 and end with 1, to all the cycles' in s."""
    return np.append(in_cycle(edges[:-1], np.arange(cycles)[:, None], cycles), 1.0)


def join_paths(paths: Sequence[JointPath], edges: Array) -> PPoly:
    """Paths one after another, each between two of the ``edges``."""
    order = max(len(path.polynomial.c) for path in paths)
    powers, pieces, knots = np.arange(order)[::-1, None, None], [], []
    for path, begin, end in zip(paths, edges[:-1], edges[1:], strict=True):
        padded = np.pad(path.polynomial.c, ((order - len(path.polynomial.c), 0), (0, 0), (0, 0)))
        pieces.append(padded / (end - begin) ** powers)
        knots.append(begin + path.knots[:-1] * (end - begin))
    return PPoly.construct_fast(np.concatenate(pieces, axis=1), np.append(np.concatenate(knots), edges[-1]))


def list_inner_stops(paths: Sequence[JointPath], edges: Array) -> Array:
    """The corners within paths that are `join_paths`."""
    each = zip(paths, edges[:-1], edges[1:], strict=True)
    return np.concatenate([begin + path.stops * (end - begin) for path, begin, end in each])


def join_with_stops(paths: Sequence[JointPath]) -> JointPath:
    """One path from several, with a stop between each two. Those that stand still are left out."""
    moving = [path for path in paths if path.moves] or paths[:1]
    if len(moving) == 1:
        return moving[0]
    edges = np.linspace(0, 1, len(moving) + 1)
    return JointPath(join_paths(moving, edges), np.union1d(edges[1:-1], list_inner_stops(moving, edges)), [0, 1])


class ProgramPath(JointPath):
    """An arm's path through so many ``cycles`` of its ``routine``. `retime` allows for its dwells and loads."""

    def __init__(self, routine: Routine, cycles: int) -> None:
        self.routine, self.cycles = routine, cycles
        self.legs, self.edges = list(routine.legs) * cycles, repeat_edges(routine.leg_edges, cycles)
        paths = [leg.path for leg in self.legs]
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
                yield StepTime(routine.name, cycle + 1, label, starts[cycle][index], ends[cycle][index], kind)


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
