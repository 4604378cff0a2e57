"""A collision region, and what passing it on either side asks of two arms."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planners.protocol import Gates
from sim.arrays import Array
from sim.motion.trajectory import TimeLaw


class RegionName(NamedTuple):
    """Its two ``arms``, and a ``number`` that it keeps while it grows."""

    arms: tuple[int, int]
    number: int


@dataclass(frozen=True, eq=False)
class Region:
    """``places`` are rows of two arms' s, which lines of collision are proved to connect.

    Arms that never back up cannot cross those lines, so they pass all the places on the same side.
    """

    name: RegionName
    places: Array

    @property
    def arms(self) -> tuple[int, int]:
        return self.name.arms

    @functools.cached_property
    def gates(self) -> tuple[Gates, Gates]:
        """For when the first of its arms goes first, and for when the second does."""
        return self._gates(leading=0, following=1), self._gates(leading=1, following=0)

    def find_kept_gates(self, laws: Sequence[TimeLaw]) -> Gates:
        """Return the gates of the side on which all the arms' ``laws`` pass it."""

        def measure_earliness(gates: Gates) -> float:
            early = laws[gates.leader].time_at(gates.release) - laws[gates.follower].time_at(gates.stop)
            return float(early.max()) if gates.passable else np.inf

        return min(self.gates, key=measure_earliness)

    def _gates(self, leading: int, following: int) -> Gates:
        release, stop = self.places[:, leading], self.places[:, following]
        along = np.lexsort((-release, stop))
        release, stop = release[along], stop[along]
        asks_more = release > np.append(-1.0, np.maximum.accumulate(release)[:-1])
        return Gates(self.arms[leading], self.arms[following], release[asks_more], stop[asks_more])
