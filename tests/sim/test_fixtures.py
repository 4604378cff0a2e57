"""Walls and tables in a robot's own URDF."""

import numpy as np
import pytest

from experiments import load_scenario, run_scenario
from planners import Job, Step, Task, plan
from sim import ArmduetWarning, Box, Cell, InfeasibleError, InputError, Proximity, Workpiece, load_arm, pose, simulate
from tests.support import joint_xml, link_xml, robot_xml, summary_of, write

pytestmark = pytest.mark.filterwarnings("error::sim.ArmduetWarning")

ROD = '<capsule radius="0.01" length="0"/>'
# The tip sweeps a circle of 0.41 m, and the wall's face is at x = 0.415.
CELL = robot_xml(
    '<link name="world"/>',
    link_xml("wall", '<box size="0.1 2 1"/>', "0.065 0 0", mass=0),
    link_xml("base", '<cylinder radius="0.05" length="0.1"/>', "0 0 -0.065"),
    link_xml("bar", ROD, "0.4 0 0"),
    joint_xml("to_wall", "world", "wall", "0.4 0 0", kind="fixed"),
    joint_xml("to_base", "world", "base", kind="fixed"),
    joint_xml("j", "base", "bar"),
)
SWING = 'arm = [{ name = "a", model = "cell.urdf", path.joints = [[-1], [1]] }]'


def run(folder, **overrides):
    write(folder, "cell.urdf", CELL)
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return run_scenario(load_scenario(write(folder, "cell.toml", SWING), keys))


def test_a_near_miss_of_a_fixed_link_is_a_warning_whose_advice_works(tmp_path):
    with pytest.warns(ArmduetWarning, match=r'a/bar comes within 5.0 mm of a/wall .* fixtures = \["wall"\]'):
        assert run(tmp_path).status == "ok"
    with pytest.raises(InfeasibleError, match=r"blocked by obstacle 'a.wall'.* 5.0 mm"):
        run(tmp_path, arm__a__fixtures=["wall"])
    measured = run(tmp_path, arm__a__fixtures=["wall"], planner__clearance=0.004)
    assert (measured.status, measured.log.min_clearance) == ("ok", pytest.approx(0.005, abs=1e-4))


def test_an_expected_clearance_is_not_silently_left_unmeasured(tmp_path):
    with pytest.warns(ArmduetWarning) as caught:
        run(tmp_path, planner__clearance=0.001, expect__min_clearance=0.05)
    assert any("of a/wall at t = " in str(one.message) and "fixtures" in str(one.message) for one in caught)


def test_a_fixture_stops_an_arm_in_the_engine_and_is_drawn(armduet):
    write(".", "cell.urdf", CELL.replace("0.065 0 0", "0 0 0"))
    keys = ["--set", 'arm.a.fixtures=["wall"]', "--set", "planner.name=independent"]
    assert armduet("run", write(".", "cell.toml", SWING), *keys, "--out", "out").returncode == 1
    first = summary_of("out")["contact_events"][0]
    assert (first["link_b"], summary_of("out")["self_contacts"], first["force"] > 0) == ("a.wall", 0, True)
    assert armduet("report", "out").returncode == 0


def test_other_arms_keep_clear_of_a_fixture_and_one_robot_has_it_once(tmp_path):
    file = write(tmp_path, "cell.urdf", CELL)
    apart = [load_arm(file, name, base=pose((0, y, 0)), fixtures=["wall"]) for name, y in (("a", 0), ("b", 3))]
    assert [obstacle.name for obstacle in Cell(apart).obstacles] == ["a.wall", "b.wall"]
    copies = Cell([load_arm(file, "a"), load_arm(file, "b", fixtures=["wall"])])
    assert [part.label for part in copies.parts if "wall" in part.label] == ["b.wall"]
    assert Proximity(copies).distance([0, 3]) == pytest.approx(0.005)
    assert len(Cell(copies.arms, copies.obstacles).obstacles) == 1


def test_what_may_touch_the_link_may_touch_the_fixture(tmp_path):
    arm = load_arm(write(tmp_path, "cell.urdf", CELL), "a", fixtures=["wall"], allow_contact=[["wall", "bar"]])
    block = Workpiece("block", Box((0.05, 0.05, 0.05)), 0.1, pose((0, 0.43, 0)), ignore=["a/wall"])
    cell, steps = Cell([arm], workpieces=[block]), [Step(pick="block"), Step(joints=[[0.0]])]
    solution = plan(cell, Task([Job(start=np.array([np.pi / 2]), steps=steps)]))
    assert not simulate(cell, solution.controller, solution.start).contacts


@pytest.mark.parametrize(
    ("link", "words"),
    [("wal", "Did you mean 'wall'"), ("bar", "is moved by a joint"), ("world", "no collision shape. .* wall, base")],
)
def test_only_a_fixed_link_with_a_shape_can_be_a_fixture(link, words, tmp_path):
    with pytest.raises(InputError, match=words):
        load_arm(write(tmp_path, "cell.urdf", CELL), fixtures=[link])
