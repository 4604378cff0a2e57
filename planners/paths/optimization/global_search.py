"""Tries the routes round the obstacles, and ranks the distinct optima that they lead to.

It is a multi-start search: each guess is descended roughly, and the best that differ are refined and proved. The
guesses are the straight motion, bent copies of it, and paths from RRT-Connect.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from planners.budget import Budget
from planners.paths.optimization.refinement import Refiner
from planners.paths.optimization.settings import GLOBAL_SEARCH
from planners.paths.sampling.path_search import sample_free_paths
from sim.arrays import Array
from sim.motion.path import JointPath


@dataclass(frozen=True, eq=False)
class Optimum:
    """``cost`` is J_d."""

    path: JointPath
    cost: float


def find_ranked_optima(
    refiner: Refiner, guesses: int, keep: int, seed: int, budget: Budget | None = None
) -> list[Optimum]:
    """Up to ``keep`` distinct optima, best first. Each is proved to keep its clearance and limits."""
    budget = budget or Budget()
    generator, cost = np.random.default_rng(seed), refiner.cost
    straight = cost.spline.along(np.array([cost.spline.start, cost.spline.goal]))
    rough = [
        refiner.descend_roughly(guess, GLOBAL_SEARCH.guess_stiffness)
        for guess in _list_bent_guesses(straight, guesses, generator)
        if not budget.is_exhausted
    ]
    trees = _descend_from_trees(refiner, generator, budget)
    proved: list[Array] = []
    candidates = [one.coefficients for one in rough if one.intrusion < GLOBAL_SEARCH.roughly_free]
    if (from_a_tree := next(trees, None)) is not None:
        candidates.append(from_a_tree)
    for coefficients in _keep_distinct(refiner, sorted(candidates, key=cost.value)):
        is_wanted = len(proved) < keep and not budget.is_exhausted
        if is_wanted and (found := refiner.refine_and_prove(coefficients)) is not None:
            proved.append(found)
    if not proved:
        attempts = (refiner.refine_and_prove(another) for another in trees if another is not None)
        proved += itertools.islice((found for found in attempts if found is not None), 1)
    if proved and (found := refiner.refine_and_prove(refiner.relax(min(proved, key=cost.value)))) is not None:
        proved.append(found)
    best = _keep_distinct(refiner, sorted(proved, key=cost.value))[:keep]
    return [Optimum(cost.spline.path(coefficients), cost.value(coefficients)) for coefficients in best]


def _list_bent_guesses(straight: Array, count: int, generator: np.random.Generator) -> Iterator[Array]:
    """The straight motion, then pairs of it bent opposite ways, into a C or an S."""
    yield straight
    taper = np.hanning(len(straight))[:, None] ** 0.5
    waves = taper * np.sin(np.pi * np.outer(np.linspace(0, 1, len(straight)), [1, 2]))
    for index in range(count - 1):
        if index % 2 == 0:
            bend = waves @ generator.normal(0, 0.5, (2, straight.shape[1]))
        yield straight + (-1) ** index * bend


def _descend_from_trees(refiner: Refiner, generator: np.random.Generator, budget: Budget) -> Iterator[Array | None]:
    """The coefficients that each path from RRT-Connect descends to, or None where it found no path."""
    spline, s = refiner.cost.spline, np.linspace(0, 1, GLOBAL_SEARCH.fitted_points)
    line = JointPath.through([spline.start, spline.goal])
    paths = sample_free_paths(refiner.cell, line, refiner.obstacles.level, spline.spans, generator, budget)
    for path in itertools.takewhile(lambda _: not budget.is_exhausted, paths):
        yield (
            None
            if path is None
            else refiner.descend_roughly(spline.along(path(s)), GLOBAL_SEARCH.tree_stiffness).coefficients
        )


def _keep_distinct(refiner: Refiner, ranked: list[Array]) -> list[Array]:
    kept: list[Array] = []
    for coefficients in ranked:
        q = refiner.cost.positions(coefficients)
        if all(np.abs(q - refiner.cost.positions(other)).max() > GLOBAL_SEARCH.distinct for other in kept):
            kept.append(coefficients)
    return kept
