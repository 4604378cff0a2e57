"""Convex parts: what shapes collide as, and their layout for compiled code."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from sim.arrays import Array, Record
from sim.geometry.bounds import EllipticCylinder, bounding_cylinder
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.meshes import CACHED_FILES, mesh_objects
from sim.geometry.poses import apply
from sim.geometry.shapes import Box, Capsule, Cylinder, Mesh, Placed, Sphere
from sim.geometry.support import CLIMB_ABOVE, PART, VERTEX, seed_directions


class MeshSource(NamedTuple):
    """The mesh object that a hull covers all or part of, and its 4 × 4 pose in the hull's frame."""

    surface: Surface
    hull_from_surface: Array


@dataclass(frozen=True, eq=False)
class Convex:
    """The hull of ``points``, swollen by ``radius``; or a ``cylinder`` of that radius between two points.

    A sphere is one swollen point and a capsule two. The hull of a mesh keeps its ``source``, the true surface.
    One that is placed many times keeps its ``bound``, which is slow to fit.
    """

    points: Array
    radius: float = 0.0
    cylinder: bool = False
    source: MeshSource | None = None
    bound: EllipticCylinder | None = None

    def moved(self, new_from_old: Array) -> "Convex":
        source = self.source and MeshSource(self.source.surface, new_from_old @ self.source.hull_from_surface)
        bound = self.bound and self.bound.moved(new_from_old)
        return Convex(apply(new_from_old, self.points), self.radius, self.cylinder, source, bound)

    def with_bound(self) -> "Convex":
        return replace(self, bound=_bound(self))


def convex_parts(shapes: Sequence[Placed], may_be_empty: bool = False) -> list[Convex]:
    """The parts of one link or obstacle, in its frame."""
    parts = [part.moved(placed.parent_from_shape) for placed in shapes for part in _parts_of(placed, may_be_empty)]
    return _join_capsules(parts)


def _parts_of(placed: Placed, may_be_empty: bool) -> list[Convex]:
    match placed.shape:
        case Box(size):
            return [Convex(np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * size)]
        case Sphere(radius):
            return [Convex(np.zeros((1, 3)), radius)]
        case Cylinder(radius, length):
            return [Convex(np.array([[0, 0, -length / 2], [0, 0, length / 2]]), radius, cylinder=True)]
        case Capsule(radius, length):
            return [Convex(np.unique([[0, 0, -length / 2], [0, 0, length / 2]], axis=0), radius)]
        case Mesh() as mesh:
            return [part for surface in mesh_objects(mesh, may_be_empty) for part in _hulls(surface, mesh.decompose)]
    raise TypeError(f"{placed.shape!r} is not a Box, Sphere, Cylinder or Mesh")


@functools.lru_cache(maxsize=CACHED_FILES)
def _hulls(surface: Surface, most: int) -> list[Convex]:
    """Up to ``most`` hulls that cover a surface between them."""
    clouds = [surface.vertices]
    if most > 1:
        from sim.geometry.decomposition import decompose  # it needs trimesh, which is slow to import

        clouds = decompose(surface, most)
    return [Convex(cloud[_hull(cloud).corners], source=MeshSource(surface, np.eye(4))) for cloud in clouds]


def _join_capsules(parts: list[Convex]) -> list[Convex]:
    """URDF spells a capsule as a cylinder and two spheres. As one part it is the same solid, and much quicker."""
    balls = [part for part in parts if len(part.points) == 1]
    centres, radii = np.reshape([ball.points for ball in balls], (-1, 3)), np.array([ball.radius for ball in balls])
    capsules, replaced = [], set()
    for tube in (part for part in parts if part.cylinder):
        at_ends = [(np.abs(centres - end).max(axis=1) < 1e-9) & (radii == tube.radius) for end in tube.points]
        if all(matches.any() for matches in at_ends):
            replaced |= {tube, *(balls[matches.argmax()] for matches in at_ends)}
            capsules.append(Convex(tube.points, tube.radius))
    return [part for part in parts if part not in replaced] + capsules


