"""Reads mesh files."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from sim.arrays import Array
from sim.errors import InputError
from sim.geometry.shapes import Box, Cylinder, Mesh, Shape, Sphere

MAX_BYTES = 100_000_000


def mesh_objects(mesh: Mesh) -> list[Any]:
    """The file's objects as trimesh meshes, scaled to metres."""
    file = Path(mesh.file)
    if not file.is_file():
        raise InputError(f"the mesh {file} does not exist")
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"the mesh {file} is over {MAX_BYTES // 10**6} MB, some two million triangles. Simplify it")
    return [part.copy().apply_scale(mesh.scale) for part in _read(file, file.stat().st_mtime_ns)]


def mesh_clouds(mesh: Mesh) -> list[Array]:
    """The vertices of each part that collides as one convex hull."""
    if mesh.decompose <= 1:
        return [part.vertices for part in mesh_objects(mesh)]
    from sim.geometry.decomposition import decompose

    return [cloud for part in mesh_objects(mesh) for cloud in decompose(part, mesh.decompose)]


def solid_properties(shape: Shape) -> tuple[float, Array, Array]:
    """A uniform solid's volume, its centre, and its inertia tensor about that for each kilogram."""
    import trimesh

    match shape:
        case Box(size):
            solid = trimesh.primitives.Box(size)
        case Sphere(radius):
            solid = trimesh.primitives.Sphere(radius)
        case Cylinder(radius, length):
            solid = trimesh.primitives.Cylinder(radius, length)
        case Mesh():  # a surface with holes has no inside, so its hull stands in
            parts = [trimesh.Trimesh(part.vertices, part.faces) for part in mesh_objects(shape)]
            solid = trimesh.util.concatenate([part if part.is_volume else part.convex_hull for part in parts])
    return float(solid.volume), np.array(solid.center_mass), np.array(solid.moment_inertia) / solid.volume


@functools.lru_cache(maxsize=256)
def _read(file: Path, _modified: int) -> list[Any]:
    import trimesh  # slow to import, and arms made of primitives never need it

    options = {"split_objects": True, "group_material": False} if file.suffix.lower() == ".obj" else {}
    try:
        scene = trimesh.load_scene(file, skip_materials=True, **options)
        parts = [part for part in scene.dump() if len(getattr(part, "faces", ()))]
        if file.suffix.lower() == ".dae" and scene.units:
            parts = [part.apply_scale(trimesh.units.unit_conversion(scene.units, "meters")) for part in parts]
    except Exception as error:  # each format's parser raises its own kinds
        raise InputError(f"cannot read the mesh {file}: {error}") from error
    if not all(np.isfinite(part.vertices).all() for part in parts):
        raise InputError(f"the mesh {file} has a vertex that is not a finite number")
    if not parts:
        raise InputError(f"the mesh {file} has no triangles")
    return parts
