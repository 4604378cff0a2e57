"""STEP files and MoveIt's scenes as obstacles, beside closed forms."""

import itertools
import logging
import sys

import numpy as np
import pytest
import trimesh

from experiments.benchmarks.slides import slide
from sim import ArmduetWarning, Cell, InputError, Mesh, Obstacle, Proximity, pose
from sim.geometry.meshes import mesh_objects
from tests.cad_support import SCENE, format_step
from tests.support import write


def measure(file, x=0.0, place=(0, 0, 0), **keys):
    """From a cube of 0.1 m that is centred at x, to each object."""
    proximity = Proximity(Cell([slide("a")], [Obstacle("cell", Mesh(file, **keys), pose(place))]))
    distances = proximity.each(np.array([x]))
    return {proximity.labels(index)[1]: distances[index] for index in np.argsort(-distances)}


@pytest.mark.parametrize(("prefix", "size"), [(".MILLI.", 1000), (".CENTI.", 100), ("$", 1)])
def test_a_step_file_is_read_in_its_own_unit_and_axes(prefix, size, tmp_path):
    file = write(tmp_path, "ball.STP", format_step([size * np.array([0.5, 0.2, -0.1, 0.1])], prefix))
    (ball,) = mesh_objects(Mesh(file))
    corners = ball.vertices[ball.faces] - [0.5, 0.2, -0.1]
    assert np.linalg.norm(corners, axis=2) == pytest.approx(0.1, abs=1e-6)
    sagging = 0.1 - np.linalg.norm(corners.mean(axis=1), axis=1)
    assert trimesh.Trimesh(ball.vertices, ball.faces, process=False).is_volume
    assert sagging.mean() < 1e-4 and sagging.max() < 2e-4  # as the manual says


@pytest.mark.parametrize("collide", ["hull", "triangles"])
def test_each_body_of_a_step_file_is_an_object(collide, tmp_path):
    file = write(tmp_path, "balls.step", format_step([(0, 300, 0, 100), (0, -400, 0, 100)]))
    assert measure(file, collide=collide)["cell"] == pytest.approx(0.15, abs=1e-4)
    assert measure(file, place=(0, -0.3, 0), collide=collide)["cell"] < 0


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("solid a\nendsolid", "not a STEP file"),
        (format_step([(0, 0, 0, 1)])[:-200], "cut short"),
        ("ISO-10303-21;\nHEADER;\nENDSEC;\nDATA;\nENDSEC;\nEND-ISO-10303-21;", "no shape|no triangles"),
    ],
    ids=["another format", "cut", "empty"],
)
def test_a_bad_step_file_is_refused_and_nothing_is_printed(text, complaint, tmp_path, capfd):
    with pytest.raises(InputError, match=complaint):
        measure(write(tmp_path, "bad.step", text))
    assert capfd.readouterr() == ("", "")


def test_step_files_name_their_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cascadio", None)
    with pytest.raises(InputError, match=r"armduet\[step\]"):
        measure(write(tmp_path, "ball.step", format_step([(0, 0, 0, 1)])))


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_each_object_of_a_scene_is_an_obstacle_at_its_pose(ending, tmp_path, caplog):
    caplog.set_level(logging.INFO, "armduet")
    found = measure(write(tmp_path, "cell.scene", SCENE.replace("\n", ending)))
    wanted = {"cell.steel table": 0.85, "cell.post": 0.25, "cell.ball": 0.85, "cell.cone": 0.45, "cell.gutter": 0.05}
    assert found == pytest.approx(wanted, abs=1e-6)
    assert "subframes are not used: corner" in caplog.text and "is a cone" in caplog.text


def test_a_scene_takes_its_obstacles_pose_scale_and_way_of_colliding(tmp_path):
    file = write(tmp_path, "cell.scene", SCENE)
    assert measure(file, place=(0, 0, 0.1))["cell.gutter"] < 0
    assert measure(file, place=(0, 0, 0.1), collide="triangles")["cell.gutter"] == pytest.approx(0.3 / 2**0.5)
    assert measure(file, scale=(2, 2, 2))["cell.ball"] == pytest.approx(1.75)


def test_a_scene_from_before_objects_had_poses(tmp_path):
    file = write(tmp_path, "old.scene", "old\n* ball\n1\nsphere\n0.1\n1 0 0\n0 0 0 1\n0 0 0 0\n.\n")
    assert measure(file) == pytest.approx({"cell.ball": 0.85})


def test_a_plane_is_used_with_a_warning(tmp_path):
    file = write(tmp_path, "plane.scene", "s\n* floor\n1\nplane\n0 0 2 1\n0 0 0\n0 0 0 1\n0 0 0 0\n.\n")
    with pytest.warns(ArmduetWarning, match="endless plane"):
        assert measure(file) == pytest.approx({"cell.floor": 0.45}, abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("sphere", "torus", r"line \d+: 'torus' is not a shape"),
        ("0.4 0.2 0.1", "0.4 wide 0.1", r"line 7: it has 'wide' where the size of a box needs a number"),
        ("0.4 0.2 0.1", "0.4 nan 0.1", "line 7"),
        ("0.4 0.2 0.1", "0.4 -0.2 0.1", "line 7: a box's size must not be negative"),
        ("1 4 5", "1 4 6", "among its 6 vertices"),
        ("0 0 0.7071067811865476 0.7071067811865476", "0 0 0 0", "line 4: a quaternion is zero"),
    ],
)
def test_a_bad_scene_names_the_line(old, new, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        measure(write(tmp_path, "bad.scene", SCENE.replace(old, new)))


def test_a_scene_that_is_cut_anywhere_is_refused(tmp_path):
    lines = SCENE.splitlines(keepends=True)
    for text in itertools.accumulate(lines[:-1]):
        with pytest.raises(InputError, match="cut short"):
            measure(write(tmp_path, "cut.scene", text))
