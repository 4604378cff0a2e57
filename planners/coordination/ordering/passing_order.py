"""Who goes first at each conflict."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from planners.coordination.conflicts.regions import Region
from planners.coordination.conflicts.rules import HasGates
from sim.arrays import Array

UNDECIDED = -100
AnyConflict = TypeVar("AnyConflict", bound=HasGates)


@dataclass(frozen=True, eq=False)
class PassingOrder(Generic[AnyConflict]):
    """One of the ``choices`` for each of the ``conflicts``: 0 if its first side leads, 1 if its second, or `UNDECIDED`.

    In a program that repeats, a choice is the conflict's offset, which may be any whole number.
    """

    conflicts: Sequence[AnyConflict]
    choices: Array

    @classmethod
    def undecided(cls, conflicts: Sequence[AnyConflict]) -> "PassingOrder[AnyConflict]":
        return cls(conflicts, np.full(len(conflicts), UNDECIDED, dtype=np.int8))

    def decide(self, where: Array | int, choice: Array | int) -> "PassingOrder[AnyConflict]":
        """Return a copy with other choices at the conflicts that an index or a mask picks."""
        choices = self.choices.copy()
        choices[where] = choice
        return PassingOrder(self.conflicts, choices)

    def flip(self, conflict: int) -> "PassingOrder[AnyConflict]":
        return self.decide(conflict, 1 - self.choices[conflict])

    def transfer_to(self: "PassingOrder[Region]", regions: Sequence[Region]) -> "PassingOrder[Region]":
        """Return the same choices on a map that has been refined. New regions are undecided."""
        by_name = {region.name: choice for region, choice in zip(self.conflicts, self.choices.tolist(), strict=True)}
        return PassingOrder(regions, np.array([by_name.get(one.name, UNDECIDED) for one in regions], dtype=np.int8))

    @property
    def is_complete(self) -> bool:
        return bool((self.choices != UNDECIDED).all())
