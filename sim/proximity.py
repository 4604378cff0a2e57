"""The one distance that armduet uses: joint positions in, least signed distance between bodies out."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, Record, finite_array
from sim.errors import InputError, warn
from sim.geometry.mesh_distance import make_scratch
from sim.geometry.packing import PackedParts
from sim.geometry.two_stage import PAIR, PLACEMENT, Scene, least_distance, measure, place_parts, within
from sim.geometry.vectors import add_scaled, scale, vector
from sim.jit import in_threads, inner, kernel
from sim.model.cell import PAYLOAD, Cell
from sim.model.chain import WORLD, add_force, new_poses, place_bodies

MOUNTING_GAP = 1e-3
"""Fixed parts nearer than this, such as a base and its table, are mounted on each other and never a contact."""
_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class Closest:
    """The nearest two links, their witness points, and the unit normal from a to b, in the world frame."""

    distance: float
    link_a: str
    link_b: str
    point_a: Array
    point_b: Array
    normal: Array


class Nearest(NamedTuple):
    """For each row of joint positions: the least ``distance`` in metres, and the index of its ``pair``."""

    distance: Array
    pair: Array


class Near(NamedTuple):
    """For each near pair: ``which`` pair or row it is, its ``distance`` in metres, and its ``gradient`` in q."""

    which: Array
    distance: Array
    gradient: Array


class _Near(NamedTuple):
    """An entry for each pair that is near in each row of joint positions."""

    row: Array
    pair: Array
    distance: Array
    gradient: Array


class Proximity:
    """Least signed distances in a cell: between different arms, and between arms and obstacles. Negative in overlap.

    Each query starts from the last one's result, so it is quickest along a motion. Use one instance a thread.

    Args:
        cell: the arms and what is round them.
        pairs: narrows the query to these pairs of indices into ``cell.parts``.
    """

    def __init__(self, cell: Cell, pairs: Sequence[tuple[int, int]] | Array | None = None) -> None:
        self.cell = cell
        self.scene = new_scene(cell.chain, cell.geometry)
        self.pairs = pair_table(find_watched_pairs(cell) if pairs is None else pairs)
        self._arguments, self._shape = (cell.chain, *self.scene, self.pairs), (cell.dof,)

    def distance(self, q: ArrayLike) -> float:
        """The minimum distance in one pose.

        Args:
            q: (dof,) the cell's stacked joint positions, in rad or m.

        Returns:
            Metres; infinite if nothing can collide.

        Raises:
            InputError: if ``q`` is not the cell's number of finite values.
        """
        distance, _ = self._query(q)
        return distance

    def closest(self, q: ArrayLike) -> Closest | None:
        """The nearest two links in one pose.

        Args:
            q: (dof,) the cell's stacked joint positions, in rad or m.

        Returns:
            Their ``distance`` in metres, labels, witness points and normal; None if nothing can collide.

        Raises:
            InputError: if ``q`` is not the cell's number of finite values.
        """
        return self._closest_of(*self._query(q))

    def along(self, q: ArrayLike, ceiling: float = math.inf) -> Nearest:
        """The minimum distance in each of many poses. Long batches use all cores.

        Args:
            q: (rows, dof) stacked joint positions, in rad or m.
            ceiling: metres beyond which the distance does not matter, which saves time.

        Returns:
            (rows,) of each: the ``distance`` in metres, and the ``pair``'s index for `labels`. Where nothing is nearer
            than ``ceiling``, they are ``ceiling`` and -1.

        Raises:
            InputError: if ``q`` is not the cell's number of finite values.
        """
        rows = finite_array(q, "joint positions", (None, self.cell.dof))
        distances, nearest = np.empty(len(rows)), np.empty(len(rows), dtype=np.int64)

        def run(block: slice, scene: Scene, pairs: Array) -> None:
            _measure_along(self.cell.chain, scene, pairs, rows[block], float(ceiling), distances[block], nearest[block])

        def run_afresh(block: slice) -> None:
            run(block, new_scene(self.cell.chain, self.cell.geometry), self.pairs.copy())

        if len(rows) <= _BLOCK:
            run(slice(None), self.scene, self.pairs)
        else:
            # Fixed blocks with a fresh start each give the same bits on any number of cores.
            blocks = [slice(start, start + _BLOCK) for start in range(0, len(rows), _BLOCK)]
            list(in_threads(run_afresh, blocks))
        return Nearest(distances, nearest)

    def near(self, q: Array, ceiling: float) -> Near:
        """Every pair of parts that is near in one pose.

        Args:
            q: (dof,) the cell's stacked joint positions, in rad or m.
            ceiling: how near, in metres.

        Returns:
            For n pairs: (n,) indices, (n,) distances in metres, and the distances' (n, dof) gradients in q.
        """
        found = list_near(self, self._check_positions(q)[None], ceiling)
        return Near(found.pair, found.distance, found.gradient)

    def near_along(self, q: Array, ceiling: float) -> Near:
        """`near`, in each of many poses.

        Args:
            q: (rows, dof) stacked joint positions, in rad or m.
            ceiling: how near, in metres.

        Returns:
            As for `near`, with each entry's row in place of its pair.
        """
        found = list_near(self, finite_array(q, "joint positions", (None, self.cell.dof)), ceiling)
        return Near(found.row, found.distance, found.gradient)

    def each(self, q: Array, ceiling: float = math.inf, floor: float = -math.inf) -> Array:
        """Every pair's distance by GJK, without the first stage.

        Args:
            q: (dof,) the cell's stacked joint positions, in rad or m.
            ceiling, floor: in metres. A distance beyond either is replaced by a bound that is beyond it too.

        Returns:
            (pairs,) in metres.
        """
        _measure_each_pair(
            self.cell.chain, self.scene, self.pairs, self._check_positions(q), float(floor), float(ceiling)
        )
        return self.pairs["distance"].copy()

    def labels(self, index: int) -> tuple[str, str]:
        """Names a pair.

        Args:
            index: as `along` or `near` gives it.

        Returns:
            Two labels, each "arm/link" or an obstacle's name; or two empty ones for -1.
        """
        if index < 0:
            return "", ""
        return self.cell.parts[self.pairs["a"][index]].label, self.cell.parts[self.pairs["b"][index]].label

    def _closest_of(self, distance: float, index: int) -> Closest | None:
        """From the witness that pair ``index`` holds."""
        if index < 0:
            return None
        on_a, normal = self.pairs["on_a"][index].copy(), self.pairs["normal"][index].copy()
        return Closest(distance, *self.labels(index), on_a, on_a + distance * normal, normal)

    def _check_positions(self, q: Array) -> Array:
        if np.shape(q) != (self.cell.dof,):
            return finite_array(q, "joint positions", (self.cell.dof,))
        return np.ascontiguousarray(q, dtype=float)

    def _query(self, q: ArrayLike) -> tuple[float, int]:
        positions = np.ascontiguousarray(q, dtype=float)
        distance, index = (
            _measure_one_pose(*self._arguments, positions) if positions.shape == self._shape else (math.nan, -1)
        )
        if math.isnan(distance):
            raise InputError(f"the cell's joint positions must be {self.cell.dof} finite numbers, not {positions}")
        return distance, index


def list_near(proximity: Proximity, rows: Array, ceiling: float) -> _Near:
    """Return an entry for each pair that is within ``ceiling`` metres in each of the (rows, dof) poses."""
    cell, room = proximity.cell, min(len(proximity.pairs), 256) + 8 * len(rows)
    while True:
        found = _Near(np.empty(room, int), np.empty(room, int), np.empty(room), np.empty((room, cell.dof)))
        count = _find_near(cell.chain, proximity.scene, proximity.pairs, rows, float(ceiling), found)
        if count <= room:
            return _Near(*(column[:count] for column in found))
        room = count


def find_near_pairs(proximity: Proximity, q: Array, ceiling: float) -> Array:
    """The indices of the pairs that are within ``ceiling`` metres in any of the (rows, dof) poses ``q``."""
    return np.unique(list_near(proximity, np.ascontiguousarray(q), ceiling).pair)


class PartTable(NamedTuple):
    """(parts,) for each of a cell's parts.

    Attributes:
        owners: its arm, or a negative number as in `Part`.
        movers: its arm, or -1 if it never moves.
        bodies: its body, or `WORLD`.
        are_mesh_hulls: whether it stands in for a mesh's surface.
    """

    owners: Array
    movers: Array
    bodies: Array
    are_mesh_hulls: Array


@functools.lru_cache(maxsize=16)
def tabulate_parts(cell: Cell) -> PartTable:
    owners, bodies = np.array([part.arm for part in cell.parts], dtype=int), cell.geometry.parts["body"].copy()
    are_mesh_hulls = np.array([part.convex.is_a_mesh_hull for part in cell.parts], dtype=bool)
    return PartTable(owners, np.where(bodies >= 0, owners, -1), bodies, are_mesh_hulls)


@functools.lru_cache(maxsize=4)
def find_watched_pairs(cell: Cell) -> Array:
    """Return (pairs, 2) indices into ``cell.parts``: every pair whose touching would be a contact."""
    if cell.shaped_like:
        return find_watched_pairs(cell.shaped_like)
    numbers: dict[str, int] = {}
    labels = np.array([numbers.setdefault(part.label, len(numbers)) for part in cell.parts], dtype=int)
    ignored = {(link, obstacle.name) for obstacle in cell.obstacles for link in obstacle.ignore}
    ignored |= {(link, PAYLOAD) for link in cell.payload_ignores}
    is_watched = np.ones((len(numbers), len(numbers)), dtype=bool)
    for a, b in ignored | cell.sharing.excused:
        if a in numbers and b in numbers:
            is_watched[numbers[a], numbers[b]] = False
    repeats = [numbers[label] for label in cell.sharing.repeats if label in numbers]
    is_watched[repeats] = is_watched[:, repeats] = False

    owners, _, bodies, _ = tabulate_parts(cell)
    indices = np.arange(len(owners))
    pairs = np.argwhere((indices[:, None] < indices) & (owners[:, None] != owners) & is_watched[labels][:, labels])
    fixed = pairs[(bodies[pairs[:, 0]] == WORLD) & (bodies[pairs[:, 1]] == WORLD)]
    gaps = Proximity(cell, fixed).each(np.zeros(cell.dof), MOUNTING_GAP) if len(fixed) else np.empty(0)
    for (i, j), gap in zip(fixed[gaps < MOUNTING_GAP].tolist(), gaps[gaps < MOUNTING_GAP], strict=True):
        a, b, is_watched[labels[i], labels[j]] = cell.parts[i].label, cell.parts[j].label, False
        if gap < -MOUNTING_GAP and owners[j] >= 0:
            warn(f"{a} and {b} overlap. Neither can move, so that is no contact: check the arms' bases")
    return pairs[is_watched[labels[pairs[:, 0]], labels[pairs[:, 1]]]]


@functools.lru_cache(maxsize=4)
def find_moving_pairs(cell: Cell) -> Array:
    """Return those of the watched pairs whose distance a planner can change."""
    pairs, moves = find_watched_pairs(cell), tabulate_parts(cell).bodies >= 0
    return pairs[moves[pairs[:, 0]] | moves[pairs[:, 1]]]


def find_link_pairs(cell: Cell, arm: int, other: int | None) -> Array:
    """Return the (n, 2) pairs of an arm's moving parts with those of an ``other`` arm, or else with fixed ones."""
    both_ways = find_moving_pairs(cell)[:, [0, 1, 1, 0]].reshape(-1, 2)
    first, second = tabulate_parts(cell).movers[both_ways.T]
    return both_ways[(first == arm) & (second == (-1 if other is None else other))]


