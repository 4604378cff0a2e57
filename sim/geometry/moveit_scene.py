"""MoveIt's ``.scene`` files, as RViz exports them: a name, a list of objects, and a line with a full stop.

An object is "* NAME", its pose, its shapes and its subframes. Older files have neither that pose nor the subframes.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from sim.arrays import Array
from sim.errors import InputError, listed, located, note, warn
from sim.geometry.convex import hull_triangles
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.mesh_files.limits import MAX_BYTES
from sim.geometry.meshes import MAX_COORDINATE, InlineMesh
from sim.geometry.poses import matrix_of, pose, z_along
from sim.geometry.shapes import Box, Cylinder, Mesh, Placed, Shape, Sphere
from sim.text_files import read_text

SUFFIX = ".scene"
MAX_SCENE_OBJECTS = 1000
_CONE_SIDES = 64
_PLANE_SIZE, _PLANE_THICKNESS = 20.0, 1e-6
"""Metres."""


class NamedShapes(NamedTuple):
    """One object of a scene, with its ``shapes`` in the scene's frame."""

    name: str
    shapes: list[Placed]


def read_scene(mesh: Mesh) -> list[NamedShapes]:
    """The ``scale`` of the ``mesh`` applies to everything in its file, and its other settings to the meshes there."""
    file, scale = Path(mesh.file), np.broadcast_to(mesh.scale, 3)
    if np.ptp(scale) > 0 or scale[0] <= 0:
        raise InputError(f"the scale of {file} must be one positive number, since it may hold spheres and cylinders")
    if file.is_file() and file.stat().st_size > MAX_BYTES:
        raise InputError(f"{file} is over {MAX_BYTES // 10**6} MB. Simplify its meshes")
    reader, objects = _Reader(read_text(file), mesh, float(scale[0])), dict[str, NamedShapes]()
    with located(f"cannot read the scene {file}"):
        for one in reader.read_objects():
            if not one.shapes:
                note(f"{file.name}: object '{one.name}' has no shapes")
                continue
            if one.name in objects:
                warn(f"{file.name} has two objects called '{one.name}'. As in MoveIt, the later replaces the earlier")
            objects[one.name] = one
            if len(objects) > MAX_SCENE_OBJECTS:
                raise InputError(f"it has more than the limit of {MAX_SCENE_OBJECTS:,} objects")
    if not objects:
        raise InputError(f"the scene {file} has no shapes")
    if reader.subframes:
        note(f"{file.name}: its subframes are not used: {listed(reader.subframes)}")
    return list(objects.values())


