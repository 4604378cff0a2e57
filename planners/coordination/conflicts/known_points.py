"""The points of a collision map, which are added a few at a time and looked up by where they are."""

import itertools
from collections import defaultdict

import numpy as np

from sim.arrays import Array

KNOWN_POINT = np.dtype(
    [
        ("at", "f8", 2),  # each arm's travel, in metres
        ("piece", "i8"),
        ("is_certain", "?"),  # it breaks the clearance, and is not only within the guard of it
        ("depth", "f8"),  # by how much at least, in metres
        ("is_traced", "?"),  # a walk along its region came by here
    ]
)


class KnownPoints:
    """A table of `KNOWN_POINT`, in which those within ``reach`` metres of any point are quick to find."""

    def __init__(self, reach: float) -> None:
        self._reach, self._count = reach, 0
        self._table = np.empty(0, KNOWN_POINT)
        self._squares: dict[tuple[int, ...], list[int]] = defaultdict(list)

    @property
    def table(self) -> Array:
        return self._table[: self._count]

    def add(
        self, points: Array, piece: Array | int, is_certain: bool, depth: Array | float = 0.0, is_traced: bool = False
    ) -> None:
        first, self._count = self._count, self._count + len(points)
        if self._count > len(self._table):
            self._table = np.concatenate([self._table, np.empty(self._count, KNOWN_POINT)])
        new = self._table[first : self._count]
        new["at"], new["piece"], new["depth"] = points, piece, depth
        new["is_certain"], new["is_traced"] = is_certain, is_traced
        for index, square in enumerate((points // self._reach).astype(int).tolist(), start=first):
            self._squares[tuple(square)].append(index)

    def near(self, point: Array, within: float) -> Array:
        """Their records, the nearest first. Distance here is the two arms' travel together."""
        low, high = ((point + np.array([[-within], [within]])) // self._reach).astype(int).tolist()
        squares = itertools.product(range(low[0], high[0] + 1), range(low[1], high[1] + 1))
        found = self._table[[index for square in squares for index in self._squares.get(square, ())]]
        apart = np.abs(found["at"] - point).sum(axis=1)
        return found[np.argsort(apart, kind="stable")[: np.count_nonzero(apart <= within)]]
