"""The volume, centre and inertia of a shape that is filled evenly."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sim.arrays import Array
from sim.errors import InputError, warn
from sim.geometry.convex import hull_triangles
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.meshes import mesh_objects
from sim.geometry.shapes import Box, Capsule, Cylinder, Mesh, Shape, Sphere

if TYPE_CHECKING:
    import trimesh

_FLAT = 1e-6
"""In metres. An object that is thinner has no volume."""


class UniformSolid(NamedTuple):
    """``volume`` in m³, its ``centre``, and the 3 × 3 inertia tensor about that for each kilogram, in m²."""

    volume: float
    centre: Array
    unit_tensor: Array


def solid_properties(shape: Shape) -> UniformSolid:
    match shape:
        case Box(size):
            squares = np.square(size)
            return UniformSolid(float(np.prod(size)), np.zeros(3), np.diag(squares.sum() - squares) / 12)
        case Sphere(radius):
            return UniformSolid(4 / 3 * np.pi * radius**3, np.zeros(3), 0.4 * radius**2 * np.eye(3))
        case Cylinder(radius, length):
            across = radius**2 / 4 + length**2 / 12
            return UniformSolid(np.pi * radius**2 * length, np.zeros(3), np.diag([across, across, radius**2 / 2]))
    import trimesh  # slow to import, and most cells never need it

    if isinstance(shape, Capsule):
        return _uniform(trimesh.primitives.Capsule(shape.radius, shape.length))
    with np.errstate(all="ignore"):  # trimesh divides by the volume, which may be zero.
        return _measure_mesh(shape)


def hull_solids(shape: Shape) -> list[UniformSolid]:
    """A primitive, or the hull of each object of a mesh. Whatever has no volume is left out."""
    with np.errstate(all="ignore"):
        if isinstance(shape, Mesh):
            surfaces = mesh_objects(shape, may_be_empty=True)
            solids = [_uniform(_make_hull(surface)) for surface in surfaces if _is_solid(surface)]
        else:
            solids = [solid_properties(shape)]
    return [solid for solid in solids if solid.volume > 0]


def _measure_mesh(mesh: Mesh) -> UniformSolid:
    import trimesh

    parts, is_closed = [], True
    for surface in mesh_objects(mesh):
        part = trimesh.Trimesh(surface.vertices, surface.faces)
        if part.volume < 0:
            part.invert()
        is_closed &= part.is_volume
        if part.is_volume or _is_solid(surface):
            parts.append(part if part.is_volume else _make_hull(surface))
    whole = trimesh.util.concatenate(parts)
    if not parts or not whole.volume > 0:
        raise InputError(f"the mesh {mesh.file} has no volume, so it has no inertia. Give it a thickness, or use a box")
    if not is_closed:
        warn(f"the mesh {mesh.file} is not closed, so its convex hull stands in for its volume and inertia")
    return _uniform(whole)


def _make_hull(surface: Surface) -> "trimesh.Trimesh":
    import trimesh

    return trimesh.Trimesh(surface.vertices, hull_triangles(surface.vertices), process=False)


def _is_solid(surface: Surface) -> bool:
    return np.linalg.matrix_rank(surface.vertices - surface.vertices[0], _FLAT) == 3


def _uniform(solid: "trimesh.Trimesh") -> UniformSolid:
    return UniformSolid(float(solid.volume), np.array(solid.center_mass), np.array(solid.moment_inertia) / solid.volume)
