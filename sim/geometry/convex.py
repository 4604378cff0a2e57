"""Convex parts: what shapes collide as."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from sim.arrays import Array
from sim.errors import note, warn
from sim.geometry.bounds import EllipticCylinder, bounding_cylinder
from sim.geometry.decomposition import Decomposition, decompose
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.meshes import CACHED_FILES, join_objects, mesh_objects
from sim.geometry.poses import apply
from sim.geometry.shapes import Box, Capsule, Cylinder, Mesh, Placed, Sphere
from sim.geometry.triangle_tree import build_tree

CACHED_HULLS = 512
"""One run makes several cells of the same links, and a sweep makes them again and again."""
_POOR_SHARE, _POOR_CONCAVITY = 0.02, 0.02
"""Hulls get a warning if they stand out by both this share of the mesh's size and so many metres."""


class MeshSource(NamedTuple):
    """The mesh object that a hull covers all or part of, and its 4 × 4 pose in the hull's frame."""

    surface: Surface
    hull_from_surface: Array


@dataclass(frozen=True, eq=False)
class Convex:
    """The hull of ``points``, swollen by ``radius``; or a ``cylinder`` of that radius between two points.

    A sphere is one swollen point and a capsule two. The hull of a mesh keeps its ``source``, the true surface.
    If it ``collides_as_triangles``, distances are measured to that surface, and the hull is only a bound on it.
    One that is placed many times keeps its ``bound``, which is slow to fit.
    """

    points: Array
    radius: float = 0.0
    cylinder: bool = False
    source: MeshSource | None = None
    bound: EllipticCylinder | None = None
    collides_as_triangles: bool = False

    def moved(self, new_from_old: Array) -> "Convex":
        source = self.source and MeshSource(self.source.surface, new_from_old @ self.source.hull_from_surface)
        bound = self.bound and self.bound.moved(new_from_old)
        return Convex(
            apply(new_from_old, self.points), self.radius, self.cylinder, source, bound, self.collides_as_triangles
        )

    @property
    def is_a_mesh_hull(self) -> bool:
        """Whether it stands in for a mesh's surface, which may be further away than it is."""
        return self.source is not None and not self.collides_as_triangles

    def as_triangles(self) -> "Convex":
        """Return the whole mesh object that this hull covers all or part of."""
        assert self.source is not None
        return _make_triangle_part(self.source.surface).moved(self.source.hull_from_surface)

    def with_bound(self) -> "Convex":
        return replace(self, bound=self.fit_bound())

    def fit_bound(self) -> EllipticCylinder:
        """Return a bound on the part before it is swollen. A cylinder is its own."""
        if self.bound:
            return self.bound
        if self.cylinder:
            return EllipticCylinder.between(self.points[0], self.points[1], self.radius)
        return _fit_cylinder(self.points.astype(float).tobytes())


@functools.lru_cache(maxsize=CACHED_HULLS)
def _fit_cylinder(coordinates: bytes) -> EllipticCylinder:
    return bounding_cylinder(np.frombuffer(coordinates).reshape(-1, 3))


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
        case Mesh(collide="triangles") as mesh:
            if not (surfaces := tuple(mesh_objects(mesh, may_be_empty))):
                return []
            _note_open_shells(mesh, surface := join_objects(surfaces))
            return [_make_triangle_part(surface)]
        case Mesh() as mesh:
            surfaces = tuple(mesh_objects(mesh, may_be_empty))
            if mesh.decompose > 1 and surfaces:
                _report_concavity(mesh, [_decompose(surface, mesh.decompose) for surface in surfaces])
            return [part for surface in surfaces for part in _hulls(surface, mesh.decompose)]
    raise TypeError(f"{placed.shape!r} is not a Box, Sphere, Cylinder or Mesh")


_decompose = functools.lru_cache(maxsize=CACHED_FILES)(decompose)


def _report_concavity(mesh: Mesh, objects: Sequence[Decomposition]) -> None:
    worst = max(objects, key=lambda one: one.concavity)
    words = (
        f"with decompose = {mesh.decompose}, the {sum(len(one.parts) for one in objects)} hulls of "
        f"{Path(mesh.file).name} stand out from it by up to about {1000 * worst.concavity:.0f} mm"
    )
    if worst.concavity > max(_POOR_SHARE * worst.size, _POOR_CONCAVITY):
        warn(f'{words}, so they may block a way that is free. Give it collide = "triangles" instead, which is exact')
    else:
        note(words)


def _note_open_shells(mesh: Mesh, surface: Surface) -> None:
    nodes = build_tree(surface).nodes
    if count := np.count_nonzero((nodes["children"] == 0) & (nodes["winding"] == 0)):
        share = f"{'all' if count == len(surface.faces) else f'{count:,}'} of its {len(surface.faces):,} triangles"
        note(f"{Path(mesh.file).name}: {share} are in open sheets, which have no inside")


@functools.lru_cache(maxsize=CACHED_FILES)
def _hulls(surface: Surface, most: int) -> list[Convex]:
    """Up to ``most`` hulls that cover a surface between them."""
    clouds = _decompose(surface, most).parts if most > 1 else [surface.vertices]
    return [Convex(cloud[find_hull(cloud).corners], source=MeshSource(surface, np.eye(4))) for cloud in clouds]


@functools.lru_cache(maxsize=CACHED_FILES)
def _make_triangle_part(surface: Surface) -> Convex:
    corners = surface.vertices[find_hull(surface.vertices).corners]
    return Convex(corners, source=MeshSource(surface, np.eye(4)), collides_as_triangles=True).with_bound()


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


class Hull(NamedTuple):
    """Indices into the points: of the hull's ``corners``, and of its ``triangles`` unless it is flat."""

    corners: Array
    triangles: Array | None


def find_hull(points: Array) -> Hull:
    try:
        hull = ConvexHull(points)
    except QhullError:
        return Hull(np.arange(len(points)), None)
    return Hull(hull.vertices, hull.simplices)


def hull_triangles(points: Array) -> Array:
    """The hull's faces, wound outwards. A flat hull is a fan."""
    triangles = find_hull(points).triangles
    if triangles is None:
        return np.array([(0, k - 1, k) for k in range(1, len(points))])
    a, b, c = points[triangles.T]
    inward = np.einsum("ij,ij->i", np.cross(b - a, c - a), a - points.mean(axis=0)) < 0
    return np.where(inward[:, None], triangles[:, ::-1], triangles)
