import numpy as np
import pytest
import trimesh

from sim import Cell, Mesh, Obstacle, Proximity, Sphere, load_arm, pose
from sim.geometry.bounds import bounding_cylinder


def distances_to(mesh, points):
    probes = [Obstacle(f"probe{k}", Sphere(0), pose(point)) for k, point in enumerate(points)]
    cell = Cell([load_arm("scara")], [*probes, Obstacle("mesh", mesh)])
    own = [index for index, part in enumerate(cell.parts) if part.label == "mesh"]
    return np.array([Proximity(cell, [(2 + k, j) for j in own]).distance(np.zeros(2)) for k in range(len(points))])


@pytest.mark.parametrize("suffix", ["obj", "dae", "stl"])
def test_a_files_objects_collide_one_by_one(suffix, tmp_path):
    file = tmp_path / f"pair.{suffix}"
    cubes = [trimesh.creation.box((1, 1, 1), pose((x, 0, 0))) for x in (-2, 2)]
    if suffix == "dae":
        file.write_bytes(trimesh.exchange.dae.export_collada(cubes))
    else:
        trimesh.Scene(cubes).export(file)
    # STL has no objects, so its shells are parted only on request.
    assert distances_to(Mesh(file), [[0, 0, 0]]) == pytest.approx(-0.5 if suffix == "stl" else 1.5)
    assert distances_to(Mesh(file, decompose=8), [[0, 0, 0]]) == pytest.approx(1.5)


def test_decomposition_opens_a_ring_and_never_overstates_a_distance(tmp_path):
    ring = trimesh.creation.annulus(0.8, 1.0, 0.2, sections=48)
    ring.export(tmp_path / "ring.stl")
    mesh = Mesh(tmp_path / "ring.stl", decompose=16)
    assert 0.75 < distances_to(mesh, [[0, 0, 0]]) <= 0.8
    assert distances_to(mesh, trimesh.sample.sample_surface(ring, 200, seed=0)[0]).max() < 1e-6


@pytest.mark.parametrize("count", [1, 2, 3, 50])
def test_a_bounding_cylinder_holds_every_point(count):
    for seed in range(20):
        points = np.random.default_rng(seed).normal(size=(count, 3)) * [3, 1, 0.3 * (seed % 2)]
        bound, normals = bounding_cylinder(points), np.random.default_rng(0).normal(size=(200, 3))
        reach = np.abs(normals @ bound.axis) * bound.half_length + np.hypot(
            normals @ bound.major, normals @ bound.minor
        )
        assert np.all((points - bound.centre) @ normals.T <= reach + 1e-9)
