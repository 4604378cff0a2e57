"""Splits a concave mesh into parts whose hulls follow it more closely than one hull does.

The parts are pieces of the surface itself, so their hulls cover all of it and a distance to them is never too large.
Voxel methods such as V-HACD give no such promise.
"""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np
import trimesh
from scipy.spatial import ConvexHull

from sim.arrays import Array
from sim.geometry.mesh_files.contents import Surface

_FLAT_ENOUGH = 0.005
"""A part is left whole once no hollow in it is deeper than this share of the mesh's size."""
_PROBES = 2000


def decompose(mesh: Surface, most: int) -> list[Array]:
    """The vertices of up to ``most`` parts: separate shells first, then cuts through the deepest hollows."""
    welded = trimesh.Trimesh(mesh.vertices, mesh.faces)
    if welded.volume < 0:
        welded.invert()
    labels = trimesh.graph.connected_component_labels(welded.edges, len(welded.vertices))[welded.faces[:, 0]]
    shells = [welded.triangles[labels == label] for label in np.unique(labels)]
    serial, queue = itertools.count(), []
    for triangles in shells if len(shells) <= most else [welded.triangles]:
        queue.append((*_hollow(triangles), next(serial), triangles))
    heapq.heapify(queue)
    while len(queue) < most and -queue[0][0] > _FLAT_ENOUGH * welded.scale:
        _, deepest, _, triangles = heapq.heappop(queue)
        halves = min(_cuts(triangles, np.array(deepest)), key=_bulk, default=None)
        if halves is None:
            heapq.heappush(queue, (0.0, deepest, next(serial), triangles))
        for half in halves or ():
            heapq.heappush(queue, (*_hollow(half), next(serial), half))
    return [np.unique(entry[-1].reshape(-1, 3), axis=0) for entry in queue]


def _hull(triangles: Array) -> ConvexHull:
    points = triangles.reshape(-1, 3)
    return ConvexHull(np.vstack([points, points[0] + 1e-7 * np.eye(3)]))  # the extra points give a flat part a hull


def _hollow(triangles: Array) -> tuple[float, tuple[float, ...]]:
    """Minus the greatest distance from a face, straight out, to the hull; and that face's centre."""
    planes = _hull(triangles).equations
    probes = triangles[:: 1 + len(triangles) // _PROBES]
    normals, valid = trimesh.triangles.normals(probes)
    centres = probes[valid].mean(axis=1)
    closing = normals @ planes[:, :3].T
    gaps = -(centres @ planes[:, :3].T + planes[:, 3])
    depths = np.where(closing > 1e-3, gaps / np.maximum(closing, 1e-3), np.inf).min(axis=1)
    return (-float(depths.max()), tuple(centres[depths.argmax()])) if len(depths) else (0.0, (0.0, 0.0, 0.0))


def _cuts(triangles: Array, deepest: Array) -> Iterator[list[Array]]:
    points, faces = triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3)
    principal = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2]
    for normal in np.vstack([np.eye(3), principal]):
        for origin in (deepest, (points.min(axis=0) + points.max(axis=0)) / 2):
            sides = [trimesh.intersections.slice_faces_plane(points, faces, sign * normal, origin) for sign in (1, -1)]
            if all(len(side[1]) for side in sides):
                yield [side[0][side[1]] for side in sides]


def _bulk(halves: list[Array]) -> float:
    """Their hulls' volume. Among cuts that save none, as a ring's first does not, the most even wins."""
    volumes = [_hull(half).volume for half in halves]
    return sum(volumes) + 0.05 * max(volumes)
