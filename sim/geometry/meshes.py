"""A mesh's objects, read once from its file."""

import contextlib
import functools
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sim.errors import InputError, located, note, silence, warn
from sim.geometry.mesh_files import step
from sim.geometry.mesh_files.collada import read_collada
from sim.geometry.mesh_files.contents import MeshContents, Surface
from sim.geometry.mesh_files.limits import MAX_BYTES
from sim.geometry.mesh_files.obj import read_obj
from sim.geometry.mesh_files.other_formats import read_other_format
from sim.geometry.mesh_files.stl import read_stl
from sim.geometry.shapes import Mesh, Shape

MAX_COORDINATE = 1e9
"""In metres, after scaling. Hulls and inertias take high powers of the coordinates, which must not overflow."""
MAX_ROBOT_TRIANGLES = 10_000_000
MAX_ROBOT_OBJECTS = 20_000
_MOST_WARNINGS = 10
"""For one file. One that is not a mesh at all could otherwise give a warning for each of its lines."""
CACHED_FILES = 2048
"""More than the largest cell has, so that a sweep reads none twice."""
_READERS = {".stl": read_stl, ".obj": read_obj, ".dae": read_collada} | dict.fromkeys(step.SUFFIXES, step.read_step)


@dataclass(frozen=True, kw_only=True)
class InlineMesh(Mesh):
    """A ``surface`` that has been read already, from within a ``file`` that holds more."""

    surface: Surface


def mesh_objects(mesh: Mesh, may_be_empty: bool = False) -> list[Surface]:
    """The file's objects, scaled to metres. Warns of whatever else it holds.

    A link's mesh ``may_be_empty``: CAD exporters write such a file for a link that is only a frame.
    """
    if isinstance(mesh, InlineMesh):
        return [mesh.surface]
    file = Path(mesh.file)
    contents = _read_current(file)
    if not contents.objects:
        if not may_be_empty:
            raise InputError(f"the mesh {file} has no triangles")
        warn(f"the mesh {file} has no triangles, so nothing can touch it")
    if not np.all(mesh.scale):
        warn(f"the mesh {file} has a scale of zero, which flattens it")
    for sentence in contents.unused[:_MOST_WARNINGS]:
        warn(f"the mesh {file}: {sentence}")
    if len(contents.unused) > _MOST_WARNINGS:
        warn(f"the mesh {file} has {len(contents.unused) - _MOST_WARNINGS:,} more kinds of content that are not used")
    for sentence in contents.notes:
        note(f"{file.name}: {sentence}")
    with located(f"the mesh {file}"):
        scale = tuple(np.broadcast_to(mesh.scale, 3).tolist())
        return [_scale_surface(surface, scale) for surface in contents.objects]


def read_for_drawing(mesh: Mesh) -> Surface | None:
    """Return all of its objects as one surface, or None if there is nothing to draw."""
    try:
        with silence():  # the warnings are about what collides
            objects = tuple(mesh_objects(mesh))
    except InputError as error:
        note(f"a collision shape is drawn in place of a visual one: {error}")
        return None
    return join_objects(objects)


@functools.lru_cache(maxsize=CACHED_FILES)
def join_objects(objects: tuple[Surface, ...]) -> Surface:
    """The same surface for the same objects, so that what is worked out from it is cached too."""
    firsts = np.cumsum([0, *(len(one.vertices) for one in objects[:-1])])
    faces = [one.faces + first for one, first in zip(objects, firsts, strict=True)]
    return Surface(np.vstack([one.vertices for one in objects]), np.vstack(faces)) if len(objects) > 1 else objects[0]


def require_modest_total(shapes: Iterable[Shape]) -> None:
    """Check a robot's shapes together, before their hulls are made. A small URDF can use one large mesh many times."""
    objects = triangles = 0
    for shape in shapes:
        if isinstance(shape, Mesh):
            with contextlib.suppress(InputError):  # It is reported later, with the name of its link.
                surfaces = _read_current(Path(shape.file)).objects
                objects += len(surfaces)
                triangles += sum(len(surface.faces) for surface in surfaces)
        else:
            objects += 1
        if objects > MAX_ROBOT_OBJECTS or triangles > MAX_ROBOT_TRIANGLES:
            raise InputError(
                f"its collision shapes pass the limit of {MAX_ROBOT_OBJECTS:,} objects or {MAX_ROBOT_TRIANGLES:,} "
                "triangles in one robot. Simplify them"
            )


@functools.lru_cache(maxsize=CACHED_FILES)
def _scale_surface(surface: Surface, scale: tuple[float, ...]) -> Surface:
    """The same object for the same scale, so that what is worked out from it is cached too."""
    with np.errstate(over="ignore"):
        vertices = surface.vertices * scale
    if not np.abs(vertices).max() <= MAX_COORDINATE:
        raise InputError(
            f"a vertex is beyond the limit of {MAX_COORDINATE:g} m from the origin. Check it and its scale"
        )
    return Surface(vertices, surface.faces)


def _read_current(file: Path) -> MeshContents:
    """Read the file, unless it has not changed since it was last read."""
    if not os.path.isfile(file):  # noqa: PTH113 (pathlib raises at a long name)
        raise InputError(f"the mesh {file} does not exist")
    if file.suffix.lower() == ".scene":
        raise InputError(f"{file} is a MoveIt scene, which can be only an obstacle of a cell")
    status = file.stat()
    if status.st_size > MAX_BYTES:
        raise InputError(f"the mesh {file} is over {MAX_BYTES // 10**6} MB, some two million triangles. Simplify it")
    return _read(file.absolute(), (status.st_ctime_ns, status.st_size))


@functools.lru_cache(maxsize=CACHED_FILES)
def _read(file: Path, _version: tuple[int, int]) -> MeshContents:
    try:
        reader = _READERS.get(file.suffix.lower())
        with np.errstate(all="ignore"):  # A number that overflows is refused below.
            contents = reader(file.read_bytes()) if reader else read_other_format(file)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot read the mesh {file}: {error}") from error
    if not all(np.isfinite(surface.vertices).all() for surface in contents.objects):
        raise InputError(f"the mesh {file} has a vertex that is not a finite number")
    return contents
