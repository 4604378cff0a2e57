"""Ong and Gilbert's growth distance: by what factor σ two bodies must grow, about seed points, to just touch."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, Record, finite_array
from sim.errors import InputError
from sim.geometry.convex import Convex, pack
from sim.geometry.epa import WORKSPACE, Pair
from sim.geometry.gjk import signed_distance
from sim.geometry.vectors import ZERO, Vector, add_scaled, dot, frame, norm, subtract, unit, vector
from sim.jit import inner, kernel

_TOUCHING = 1e-10


class Growth(NamedTuple):
    """``factor`` is σ, below 1 in overlap. ``distance`` is (d₁ + d₂)(σ − 1), for the bodies' outer radii d."""

    factor: float
    distance: float

    @property
    def penetration(self) -> float:
        return max(-self.distance, 0.0)


def growth_of_parts(a: Convex, seed_a: ArrayLike, b: Convex, seed_b: ArrayLike) -> Growth:
    """The seeds are points inside the bodies, in the frame that they share."""
    seeds = finite_array([seed_a, seed_b], "the seeds", (2, 3))  # type: ignore[arg-type]
    for body, seed in zip((a, b), seeds, strict=True):
        require_inside(body, seed)
    parts, vertices, neighbours = pack([a, b], [0, 0])
    factor = _between(parts, vertices, neighbours, np.eye(4, 3), seeds, np.empty(1, WORKSPACE))[0]
    return Growth(factor, float(parts["ball"].sum()) * (factor - 1))


def require_inside(body: Convex, seed: Array) -> None:
    parts, vertices, neighbours = pack([body, Convex(seed[None])], [0, 0])
    if _between(parts, vertices, neighbours, np.eye(4, 3), np.zeros((2, 3)), np.empty(1, WORKSPACE))[1] >= 0:
        raise InputError(f"the seed point at {seed.round(6).tolist()} is not inside its body")


@kernel
def _between(parts: Array, vertices: Array, neighbours: Array, pose: Array, seeds: Array, work: Array) -> tuple:
    pair = (parts[0], frame(pose), parts[1], frame(pose), vertices, neighbours)
    distance = signed_distance(pair, work[0], (1.0, 0.0, 0.0), -math.inf, math.inf)[0]
    return grow(pair, work[0], vector(seeds[0]), vector(seeds[1]))[0], distance


@inner
def grow(pair: Pair, work: Record, seed_a: Vector, seed_b: Vector) -> tuple[float, Vector, Vector]:
    """σ, the point where the grown bodies touch, and the rate at which σ falls as A's point there moves.

    Growing both by σ is the same as leaving their size and scaling the line between the seeds by 1/σ. So B slides in
    along that line by Newton's method on the distance, which for polytopes ends exactly.
    """
    a, pose_a, b, (x, y, z, origin), vertices, neighbours = pair
    line = subtract(seed_b, seed_a)
    if norm(line) < 1e-12:
        return 0.0, seed_a, ZERO
    normal, on_a = unit(line), seed_a
    stretch = 2.1 * (a["ball"] + b["ball"]) / norm(line)
    for _ in range(64):
        moved = (a, pose_a, b, (x, y, z, add_scaled(origin, line, stretch - 1.0)), vertices, neighbours)
        distance, towards, on_a = signed_distance(moved, work, normal, 2.0 * _TOUCHING, math.inf)
        if distance < 2.0 * _TOUCHING:
            break
        normal = towards
        stretch -= (distance - _TOUCHING) / dot(normal, line)
    factor = 1.0 / stretch
    touching = add_scaled(seed_a, subtract(on_a, seed_a), factor)
    return factor, touching, add_scaled(ZERO, normal, factor / dot(normal, line))