class _Hull(NamedTuple):
    """Indices into the points: of the hull's ``corners``, and of its ``triangles`` unless it is flat."""

    corners: Array
    triangles: Array | None


def _hull(points: Array) -> _Hull:
    try:
        hull = ConvexHull(points)
    except QhullError:
        return _Hull(np.arange(len(points)), None)
    return _Hull(hull.vertices, hull.simplices)


def hull_triangles(points: Array) -> Array:
    """The hull's faces, wound outwards. A flat hull is a fan."""
    triangles = _hull(points).triangles
    if triangles is None:
        return np.array([(0, k - 1, k) for k in range(1, len(points))])
    a, b, c = points[triangles.T]
    inward = np.einsum("ij,ij->i", np.cross(b - a, c - a), a - points.mean(axis=0)) < 0
    return np.where(inward[:, None], triangles[:, ::-1], triangles)


class PackedParts(NamedTuple):
    """The `PART` and `VERTEX` tables of `sim.geometry.support`, and the vertices' neighbours."""

    parts: Array
    vertices: Array
    neighbours: Array


def pack(parts: Sequence[Convex], bodies: Sequence[int]) -> PackedParts:
    """Each part rides on one body."""
    table = np.zeros(len(parts), PART)
    vertices = np.zeros(sum(len(part.points) for part in parts), VERTEX)
    neighbours: list[int] = []
    first = 0
    for record, part, body in zip(table, parts, bodies, strict=True):
        own = vertices[first : first + len(part.points)]
        own["point"] = part.points
        record["body"], record["first"], record["count"] = body, first, len(own)
        record["cylinder"], record["swell"] = part.cylinder, 0.0 if part.cylinder else part.radius
        if len(own) > CLIMB_ABOVE and (hull := _hull(part.points)).triangles is not None:
            starts, ends = _list_directed_edges(hull.triangles, len(own))
            own["first"] = len(neighbours) + np.searchsorted(starts, np.arange(len(own)))
            own["count"] = np.bincount(starts, minlength=len(own))
            neighbours += (first + ends).tolist()
            heights = seed_directions() @ part.points[hull.corners].T
            record["climbs"], record["seeds"] = True, first + hull.corners[heights.argmax(axis=1)]
        _store_bounds(record, part)
        first += len(own)
    return PackedParts(table, vertices, np.array(neighbours, dtype=np.int32))


def joined(first: PackedParts, second: PackedParts) -> PackedParts:
    """As if both sets of parts had been packed together."""
    parts, vertices = second.parts.copy(), second.vertices.copy()
    parts["first"] += len(first.vertices)
    parts["seeds"] += len(first.vertices)
    vertices["first"] += len(first.neighbours)
    later = (parts, vertices, second.neighbours + len(first.vertices))
    return PackedParts(*(np.concatenate([a, b], dtype=a.dtype) for a, b in zip(first, later, strict=True)))


def _list_directed_edges(triangles: Array, count: int) -> tuple[Array, Array]:
    """Each edge among ``count`` vertices, both ways round: their starts in order, and their ends."""
    edges = triangles[:, list(itertools.permutations(range(3), 2))].reshape(-1, 2).astype(int)
    return np.divmod(np.unique(edges[:, 0] * count + edges[:, 1]), count)


def _store_bounds(record: Record, part: Convex) -> None:
    bound = part.bound or _bound(part)
    record["centre"], record["axis"], record["half_length"] = bound.centre, bound.axis, bound.half_length
    record["major"], record["minor"] = bound.major, bound.minor
    extent = np.linalg.norm(part.points - bound.centre, axis=1).max()
    record["ball"] = np.hypot(extent, part.radius) if part.cylinder else extent + part.radius


def _bound(part: Convex) -> EllipticCylinder:
    """A bound on the part before it is swollen. A cylinder is its own."""
    if part.cylinder:
        return EllipticCylinder.between(part.points[0], part.points[1], part.radius)
    return bounding_cylinder(part.points)
