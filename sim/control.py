"""What a controller is: time and measured state in, joint torques out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from sim.arrays import Array


class State(NamedTuple):
    """Measured joint positions and speeds, all arms stacked in the cell's order."""

    q: Array
    v: Array


class Chart(NamedTuple):
    """A plot for the run's report. ``lines`` and ``points`` map a label to its x and y values."""

    title: str
    xlabel: str
    ylabel: str
    lines: Mapping[str, Sequence[ArrayLike]]
    points: Mapping[str, Sequence[ArrayLike]] = MappingProxyType({})


class Controller(ABC):
    def reset(self, dt: float) -> None:  # noqa: B027  (a controller with no memory needs none)
        """Called before every run, with the time step."""

    @abstractmethod
    def torques(self, t: float, state: State) -> Array:
        """The stacked joint torques to apply from ``t`` until the next step. The motors saturate them."""

    @abstractmethod
    def done(self, t: float, state: State) -> bool:
        """Whether the motion is over. The run goes on for a moment after, to let the arms settle."""

    def report(self) -> Mapping[str, Any]:
        """Figures for the run's summary, asked for once it is over."""
        return {}

    def charts(self) -> Sequence[Chart]:
        """Plots for the run's report, likewise."""
        return ()
