"""A `Tool` on an arm, beside the same tool written into the URDF and read by Pinocchio and coal."""

from pathlib import Path

import numpy as np
import pytest

from experiments.benchmarks.peers import PeerArm, PeerCell, robot
from planners import retime
from sim import (
    ArmduetWarning,
    Box,
    Cell,
    Cylinder,
    InputError,
    Limits,
    Obstacle,
    Proximity,
    Sphere,
    Tool,
    ToolShape,
    load_arm,
    pose,
    tool_path,
)
from tests.support import GANTRY, joint_xml, link_xml, robot_xml, write

TCP = pose((0.05, 0.02, 0.25), (0.3, -0.2, 0.5))
SHAPES = [
    ToolShape("body", Box((0.1, 0.06, 0.12)), pose((0, 0, 0.08), (0, 0.2, 0))),
    ToolShape("electrode", Cylinder(0.01, 0.1), pose((0.05, 0.02, 0.2))),
]
GUN = Tool(SHAPES, TCP, 3.0, (0.02, 0.0, 0.1), (0.02, 0.03, 0.015), (0.002, -0.001, 0.0))
GUN_XML = """<link name="gun"><inertial><origin xyz="0.02 0 0.1"/><mass value="3"/>
    <inertia ixx="0.02" iyy="0.03" izz="0.015" ixy="0.002" ixz="-0.001" iyz="0"/></inertial>
  <collision><origin xyz="0 0 0.08" rpy="0 0.2 0"/><geometry><box size="0.1 0.06 0.12"/></geometry></collision>
  <collision><origin xyz="0.05 0.02 0.2"/><geometry><cylinder radius="0.01" length="0.1"/></geometry></collision></link>
<joint name="mount" type="fixed"><parent link="MOUNT"/><child link="gun"/></joint>
<link name="point"/><joint name="to_point" type="fixed"><parent link="gun"/><child link="point"/>
  <origin xyz="0.05 0.02 0.25" rpy="0.3 -0.2 0.5"/></joint></robot>"""


@pytest.mark.filterwarnings("ignore:no package.xml")
@pytest.mark.parametrize(("model", "mount"), [("ur5", None), ("ur5", "forearm_link"), ("gantry", "bracket")])
def test_a_tool_is_the_same_as_one_written_into_the_urdf(model, mount, tmp_path):
    text = GANTRY if model == "gantry" else Path(robot(model)).read_text()
    keys = {"base": pose((0.1, 0, 0.2), (0.1, 0.2, 0.3))}
    bare = load_arm(write(tmp_path, "bare.urdf", text) if model == "gantry" else robot(model), "a", **keys)
    keys["joints"] = bare.joints
    arm = load_arm(bare.description.file, "a", tooling=Tool(**vars(GUN) | {"mount": mount}), **keys)
    file = write(tmp_path, "with_gun.urdf", text.replace("</robot>", GUN_XML.replace("MOUNT", mount or bare.tool)))
    written = load_arm(file, "a", package_dirs=[bare.description.file.parents[3]] * (model == "ur5"), **keys)
    ball, peer, generator = (
        [Obstacle("ball", Sphere(0.1), pose((0.5, 0, 0.6)))],
        PeerArm(written),
        np.random.default_rng(0),
    )
    proximity, peer_cell = Proximity(Cell([arm], ball)), PeerCell(Cell([written], ball))
    for q in arm.random_positions(generator, 30):
        v, a = generator.uniform(-1, 1, (2, arm.dof))
        assert arm.link_pose(q) == pytest.approx(peer.link_pose(q, "point"), abs=1e-12)
        assert arm.inverse_dynamics(q, v, a) == pytest.approx(peer.torque(q, v, a), abs=1e-9)
        assert proximity.distance(q) == pytest.approx(peer_cell.distance(q), abs=1e-6)


def test_a_tool_path_and_the_tool_speed_refer_to_the_tcp():
    arm = load_arm(robot("ur5"), tooling=GUN, limits=Limits(tool_speed=0.2))
    bare = PeerArm(load_arm(robot("ur5")))
    line = np.array([[0.5, -0.2, 0.2, 3.0, 0, 0], [0.5, 0.2, 0.2, 3.0, 0.5, 0]])
    motion = retime(tool_path(arm, line, shape="linear"), arm)
    t, dt = np.linspace(0, motion.duration, 200, retstep=True)
    points = np.array([(bare.link_pose(q, "tool0") @ TCP)[:3, 3] for q in motion.position(t)])
    assert np.abs(points[:, [0, 2]] - [0.5, 0.2]).max() < 2e-6
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).max() / dt == pytest.approx(0.2, rel=0.002)


def test_each_name_is_a_link_and_shapes_with_one_name_share_it():
    tool = Tool([*SHAPES, ToolShape("body", Sphere(0.02))], mass=1.0)
    labels = [part.label for part in Cell([load_arm("puma560", "a", tooling=tool)]).parts]
    assert labels.count("a/body") == 2 and labels.count("a/electrode") == 1


def test_two_arms_of_one_robot_each_have_their_own_tool(tmp_path):
    sides = [
        link_xml(side) + joint_xml(f"j_{side}", "torso", side, f"0 {y} 0") for side, y in (("l", 0.5), ("r", -0.5))
    ]
    file = write(tmp_path, "two.urdf", robot_xml('<link name="torso"/>', *sides))
    tool = Tool([ToolShape("tip", Sphere(0.05), pose((0.5, 0, 0)))], mass=1.0)
    cell = Cell([load_arm(file, side, joints=[f"j_{side}"], tooling=tool) for side in "lr"])
    closest = Proximity(cell).closest([-0.5, 0.5])
    assert (closest.link_a, closest.link_b) == ("l/tip", "r/tip")
    assert closest.distance == pytest.approx(1 - np.sin(0.5) - 0.1)


def test_shapes_with_no_mass_get_a_warning():
    with pytest.warns(ArmduetWarning, match="mass"):
        load_arm("puma560", tooling=Tool(SHAPES))


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"mount": "link9"}, "link9"),
        ({"shapes": [ToolShape("link3", Sphere(0.1))], "mass": 1}, "has a link 'link3' already"),
        ({"shapes": [Sphere(0.1)]}, "must be a ToolShape"),
        ({"centre": (0, 0, 0.1)}, "need a mass"),
        ({"mass": -1.0}, "mass"),
        ({"mass": 1.0, "moments": (1, 1, 1), "products": (2, 0, 0)}, "negative moment"),
        ({"tcp": 2 * np.eye(4)}, "tcp"),
    ],
)
def test_a_bad_tool_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        load_arm("puma560", tooling=Tool(**keys))
