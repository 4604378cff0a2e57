"""A mesh's objects, read once from its file; and the mass properties of a shape."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sim.arrays import Array
from sim.errors import InputError, warn
from sim.geometry.mesh_files.collada import read_collada
from sim.geometry.mesh_files.contents import MeshContents, Surface
from sim.geometry.mesh_files.obj import read_obj
from sim.geometry.mesh_files.stl import read_stl
from sim.geometry.shapes import Box, Capsule, Cylinder, Mesh, Shape, Sphere

if TYPE_CHECKING:
    import trimesh

_FLAT = 1e-6
MAX_BYTES = 100_000_000
CACHED_FILES = 2048
"""More than the largest cell has, so that a sweep reads none twice."""
_READERS = {".stl": read_stl, ".obj": read_obj, ".dae": read_collada}


def mesh_objects(mesh: Mesh, may_be_empty: bool = False) -> list[Surface]:
    """The file's objects, scaled to metres. Warns of whatever else it holds.

    A link's mesh ``may_be_empty``: CAD exporters write such a file for a link that is only a frame.
    """
    file = Path(mesh.file)
    if not file.is_file():
        raise InputError(f"the mesh {file} does not exist")
    status = file.stat()
    if status.st_size > MAX_BYTES:
        raise InputError(f"the mesh {file} is over {MAX_BYTES // 10**6} MB, some two million triangles. Simplify it")
    contents = _read(file.absolute(), (status.st_ctime_ns, status.st_size))
    if not contents.objects:
        if not may_be_empty:
            raise InputError(f"the mesh {file} has no triangles")
        warn(f"the mesh {file} has no triangles, so nothing can touch it")
    if not np.all(mesh.scale):
        warn(f"the mesh {file} has a scale of zero, which flattens it")
    for sentence in contents.unused:
        warn(f"the mesh {file}: {sentence}")
    return [_scaled(surface, tuple(np.broadcast_to(mesh.scale, 3).tolist())) for surface in contents.objects]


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
    parts = [trimesh.Trimesh(surface.vertices, surface.faces) for surface in mesh_objects(shape)]
    for part in parts:
        if part.volume < 0:
            part.invert()
    if not all(part.is_volume for part in parts):
        warn(f"the mesh {shape.file} is not closed, so its convex hull stands in for its volume and inertia")
    return _uniform(trimesh.util.concatenate([part if part.is_volume else part.convex_hull for part in parts]))


def hull_solids(shape: Shape) -> list[UniformSolid]:
    """A primitive, or the hull of each object of a mesh. Whatever has no volume is left out."""
    import trimesh

    with np.errstate(all="ignore"):
        if isinstance(shape, Mesh):
            solids = [
                _uniform(trimesh.convex.convex_hull(one.vertices))
                for one in mesh_objects(shape, may_be_empty=True)
                if _is_solid(one)
            ]
        else:
            solids = [solid_properties(shape)]
    return [solid for solid in solids if solid.volume > 0]


def _is_solid(surface: Surface) -> bool:
    return np.linalg.matrix_rank(surface.vertices - surface.vertices[0], _FLAT) == 3


def _uniform(solid: "trimesh.Trimesh") -> UniformSolid:
    return UniformSolid(float(solid.volume), np.array(solid.center_mass), np.array(solid.moment_inertia) / solid.volume)


@functools.lru_cache(maxsize=CACHED_FILES)
def _scaled(surface: Surface, scale: tuple[float, ...]) -> Surface:
    """The same object for the same scale, so that what is worked out from it is cached too."""
    return Surface(surface.vertices * scale, surface.faces)


@functools.lru_cache(maxsize=CACHED_FILES)
def _read(file: Path, _version: tuple[int, int]) -> MeshContents:
    try:
        reader = _READERS.get(file.suffix.lower())
        contents = reader(file.read_bytes()) if reader else _read_other(file)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot read the mesh {file}: {error}") from error
    if not all(np.isfinite(surface.vertices).all() for surface in contents.objects):
        raise InputError(f"the mesh {file} has a vertex that is not a finite number")
    return contents


def _read_other(file: Path) -> MeshContents:
    import trimesh

    try:
        parts = trimesh.load_scene(file, skip_materials=True).dump()
    except Exception as error:  # each format's parser raises its own kinds
        raise ValueError(error) from error
    objects = [
        Surface(np.array(part.vertices), np.array(part.faces)) for part in parts if len(getattr(part, "faces", ()))
    ]
    found = f"{sum(len(surface.faces) for surface in objects):,} triangles in {len(objects)} objects"
    return MeshContents(
        objects,
        [
            f"trimesh found {found}. Anything else in a {file.suffix} file, its unit and up axis too, is not used. "
            "STL, OBJ and DAE files are checked in full"
        ],
    )
