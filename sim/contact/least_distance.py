"""A run's minimum distance at each step, gathered from several sets of pairs."""

import math

import numpy as np

from sim.arrays import Array
from sim.contact.between_steps import TOLERANCE, BetweenSteps
from sim.proximity import Nearest, Proximity

_FIRST_ROWS = 256


class Series:
    """For each of so many steps: a ``distance`` in metres, and the ``links`` that are so far apart."""

    def __init__(self, steps: int) -> None:
        self.distance = np.full(steps, np.inf)
        self._which, self._labels = np.zeros(steps, dtype=int), [("", "")]

    @property
    def links(self) -> list[tuple[str, str]]:
        return [self._labels[index] for index in self._which.tolist()]

    def lower(self, steps: slice, found: Nearest, proximity: Proximity, under: float) -> None:
        nearer = (found.distance < self.distance[steps]) & (found.distance <= under)
        pairs, which = np.unique(found.pair[nearer], return_inverse=True)
        self.distance[steps][nearer], self._which[steps][nearer] = found.distance[nearer], len(self._labels) + which
        self._labels += map(proximity.labels, pairs.tolist())


class LeastDistance:
    """For rows of joint positions ``q``: ``at_steps``, and ``on_the_way`` from each to the next."""

    def __init__(self, q: Array) -> None:
        self._q, self._stroke = q, np.abs(q).max(axis=0)
        self.at_steps, self.on_the_way = Series(len(q)), Series(len(q))

    def measure(self, proximity: Proximity, steps: range, under: float = math.inf) -> float:
        """Takes in some pairs for some ``steps``; but only where they are no more than ``under`` metres apart.

        Returns their minimum distance at those steps, whether or not it was taken in.
        """
        if not steps:
            return math.inf
        rows = slice(steps.start, steps.stop)
        found = proximity.along(self._q[rows])
        for series in (self.at_steps, self.on_the_way):
            series.lower(rows, found, proximity, under)
        if under >= 0:
            level = min(self.at_steps.distance.min() - TOLERANCE, under)
            closer = BetweenSteps(proximity, self._stroke).closer(self._q[rows], found.distance, level)
            self.on_the_way.lower(rows, closer, proximity, under)
        return float(found.distance.min())


def count_steps_drawing_apart(proximity: Proximity, q: Array, clearance: float) -> int:
    """Return how many of the rows of ``q`` it takes to gain the ``clearance``, and then to stop receding.

    Counted any sooner, the pair would make every run's minimum distance the clearance itself.
    """
    distance = np.empty(0)
    while len(distance) < len(q):
        distance = np.append(distance, proximity.along(q[len(distance) : 2 * len(distance) + _FIRST_ROWS]).distance)
        has_gained = np.maximum.accumulate(distance) >= clearance
        if (has_turned := has_gained[1:] & (np.diff(distance) < 0) & (distance[:-1] > 0)).any():
            return int(has_turned.argmax())
    return len(q)