def watched_pairs(cell: Cell) -> list[tuple[int, int]]:
    """`find_watched_pairs`, as a list."""
    return list(zip(*find_watched_pairs(cell).T.tolist(), strict=True))


def moving_pairs(cell: Cell) -> list[tuple[int, int]]:
    """`find_moving_pairs`, as a list."""
    return list(zip(*find_moving_pairs(cell).T.tolist(), strict=True))


def locate_body(cell: Cell, q: Array, body: int) -> Array:
    """Return the (4, 4) pose in the world of a body of the cell's chain, at the (dof,) positions ``q``."""
    proximity = Proximity(cell, [])
    proximity.distance(q)
    return np.vstack([proximity.scene.poses[body].T, [0, 0, 0, 1]])


def new_scene(chain: Array, geometry: PackedParts) -> Scene:
    return Scene(*geometry, new_poses(chain), np.zeros(len(geometry.parts), PLACEMENT), make_scratch())


def join_pairs(tables: Sequence[Array]) -> Array:
    """Return (n, 2) indices of parts, from any number of such tables."""
    return np.concatenate([np.empty((0, 2), dtype=int), *tables])


def pair_table(pairs: Sequence[tuple[int, int]] | Array) -> Array:
    table = np.zeros(len(pairs), PAIR)
    table["a"], table["b"] = np.asarray(pairs).reshape(-1, 2).T
    table["normal"][:, 0] = 1
    return table


