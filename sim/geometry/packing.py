"""The layout of parts for compiled code."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sim.arrays import Array, Record
from sim.geometry.convex import CACHED_HULLS, Convex, find_hull
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.support import CLIMB_ABOVE, CYLINDER, HULL, PART, VERTEX, seed_directions
from sim.geometry.triangle_tree import NODE, build_tree


class PackedParts(NamedTuple):
    """The `PART` and `VERTEX` tables of `sim.geometry.support`, the vertices' neighbours, and the trees' `NODE`s."""

    parts: Array
    vertices: Array
    neighbours: Array
    nodes: Array


class _EdgeGraph(NamedTuple):
    """A hull's edges, both ways round: their ``starts`` in order and their ``ends``; and the ``seeds`` of a climb."""

    starts: Array
    ends: Array
    seeds: Array


def pack(parts: Sequence[Convex], bodies: Sequence[int]) -> PackedParts:
    """Each part rides on one body. Parts with the same surface share its tree."""
    surfaces = [part.source.surface if part.source and part.collides_as_triangles else None for part in parts]
    points = [build_tree(own).samples if own else part.points for part, own in zip(parts, surfaces, strict=True)]
    roots, nodes = _join_trees(list(dict.fromkeys(filter(None, surfaces))))
    table = np.zeros(len(parts), PART)
    vertices = np.zeros(sum(map(len, points)), VERTEX)
    neighbours: list[int] = []
    first = 0
    for record, part, body, surface, own_points in zip(table, parts, bodies, surfaces, points, strict=True):
        own = vertices[first : first + len(own_points)]
        own["point"] = own_points
        record["body"], record["first"], record["count"], record["root"] = body, first, len(own), -1
        record["shape"], record["swell"] = (CYLINDER, 0.0) if part.cylinder else (HULL, part.radius)
        if surface and part.source:
            record["root"], record["body_from_surface"] = roots[surface], part.source.hull_from_surface[:3].T
        elif len(own) > CLIMB_ABOVE and (graph := _find_edge_graph(part.points.astype(float).tobytes())):
            own["first"] = len(neighbours) + np.searchsorted(graph.starts, np.arange(len(own)))
            own["count"] = np.bincount(graph.starts, minlength=len(own))
            neighbours += (first + graph.ends).tolist()
            record["climbs"], record["seeds"] = True, first + graph.seeds
        _store_bounds(record, part)
        first += len(own)
    return PackedParts(table, vertices, np.array(neighbours, dtype=np.int32), nodes)


def joined(first: PackedParts, second: PackedParts) -> PackedParts:
    """As if both sets of parts had been packed together."""
    parts, vertices = second.parts.copy(), second.vertices.copy()
    parts["first"] += len(first.vertices)
    parts["seeds"] += len(first.vertices)
    parts["root"][parts["root"] >= 0] += len(first.nodes)
    vertices["first"] += len(first.neighbours)
    later = (parts, vertices, second.neighbours + len(first.vertices), second.nodes)
    return PackedParts(*(_concatenate([a, b], a.dtype) for a, b in zip(first, later, strict=True)))


def _join_trees(surfaces: Sequence[Surface]) -> tuple[dict[Surface, int], Array]:
    """Return the index of each surface's root, and all the nodes."""
    tables = [build_tree(surface).nodes for surface in surfaces]
    roots = itertools.accumulate(map(len, tables), initial=0)
    return dict(zip(surfaces, roots, strict=False)), _concatenate(tables, NODE)


def _concatenate(tables: Sequence[Array], dtype: np.dtype) -> Array:
    """A lone table is not copied, since a tree may take tens of megabytes."""
    filled = [table for table in tables if len(table)]
    return filled[0] if len(filled) == 1 else np.concatenate([np.zeros(0, dtype), *filled], dtype=dtype)


@functools.lru_cache(maxsize=CACHED_HULLS)
def _find_edge_graph(coordinates: bytes) -> _EdgeGraph | None:
    """Return None if the points are flat."""
    points = np.frombuffer(coordinates).reshape(-1, 3)
    if (hull := find_hull(points)).triangles is None:
        return None
    edges = hull.triangles[:, list(itertools.permutations(range(3), 2))].reshape(-1, 2).astype(int)
    starts, ends = np.divmod(np.unique(edges[:, 0] * len(points) + edges[:, 1]), len(points))
    heights = seed_directions() @ points[hull.corners].T
    return _EdgeGraph(starts, ends, hull.corners[heights.argmax(axis=1)])


def _store_bounds(record: Record, part: Convex) -> None:
    bound = part.fit_bound()
    record["centre"], record["axis"], record["half_length"] = bound.centre, bound.axis, bound.half_length
    record["major"], record["minor"] = bound.major, bound.minor
    extent = np.linalg.norm(part.points - bound.centre, axis=1).max()
    record["ball"] = np.hypot(extent, part.radius) if part.cylinder else extent + part.radius
