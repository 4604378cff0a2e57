"""Kuffner and LaValle's RRT-Connect: a free polyline, as a guess where descending from a smooth one gets stuck."""

from collections.abc import Callable

import numpy as np

from sim.arrays import Array

_RESOLUTION = 0.03
_REACH = 0.8
_SHORTCUTS = 60


def free_polyline(
    start: Array, goal: Array, draws: Array, free: Callable[[Array], Array], generator: np.random.Generator
) -> Array | None:
    """Grows a tree from each end towards the ``draws`` in turn. ``free`` says which rows of joint positions are."""

    def advance(here: Array, there: Array) -> tuple[Array, bool]:
        rows = np.linspace(here, there, int(np.linalg.norm(there - here) / _RESOLUTION) + 2)
        clear = np.append(free(rows[1:]), False)
        return rows[clear.argmin()], bool(clear[:-1].all())

    nodes, parents = [np.empty((2 * len(draws) + 1, len(start))) for _ in range(2)], ([0], [0])
    nodes[0][0], nodes[1][0] = start, goal

    def grow(tree: int, target: Array, reach: float) -> tuple[Array, bool]:
        gaps = np.linalg.norm(nodes[tree][: len(parents[tree])] - target, axis=1)
        nearest = nodes[tree][gaps.argmin()]
        end, arrived = advance(nearest, nearest + (target - nearest) * min(1, reach / max(gaps.min(), 1e-12)))
        nodes[tree][len(parents[tree])] = end
        parents[tree].append(int(gaps.argmin()))
        return end, arrived

    def branch(tree: int) -> list[Array]:
        indices = [len(parents[tree]) - 1]
        while indices[-1]:
            indices.append(parents[tree][indices[-1]])
        return list(nodes[tree][indices])

    for count, draw in enumerate(draws):
        if grow(1 - count % 2, grow(count % 2, draw, _REACH)[0], np.inf)[1]:
            corners = np.array([*reversed(branch(0)), *branch(1)])
            points = np.vstack([*np.linspace(corners[:-1], corners[1:], 4, endpoint=False, axis=1), goal])
            for _ in range(_SHORTCUTS):
                first, last = np.sort(generator.integers(len(points), size=2))
                if last - first > 1 and advance(points[first], points[last])[1]:
                    points[first : last + 1] = np.linspace(points[first], points[last], last - first + 1)
            return points
    return None
