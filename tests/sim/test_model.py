import numpy as np
import pytest
import trimesh

from experiments.benchmarks.peers import PeerArm, robot
from sim import ArmduetWarning, Cell, InputError, Limits, Mass, Obstacle, Proximity, Sphere, load_arm, pose
from sim.geometry.poses import rpy_of
from sim.motion.path_dynamics import path_dynamics
from tests.support import GANTRY, model_file, write

TILTED = pose((0.3, -0.2, 0.5), (0.4, -0.3, 1.0))


@pytest.mark.parametrize("name", ["puma560", "scara", "ur5", "panda", "gantry"])
def test_model_matches_pinocchios_own_reading_of_the_urdf(name, tmp_path):
    arm = load_arm(model_file(name, tmp_path), base=TILTED)
    peer, random = PeerArm(arm), np.random.default_rng(1)
    q, v, a = arm.random_positions(random, 20), random.normal(size=(20, arm.dof)), random.normal(size=(20, arm.dof))
    expected = peer.torques(q, v, a)
    assert np.allclose([arm.inverse_dynamics(*row) for row in zip(q, v, a, strict=True)], expected, atol=1e-9)
    assert np.allclose(arm.link_pose(q[0]), peer.link_pose(q[0], arm.tool), atol=1e-12)

    (inertia, bend, gravity), tool_speed = path_dynamics(arm, q, v, a)
    assert np.allclose(
        0.7 * inertia + 4 * bend + gravity + 2 * arm.viscous * v, peer.torques(q, 2 * v, 0.7 * v + 4 * a)
    )
    step = (arm.link_pose(q[0] + 1e-6 * v[0]) - arm.link_pose(q[0] - 1e-6 * v[0]))[:3, 3] / 2e-6
    assert np.allclose(arm.jacobian(q[0])[:3] @ v[0], step, atol=1e-7)
    assert tool_speed[0] == pytest.approx(step @ step, rel=1e-6)


def test_scara_has_lee_and_biens_equation_24():
    arm = load_arm("scara")
    for q, v, a in np.random.default_rng(2).uniform(-3, 3, (50, 3, 2)):
        c, s = np.cos(q[1]), np.sin(q[1])
        u1 = (0.9808 + 0.3404 * c) * a[0] + (0.07905 + 0.1702 * c) * a[1] - s * v[1] * (0.3404 * v[0] + 0.1702 * v[1])
        u2 = (0.07905 + 0.1702 * c) * a[0] + 0.07905 * a[1] + 0.1702 * s * v[0] ** 2
        assert np.allclose(arm.inverse_dynamics(q, v, a), [u1, u2], atol=1e-12, rtol=0)


def test_puma_has_the_published_kinematics_and_gravity_load():
    arm, rest = load_arm("puma560"), np.zeros(6)
    assert np.allclose(arm.link_pose(rest, "link6")[:3, 3], [0.4521, -0.15005, 1.1038])
    # The Robotics Toolbox's gravity load in its nominal pose.
    nominal = np.array([0, np.pi / 4, np.pi, 0, np.pi / 4, 0])
    assert np.allclose(arm.inverse_dynamics(nominal, rest, rest), [0, 31.6399, 6.0351, 0, 0.0283, 0], atol=1e-4)


def test_fingers_are_held_and_follow_their_mimic(tmp_path):
    arm = load_arm(model_file("gantry", tmp_path), held={"grip_a": 0.03})
    assert (arm.joints, arm.tool) == (("turn", "extend", "tilt"), "hand")
    gap = arm.link_pose(np.zeros(3), "finger_a") - arm.link_pose(np.zeros(3), "finger_b")
    assert np.linalg.norm(gap[:3, 3]) == pytest.approx(0.06)


