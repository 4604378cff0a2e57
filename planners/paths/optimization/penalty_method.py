"""Park's own method: a penalty on penetration growth distance, minimised by BFGS. Its paths still graze.

    J = J_d + weight · J_o

The weight grows a hundredfold each round, until J_o all but vanishes (the paper's equations 10 to 12).
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from planners.paths.optimization.dynamic_cost import DynamicCost
from sim.arrays import Array, finite_array
from sim.errors import InputError, unknown_name
from sim.geometry.growth import grow, require_inside
from sim.geometry.two_stage import Scene, cylinder_bound, measure, place_parts, posed, sphere_bound
from sim.geometry.vectors import scale, transform, vector
from sim.jit import kernel
from sim.model.cell import Cell
from sim.model.chain import add_force, place_bodies
from sim.proximity import Proximity, moving_pairs

_ALLOWED = 1e-5
_CONVERGED = 1e-12
_MOST_ROUNDS = 6
_MOST_SEARCHES = 400


class Iterate(NamedTuple):
    """After one line search of one BFGS ``round``: J_d, J_o, J and the size of J's gradient."""

    round: int
    coefficients: Array
    dynamic_cost: float
    penalty: float
    total: float
    slope: float


class Penalty(NamedTuple):
    """J_o in m², and its gradient in the spline's coefficients."""

    value: float
    gradient: Array


class _Iterate(NamedTuple):
    x: Array
    value: float
    slope: float


class Penetration:
    """J_o: the squared penetration growth distance, summed over the samples, links and obstacles.

    A link's seed is its centre, and an obstacle's is offset from its centre by ``seeds``, in its own axes.
    """

    def __init__(self, cell: Cell, cost: DynamicCost, seeds: Mapping[str, ArrayLike]) -> None:
        self.proximity, self._map = Proximity(cell, moving_pairs(cell)), cost.spline.linear_map(cost.s)
        self.seeds = np.array([part.convex.points.mean(axis=0) for part in cell.parts])
        obstacles = {obstacle.name: obstacle for obstacle in cell.obstacles}
        for name, offset in seeds.items():
            if name not in obstacles:
                raise InputError(f"planner.seeds: {unknown_name('obstacle', name, obstacles)}")
            for index in (k for k, part in enumerate(cell.parts) if part.label == name):
                if cell.parts[index].convex.collides_as_triangles:
                    raise InputError(f"planner.seeds: '{name}' collides as triangles, and only a convex part can grow")
                self.seeds[index] += obstacles[name].pose[:3, :3] @ finite_array(offset, f"the seed of '{name}'", (3,))
                require_inside(cell.parts[index].convex, self.seeds[index])

    def __call__(self, coefficients: Array) -> Penalty:
        matrix, constant = self._map
        proximity, slopes = self.proximity, np.zeros(constant.shape)
        total = _penetrate(
            proximity.cell.chain, proximity.scene, proximity.pairs, self.seeds, matrix @ coefficients + constant, slopes
        )
        return Penalty(total, matrix.T @ slopes)


@kernel
def _penetrate(chain: Array, scene: Scene, pairs: Array, seeds: Array, rows: Array, slopes: Array) -> float:
    total = 0.0
    for sample in range(len(rows)):
        place_bodies(chain, rows[sample], scene.poses)
        place_parts(scene)
        for index in range(len(pairs)):
            pair = pairs[index]
            if (
                sphere_bound(scene, pair) > 0.0
                or cylinder_bound(scene, pair) > 0.0
                or measure(scene, pair, 1e-9, 1e-9) > 1e-9
            ):
                continue
            bodies = posed(scene, pair)
            if bodies.a["root"] >= 0 or bodies.b["root"] >= 0:  # triangles cannot grow, so their own depth is used
                depth = max(-measure(scene, pair, -math.inf, math.inf), 0.0)
                total += depth**2
                force = scale(vector(pair["normal"]), 2.0 * depth)
                add_force(chain, scene.poses, bodies.a["body"], vector(pair["on_a"]), force, slopes[sample])
                continue
            link_seed, obstacle_seed = transform(bodies.pose_a, vector(seeds[pair["a"]])), vector(seeds[pair["b"]])
            touch = grow(bodies, scene.work[0]["simplex"], link_seed, obstacle_seed)
            size = bodies.a["ball"] + bodies.b["ball"]
            depth = size * max(1.0 - touch.factor, 0.0)
            total += depth**2
            force = scale(touch.rate, 2.0 * depth * size)
            add_force(chain, scene.poses, bodies.a["body"], touch.point, force, slopes[sample])
    return total


def descend(
    cost: DynamicCost, penetration: Penetration, coefficients: Array, differences: bool = False
) -> Iterator[Iterate]:
    """With ``differences``, the gradient is by central differences, as the paper's was."""
    # A guess that is already free leaves nothing to divide by.
    weight = 100 * cost.value(coefficients) / max(penetration(coefficients).value, _ALLOWED)

    def total(x: Array) -> float:
        return cost.value(x) + weight * penetration(x).value

    def gradient(x: Array) -> Array:
        if not differences:
            return cost.gradient(x) + weight * penetration(x).gradient
        steps = 1e-7 * np.eye(x.size).reshape(-1, *x.shape)
        return np.reshape([total(x + step) - total(x - step) for step in steps], x.shape) / 2e-7

    for number in range(1, _MOST_ROUNDS + 1):
        for x, value, slope in _bfgs(total, gradient, coefficients):
            yield Iterate(number, x, cost.value(x), penetration(x).value, value, slope)
        coefficients = x
        if penetration(coefficients).value <= _ALLOWED:
            return
        weight *= 100


def _bfgs(total: Callable[[Array], float], gradient: Callable[[Array], Array], x: Array) -> Iterator[_Iterate]:
    """With exact line searches, as in the paper: SciPy's inexact ones end in other local minima."""
    inverse, value, slope = np.eye(x.size), total(x), gradient(x).ravel()
    for _ in range(_MOST_SEARCHES):
        direction = -(inverse @ slope).reshape(x.shape)
        length, found = _line_search(total, x, direction, value)
        x, before, last_slope = x + length * direction, value, slope
        value, slope = found, gradient(x).ravel()
        yield _Iterate(x, value, float(np.linalg.norm(slope)))
        move, change = length * direction.ravel(), slope - last_slope
        if before - value <= _CONVERGED * before:
            return
        if (curvature := move @ change) > 0:
            turn = np.eye(x.size) - np.outer(move, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(move, move) / curvature


def _line_search(total: Callable[[Array], float], x: Array, direction: Array, value: float) -> tuple[float, float]:
    """The first minimum along ``direction``: bracketed by golden steps, then found by Brent's method."""
    golden, known = (1 + math.sqrt(5)) / 2, {0.0: value}

    def along(length: float) -> float:
        if length not in known:
            known[length] = total(x + length * direction)
        return known[length]

    low, middle = 0.0, min(1.0, 0.01 / np.abs(direction).max(initial=1e-300))
    high = middle * golden**2
    while along(middle) >= value:
        middle, high = middle / 8, middle
        if middle < 1e-20:
            return 0.0, value
    while along(high) < along(middle):
        low, middle, high = middle, high, high + golden * (high - middle)
    if along(high) == along(middle):
        return middle, along(middle)
    best = minimize_scalar(along, (low, middle, high), method="brent", options={"xtol": 1e-3})
    return float(best.x), float(best.fun)
