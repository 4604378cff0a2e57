"""A time law made of several, one after another, each from rest to rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array
from sim.motion.trajectory import Progress, TimeLaw


def spread(shares: Array, begin: Array | float, end: Array | float) -> Array:
    """From 0 to 1 onto ``begin`` to ``end``. The end is exact, and rounding never carries a lesser share onto it."""
    return np.where(shares >= 1, end, np.minimum(begin + shares * (end - begin), np.nextafter(end, -np.inf)))


@dataclass(frozen=True, eq=False)
class ChainedLaw(TimeLaw):
    """Each of its ``laws`` runs between two of the ``edges`` of s, from one of the ``starts`` in seconds."""

    laws: Sequence[TimeLaw]
    edges: Array
    starts: Array

    @classmethod
    def of(cls, laws: Sequence[TimeLaw], edges: Array, starts: Array | None = None) -> "ChainedLaw":
        """By default each law starts as the one before it ends."""
        if starts is None:
            starts = np.cumsum([0.0, *(law.duration for law in laws[:-1])])
        nodes = [np.zeros((3, 1))]
        for law, begin, end, start in zip(laws, edges[:-1], edges[1:], starts, strict=True):
            own = np.array([start + law.t, spread(law.s, begin, end), law.speed * (end - begin)])
            nodes += [np.array([[start], [begin], [0.0]]), own, np.array([[own[0, -1]], [end], [0.0]])]
        t, s, speed = np.hstack(nodes)
        return cls(np.maximum.accumulate(t), s, speed, laws, edges, starts)

    def __call__(self, t: ArrayLike) -> Progress:
        def progress(link: int, times: Array) -> Array:
            begin, end = self.edges[link : link + 2]
            law, start = self.laws[link], self.starts[link]
            # Taking the start off again could leave a time just short of the law's end.
            own = np.where(times >= start + law.duration, np.maximum(times - start, law.duration), times - start)
            s, speed, acceleration = law(own)
            return np.array([spread(s, begin, end), speed * (end - begin), acceleration * (end - begin)])

        times = np.asarray(t, dtype=float)
        links = np.searchsorted(self.starts[1:], times.ravel(), side="right")
        return Progress(*_evaluate_by_link(progress, links, times.ravel(), 3).reshape(3, *times.shape))

    def time_at(self, s: ArrayLike) -> Array:
        def time(link: int, places: Array) -> Array:
            begin, end = self.edges[link : link + 2]
            return self.starts[link] + self.laws[link].time_at(((places - begin) / (end - begin)).clip(0, 1))

        places = np.asarray(s, dtype=float)
        links = np.searchsorted(self.edges[1:-1], places.ravel())
        return _evaluate_by_link(time, links, places.ravel(), 1).reshape(places.shape) * (places > 0)

    def delayed(self, delay: float) -> "ChainedLaw":
        return ChainedLaw.of(self.laws, self.edges, self.starts + max(delay, 0.0))

    def padded(self, duration: float) -> "ChainedLaw":
        last = self.laws[-1].padded(duration - self.starts[-1])
        return ChainedLaw.of([*self.laws[:-1], last], self.edges, self.starts)

    def stretched(self, factor: float) -> "ChainedLaw":
        return ChainedLaw.of([law.stretched(factor) for law in self.laws], self.edges, self.starts * factor)


def find_leaving_times(law: TimeLaw, places: Array) -> Array:
    """When a motion is last at some places, where `TimeLaw.time_at` says when it is first."""
    last = np.searchsorted(law.s, places, side="right") - 1
    return np.maximum(law.time_at(places), np.where(law.s[last] == places, law.t[last], 0.0))


def _evaluate_by_link(work: Callable[[int, Array], Array], links: Array, values: Array, rows: int) -> Array:
    found, order = np.empty((rows, len(values))), np.argsort(links, kind="stable")
    present, firsts = np.unique(links[order], return_index=True)
    for link, own in zip(present.tolist(), np.split(order, firsts[1:]), strict=False):
        found[:, own] = work(link, values[own])
    return found