def test_joints_set_the_column_order():
    arm, shuffled = load_arm("puma560"), load_arm("puma560", joints=["j3", "j1", "j2"])
    q, order = np.array([0.3, 0.5, -1.0, 0, 0, 0]), [2, 0, 1]
    assert np.allclose(shuffled.inverse_dynamics(q[order], q[order], q[order]), arm.inverse_dynamics(q, q, q)[order])
    assert np.allclose(shuffled.jacobian(q[order]), arm.jacobian(q)[:, order])
    assert np.allclose(shuffled.mass_matrix(q[order]), arm.mass_matrix(q)[order][:, order])


def test_a_tool_load_adds_its_weight():
    bare, loaded = load_arm("puma560"), load_arm("puma560", tool_load=Mass(2.0))
    q, rest = np.array([0.3, 0.5, -1.0, 0.2, 0.4, 0]), np.zeros(6)
    extra = loaded.inverse_dynamics(q, rest, rest) - bare.inverse_dynamics(q, rest, rest)
    assert np.allclose(extra, bare.jacobian(q)[2] * 2 * 9.81)


@pytest.mark.parametrize("suffix", ["stl", "obj", "dae"])
def test_package_meshes_load_scaled(suffix, tmp_path):
    (tmp_path / "my_pkg/meshes").mkdir(parents=True)
    trimesh.creation.box((100, 100, 100)).export(tmp_path / f"my_pkg/meshes/cube.{suffix}")
    mesh = f'<mesh filename="package://my_pkg/meshes/cube.{suffix}" scale="0.002 0.002 0.002"/>'
    urdf = write(tmp_path, "my_pkg/urdf/arm.urdf", GANTRY.replace('<cylinder radius="0.1" length="0.2"/>', mesh))
    cell = Cell([load_arm(urdf)], [Obstacle("ball", Sphere(0.1), pose((-0.5, 0, 0.1)))])
    assert Proximity(cell).distance(np.zeros(3)) == pytest.approx(0.3, abs=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('type="continuous"', 'type="floating"', "joint 'turn'.*floating"),
        ('<sphere radius="0.04"/>', '<mesh filename="package://gone/a.stl"/>', "link 'hand'.*gone/a.stl.*package_dirs"),
        ('<child link="slide"/>', '<child link="slid"/>', "joint 'extend' names a link 'slid'"),
        ('value="0.7"', 'value="-0.7"', "link 'hand' has a negative mass"),
        ('xyz="0 0.6 0.8"', 'xyz="0 0.6"', "joint 'tilt'.*3 values"),
        ('effort="6"', 'effort="0"', "joint 'tilt' has no effort limit.*limits.torque"),
        ("</robot>", "", "not valid XML.*line"),
    ],
)
def test_a_bad_urdf_names_the_place(old, new, words, tmp_path):
    with pytest.raises(InputError, match=words):
        Cell([load_arm(write(tmp_path, "bad.urdf", GANTRY.replace(old, new)))])


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_a_urdf_that_an_editor_saved_again(encoding, tmp_path):
    (tmp_path / "arm.urdf").write_text('\n<?xml version="1.0" encoding="utf-8"?>' + GANTRY, encoding=encoding)
    assert load_arm(tmp_path / "arm.urdf").dof == 3


def test_an_impossible_inertia_warns(tmp_path):
    with pytest.warns(ArmduetWarning, match="link 'hand'"):
        load_arm(write(tmp_path, "odd.urdf", GANTRY.replace('izz="0.004"', 'izz="0.009"')))


def test_bad_arguments_name_the_valid_ones():
    with pytest.raises(InputError, match="Did you mean 'puma560'"):
        load_arm("puma")
    with pytest.raises(InputError, match="3 entries, but there are 6 joints"):
        load_arm(robot("ur5"), limits=Limits(torque=[1, 2, 3]))
    with pytest.raises(InputError, match="cannot name an arm"):
        load_arm("scara", "../up")


@pytest.mark.parametrize("pitch", [0.3, np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-9])
def test_roll_pitch_and_yaw_survive_gimbal_lock(pitch):
    matrix = pose(rpy=(0.4, pitch, -1.1))
    assert np.allclose(pose(rpy=rpy_of(matrix)), matrix, atol=1e-14, rtol=0)
