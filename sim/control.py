"""What a controller is: time and measured state in, joint torques out."""

import copy
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from numpy.typing import ArrayLike

from sim.arrays import Array
from sim.model.workpiece import PartCopy
from sim.motion.trajectory import TimeLaw

_Signal = TypeVar("_Signal")


class State(NamedTuple):
    """What a controller measures, with all arms' joints stacked in the cell's order.

    Args:
        q: (dof,) positions in rad or m.
        v: (dof,) speeds in rad/s or m/s.
    """

    q: Array
    v: Array


class Stall(NamedTuple):
    """A protective stop: the arm brakes along its path, stands, and goes on.

    Args:
        at: when it begins to brake, in seconds.
        duration: for how long it stands, in seconds.
    """

    at: float
    duration: float


class Fault(NamedTuple):
    """What holds one arm up, as `Mismatch` gives it."""

    late_start: float = 0.0
    stall: Stall | None = None
    speed_override: float = 1.0

    @property
    def needs_a_path(self) -> bool:
        """Any arm can be held at its start, but only one that follows a path can brake or slow along it."""
        return self.stall is not None or self.speed_override != 1


class Touch(NamedTuple):
    """Contact that is meant, as between an electrode and the sheet that it welds.

    Args:
        link: as "arm/link".
        obstacle: its name.
        depth: in metres, by which the two may overlap.
    """

    link: str
    obstacle: str
    depth: float


class Chart(NamedTuple):
    """A plot for the run's report.

    Args:
        title, xlabel, ylabel: its words.
        lines: by label, the x values and the y values of a curve, each (n,).
        points: the same, drawn as dots.
    """

    title: str
    xlabel: str
    ylabel: str
    lines: Mapping[str, Sequence[ArrayLike]]
    points: Mapping[str, Sequence[ArrayLike]] = {}


class Controller(ABC):
    """What drives the arms: at each step of the engine it gets the time and the state, and gives torques.

    Attributes:
        uses_servos: whether it follows its references with each arm's `Servo`, as the built-in controllers do.
    """

    uses_servos = False

    def reset(self, dt: float) -> None:  # noqa: B027  (a controller with no memory needs none)
        """Called before every run. A controller that keeps state clears it here.

        Args:
            dt: the step, in seconds.
        """

    @abstractmethod
    def torques(self, t: float, state: State) -> Array:
        """The command for one step. The motors saturate it.

        Args:
            t: seconds since the run began.
            state: the joint positions and speeds measured then.

        Returns:
            (dof,) stacked torques in N·m or N, to apply from ``t`` until the next step.
        """

    @abstractmethod
    def done(self, t: float, state: State) -> bool:
        """Asked after `torques` at each step, until it says yes. The run then goes on a moment, to let the arms settle.

        Args:
            t: seconds since the run began.
            state: the joint positions and speeds measured then.

        Returns:
            Whether the motion is over.
        """

    def report(self) -> Mapping[str, Any]:
        """Asked once the run is over.

        Returns:
            Figures for its summary, by name.
        """
        return {}

    def charts(self) -> Sequence[Chart]:
        """Asked once the run is over.

        Returns:
            Plots for its report.
        """
        return ()

    def with_faults(self, faults: Sequence[Fault]) -> "Controller | None":
        """Asked before a run in which arms start late, stall or are slowed.

        Args:
            faults: for each arm, its ``late_start`` in seconds, its ``stall`` or None, and its ``speed_override``.

        Returns:
            A controller that plays them; or None, if it has no path along which to brake. The plant then holds a late
            arm itself, and brakes a stalled one on a straight line. It cannot play a ``speed_override``.
        """
        return None

    def on_stall(self, arm: int, is_stalled: bool) -> None:  # noqa: B027  (a controller with no memory needs none)
        """Called when the plant takes an arm away for a stall, and when it gives it back.

        In between, that arm's torques are not used. A controller may stop its clock or clear an integrator here.

        Args:
            arm: its index in the cell.
            is_stalled: whether the stall begins or ends.
        """

    def with_delay(self, seconds: float) -> "Controller":
        """Asked before a run in which commands arrive late.

        Args:
            seconds: by how much.

        Returns:
            A controller that allows for that. By default this one, which does not.
        """
        return self

    def followed(self) -> Sequence[TimeLaw] | None:
        """Asked once the run is over.

        Returns:
            When it really asked each arm to be where on its planned path, if that may not be as planned.
        """
        return None

    def holders(self) -> Mapping[PartCopy, int] | None:
        """Asked after `torques` at each step, in a cell with parts. This works the grippers.

        Returns:
            For each part that is in the cell now, by its name and its cycle from 0: the index of the arm that holds
            it, or -1 if it is at rest. A new one is fed to its first pose, and one that is left out is taken away.
            None, the default, leaves every part at rest where it began.
        """
        return None

    def touches(self) -> Mapping[Touch, bool]:
        """Asked before the run; and if there are any, again after `torques` at each step.

        Returns:
            Every touch of the run, and whether a step that allows it is in progress now. The allowance also covers
            the way there and back, for as long as the link is within the clearance of that obstacle.
        """
        return {}


class DelayLine(Generic[_Signal]):
    """Gives each signal back so many ``steps`` later. Until the first comes through, it gives ``initial``."""

    def __init__(self, steps: int, initial: _Signal) -> None:
        self._queue = deque([initial] * steps)

    def pass_on(self, signal: _Signal) -> _Signal:
        self._queue.append(signal)
        return self._queue.popleft()

    def copy(self) -> "DelayLine[_Signal]":
        other = copy.copy(self)
        other._queue = self._queue.copy()
        return other
