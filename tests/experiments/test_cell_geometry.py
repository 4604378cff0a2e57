"""Concave meshes, tools and imported files in whole runs: each kind of planner, the advice, and the run's folder."""

import shutil

import numpy as np
import pytest
import trimesh

from experiments import load_scenario, read_run, run_scenario
from experiments.benchmarks.peers import PeerCell, robot
from sim import ArmduetWarning, InfeasibleError
from tests.cad_support import SCENE, format_step
from tests.sim.test_mjcf import ARM
from tests.support import summary_of, write, write_bin

TRIANGLES = {"obstacle.bin.collide": "triangles"}
ADVICE = r"Only the convex hull of bin is in the way.*Give obstacle 'bin' collide = \"triangles\""
BIN = """sim.dt = 0.002
obstacle = [{ name = "bin", mesh = "bin.stl", pose.xyz = [0.5, 0, 0] }]
"""
UR5 = f"""{BIN}[[arm]]
name = "a"
model = "{robot("ur5")}"
"""
INSIDE, ABOVE = [-0.22, -1.16, 1.9, -2.31, -1.57, 0], [-0.22, -1.5, 1.5, -1.57, -1.57, 0]
BESIDE = [1.3, -1.16, 1.9, -2.31, -1.57, 0]
PICKING = f"""part = [{{ name = "cube", box = [0.04, 0.04, 0.04], mass = 0.3, pose.xyz = [0.5, 0, 0.02] }}]
{UR5}home = {ABOVE}
tooling.mass = 0.3
tooling.tcp.xyz = [0, 0, 0.2]
tooling.shape = [{{ name = "cup", cylinder = [0.01, 0.2], pose.xyz = [0, 0, 0.1] }}]
step = [
    {{ tool_goal = [0.5, 0, 0.041, 3.1416, 0, 0], approach = 0.05 }},
    {{ pick = "cube" }},
    {{ tool_goal = [0.5, 0.1, 0.041, 3.1416, 0, 0], approach = 0.05 }},
    {{ place = "cube", dwell = 0.05 }},
    {{ goal = {ABOVE} }},
]
"""


def run(folder, text, changes=None):
    write_bin(folder, [0.5, 0.5, 0.18])
    return run_scenario(load_scenario(write(folder, "cell.toml", text), changes))


def measure_by_coal(found):
    return PeerCell(found.scenario.cell, moving_only=True).distances(found.log.q[::5]).min()


@pytest.mark.parametrize(
    ("job", "planner"),
    [
        (f"path.joints = [{ABOVE}, {INSIDE}]", "coordinate"),
        (f"path = {{ start = {BESIDE}, goal = {INSIDE} }}", "coordinate"),
        (f"path = {{ start = {BESIDE}, goal = {INSIDE} }}", "optimal-path"),
        (f"home = {BESIDE}\nstep = [{{ goal = {INSIDE} }}]", "coordinate"),
    ],
    ids=["given path", "path search", "least effort", "steps"],
)
def test_a_refusal_by_a_hull_names_the_key_and_that_key_works(job, planner, tmp_path):
    with pytest.raises(InfeasibleError, match=ADVICE):
        run(tmp_path, UR5 + job, {"planner.name": planner})
    found = run(tmp_path, UR5 + job, {"planner.name": planner} | TRIANGLES)
    assert found.status == "ok" and measure_by_coal(found) > 0.0195
    assert found.log.distance[::5].min() == pytest.approx(measure_by_coal(found), abs=1e-6)


def test_a_contact_with_only_a_hull_says_so(tmp_path):
    found = run(tmp_path, UR5 + f"path.joints = [{ABOVE}, {INSIDE}]", {"planner.name": "independent"})
    assert found.status == "contact" and "Only the convex hull of bin" in " ".join(found.failures)


def test_a_true_collision_is_not_blamed_on_the_hull(tmp_path):
    with pytest.raises(InfeasibleError) as refusal:
        run(tmp_path, UR5 + f"path.joints = [{BESIDE}, {INSIDE}]")
    assert "hull" not in str(refusal.value)


