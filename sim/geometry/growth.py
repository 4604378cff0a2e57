"""Ong and Gilbert's growth distance: by what factor σ two bodies must grow, about seed points, to just touch.

    σ = min { σ : (pₐ + σ·(A − pₐ)) meets (p_b + σ·(B − p_b)) }

Unlike the depth of an overlap, it has a gradient that says which way round to go.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, Record, finite_array
from sim.errors import InputError
from sim.geometry.convex import Convex
from sim.geometry.epa import WORKSPACE, Accuracy, PosedPair
from sim.geometry.gjk import signed_distance
from sim.geometry.packing import PackedParts, pack
from sim.geometry.vectors import ZERO, Frame, Vector, add_scaled, dot, frame, norm, subtract, unit, vector
from sim.jit import inner, kernel

_TOUCHING = 1e-10


class Growth(NamedTuple):
    """``factor`` is σ, below 1 in overlap. ``distance`` is (d₁ + d₂)(σ − 1), for the bodies' outer radii d."""

    factor: float
    distance: float

    @property
    def penetration(self) -> float:
        return max(-self.distance, 0.0)


class Touch(NamedTuple):
    """σ, the ``point`` where the grown bodies touch, and the ``rate`` at which σ falls as A's point there moves."""

    factor: float
    point: Vector
    rate: Vector


def growth_of_parts(a: Convex, seed_a: ArrayLike, b: Convex, seed_b: ArrayLike) -> Growth:
    """The seeds are points inside the bodies, in the frame that they share."""
    seeds = finite_array([seed_a, seed_b], "the seeds", (2, 3))  # type: ignore[arg-type]
    for body, seed in zip((a, b), seeds, strict=True):
        require_inside(body, seed)
    packed = pack([a, b], [0, 0])
    factor, _ = _factor_and_distance(packed, np.eye(4, 3), seeds, np.empty(1, WORKSPACE))
    return Growth(factor, float(packed.parts["ball"].sum()) * (factor - 1))


def require_inside(body: Convex, seed: Array) -> None:
    packed = pack([body, Convex(seed[None])], [0, 0])
    _, distance = _factor_and_distance(packed, np.eye(4, 3), np.zeros((2, 3)), np.empty(1, WORKSPACE))
    if distance >= 0:
        raise InputError(f"the seed point at {seed.round(6).tolist()} is not inside its body")


@kernel
def _factor_and_distance(packed: PackedParts, pose: Array, seeds: Array, work: Array) -> tuple[float, float]:
    pair = PosedPair(packed.parts[0], frame(pose), packed.parts[1], frame(pose), packed.vertices, packed.neighbours)
    distance = signed_distance(pair, work[0], (1.0, 0.0, 0.0), Accuracy(-math.inf, math.nan, math.inf)).distance
    return grow(pair, work[0], vector(seeds[0]), vector(seeds[1])).factor, distance


@inner
def grow(pair: PosedPair, work: Record, seed_a: Vector, seed_b: Vector) -> Touch:
    """Growing both by σ is the same as leaving their size and scaling the line between the seeds by 1/σ.

    So B slides in along that line by Newton's method on the distance, which for polytopes ends exactly.
    """
    a, pose_a, b, pose_b, vertices, neighbours = pair
    line = subtract(seed_b, seed_a)
    if norm(line) < 1e-12:
        return Touch(0.0, seed_a, ZERO)
    normal, on_a = unit(line), seed_a
    stretch = 2.1 * (a["ball"] + b["ball"]) / norm(line)
    for _ in range(64):
        slid = Frame(pose_b.x, pose_b.y, pose_b.z, add_scaled(pose_b.origin, line, stretch - 1.0))
        moved = PosedPair(a, pose_a, b, slid, vertices, neighbours)
        distance, towards, on_a = signed_distance(moved, work, normal, Accuracy(2.0 * _TOUCHING, math.nan, math.inf))
        if distance < 2.0 * _TOUCHING:
            break
        normal = towards
        stretch -= (distance - _TOUCHING) / dot(normal, line)
    factor = 1.0 / stretch
    touching = add_scaled(seed_a, subtract(on_a, seed_a), factor)
    return Touch(factor, touching, add_scaled(ZERO, normal, factor / dot(normal, line)))
