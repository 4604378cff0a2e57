"""Who goes first at each region."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planners.coordination.conflicts.regions import Region
from sim.arrays import Array

UNDECIDED = -1


@dataclass(frozen=True, eq=False)
class PassingOrder:
    """For each of the ``regions``, which of its two arms goes ``first``: 0, 1 or `UNDECIDED`."""

    regions: Sequence[Region]
    first: Array

    @classmethod
    def undecided(cls, regions: Sequence[Region]) -> "PassingOrder":
        return cls(regions, np.full(len(regions), UNDECIDED, dtype=np.int8))

    def decided(self, where: Array | int, first: Array | int) -> "PassingOrder":
        """With other choices at the regions that an index or a mask picks."""
        choices = self.first.copy()
        choices[where] = first
        return PassingOrder(self.regions, choices)

    def flipped(self, region: int) -> "PassingOrder":
        return self.decided(region, 1 - self.first[region])

    def carried_to(self, regions: Sequence[Region]) -> "PassingOrder":
        """The same choices on a map that has learnt more. New regions are undecided."""
        by_name = {region.name: first for region, first in zip(self.regions, self.first.tolist(), strict=True)}
        return PassingOrder(regions, np.array([by_name.get(one.name, UNDECIDED) for one in regions], dtype=np.int8))

    @property
    def is_complete(self) -> bool:
        return bool((self.first != UNDECIDED).all())
