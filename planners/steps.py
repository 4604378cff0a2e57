"""The steps of a program, as a user gives them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array, positive
from sim.errors import InputError
from sim.model.arm import check_name
from sim.model.tolerance import Tolerance
from sim.motion.path import PathShape
from sim.motion.pose_curve import FreeAxis

_MOVES = ("joints", "tool", "goal", "tool_goal")
TOUCH_DEPTH = 0.003
"""Metres."""
_KINDS_THAT_TAKE = {
    "speed": ("tool", "joints"),
    "via": ("tool",),
    "free": ("tool", "tool_goal"),
    "tolerance": ("tool", "tool_goal"),
    "pattern": ("tool", "tool_goal"),
    "blend": _MOVES,
    "frame": _MOVES,
}


@dataclass(frozen=True)
class Pattern:
    """A grid of places, such as a pallet's. A step moves on by one place each cycle: along x, then y, then z.

    Args:
        counts: how many places there are along x, and perhaps y and z. After the last comes the first again.
        pitch: the metres from one place to the next along each of those, in the axes of the step's frame.

    Raises:
        InputError: unless there are as many of each, and the counts are whole numbers from 1.
    """

    counts: Sequence[int]
    pitch: Sequence[float]

    def __post_init__(self) -> None:
        if not 1 <= len(self.counts) == len(finite_array(self.pitch, "the pitch of a pattern", (None,))) <= 3:
            raise InputError("a pattern needs as many counts as pitches: for x, and perhaps y and z")
        if not all(isinstance(count, int | np.integer) and count >= 1 for count in self.counts):
            raise InputError(f"the counts of a pattern must be whole numbers from 1, not {list(self.counts)}")


def compute_pattern_offset(pattern: Pattern, cycle: int) -> Array:
    """Return the (3,) metres from the first place to that of a ``cycle``, counted from 0."""
    indices = np.unravel_index(cycle % math.prod(pattern.counts), pattern.counts, order="F")
    return np.pad(np.multiply(indices, pattern.pitch, dtype=float), (0, 3 - len(indices)))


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
        speed: m/s, at which the tool goes along ``tool`` or ``joints``, between its run-up and its run-down.
        blend: metres from a corner at which the tool may leave its path, so that it need not stop. That is for the
            corners of a "linear" move, and for the corner between this move and the next.
        via: with one ``tool`` pose, a point through which the tool goes there on a circular arc.
        free: "z" if any rotation about the tool's z will do.
        tolerance: how far the tool may be from its poses, where it cannot keep to them exactly.
        frame: what the poses and the tool's speed are relative to: an obstacle, a part or a link of this arm by its
            name, or a (4, 4) pose. Default: the world.
        uninterrupted: whether the step, once begun, never waits or slows for another arm. A ``speed`` implies it.
        pattern: the places through which its tool poses move on, one each cycle.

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
    speed: float | None = None
    blend: float | None = None
    via: ArrayLike | None = None
    free: FreeAxis | None = None
    tolerance: Tolerance | None = None
    frame: str | ArrayLike | None = None
    uninterrupted: bool = False
    pattern: Pattern | None = None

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
        self._check_process_keys(kinds[0] if kinds else "dwell")

    def _check_process_keys(self, kind: str) -> None:
        for key, kinds in _KINDS_THAT_TAKE.items():
            if getattr(self, key) is not None and kind not in kinds:
                raise InputError(f"{key} is for a step with {' or '.join(kinds)}, and this has {kind}")
        for key in ("speed", "blend"):
            if getattr(self, key) is not None:
                positive(getattr(self, key), key)
        for key, record in (("tolerance", Tolerance), ("pattern", Pattern)):
            if not isinstance(getattr(self, key), record | None):
                raise InputError(f"{key} must be a {record.__name__}")
        if self.speed and self.duration:
            raise InputError("speed and duration both say how long the move takes: leave one out")
        if self.via is not None and self.tool is not None and len(finite_array(self.tool, "tool", (None, None))) != 1:
            raise InputError("via is for one arc, to one tool pose. Make a step of each arc")

    @property
    def moves(self) -> bool:
        """Whether it is a move."""
        return any(getattr(self, key) is not None for key in _MOVES)

    @property
    def has_only_a_goal(self) -> bool:
        """Whether it is a move whose path the planner chooses."""
        return self.goal is not None or self.tool_goal is not None


@dataclass(frozen=True, eq=False)
class NumberedStep(Step):
    """A step in a list that is no longer the user's own. It remembers its ``number`` there, from 1.

    If the cycles are written out one after another, it has its ``cycle``, from 0. A step that ``is_implied`` was
    added by the compiler, beside the step with that name and number. Users never see it.
    """

    number: int = 0
    cycle: int | None = None
    is_implied: bool = False


def number_step(steps: Sequence[Step], index: int, **changes: Any) -> NumberedStep:
    """Return a copy of one of the ``steps``, with those ``changes``."""
    own = {field.name: getattr(steps[index], field.name) for field in fields(steps[index])}
    return NumberedStep(**{"number": index + 1, **own, **changes})


def get_cycle(step: Step) -> int | None:
    return step.cycle if isinstance(step, NumberedStep) else None


def is_implied(step: Step) -> bool:
    return isinstance(step, NumberedStep) and step.is_implied


def is_uninterrupted(step: Step) -> bool:
    return step.uninterrupted or step.speed is not None


def step_label(steps: Sequence[Step], index: int) -> str:
    step = steps[index]
    return step.name or str(step.number if isinstance(step, NumberedStep) else index + 1)


def quote_step(steps: Sequence[Step], index: int) -> str:
    return repr(steps[index].name) if steps[index].name else step_label(steps, index)


def describe_cycle(step: Step) -> str:
    """Return words to append, if the step is of one cycle among several."""
    return "" if (cycle := get_cycle(step)) is None else f" in cycle {cycle + 1}"


def describe_step(arm: str, steps: Sequence[Step], index: int) -> str:
    return f"step {quote_step(steps, index)} of arm '{arm}'{describe_cycle(steps[index])}"
