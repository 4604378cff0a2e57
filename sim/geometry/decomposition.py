"""Splits a concave mesh into parts whose hulls follow it more closely than one hull does.

The parts are pieces of the surface itself, so their hulls cover all of it and a distance to them is never too large.
Voxel methods such as V-HACD give no such promise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import trimesh
from scipy.spatial import ConvexHull

from sim.arrays import Array
from sim.geometry.mesh_files.contents import Surface

_FLAT_ENOUGH = 0.005
"""A part is left whole once no hollow in it is deeper than this share of the mesh's size."""
_PROBES = 2000


@dataclass(frozen=True, eq=False)
class _Piece:
    """``triangles`` (n × 3 × 3), the ``depth`` of their deepest hollow, and the point where it is ``deepest``."""

    triangles: Array
    depth: float
    deepest: Array


def decompose(mesh: Surface, most: int) -> list[Array]:
    """The vertices of up to ``most`` parts: separate shells first, then cuts through the deepest hollows."""
    welded = trimesh.Trimesh(mesh.vertices, mesh.faces)
    if welded.volume < 0:
        welded.invert()
    labels = trimesh.graph.connected_component_labels(welded.edges, len(welded.vertices))[welded.faces[:, 0]]
    shells = [welded.triangles[labels == label] for label in np.unique(labels)]
    pieces = [_piece(triangles) for triangles in (shells if len(shells) <= most else [welded.triangles])]
    while len(pieces) < most:
        worst = max(pieces, key=lambda piece: piece.depth)
        if worst.depth <= _FLAT_ENOUGH * welded.scale:
            break
        pieces.remove(worst)
        halves = min(_cuts(worst.triangles, worst.deepest), key=_bulk, default=None)
        pieces += [replace(worst, depth=0.0)] if halves is None else map(_piece, halves)
    return [np.unique(piece.triangles.reshape(-1, 3), axis=0) for piece in pieces]


def _hull(triangles: Array) -> ConvexHull:
    points = triangles.reshape(-1, 3)
    return ConvexHull(np.vstack([points, points[0] + 1e-7 * np.eye(3)]))  # the extra points give a flat part a hull


def _piece(triangles: Array) -> _Piece:
    """A hollow's depth is the distance from a face's centre, straight out, to the hull."""
    planes = _hull(triangles).equations
    probes = triangles[:: 1 + len(triangles) // _PROBES]
    normals, valid = trimesh.triangles.normals(probes)
    centres = probes[valid].mean(axis=1)
    closing = normals @ planes[:, :3].T
    gaps = -(centres @ planes[:, :3].T + planes[:, 3])
    depths = np.where(closing > 1e-3, gaps / np.maximum(closing, 1e-3), np.inf).min(axis=1)
    if not len(depths):
        return _Piece(triangles, 0.0, np.zeros(3))
    return _Piece(triangles, float(depths.max()), centres[depths.argmax()])


def _cuts(triangles: Array, deepest: Array) -> Iterator[list[Array]]:
    points, faces = triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3)
    principal = np.linalg.svd(points - points.mean(axis=0), full_matrices=False).Vh
    for normal in np.vstack([np.eye(3), principal]):
        for origin in (deepest, (points.min(axis=0) + points.max(axis=0)) / 2):
            sides = [trimesh.intersections.slice_faces_plane(points, faces, sign * normal, origin) for sign in (1, -1)]
            halves = [corners[triples] for corners, triples, _ in sides if len(triples)]
            if len(halves) == 2:
                yield halves


def _bulk(halves: list[Array]) -> float:
    """Their hulls' volume. Among cuts that save none, as a ring's first does not, the most even wins."""
    volumes = [_hull(half).volume for half in halves]
    return sum(volumes) + 0.05 * max(volumes)
