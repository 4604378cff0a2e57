"""Searches some numeric keys for the cell with the shortest cycle, in few runs.

The first round is spread over the ranges. Each later one draws many candidates round the best cell so far, and runs the
few that a surface through all the results rates best, and that are not near a cell that has been run (Regis and
Shoemaker, 2007). The rounds do not depend on the order in which results arrive, or on how many runs there will be.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from scipy.stats import qmc, rankdata

from experiments.sweeps.cases import LEFT_OUT, Row
from experiments.sweeps.margins import Range
from sim.arrays import Array


class LayoutSettings(NamedTuple):
    """Distances are shares of each key's range.

    Attributes:
        first_runs, first_runs_a_key: the first round has the one, and the other for each key.
        trust: for each run of a later round, how much the surface counts beside the distance from other runs.
        candidates: that are drawn for each round.
        widest, narrowest: the standard deviation of those. It shrinks by ``shrinking`` after a round with no gain.
        resolution: to which values are rounded, at the coarsest.
    """

    first_runs: int = 4
    first_runs_a_key: int = 2
    trust: tuple[float, ...] = (0.95, 0.8, 0.95, 0.5)
    candidates: int = 500
    widest: float = 0.25
    narrowest: float = 0.02
    shrinking: float = 0.6
    resolution: float = 1e-3


LAYOUT = LayoutSettings()


class Layout(NamedTuple):
    """The run with this ``number`` gave the keys these ``values``, and had this ``row``."""

    number: int
    values: tuple[float, ...]
    row: Row

    @property
    def seconds(self) -> float | None:
        """Its planned cycle time, or else its duration; or None if it was no success."""
        return (self.row["cycle_time"] or self.row["duration"]) if self.row["success"] else None

    @property
    def left_out(self) -> float:
        """How many targets no arm does. It is infinite if the cell was refused for another reason."""
        return self.row.get(LEFT_OUT, 0 if self.row["contacts"] is not None else math.inf)

    @property
    def rank(self) -> tuple[bool, float, float]:
        """Lower is better: a success, then the most targets, and then the least time."""
        return not self.row["success"], self.left_out, math.inf if self.seconds is None else self.seconds


class LayoutSearch:
    """Over some ``ranges``, from the scenario's ``own`` values if it has them.

    Attributes:
        layouts: those that have been run, in the order of their numbers once a round is over.
    """

    def __init__(self, ranges: Sequence[Range], own: Sequence[float] | None, seed: int) -> None:
        self.ranges, self._own, self._random = ranges, own, np.random.default_rng(seed)
        self.layouts: list[Layout] = []
        self._spread, self._best_before = LAYOUT.widest, -1

    @property
    def best(self) -> Layout:
        return min(self.layouts, key=lambda layout: (layout.rank, layout.number))

    def propose_round(self) -> list[tuple[float, ...]]:
        """Return the values of the next runs. There are none if the ranges have no values left to try."""
        self.layouts.sort(key=lambda layout: layout.number)
        if self.layouts:
            return self._propose_near_the_best()
        count = LAYOUT.first_runs + LAYOUT.first_runs_a_key * len(self.ranges) - (self._own is not None)
        shares = qmc.LatinHypercube(len(self.ranges), seed=self._random).random(count)
        own = [] if self._own is None else [tuple(self._own)]
        return list(dict.fromkeys([*own, *map(self._to_values, shares)]))

    def _propose_near_the_best(self) -> list[tuple[float, ...]]:
        best, random, keys = self.best, self._random, len(self.ranges)
        has_gained, self._best_before = best.number != self._best_before, best.number
        self._spread = self._spread if has_gained else max(self._spread * LAYOUT.shrinking, LAYOUT.narrowest)
        # With many keys, a change to only a few of them is likelier to gain.
        is_changed = random.random((LAYOUT.candidates, keys)) < max(3 / keys, 0.3)
        shares = self._to_shares([best.values]) + is_changed * random.normal(0, self._spread, is_changed.shape)
        if not best.row["success"]:  # nothing works yet, so half of them look anywhere
            shares[::2] = random.random(shares[::2].shape)
        tried = [layout.values for layout in self.layouts]
        candidates = [
            values for values in dict.fromkeys(map(self._to_values, shares.clip(0, 1))) if values not in tried
        ]
        if not candidates:
            return []
        points, chosen = self._to_shares(candidates), list[tuple[float, ...]]()
        expected = _normalise(self._fit_surface()(points))
        for trust in LAYOUT.trust[: len(candidates)]:
            distances = cdist(points, self._to_shares(tried + chosen)).min(axis=1)
            scores = trust * expected - (1 - trust) * _normalise(distances)
            chosen.append(candidates[np.where(distances > 0, scores, np.inf).argmin()])
        return chosen

    def _fit_surface(self) -> RBFInterpolator:
        """Through the ranks of the results, since a refusal has no time."""
        order = sorted({layout.rank for layout in self.layouts})
        ranks = rankdata([order.index(layout.rank) for layout in self.layouts]) / len(self.layouts)
        points = self._to_shares([layout.values for layout in self.layouts])
        # A cubic surface needs points that span every direction, which keys with few values may not give.
        spans_all = np.linalg.matrix_rank(points - points[0]) == len(self.ranges)
        return RBFInterpolator(points, ranks, kernel="cubic" if spans_all else "linear", smoothing=1e-3)

    def _to_shares(self, rows: Sequence[Sequence[float]]) -> Array:
        return np.array(
            [[one.compute_share(value) for one, value in zip(self.ranges, row, strict=True)] for row in rows]
        )

    def _to_values(self, shares: Array) -> tuple[float, ...]:
        return tuple(map(_round_value, self.ranges, shares.tolist()))


def _round_value(values: Range, share: float) -> float:
    value = values.compute_value(share)
    if values.step or share in (0, 1):
        return value
    digits = math.ceil(-math.log10(LAYOUT.resolution * abs(values.end - values.start)))
    return min(max(round(value, digits), min(values.start, values.end)), max(values.start, values.end))


def _normalise(values: Array) -> Array:
    return (values - values.min()) / (np.ptp(values) or 1.0)
