"""Splits a concave mesh into parts whose hulls follow it more closely than one hull does.

Space is cut by planes into cells. A part is the hull of the surface within one cell, and of those corners of the cell
that are inside the solid. So the parts cover all of the mesh, and a distance to them is never too large. Voxel methods
such as V-HACD give no such promise.

A part's *concavity* is how far its hull stands out from the mesh. That is defined for an open sheet too, as the depth
of a hollow or the volume of the solid is not.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from sim.arrays import Array
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.point_queries import PointQuery
from sim.geometry.shells import split_into_shells


class DecompositionSettings(NamedTuple):
    """Lengths are shares of the mesh's size."""

    flat_enough: float = 0.002
    """A part is left whole once its concavity is below this."""
    probes: int = 400
    """Points on a hull, and a quarter as many inside it, at which its concavity is measured."""
    trial_triangles: int = 600
    """A cut is tried on this many of a part's triangles."""
    swelling: float = 0.01
    """Cuts are compared by the volumes of their hulls, swollen by this so that a flat one counts too."""
    evenness: float = 0.05
    """Among cuts that save no volume, as a ring's first does not, the most even wins."""


DECOMPOSITION = DecompositionSettings()
_ON_PLANE = 1e-9


class Decomposition(NamedTuple):
    """The (n, 3) points of each of the ``parts``; the greatest ``concavity`` that was measured; the mesh's ``size``."""

    parts: list[Array]
    concavity: float
    size: float


@dataclass(frozen=True, eq=False)
class _Piece:
    """The (n, 3, 3) ``triangles`` within a cell, whose (m, 4) ``planes`` have n·x + d ≤ 0 inside it.

    The hull of its ``points`` stands out from the mesh by a ``concavity``, from the ``nearest`` point of the mesh to
    the ``furthest`` point of the hull.
    """

    triangles: Array
    planes: Array
    points: Array
    concavity: float
    nearest: Array
    furthest: Array
    is_final: bool = False


def decompose(mesh: Surface, most: int) -> Decomposition:
    """Return up to ``most`` parts. Separate shells are parted first, and then the most concave part is cut in two."""
    cutter, shells = _Cutter(mesh), split_into_shells(mesh)
    pieces = [cutter.begin(shell) for shell in (shells if len(shells) <= most else [mesh])]
    while len(pieces) < most:
        worst = max(pieces, key=lambda piece: piece.concavity * (not piece.is_final))
        if worst.is_final or worst.concavity <= DECOMPOSITION.flat_enough * cutter.size:
            break
        pieces.remove(worst)
        pieces += cutter.cut(worst) or [replace(worst, is_final=True)]
    return Decomposition([piece.points for piece in pieces], max(piece.concavity for piece in pieces), cutter.size)


class _Cutter:
    def __init__(self, mesh: Surface) -> None:
        self.size = max(float(np.linalg.norm(np.ptp(mesh.vertices, axis=0))), 1e-9)
        self._query, self._random = PointQuery(mesh), np.random.default_rng(0)

    def begin(self, shell: Surface) -> _Piece:
        """Its cell is its bounding box."""
        lower, upper = shell.vertices.min(axis=0), shell.vertices.max(axis=0)
        planes = np.vstack([np.column_stack([-np.eye(3), lower]), np.column_stack([np.eye(3), -upper])])
        return self._make_piece(shell.vertices[shell.faces], planes, shell.vertices)

    def cut(self, piece: _Piece) -> list[_Piece]:
        """Return its two halves, or nothing if no cut parts it."""
        sample = _select_for_trials(piece.triangles)
        costs = [(self._estimate_cost(sample, plane), plane) for plane in _list_cuts(piece)]
        cost, plane = min(costs, key=lambda both: both[0])
        if cost == np.inf:
            return []
        halves = []
        for triangles, side in zip(_slice(piece.triangles, plane, self.size), (plane, -plane), strict=True):
            planes = np.vstack([piece.planes, side])
            corners = _find_corners(planes, self.size)
            points = np.vstack([triangles.reshape(-1, 3), corners[self._query.measure(corners).distance < 0]])
            halves.append(self._make_piece(triangles, planes, points))
        return halves

    def _make_piece(self, triangles: Array, planes: Array, points: Array) -> _Piece:
        hull = self._find_hull(points)
        corners = hull.points[hull.simplices]
        areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
        chosen = self._random.choice(len(corners), DECOMPOSITION.probes, p=areas / areas.sum())
        probes = np.einsum("ij,ijk->ik", self._random.dirichlet(np.ones(3), len(chosen)), corners[chosen])
        chords = probes.reshape(-1, 4, 3)[:, :2].mean(axis=1)  # which find a hollow that the mesh surrounds
        probes = np.vstack([probes, chords])
        found = self._query.measure(probes)
        worst = int(found.distance.argmax())
        kept = np.unique(points[hull.vertices % len(points)], axis=0)
        return _Piece(
            triangles, planes, kept, max(float(found.distance[worst]), 0.0), found.point[worst], probes[worst]
        )

    def _find_hull(self, points: Array) -> ConvexHull:
        """Flat points are given a slight thickness, by copies that follow them."""
        try:
            return ConvexHull(points)
        except QhullError:
            shifts = 1e-7 * self.size * np.eye(4, 3)
            return ConvexHull((shifts[:, None] + points).reshape(-1, 3), qhull_options="QJ")

    def _estimate_cost(self, triangles: Array, plane: Array) -> float:
        halves = _slice(triangles, plane, self.size)
        if not all(map(len, halves)):
            return np.inf
        hulls = [self._find_hull(half.reshape(-1, 3)) for half in halves]
        volumes = [hull.volume + DECOMPOSITION.swelling * self.size * hull.area for hull in hulls]
        return sum(volumes) + DECOMPOSITION.evenness * max(volumes)