@kernel
def _measure_one_pose(
    chain: Array,
    parts: Array,
    vertices: Array,
    neighbours: Array,
    nodes: Array,
    poses: Array,
    placements: Array,
    work: Array,
    pairs: Array,
    q: Array,
) -> tuple[float, int]:
    """Takes the scene unpacked, which Python hands over sooner than a tuple."""
    total = 0.0
    for position in q:
        total += position
    if not math.isfinite(total):
        return math.nan, -1
    scene = Scene(parts, vertices, neighbours, nodes, poses, placements, work)
    place_bodies(chain, q, poses)
    place_parts(scene)
    return least_distance(scene, pairs, math.inf)


@kernel
def _measure_along(
    chain: Array, scene: Scene, pairs: Array, rows: Array, ceiling: float, distances: Array, nearest: Array
) -> None:
    for index in range(len(rows)):
        place_bodies(chain, rows[index], scene.poses)
        place_parts(scene)
        distances[index], nearest[index] = least_distance(scene, pairs, ceiling)


@kernel
def _measure_each_pair(chain: Array, scene: Scene, pairs: Array, q: Array, floor: float, ceiling: float) -> None:
    place_bodies(chain, q, scene.poses)
    for index in range(len(pairs)):
        measure(scene, pairs[index], floor, ceiling)


@inner
def distance_gradient(chain: Array, scene: Scene, pair: Record, gradient: Array) -> None:
    """The gradient in q of a pair's distance, as last measured: nᵀ(J_b − J_a) at the witness points."""
    parts, poses, normal, on_a = scene.parts, scene.poses, vector(pair["normal"]), vector(pair["on_a"])
    gradient[:] = 0.0
    add_force(chain, poses, parts[pair["a"]]["body"], on_a, scale(normal, -1.0), gradient)
    add_force(chain, poses, parts[pair["b"]]["body"], add_scaled(on_a, normal, pair["distance"]), normal, gradient)


@kernel
def _find_near(chain: Array, scene: Scene, pairs: Array, rows: Array, ceiling: float, found: _Near) -> int:
    """Counts every near pair, and writes as many as fit."""
    count = 0
    for row in range(len(rows)):
        place_bodies(chain, rows[row], scene.poses)
        place_parts(scene)
        for index in range(len(pairs)):
            if within(scene, pairs[index], ceiling):
                if count < len(found.row):
                    found.row[count], found.pair[count], found.distance[count] = row, index, pairs[index]["distance"]
                    distance_gradient(chain, scene, pairs[index], found.gradient[count])
                count += 1
    return count
