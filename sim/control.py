"""What a controller is: time and measured state in, joint torques out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from sim.arrays import Array


class State(NamedTuple):
    """What a controller measures, with all arms' joints stacked in the cell's order.

    Args:
        q: (dof,) positions in rad or m.
        v: (dof,) speeds in rad/s or m/s.
    """

    q: Array
    v: Array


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
    points: Mapping[str, Sequence[ArrayLike]] = MappingProxyType({})


class Controller(ABC):
    """What drives the arms: at each step of the engine it gets the time and the state, and gives torques."""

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