def _list_cuts(piece: _Piece) -> Iterator[Array]:
    """Yield planes: along the mesh where the hull is furthest from it, and through that place along several axes."""
    principal = np.linalg.svd(piece.points - piece.points.mean(axis=0), full_matrices=len(piece.points) < 3).Vh
    outward = (piece.furthest - piece.nearest) / piece.concavity
    yield np.append(outward, -outward @ piece.nearest)
    middle = (piece.points.min(axis=0) + piece.points.max(axis=0)) / 2
    for normal in np.vstack([np.eye(3), principal[np.abs(principal).max(axis=1) < 0.99]]):
        origins = (piece.nearest if abs(normal @ outward) > 0.5 else piece.furthest, middle)
        yield from (np.append(normal, -normal @ origin) for origin in origins)


def _select_for_trials(triangles: Array) -> Array:
    """Return the largest, and as many others from all over."""
    if len(triangles) <= DECOMPOSITION.trial_triangles:
        return triangles
    sizes, half = np.ptp(triangles, axis=1).sum(axis=1), DECOMPOSITION.trial_triangles // 2
    spread = np.random.default_rng(0).choice(len(triangles), half, replace=False)
    return triangles[np.union1d(np.argsort(-sizes, kind="stable")[:half], spread)]


def _slice(triangles: Array, plane: Array, size: float) -> tuple[Array, Array]:
    """Return the parts of the (n, 3, 3) triangles that are below a plane, and those that are above it."""
    heights = triangles @ plane[:3] + plane[3]
    heights[np.abs(heights) < _ON_PLANE * size] = 0.0
    has_below, has_above = (heights < 0).any(axis=1), (heights > 0).any(axis=1)
    crossing, own = triangles[has_below & has_above], heights[has_below & has_above]
    # Each crossing triangle is turned so that its first corner is alone on its side.
    is_above = own > 0
    is_first_above = is_above.sum(axis=1) == 1
    order = ((is_above == is_first_above[:, None]).argmax(axis=1)[:, None] + np.arange(3)) % 3
    (a, b, c), (ha, hb, hc) = (np.moveaxis(one[np.arange(len(own))[:, None], order], 1, 0) for one in (crossing, own))
    on_ab, on_ac = a + (b - a) * (ha / (ha - hb))[:, None], a + (c - a) * (ha / (ha - hc))[:, None]
    pieces = np.concatenate([np.stack(one, axis=1) for one in ((a, on_ab, on_ac), (on_ab, b, c), (on_ab, c, on_ac))])
    is_piece_above = np.concatenate([is_first_above, ~is_first_above, ~is_first_above])

    # A triangle in the plane goes with the side that has less, which then does not wrap round the other's hollow.
    is_in_plane = ~has_below & ~has_above
    below = np.concatenate([triangles[has_below & ~has_above], pieces[~is_piece_above]])
    above = np.concatenate([triangles[has_above & ~has_below], pieces[is_piece_above]])
    if np.abs(heights.min(initial=0.0)) < heights.max(initial=0.0):
        return np.concatenate([below, triangles[is_in_plane]]), above
    return below, np.concatenate([above, triangles[is_in_plane]])


def _find_corners(planes: Array, size: float) -> Array:
    """Return the (n, 3) corners of a cell."""
    triples = planes[list(itertools.combinations(range(len(planes)), 3))]
    triples = triples[np.abs(np.linalg.det(triples[..., :3])) > 1e-9]
    points = np.linalg.solve(triples[..., :3], -triples[..., 3:])[..., 0]
    return points[(points @ planes[:, :3].T + planes[:, 3]).max(axis=1) <= 10 * _ON_PLANE * size]
