"""The gap between the true surfaces of two parts, by coal, to confirm what their hulls flag."""

import functools
import math
from typing import NamedTuple

import coal
import numpy as np

from sim.arrays import Array
from sim.geometry.convex import Convex, MeshSource, hull_triangles
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.meshes import CACHED_FILES
from sim.geometry.poses import apply, pose, z_along

_ENCLOSED = 0.99
"""The winding number is 1 inside a closed surface, and a little less inside one with cracks."""
_TOUCHING = 1e-12


class Gap(NamedTuple):
    """``distance`` in metres, from ``point_a`` to ``point_b`` in the world. It is 0 in contact."""

    distance: float
    point_a: Array
    point_b: Array


class _Posed(NamedTuple):
    """Two shapes as coal takes them."""

    a: coal.CollisionGeometry
    world_from_a: coal.Transform3s
    b: coal.CollisionGeometry
    world_from_b: coal.Transform3s


class Solid:
    """A part as it really is: a mesh's own triangles, or the part itself if it is no mesh's hull."""

    def __init__(self, part: Convex) -> None:
        self.surface: Surface | None = None
        if part.source is not None or len(part.points) > 2:
            source = part.source or MeshSource(Surface(part.points, hull_triangles(part.points)), np.eye(4))
            self.surface, self.part_from_shape = source
            self.shape, self.sample = _triangle_tree(self.surface), self.surface.vertices[:1]
            self.box = np.array([self.surface.vertices.min(axis=0), self.surface.vertices.max(axis=0)])
            return
        self.part_from_shape, self.sample = pose(part.points.mean(axis=0)), np.zeros((1, 3))
        self.shape = coal.Sphere(part.radius)
        if len(part.points) == 2:
            axis = part.points[1] - part.points[0]
            length = float(np.linalg.norm(axis))
            self.shape = (coal.Cylinder if part.cylinder else coal.Capsule)(part.radius, length)
            self.part_from_shape = self.part_from_shape @ z_along(axis / length)

    def encloses(self, point: Array) -> bool:
        """Whether a point in the shape's own frame is inside its triangles. coal sees to the primitives' insides."""
        if self.surface is None or (point < self.box[0]).any() or (point > self.box[1]).any():
            return False
        return abs(_winding_number(self.surface, point)) > _ENCLOSED


def surface_gap(a: Solid, world_from_a: Array, b: Solid, world_from_b: Array, ceiling: float) -> Gap | None:
    """The gap between two parts at 4 × 4 poses, or None if it is known to be over ``ceiling``, which is quicker."""
    pose_a, pose_b = world_from_a @ a.part_from_shape, world_from_b @ b.part_from_shape
    placed = _Posed(a.shape, _transform(pose_a), b.shape, _transform(pose_b))
    contact = Gap(0.0, pose_a[:3, 3], pose_a[:3, 3])
    near = math.isinf(ceiling) or _are_within(placed, ceiling)
    if near and _are_within(placed, 0.0):
        return contact
    if _is_one_inside(a, pose_a, b, pose_b):
        return contact
    if not near:
        return None
    result = coal.DistanceResult()
    distance = coal.distance(*placed, coal.DistanceRequest(), result)
    if not distance > _TOUCHING:
        return contact
    return Gap(distance, np.array(result.getNearestPoint1()), np.array(result.getNearestPoint2()))


def are_within(a: Solid, world_from_a: Array, b: Solid, world_from_b: Array, margin: float) -> bool:
    """Whether two parts at 4 × 4 poses are nearer than ``margin`` metres. It is much quicker than their gap."""
    pose_a, pose_b = world_from_a @ a.part_from_shape, world_from_b @ b.part_from_shape
    placed = _Posed(a.shape, _transform(pose_a), b.shape, _transform(pose_b))
    return _are_within(placed, margin) or _is_one_inside(a, pose_a, b, pose_b)


def _is_one_inside(a: Solid, pose_a: Array, b: Solid, pose_b: Array) -> bool:
    a_from_b = np.linalg.solve(pose_a, pose_b)
    return a.encloses(apply(a_from_b, b.sample)[0]) or b.encloses(apply(np.linalg.inv(a_from_b), a.sample)[0])


def _are_within(placed: _Posed, margin: float) -> bool:
    request = coal.CollisionRequest()
    request.security_margin, request.enable_contact = margin, False
    return bool(coal.collide(*placed, request, coal.CollisionResult()))


def _transform(matrix: Array) -> coal.Transform3s:
    return coal.Transform3s(matrix[:3, :3], matrix[:3, 3])


@functools.lru_cache(maxsize=CACHED_FILES)
def _triangle_tree(surface: Surface) -> coal.BVHModelOBBRSS:
    a, b, c = surface.vertices[surface.faces.T]
    has_area = np.cross(b - a, c - a).any(axis=1)  # coal divides by a triangle's area
    faces = surface.faces[has_area] if has_area.any() else surface.faces
    tree = coal.BVHModelOBBRSS()
    tree.beginModel(len(faces), len(surface.vertices))
    tree.addVertices(surface.vertices)
    tree.addTriangles(faces.astype(np.int64))
    tree.endModel()
    return tree


def _winding_number(surface: Surface, point: Array) -> float:
    """The solid angle that the triangles fill as seen from ``point``, in whole spheres (Van Oosterom and Strackee)."""
    rays = surface.vertices - point
    a, b, c = (rays / np.linalg.norm(rays, axis=1, keepdims=True))[surface.faces.T]
    spread = 1 + np.sum(a * b + b * c + c * a, axis=1)
    return float(np.arctan2(np.sum(a * np.cross(b, c), axis=1), spread).sum() / (2 * np.pi))
