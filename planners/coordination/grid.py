"""The first map of coordination space: which nodes of a grid over two paths collide, and which belong together."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Array, Record
from sim.geometry.epa import PosedPair
from sim.geometry.gjk import signed_distance
from sim.geometry.vectors import Vector, frame, vector
from sim.jit import inner, kernel
from sim.model.cell import Cell
from sim.model.chain import new_poses, place_bodies
from sim.motion.path import JointPath
from sim.motion.travel import TravelBound, travel_along
from sim.proximity import Proximity

SPACING = 0.02
"""Metres of bounded travel between nodes, which is about twice what any point really moves."""
_FEWEST, _MOST = 128, 2048


@dataclass(frozen=True, eq=False)
class Sweep:
    """One arm's path as an axis of the grid. At each node ``s``: every body's pose and its travel so far."""

    arm: int
    path: JointPath
    travel: TravelBound
    s: Array
    poses: Array
    travelled: Array

    @classmethod
    def of(cls, cell: Cell, arm: int, path: JointPath) -> "Sweep":
        travel, span = travel_along(cell, arm, path), cell.slices[arm]
        count = int(np.clip(travel.total[-1] / SPACING, _FEWEST, _MOST)) if path.moves else 2
        s = travel.place(np.linspace(0, travel.total[-1], count))
        q, travelled = np.zeros((count, cell.dof)), np.zeros((count, cell.dof + 1))
        q[:, span] = path(s)
        travelled[:, span] = np.transpose([np.interp(s, travel.s, body) for body in travel.bodies.T])
        poses = np.tile(new_poses(cell.chain), (count, 1, 1, 1))
        _place_all(cell.chain, q, poses)
        return cls(arm, path, travel, s, poses, travelled)

    @property
    def spacing(self) -> float:
        return float(self.travel.total[-1] / (len(self.s) - 1))


def map_regions(proximity: Proximity, first: Sweep, second: Sweep, clearance: float) -> Array:
    """For each node, 0 if the arms keep their clearance there, or else the number of its region, from 1."""
    parts, vertices, neighbours, _, _, work = proximity.scene
    scene = (parts, vertices, neighbours, first.poses, second.poses, work)
    level = max(clearance, 1e-9)  # above zero, GJK never needs the depth of an overlap
    witness = np.full((len(first.s), len(second.s)), -1, dtype=np.int32)
    _find(scene, proximity.pairs, first.travelled, second.travelled, level, witness, np.empty((64, 4), dtype=np.int64))
    labels = np.zeros(witness.shape, dtype=np.int32)
    if blocked := np.count_nonzero(witness >= 0):
        _label(scene, proximity.pairs, level, witness, labels, np.empty((blocked, 2), dtype=np.int64))
    return labels


@kernel
def _place_all(chain: Array, q: Array, poses: Array) -> None:
    for node in range(len(q)):
        place_bodies(chain, q[node], poses[node])


@inner
def _nearer(scene: tuple, pair: Record, i: int, j: int, level: float, guess: Vector) -> tuple[bool, Vector]:
    """Whether a pair of parts is nearer than ``level`` at a node, and the normal to start the next query from."""
    parts, vertices, neighbours, first, second, work = scene
    a, b = parts[pair["a"]], parts[pair["b"]]
    bodies = PosedPair(a, frame(first[i, a["body"]]), b, frame(second[j, b["body"]]), vertices, neighbours)
    distance, normal, _ = signed_distance(bodies, work[0], guess, level, level)
    return distance < level, normal


@kernel
def _find(scene: tuple, pairs: Array, first: Array, second: Array, level: float, witness: Array, stack: Array) -> None:
    """Marks each colliding node with a pair that collides there. One query clears a whole block when it can."""
    for index in range(len(pairs)):
        pair = pairs[index]
        a, b, normal = scene[0][pair["a"]]["body"], scene[0][pair["b"]]["body"], vector(pair["normal"])
        stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 0, len(first) - 1, 0, len(second) - 1
        depth = 1
        while depth:
            depth -= 1
            i0, i1, j0, j1 = stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3]
            i, j = (i0 + i1) // 2, (j0 + j1) // 2
            reach_a = max(first[i1, a] - first[i, a], first[i, a] - first[i0, a])
            reach_b = max(second[j1, b] - second[j, b], second[j, b] - second[j0, b])
            if witness[i, j] < 0 or reach_a + reach_b > 0.0 or i0 < i1 or j0 < j1:
                near, normal = _nearer(scene, pair, i, j, level + reach_a + reach_b, normal)
                if not near:
                    continue
            if reach_a + reach_b == 0.0:
                for row in range(i0, i1 + 1):
                    for column in range(j0, j1 + 1):
                        if witness[row, column] < 0:
                            witness[row, column] = index
                continue
            for side in range(4):
                stack[depth + 1, side] = stack[depth, side]
            if reach_a >= reach_b:
                stack[depth, 1], stack[depth + 1, 0] = i, i + 1
            else:
                stack[depth, 3], stack[depth + 1, 2] = j, j + 1
            depth += 2


@kernel
def _label(scene: tuple, pairs: Array, level: float, witness: Array, labels: Array, stack: Array) -> None:
    """Flood fill. Neighbours join only if one pair of parts collides at both: between two such poses of convex
    parts there is no way through, whereas there may be one between two different collisions.
    """
    rows, columns = witness.shape
    region = 0
    for seed in range(rows * columns):
        stack[0, 0], stack[0, 1] = divmod(seed, columns)
        if witness[stack[0, 0], stack[0, 1]] < 0 or labels[stack[0, 0], stack[0, 1]]:
            continue
        region += 1
        labels[stack[0, 0], stack[0, 1]], depth = region, 1
        while depth:
            depth -= 1
            i, j = stack[depth, 0], stack[depth, 1]
            for k in range(max(i - 1, 0), min(i + 2, rows)):
                for m in range(max(j - 1, 0), min(j + 2, columns)):
                    if witness[k, m] < 0 or labels[k, m]:
                        continue
                    here, there = pairs[witness[i, j]], pairs[witness[k, m]]
                    if (
                        witness[i, j] == witness[k, m]
                        or _nearer(scene, here, k, m, level, vector(here["normal"]))[0]
                        or _nearer(scene, there, i, j, level, vector(there["normal"]))[0]
                    ):
                        labels[k, m], stack[depth, 0], stack[depth, 1] = region, k, m
                        depth += 1
