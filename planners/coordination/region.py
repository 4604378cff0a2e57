"""A collision region, and what passing it on either side asks of two arms."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Array


@dataclass(frozen=True, eq=False)
class Gates:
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


class Region:
    """A connected set of colliding (s₁, s₂) of two ``arms``, known by sample points.

    Attributes:
        inside: points that truly collide. Every safe timing avoids them, so they give lower bounds.
        guarded: those, and points just outside the boundary. Plans avoid these.
    """

    def __init__(self, arms: tuple[int, int], inside: Array) -> None:
        self.arms = arms
        self.inside, self.guarded = inside, inside
        self._gates: dict[tuple[int, bool], Gates] = {}

    def extend(self, inside: Array, outside: Array) -> None:
        self.inside = np.vstack([self.inside, inside])
        self.guarded = np.vstack([self.guarded, inside, outside])
        self._gates.clear()

    def gates(self, side: int, guarded: bool = True) -> Gates:
        """The gates when ``arms[side]`` passes first."""
        if (side, guarded) not in self._gates:
            points = self.guarded if guarded else self.inside
            release, stop = points[np.lexsort((-points[:, side], points[:, 1 - side]))].T[[side, 1 - side]]
            binding = release > np.append(-1.0, np.maximum.accumulate(release)[:-1])
            self._gates[side, guarded] = Gates(self.arms[side], self.arms[1 - side], release[binding], stop[binding])
        return self._gates[side, guarded]
