"""A collision region, and what passing it on either side asks of two arms."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim.arrays import Array


class RegionName(NamedTuple):
    """Its two ``arms``, and a ``number`` that it keeps while it grows."""

    arms: tuple[int, int]
    number: int


class Gates(NamedTuple):
    """The follower may not reach ``stop[k]`` on its path before the leader has passed ``release[k]`` on its own.

    Both increase with k. This is the paper's monotone boundary Γ.
    """

    leader: int
    follower: int
    release: Array
    stop: Array

    @property
    def passable(self) -> bool:
        """An arm is at its start from the beginning, and never leaves its end."""
        return bool(self.stop[0] > 0 and self.release[-1] < 1)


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

    def _gates(self, leading: int, following: int) -> Gates:
        release, stop = self.places[:, leading], self.places[:, following]
        along = np.lexsort((-release, stop))
        release, stop = release[along], stop[along]
        asks_more = release > np.append(-1.0, np.maximum.accumulate(release)[:-1])
        return Gates(self.arms[leading], self.arms[following], release[asks_more], stop[asks_more])
