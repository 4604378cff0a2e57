"""Tries the ways round the obstacles, and ranks the distinct optima that they lead to.

It is a multi-start search: each guess is descended roughly, and the best that differ are refined and proved. The
guesses are the straight motion, bent copies of it, and polylines from RRT-Connect.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from planners.paths.optimization.random_tree import find_free_polyline
from planners.paths.optimization.refinement import Refiner
from sim.arrays import Array
from sim.contact.swept_check import RESOLUTION
from sim.motion.path import JointPath

_DISTINCT = 0.25
"""Radians. Paths that are never further apart than this, in any joint, are the same way round."""
_ROUGHLY_FREE = 0.01
_GUESS_STIFFNESS, _TREE_STIFFNESS = 30.0, 1e3
"""A smooth guess must be free to slide out of an obstacle. A tree's is clear already, and should stay so."""
_DRAWS = 1500
_MOST_TREES = 8


@dataclass(frozen=True, eq=False)
class Optimum:
    """``cost`` is J_d."""

    path: JointPath
    cost: float


def find_ranked_optima(refiner: Refiner, guesses: int, keep: int, seed: int) -> list[Optimum]:
    """Up to ``keep`` distinct optima, best first. Each is proved to keep its clearance and limits."""
    generator, cost = np.random.default_rng(seed), refiner.cost
    straight = cost.spline.along(np.array([cost.spline.start, cost.spline.goal]))
    rough = [refiner.rough(guess, _GUESS_STIFFNESS) for guess in _bent(straight, guesses, generator)]
    trees = _from_trees(refiner, generator)
    proved: list[Array] = []
    candidates = [one.coefficients for one in rough if one.intrusion < _ROUGHLY_FREE]
    if (from_a_tree := next(trees)) is not None:
        candidates.append(from_a_tree)
    for coefficients in _distinct(refiner, sorted(candidates, key=cost.value)):
        if len(proved) < keep and (found := refiner.proved(coefficients)) is not None:
            proved.append(found)
    if not proved:
        attempts = (refiner.proved(another) for another in trees if another is not None)
        proved += itertools.islice((found for found in attempts if found is not None), 1)
    best = _distinct(refiner, sorted(proved, key=cost.value))
    return [Optimum(cost.spline.path(coefficients), cost.value(coefficients)) for coefficients in best]


def _bent(straight: Array, count: int, generator: np.random.Generator) -> Iterator[Array]:
    """The straight motion, then pairs of it bent opposite ways, into a C or an S."""
    yield straight
    taper = np.hanning(len(straight))[:, None] ** 0.5
    waves = taper * np.sin(np.pi * np.outer(np.linspace(0, 1, len(straight)), [1, 2]))
    for index in range(count - 1):
        if index % 2 == 0:
            bend = waves @ generator.normal(0, 0.5, (2, straight.shape[1]))
        yield straight + (-1) ** index * bend


def _from_trees(refiner: Refiner, generator: np.random.Generator) -> Iterator[Array | None]:
    spline, arm = refiner.cost.spline, refiner.arm

    def is_free(rows: Array) -> Array:
        return np.all(
            [proximity.along(rows, level + RESOLUTION).pair < 0 for proximity, level in refiner.clearances], axis=0
        )

    for attempt in range(_MOST_TREES):
        # Early trees stay near the ends, since a joint that winds round gives a poor path.
        spread, ends = 1.5 + 0.5 * attempt, np.sort([spline.start, spline.goal], axis=0)
        lower, upper = np.clip(ends + np.array([[-spread], [spread]]), *arm.position_range)
        corners = find_free_polyline(
            spline.start, spline.goal, generator.uniform(lower, upper, (_DRAWS, arm.dof)), is_free, generator
        )
        yield None if corners is None else refiner.rough(spline.along(corners), _TREE_STIFFNESS).coefficients


def _distinct(refiner: Refiner, ranked: list[Array]) -> list[Array]:
    kept: list[Array] = []
    for coefficients in ranked:
        q = refiner.cost.positions(coefficients)
        if all(np.abs(q - refiner.cost.positions(other)).max() > _DISTINCT for other in kept):
            kept.append(coefficients)
    return kept