@pytest.mark.parametrize("engine", ["pybullet", "mujoco"])
def test_a_part_is_moved_on_the_floor_of_a_bin(engine, tmp_path):
    found = run(tmp_path, PICKING, TRIANGLES | {"sim.engine": engine})
    assert found.status == "ok" and found.log.parts[0].poses[-1, :3, 3] == pytest.approx([0.5, 0.1, 0.02], abs=5e-4)


@pytest.mark.filterwarnings("ignore:.*nothing under it")
def test_a_part_that_is_dragged_through_the_wall_of_a_bin_is_a_contact(tmp_path):
    through = {"arm.a.step.2": {"tool": [[0.5, 0.24, 0.05, 3.1416, 0, 0]]}, "planner.name": "independent"}
    found = run(tmp_path, PICKING, TRIANGLES | through)
    assert found.status == "contact" and {found.log.contacts[0].link_a, found.log.contacts[0].link_b} == {"cube", "bin"}


@pytest.fixture
def ball_of_triangles(tmp_path):
    """Its triangles are too small to overlap anything by a millimetre."""
    trimesh.creation.icosphere(4, 0.02).export(tmp_path / "ball.stl")
    ball = {"name": "cube", "mesh": "ball.stl", "collide": "triangles", "mass": 0.1, "pose": {"xyz": [0.5, 0, 0.02]}}
    return TRIANGLES | {"part": [ball], "sim.dt": 0.004}


def test_a_part_of_triangles_may_rest_on_a_sheet_but_not_sink_through_it(ball_of_triangles, tmp_path):
    assert run(tmp_path, PICKING, ball_of_triangles).status == "ok"
    steps = [{"tool_goal": [0.5, 0, 0.041, 3.1416, 0, 0]}, {"pick": "cube"}, {"tool": [[0.5, 0, 0.03, 3.1416, 0, 0]]}]
    with pytest.raises(InfeasibleError, match="cube cuts into bin"):
        run(tmp_path, PICKING, ball_of_triangles | {"arm.a.step": steps})
    found = run(tmp_path, PICKING, ball_of_triangles | {"arm.a.step": steps, "planner.name": "independent"})
    assert found.status == "contact" and (found.log.contacts[0].link_a, found.log.contacts[0].link_b) == ("cube", "bin")


def test_a_part_of_triangles_may_not_slide_through_the_wall_of_its_bin(ball_of_triangles, tmp_path):
    steps = [
        {"tool_goal": [0.5, 0, 0.041, 3.1416, 0, 0]},
        {"pick": "cube"},
        {"tool": [[0.5, 0.1, 0.041, 3.1416, 0, 0]]},
    ]
    with pytest.raises(InfeasibleError, match="cube cuts into bin"):
        run(tmp_path, PICKING, ball_of_triangles | {"arm.a.step": steps, "obstacle.bin.scale": [0.2, 0.2, 0.1]})


def test_a_hand_that_rams_a_part_of_triangles_is_a_contact(ball_of_triangles, tmp_path):
    ram = {"tool": [[0.5, 0, 0.02, 3.1416, 0, 0], [0.5, 0, 0.161, 3.1416, 0, 0]], "shape": "linear"}
    steps = [{"tool_goal": [0.5, 0, 0.2, 3.1416, 0, 0]}, ram, {"pick": "cube"}]
    larger = {"part.cube.scale": 4, "part.cube.pose.xyz": [0.5, 0, 0.08], "planner.name": "independent"}
    with pytest.warns(ArmduetWarning, match="a/cup goes (8|9). mm deep"):
        assert run(tmp_path, PICKING, ball_of_triangles | larger | {"arm.a.step": steps}).status == "contact"


