"""Meshes that collide as their triangles, beside coal and closed forms."""

import numpy as np
import pytest
import trimesh

from experiments.benchmarks.mesh_probes import KINDS, PROBES, MeshProbe, draw_probe_poses, write_mesh
from experiments.benchmarks.meshes import compare_with_coal
from experiments.benchmarks.slides import slide, slide_file
from sim import Cell, InputError, Mesh, Obstacle, Proximity, Simulation, Tool, ToolShape, load_arm, pose
from sim.simulation import ENGINES
from tests.support import write_sheet, write_tunnel


def measure_carriage(mesh, tmp_path, x=0.0):
    """The carriage is a cube of 0.1 m, centred at x."""
    mesh.export(tmp_path / "mesh.stl")
    cell = Cell([slide("a")], [Obstacle("mesh", Mesh(tmp_path / "mesh.stl", collide="triangles"))])
    return Proximity(cell).distance([x])


@pytest.mark.parametrize("probe", PROBES)
@pytest.mark.parametrize("kind", KINDS)
def test_distances_and_contacts_are_coals(kind, probe):
    found = compare_with_coal(kind, probe, 1000, 200)
    assert found.apart > 50 and found.crossing > 5
    assert found.misjudged == 0 and found.worst < 1e-6


@pytest.mark.parametrize("probe", ["cylinder", "triangles"])
def test_the_distance_changes_no_faster_than_the_body_moves(probe):
    """Every proof between samples relies on this, also on the way into a closed mesh."""
    proximity, ends = MeshProbe(write_mesh("closed", 1000), probe).proximity, draw_probe_poses(20, 1)
    for start, end in zip(ends[::2], ends[1::2], strict=True):
        q = np.linspace(start, [*end[:3], *start[3:]], 300)
        distances = np.maximum(proximity.along(q).distance, -0.002)
        assert np.abs(np.diff(distances)).max() <= np.linalg.norm(q[1] - q[0]) + 1e-6


@pytest.mark.parametrize("probe", ["box", "triangles"])
def test_the_gradient_is_the_slope_of_the_distance(probe):
    proximity = MeshProbe(write_mesh("sheet", 1000), probe).proximity
    for q in (q for q in draw_probe_poses(20, 2) if proximity.distance(q) > 0.01):
        slopes = [(proximity.distance(q + step) - proximity.distance(q - step)) / 2e-4 for step in 1e-4 * np.eye(6)]
        assert proximity.near(q, 10.0).gradient[0] == pytest.approx(slopes, abs=0.01)


def test_a_body_wholly_inside_a_closed_mesh_is_in_contact(tmp_path):
    box = trimesh.creation.box([1, 1, 1])
    assert measure_carriage(box, tmp_path) == pytest.approx(-0.45)
    assert measure_carriage(box, tmp_path, x=1.0) == pytest.approx(0.45)


@pytest.mark.parametrize("flaw", ["inside out", "some faces flipped", "T-junctions", "a loose sheet too"])
def test_a_mesh_is_closed_despite_the_flaws_of_cad_exports(flaw, tmp_path):
    box = trimesh.creation.box([1, 1, 1])
    if flaw == "T-junctions":
        box = trimesh.Trimesh(*trimesh.remesh.subdivide(box.vertices, box.faces, [0, 5]), process=False)
    elif flaw == "a loose sheet too":
        box += trimesh.Trimesh([[2, 0, 0], [2, 1, 0], [2, 0, 1]], [[0, 1, 2]])
    else:
        faces, flipped = box.faces.copy(), slice(None, None, 1 if flaw == "inside out" else 3)
        faces[flipped] = faces[flipped, ::-1]
        box = trimesh.Trimesh(box.vertices, faces, process=False)
    assert measure_carriage(box, tmp_path) == pytest.approx(-0.45)


def test_an_open_box_and_the_hollow_of_a_thick_one_are_free(tmp_path):
    box = trimesh.creation.box([1, 1, 1])
    assert measure_carriage(trimesh.Trimesh(box.vertices, box.faces[:-2]), tmp_path) == pytest.approx(0.45)
    hollow = trimesh.creation.box([2, 2, 2]) + trimesh.Trimesh(box.vertices, box.faces[:, ::-1])
    assert measure_carriage(hollow, tmp_path) == pytest.approx(0.45)
    assert measure_carriage(hollow, tmp_path, x=0.75) == pytest.approx(-0.2)


def test_a_small_mesh_wholly_inside_a_link_is_in_contact(tmp_path):
    assert measure_carriage(trimesh.creation.box([0.01] * 3), tmp_path) < 0


def test_triangles_with_no_area_are_measured_as_lines_and_points(tmp_path):
    corners = [[1, 0, -1], [1, 0, 1], [1, 0, 0], [-0.5, 0, 0]]
    mesh = trimesh.Trimesh(corners, [[0, 1, 2], [3, 3, 3]], process=False)
    assert measure_carriage(mesh, tmp_path) == pytest.approx(0.45)
    assert measure_carriage(mesh, tmp_path, x=0.7) == pytest.approx(0.25)


def test_collide_has_two_values_and_does_not_go_with_decompose():
    with pytest.raises(InputError, match='"hull" or "triangles"'):
        Mesh("a.stl", collide="exact")
    with pytest.raises(InputError, match="Leave one of them out"):
        Mesh("a.stl", decompose=4, collide="triangles")


