"""Seeded meshes of any size, a shape that can be put at any pose beside one, and the same in coal."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path

import coal
import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

from experiments.benchmarks.peers import coal_shape, coal_triangles
from experiments.benchmarks.planted import write_temporary_urdf
from sim import Box, Cell, Cylinder, Mesh, Obstacle, Proximity, Sphere, Tool, ToolShape, load_arm, pose
from sim.arrays import Array
from sim.geometry.poses import apply, matrix_of
from sim.geometry.shapes import Shape

KINDS = ("sheet", "bin", "closed")
PROBES = ("sphere", "box", "cylinder", "hull", "triangles")
MESH_POSE = pose((0.03, -0.02, 0.01), (0.4, -0.3, 0.2))
"""No face lies along an axis of the world."""


@functools.cache
def write_mesh(kind: str, triangles: int) -> Path:
    """Return an STL file about 1 m across, with about so many triangles. It lasts as long as the process.

    A "sheet" is wavy and open. A "bin" is five flat sheets, and a "closed" mesh is a ring with bumps.
    """
    if kind == "sheet":
        mesh = _make_grid(triangles, lambda u, v: (u, v, 0.06 * np.sin(9 * u) * np.cos(7 * v)))
    elif kind == "bin":
        mesh = _make_bin(triangles)
    else:
        mesh = _make_grid(triangles, _locate_on_ring)
    file = Path(_folder().name) / f"{kind}-{triangles}.stl"
    mesh.export(file)
    return file


def _make_bin(triangles: int) -> trimesh.Trimesh:
    floor = _make_grid(triangles // 5, lambda u, v: (u, v, 0 * u - 0.25))
    wall = _make_grid(triangles // 5, lambda u, v: (u, 0 * u + 0.5, v / 2))
    walls = [wall.copy().apply_transform(pose(rpy=(0, 0, side * np.pi / 2))) for side in range(4)]
    return trimesh.util.concatenate([floor, *walls])


def _locate_on_ring(u: Array, v: Array) -> tuple[Array, Array, Array]:
    around, across = 2 * np.pi * (u % 1), 2 * np.pi * (v % 1)
    thickness = 0.16 + 0.02 * np.sin(5 * around) * np.cos(3 * across)
    radius = 0.35 + thickness * np.cos(across)
    return radius * np.cos(around), radius * np.sin(around), thickness * np.sin(across)


def _make_grid(triangles: int, locate: Callable[..., tuple[Array, Array, Array]]) -> trimesh.Trimesh:
    """``locate`` gives x, y and z for u and v from -0.5 to 0.5."""
    count = max(round((triangles / 2) ** 0.5), 1)
    u, v = np.meshgrid(*[np.linspace(-0.5, 0.5, count + 1)] * 2, indexing="ij")
    corner = np.arange(u.size).reshape(u.shape)[:-1, :-1].reshape(-1, 1)
    faces = np.vstack([corner + np.array([0, count + 1, count + 2]), corner + np.array([0, count + 2, 1])])
    return trimesh.Trimesh(np.column_stack(locate(u.ravel(), v.ravel())), faces, process=False)


class MeshProbe:
    """One of the `PROBES` on six joints, x y z and yaw pitch roll, beside a mesh ``file``."""

    def __init__(self, file: Path, probe: str) -> None:
        shape, self._coal_probe, self._sample = _make_probe(probe)
        arm = load_arm(_write_free_flyer(), "probe", tooling=Tool([ToolShape("shape", shape)], mass=1.0))
        self.cell = Cell([arm], [Obstacle("mesh", Mesh(file, collide="triangles"), MESH_POSE)])
        self.proximity, self._file = Proximity(self.cell), file
        self._coal_mesh, self._request = coal_triangles(file), coal.DistanceRequest()
        self._mesh_placement = coal.Transform3s(MESH_POSE[:3, :3], MESH_POSE[:3, 3])

    def measure_against(self, other: Mesh) -> Proximity:
        """Return the probe's distances to another mesh in the same place."""
        return Proximity(Cell(self.cell.arms, [Obstacle("mesh", other, MESH_POSE)]))

    def ask_coal_for(self, tolerance: float) -> None:
        self._request.gjk_tolerance, self._request.gjk_max_iterations = tolerance, 1000

    def measure_by_coal(self, placement: coal.Transform3s) -> float:
        """Return the distance to the surface. In an overlap, coal stops at the first triangle that it meets."""
        result = coal.DistanceResult()
        return coal.distance(self._coal_mesh, self._mesh_placement, self._coal_probe, placement, self._request, result)

    def is_enclosed(self, q: Array) -> bool:
        """Whether a point of the probe is inside the mesh, by the sum of all the triangles' solid angles."""
        point = apply(np.linalg.inv(MESH_POSE) @ _locate_probe(q[None])[0], self._sample)
        rays = _read_triangles(self._file) - point
        a, b, c = (rays / np.linalg.norm(rays, axis=2, keepdims=True)).transpose(1, 0, 2)
        angles = np.arctan2(np.sum(a * np.cross(b, c), axis=1), 1 + np.sum(a * b + b * c + c * a, axis=1))
        return bool(abs(angles.sum()) > 0.99 * 2 * np.pi)


