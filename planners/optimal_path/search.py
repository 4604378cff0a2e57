"""Tries the ways round the obstacles, and ranks the distinct optima that they lead to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from planners.clearance import gap_in_words, self_contact_advice
from planners.optimal_path.random_tree import free_polyline
from planners.optimal_path.refinement import Refiner
from sim.arrays import Array
from sim.contact.self_contact import SelfProximity
from sim.contact.swept_check import RESOLUTION
from sim.errors import InfeasibleError
from sim.motion.path import JointPath

_DISTINCT = 0.25
"""Radians. Paths that are never further apart than this, in any joint, are the same way round."""
_ROUGHLY_FREE = 0.01
_SUPPLE, _FIRM = 30.0, 1e3
_DRAWS = 1500
_MOST_TREES = 8


@dataclass(frozen=True, eq=False)
class Optimum:
    """``cost`` is J_d."""

    path: JointPath
    cost: float


def require_free_ends(refiner: Refiner) -> None:
    spline = refiner.effort.spline
    for name, q in (("start", spline.start), ("goal", spline.goal)):
        for proximity, level in refiner.watches:
            if (closest := proximity.closest(q)) and closest.distance < level + RESOLUTION:
                meets = f"{closest.link_a} {gap_in_words(closest.distance, level)} {closest.link_b}"
                if isinstance(proximity, SelfProximity):
                    meets += f". {self_contact_advice(closest.link_a, closest.link_b)}"
                raise InfeasibleError(f"at the {name} of arm '{refiner.arm.name}', {meets}")


def ranked_optima(refiner: Refiner, guesses: int, keep: int, seed: int) -> list[Optimum]:
    """Up to ``keep`` distinct optima, best first. Each is proved to keep its clearance and limits."""
    generator, effort = np.random.default_rng(seed), refiner.effort
    straight = effort.spline.along(np.array([effort.spline.start, effort.spline.goal]))
    rough = [refiner.rough(free, _SUPPLE) for free in _bent(straight, guesses, generator)]
    trees = _from_trees(refiner, generator)
    proved: list[Array] = []
    candidates = [free for free, intrusion in rough if intrusion < _ROUGHLY_FREE]
    candidates += [free for free in [next(trees, None)] if free is not None]
    for free in _distinct(refiner, sorted(candidates, key=effort.cost)):
        if len(proved) < keep and (found := refiner.proved(free)) is not None:
            proved.append(found)
    for another in trees if not proved else ():
        if another is not None and (found := refiner.proved(another)) is not None:
            proved.append(found)
            break
    best = _distinct(refiner, sorted(proved, key=effort.cost))
    return [Optimum(effort.spline.path(free), effort.cost(free)) for free in best]


def _bent(straight: Array, count: int, generator: np.random.Generator) -> Iterator[Array]:
    """The straight motion, then pairs of it bent opposite ways, into a C or an S."""
    yield straight
    waves = (
        np.sin(np.pi * np.outer(np.linspace(0, 1, len(straight)), [1, 2])) * np.hanning(len(straight))[:, None] ** 0.5
    )
    for index in range(count - 1):
        if index % 2 == 0:
            bend = waves @ generator.normal(0, 0.5, (2, straight.shape[1]))
        yield straight + (-1) ** index * bend


def _from_trees(refiner: Refiner, generator: np.random.Generator) -> Iterator[Array | None]:
    spline, arm = refiner.effort.spline, refiner.arm

    def free(rows: Array) -> Array:
        return np.all(
            [proximity.along(rows, level + RESOLUTION)[1] < 0 for proximity, level in refiner.watches], axis=0
        )

    for attempt in range(_MOST_TREES):
        # Early trees stay near the ends, since a joint that winds round gives a poor path.
        spread, ends = 1.5 + 0.5 * attempt, np.sort([spline.start, spline.goal], axis=0)
        box = np.clip(ends + np.array([[-spread], [spread]]), *arm.position_range)
        corners = free_polyline(
            spline.start, spline.goal, generator.uniform(box[0], box[1], (_DRAWS, arm.dof)), free, generator
        )
        yield None if corners is None else refiner.rough(spline.along(corners), _FIRM)[0]


def _distinct(refiner: Refiner, ranked: list[Array]) -> list[Array]:
    kept: list[Array] = []
    for free in ranked:
        if all(
            np.abs(refiner.effort.motion(free)[0] - refiner.effort.motion(other)[0]).max() > _DISTINCT for other in kept
        ):
            kept.append(free)
    return kept