@pytest.mark.filterwarnings("ignore:with decompose")
@pytest.mark.parametrize("kind", KINDS)
def test_the_hulls_of_a_decomposition_cover_the_mesh_and_leave_its_hollows_free(kind):
    file, q = write_mesh(kind, 1000), draw_probe_poses(1000, 3)
    exact = MeshProbe(file, "sphere")
    true, whole, split = (
        proximity.along(q).distance
        for proximity in (exact.proximity, *(exact.measure_against(Mesh(file, decompose=n)) for n in (1, 24)))
    )
    assert (split <= np.maximum(true, 0) + 1e-7).all()
    assert (true - split)[true > 0].mean() < 0.3 * (true - whole)[true > 0].mean()


def push(cell, engine, steps=700):
    with Simulation(cell, engine=engine) as plant:
        plant.reset([0.0])
        for _ in range(steps):
            plant.step([4.0])
        return plant.log()


@pytest.mark.parametrize("engine", ENGINES)
class TestEngines:
    @pytest.mark.parametrize("triangles", [2, 6000])
    def test_a_sheet_stops_an_arm(self, engine, triangles, tmp_path):
        sheet = Mesh(write_sheet(tmp_path, triangles), collide="triangles")
        log = push(Cell([slide("a")], [Obstacle("sheet", sheet, pose((0.15, 0, 0), (0, np.pi / 2, 0)))]), engine)
        assert log.q.max() == pytest.approx(0.1, abs=0.003) and not log.disagreements
        first = log.contacts[0]
        assert (first.link_a, first.link_b) == ("a/carriage", "sheet") and first.force > 4
        assert first.start == pytest.approx(0.1**0.5, abs=0.003)

    def test_an_arm_goes_through_a_tunnel_untouched(self, engine, tmp_path):
        tunnel = Obstacle("tunnel", Mesh(write_tunnel(tmp_path, 0.106), collide="triangles"), pose((0.16, 0, 0)))
        log = push(Cell([slide("a")], [tunnel]), engine, steps=500)
        assert log.q[-1] == pytest.approx(0.5**2, abs=0.001) and not log.contacts and not log.disagreements
        assert log.min_clearance == pytest.approx(0.003, abs=1e-6)

    def test_a_sheet_that_ignores_a_link_lets_it_pass(self, engine, tmp_path):
        sheet = Mesh(write_sheet(tmp_path), collide="triangles")
        curtain = Obstacle("curtain", sheet, pose((0.15, 0, 0), (0, np.pi / 2, 0)), ignore=["a/carriage"])
        log = push(
            Cell([slide("a")], [curtain, Obstacle("wall", sheet, pose((0.35, 0, 0), (0, np.pi / 2, 0)))]), engine
        )
        assert log.q.max() == pytest.approx(0.3, abs=0.003) and {one.link_b for one in log.contacts} == {"wall"}

    def test_a_tool_of_triangles_passes_round_a_post_and_is_stopped_by_a_wall(self, engine, tmp_path):
        trimesh.creation.box([0.02, 0.02, 0.02]).export(tmp_path / "cube.stl")
        sleeve = ToolShape("sleeve", Mesh(write_tunnel(tmp_path, 0.1), collide="triangles"), pose((0, 0, 0.5)))
        arm = load_arm(slide_file(), "a", tooling=Tool([sleeve], mass=1e-6))
        post = Obstacle("post", Mesh(tmp_path / "cube.stl"), pose((0.15, 0, 0.5)))
        wall = Obstacle("wall", Mesh(tmp_path / "cube.stl", (5, 20, 20)), pose((0.45, 0, 0.5)))
        log = push(Cell([arm], [post, wall]), engine)
        assert log.q.max() == pytest.approx(0.3, abs=0.003) and {one.link_b for one in log.contacts} == {"wall"}

    def test_two_meshes_of_triangles_are_in_contact_though_nothing_pushes(self, engine, tmp_path):
        sleeve = ToolShape("sleeve", Mesh(write_tunnel(tmp_path, 0.1), collide="triangles"), pose((0, 0, 0.3)))
        sheet = Obstacle(
            "sheet", Mesh(write_sheet(tmp_path), collide="triangles"), pose((0.2, 0, 0), (0, np.pi / 2, 0))
        )
        log = push(Cell([load_arm(slide_file(), "a", tooling=Tool([sleeve], mass=1e-6))], [sheet]), engine, steps=350)
        assert log.contacts[0].link_a == "a/sleeve" and log.contacts[0].start == pytest.approx(0.1**0.5, abs=0.003)
        assert not log.disagreements

    def test_a_snapshot_from_before_a_contact_gives_the_same_future(self, engine, tmp_path):
        sheet = Mesh(write_sheet(tmp_path, 6000), collide="triangles")
        cell = Cell([slide("a")], [Obstacle("sheet", sheet, pose((0.06, 0, 0), (0, np.pi / 2, 0)))])
        with Simulation(cell, engine=engine) as plant:
            plant.reset([0.0])
            before, futures = plant.snapshot(), []
            for _ in range(2):
                plant.restore(before)
                futures.append([plant.step([4.0]).q[0] for _ in range(200)])
        assert futures[0] == pytest.approx(futures[1], abs=1e-9) and max(futures[1]) < 0.013