def test_an_arm_inside_a_closed_fence_is_told_that_it_is_a_solid(tmp_path):
    trimesh.creation.box([5, 5, 5]).export(tmp_path / "fence.stl")
    with pytest.raises(InfeasibleError, match="wholly inside a closed shell of bin"):
        run(tmp_path, UR5 + f"path.joints = [{ABOVE}, {INSIDE}]", TRIANGLES | {"obstacle.bin.mesh": "fence.stl"})


def test_the_safety_filter_keeps_an_arm_out_of_the_corner_of_a_bin(tmp_path):
    """One link is then near several faces of one mesh at once."""
    job = UR5 + f"path.joints = [{INSIDE}, [-0.65, -0.91, 2.03, -1.73, -0.97, -0.06]]"
    deep = TRIANGLES | {"obstacle.bin.scale": [1, 1, 0.3 / 0.18], "sim.dt": 0.001}
    assert run(tmp_path, job, deep | {"planner.name": "independent"}).log.contacts
    with pytest.warns(ArmduetWarning, match="deadlock"):
        found = run(tmp_path, job, deep | {"planner.name": "safety-filter", "planner.patience": 1})
    assert measure_by_coal(found) > 0.0209
    assert np.abs(np.diff(found.log.tau[-50:], axis=0)).mean() < 0.1  # it rests on them all, and does not chatter


def test_a_scenes_object_is_named_in_a_refusal(tmp_path, armduet):
    write(tmp_path, "cell.scene", SCENE)
    text = """arm = [{ name = "a", model = "scara", path.joints = [[-1.2, 0], [-2, 0]] }]
obstacle = [{ name = "room", mesh = "cell.scene", pose.xyz = [-0.4, -0.5, -0.3] }]"""
    result = armduet("plan", write(tmp_path, "cell.toml", text))
    assert result.returncode == 3 and "room.post" in result.stderr


IMPORTED = """sim.dt = 0.004
obstacle = [
    { name = "room", mesh = "cell.scene", collide = "triangles", pose.xyz = [0, 2, 0] },
    { name = "ball", mesh = "ball.step", collide = "triangles" },
]
[[arm]]
name = "a"
model = "arm.xml"
limits.velocity = 2
path.joints = [[0, 0, 0, 0], [0.3, 0.2, 0.05, 1]]
tooling = { mass = 0.1, tcp.xyz = [0, 0, 0.1], shape = [{ name = "cup", mesh = "bin.stl", collide = "triangles" }] }
"""


@pytest.fixture
def imported(tmp_path):
    source = tmp_path / "source"
    for name, text in {"cell.scene": SCENE, "ball.step": format_step([(700, 400, -200, 30)]), "arm.xml": ARM}.items():
        write(source, name, text)
    write_bin(source, [0.05, 0.05, 0.1])
    return write(source, "cell.toml", IMPORTED)


def test_a_run_of_imported_files_is_read_back_without_them(imported, tmp_path, armduet):
    assert armduet("run", imported, "--out", "run").returncode == 0
    shutil.rmtree(imported.parent)
    again = read_run(tmp_path / "run")
    assert again.scenario.cell.arms[0].rotor_inertia.tolist() == [0.05, 0.05, 0.05, 0.01]
    assert armduet("report", "run").returncode == 0
    assert armduet("run", "run/models/scenario.toml", "--out", "again").returncode == 0
    first, second = (summary_of(tmp_path / name) for name in ("run", "again"))
    assert (second["min_clearance"], second["duration"]) == pytest.approx((first["min_clearance"], first["duration"]))
    assert np.isfinite(first["min_clearance"]) and first["nearest"]["link_b"] == "ball"


def test_mjcf_in_a_strangers_folder_is_not_opened(imported, tmp_path, armduet):
    """It may name any other file, and MuJoCo would read that."""
    assert armduet("run", imported, "--out", "run").returncode == 0
    (model,) = (tmp_path / "run/models").glob("*.urdf")
    model.write_text(ARM)
    result = armduet("report", "run")
    assert result.returncode == 2 and "MJCF" in result.stderr and "--trust" in result.stderr