class _Reader:
    """Like MoveIt, it takes numbers wherever the lines break."""

    def __init__(self, text: str, mesh: Mesh, scale: float) -> None:
        self.subframes: list[str] = []
        self._mesh, self._scale, self._file_name = mesh, scale, Path(mesh.file).name
        self._lines = text.split("\n")
        # The first line is the scene's name. A file that lacks it would lose its first object in MoveIt.
        self._number = int(not text.startswith("* "))
        self._words: list[str] = []

    def read_objects(self) -> Iterator[NamedShapes]:
        while (marker := self._read_word("'*' or a last line with a full stop")) != ".":
            if marker != "*":
                raise self._complain(f"it has '{marker[:30]}' where an object should begin with '*'")
            name, self._words = " ".join(reversed(self._words)), []
            yield self._read_object(name)
        if self._words or any(line.strip() for line in self._lines[self._number :]):
            warn(f"{self._file_name}: as in MoveIt, what follows the full stop in line {self._number} is not read")

    def _read_object(self, name: str) -> NamedShapes:
        next_line = next((line for line in self._lines[self._number : self._number + 100] if line.strip()), "")
        has_pose = len(next_line.split()) > 1
        scene_from_object, shapes = self._read_pose() if has_pose else np.eye(4), []
        for _ in range(self._read_count("the number of shapes")):
            shape, offset = self._read_shape(name)
            placement = scene_from_object @ self._read_pose() @ offset
            colour = self._read_numbers(4, "a colour")
            shapes.append(Placed(shape, placement, tuple(colour.clip(0, 1)) if colour.any() else None))
        for _ in range(self._read_count("the number of subframes") if has_pose else 0):
            self.subframes.append(self._read_word("a subframe's name"))
            self._read_pose()
        return NamedShapes(name, shapes)

    def _read_shape(self, name: str) -> tuple[Shape, Array]:
        """Return a shape, and its pose in the frame that the file gives for it."""
        kind, subject = self._read_word("a shape"), f"{self._file_name}: object '{name}'"
        if kind == "mesh":
            return self._read_mesh(), np.eye(4)
        if kind == "plane":
            warn(f"{subject} is an endless plane, and only {_PLANE_SIZE:g} m by {_PLANE_SIZE:g} m of it is used")
            return self._read_plane()
        counts = {"box": 3, "sphere": 1, "cylinder": 2, "cone": 2}
        if kind not in counts:
            raise self._complain(f"'{kind[:30]}' is not a shape: use {', '.join(counts)}, plane or mesh")
        sizes = (self._scale * self._read_numbers(counts[kind], f"the size of a {kind}")).tolist()
        with located(f"line {self._number}"):
            if kind == "cone":
                note(f"{subject} is a cone, and collides as a pyramid of {_CONE_SIDES} sides round it")
                return InlineMesh(self._mesh.file, surface=_make_cone(Cylinder(*sizes))), np.eye(4)
            return Box(tuple(sizes)) if kind == "box" else (Sphere if kind == "sphere" else Cylinder)(*sizes), np.eye(4)

    def _read_mesh(self) -> Mesh:
        vertex_count, face_count = self._read_count("the number of vertices"), self._read_count("that of triangles")
        vertices = self._scale * self._read_numbers(3 * vertex_count, "a vertex").reshape(-1, 3)
        faces = self._read_numbers(3 * face_count, "a triangle").reshape(-1, 3)
        if not face_count or (faces % 1).any() or faces.min() < 0 or faces.max() >= vertex_count:
            raise self._complain(f"a mesh needs triangles whose corners are among its {vertex_count} vertices")
        surface = Surface.of(vertices, faces.astype(int))
        return InlineMesh(self._mesh.file, decompose=self._mesh.decompose, collide=self._mesh.collide, surface=surface)

    def _read_plane(self) -> tuple[Shape, Array]:
        """It is a·x + b·y + c·z + d = 0."""
        *normal, offset = self._read_numbers(4, "a plane")
        if not (length := math.hypot(*normal)):
            raise self._complain("a plane has no normal")
        placement = z_along(np.array(normal) / length) @ pose((0, 0, -self._scale * offset / length))
        return Box((_PLANE_SIZE, _PLANE_SIZE, _PLANE_THICKNESS)), placement

    def _read_pose(self) -> Array:
        xyz, xyzw = self._scale * self._read_numbers(3, "a position"), self._read_numbers(4, "a quaternion")
        if abs((length := np.linalg.norm(xyzw)) - 1) > 0.01:
            if length < 1e-9:
                raise self._complain("a quaternion is zero, which is no rotation. No turn at all is 0 0 0 1")
            warn(f"{self._file_name}: the quaternion in line {self._number} is normalised from {length:.3g}")
        return matrix_of(xyz[None], Rotation.from_quat([xyzw]))[0]

    def _read_count(self, what: str) -> int:
        word = self._read_word(what)
        if not (word.isascii() and word.isdecimal() and len(word) < 10):
            raise self._complain(f"it has '{word[:30]}' where {what} should be")
        return int(word)

    def _read_numbers(self, count: int, what: str) -> Array:
        numbers = []
        for _ in range(count):
            word = self._read_word(what)
            try:
                numbers.append(float(word))
            except ValueError:
                raise self._complain(f"it has '{word[:30]}' where {what} needs a number") from None
            if not abs(numbers[-1]) <= MAX_COORDINATE:
                raise self._complain(f"{what} has {word[:30]}, which is not within the limit of {MAX_COORDINATE:g}")
        return np.array(numbers)

    def _read_word(self, what: str) -> str:
        while not self._words:
            if self._number >= len(self._lines):
                raise InputError(f"it ends where {what} should be, so it may have been cut short")
            self._words = self._lines[self._number].split()[::-1]
            self._number += 1
        return self._words.pop()

    def _complain(self, problem: str) -> InputError:
        return InputError(f"line {self._number}: {problem}")


def _make_cone(bound: Cylinder) -> Surface:
    """Return a pyramid round the cone that fills a cylinder's base, and has its tip at the top."""
    angles = np.linspace(0, 2 * np.pi, _CONE_SIDES, endpoint=False)
    rim = bound.radius / np.cos(np.pi / _CONE_SIDES) * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    points = np.vstack([rim, [0, 0, bound.length]]) - [0, 0, bound.length / 2]
    return Surface(points, hull_triangles(points))