def draw_probe_poses(count: int, seed: int) -> Array:
    """Return (count, 6) joint positions: anywhere round the mesh and inside it, and turned in any way."""
    generator = np.random.default_rng(seed)
    xyz = apply(MESH_POSE, generator.uniform(-1, 1, (count, 3)) * [0.7, 0.7, 0.4])
    return np.hstack([xyz, Rotation.random(count, generator).as_euler("ZYX")])


def list_coal_placements(q: Array) -> list[coal.Transform3s]:
    return [coal.Transform3s(matrix[:3, :3], matrix[:3, 3]) for matrix in _locate_probe(q)]


def _locate_probe(q: Array) -> Array:
    return matrix_of(q[:, :3], Rotation.from_euler("ZYX", q[:, 3:]))


@functools.cache
def _read_triangles(file: Path) -> Array:
    return np.array(trimesh.load_mesh(file).triangles)


def _make_probe(name: str) -> tuple[Shape, coal.CollisionGeometry, Array]:
    """Return it as our shape and as coal's, and a point of it."""
    primitives = {"sphere": Sphere(0.04), "box": Box((0.16, 0.08, 0.05)), "cylinder": Cylinder(0.03, 0.2)}
    if name in primitives:
        return primitives[name], coal_shape(primitives[name]), np.zeros(3)  # type: ignore[return-value]
    file = Path(_folder().name) / f"{name}.stl"
    if not file.exists():
        ring = trimesh.creation.torus(0.06, 0.02, major_sections=16, minor_sections=8)
        (ring if name == "triangles" else trimesh.creation.icosphere(2).apply_scale([0.1, 0.05, 0.04])).export(file)
    shape = Mesh(file, collide="triangles" if name == "triangles" else "hull")
    return shape, coal_shape(shape), _read_triangles(file)[0, 0]


def _write_free_flyer() -> str:
    inertial = '<inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial>'
    text = '<robot name="flyer"><link name="link0"/>'
    for index, axis in enumerate(["1 0 0", "0 1 0", "0 0 1", "0 0 1", "0 1 0", "1 0 0"]):
        text += f"""<link name="link{index + 1}">{inertial}</link>
          <joint name="j{index + 1}" type="{"prismatic" if index < 3 else "revolute"}"><axis xyz="{axis}"/>
            <parent link="link{index}"/><child link="link{index + 1}"/>
            <limit lower="-4" upper="4" effort="500" velocity="2"/></joint>"""
    return write_temporary_urdf(f"{text}</robot>")


@functools.cache
def _folder() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="armduet-meshes-")
