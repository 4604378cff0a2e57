"""Whatever a robot's files hold is used, or said not to be."""

import itertools
import logging

import numpy as np
import pytest
import trimesh

from experiments import load_scenario, run_scenario
from planners import retime
from sim import ArmduetWarning, Cell, InputError, load_arm, pose
from sim.engine.bullet.engine import BulletEngine
from tests.support import bar_xml, forward_dynamics, joint_xml, link_xml, robot_xml, swing_past_a_post, write

pytestmark = pytest.mark.filterwarnings("error::sim.ArmduetWarning")
ROD = '<cylinder radius="0.02" length="0.4"/>'


def loaded(folder, text, **keys):
    return load_arm(write(folder, "arm.urdf", text), **keys)


def swung(folder, text, **changes):
    write(folder, "arm.urdf", text)
    return run_scenario(load_scenario(write(folder, "cell.toml", swing_past_a_post()), changes))


def test_a_quaternion_turns_as_the_same_rpy_does(tmp_path):
    def turned(how):
        return bar_xml(link=link_xml("bar", ROD)).replace(
            '<origin xyz="0.2 0 0"/><geo', f'<origin xyz="0.2 0 0" {how}/><geo'
        )

    ends = [
        loaded(tmp_path, turned(how)).link_parts["bar"][0].points
        for how in ('quat_xyzw="0 3 0 3"', f'rpy="0 {np.pi / 2} 0"')
    ]
    assert np.allclose(ends, [[0, 0, 0], [0.4, 0, 0]])
    assert swung(tmp_path, turned('quat_xyzw="0 0.7071 0 0.7071"')).status == "contact"
    for how, words in (('quat_xyzw="0 0 0 1" rpy="0 0 0"', "both rpy and quat_xyzw"), ('quat_xyzw="0 0 0 0"', "zero")):
        with pytest.raises(InputError, match=f"link 'bar'.*{words}"):
            loaded(tmp_path, turned(how))


def test_a_capsule_and_every_shape_of_a_geometry_collide(tmp_path):
    arm = loaded(tmp_path, bar_xml(link=link_xml("bar", '<capsule radius="0.03" length="0.2"/><sphere radius="0.1"/>')))
    capsule, sphere = arm.link_parts["bar"]
    assert (capsule.radius, capsule.cylinder, np.ptp(capsule.points[:, 2]), sphere.radius) == (0.03, False, 0.2, 0.1)


def test_an_acceleration_limit_is_kept(tmp_path):
    arm = loaded(tmp_path, bar_xml(limit='acceleration="1.5"'))
    assert retime([[-1], [1]], arm).duration == pytest.approx(2 * np.sqrt(2 / 1.5), rel=1e-3)
    with pytest.warns(ArmduetWarning, match="the lower, 1, is used for both"):
        arm = loaded(tmp_path, bar_xml(limit='acceleration="1.5" deceleration="1"'))
    assert arm.limits.acceleration.tolist() == [[-1], [1]]


def test_passing_a_soft_limit_warns(tmp_path):
    arm = loaded(
        tmp_path, bar_xml(more='<safety_controller soft_lower_limit="-0.5" soft_upper_limit="0.5" k_velocity="1"/>')
    )
    retime([[-0.5], [0.5]], arm)
    with pytest.warns(ArmduetWarning, match=r"joint 'j' reaches 0.7 .* soft limits .* -0.5 to 0.5"):
        retime([[0], [0.7]], arm)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("</inertial>", "</inertial><colision/>", "in link 'bar': <colision> in <link>"),
        ('<axis xyz="0 0 1"/>', '<axis xyz="0 0 1"/><origin xyz="1 0 0"/>', "a second <origin> in <joint>"),
        ('<origin xyz="0 0 0"/>', '<origin xzy="0 0 1"/>', "xzy of <origin>"),
        ("</robot>", '<Link name="tip"/></robot>', "not used: <Link>"),
        (' izz="0.03"', "", "link 'bar' gives no izz|no real body"),
        ('name="r"', 'name="r" version="2.0"', "is URDF 2.0"),
    ],
)
def test_what_could_matter_and_is_not_used_warns(old, new, words, tmp_path):
    with pytest.warns(ArmduetWarning, match=words):
        loaded(tmp_path, bar_xml().replace(old, new))


def test_what_cannot_matter_is_noted(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    loaded(tmp_path, bar_xml("<gazebo/><transmission/>", more='<calibration rising="0"/>'))
    assert all(word in caplog.text for word in ("<gazebo>", "<transmission>", "<calibration>"))


def test_a_link_with_only_a_visual_collides_by_it(tmp_path):
    text = bar_xml(link=link_xml("bar", role="visual"))
    with pytest.warns(ArmduetWarning, match="collide by their <visual>: bar.*collide_visuals = false"):
        assert swung(tmp_path, text).status == "contact"
    with pytest.warns(ArmduetWarning, match="nothing can touch it"):
        assert swung(tmp_path, text, **{"arm.a.collide_visuals": False}).status == "ok"
    with pytest.raises(InputError, match=r"visual mesh lost\.stl was not found.*collide_visuals = false"):
        loaded(tmp_path, bar_xml(link=link_xml("bar", '<mesh filename="lost.stl"/>', role="visual")))


def package(folder, name, length):
    if name:
        write(folder, "package.xml", f"<package><name> {name} </name></package>")
    trimesh.creation.box((length, 0.1, 0.1)).export(write(folder, "meshes/bar.stl", ""))


def length_of(file, **keys):
    return np.ptp(load_arm(file, **keys).link_parts["bar"][0].points[:, 0])


@pytest.mark.parametrize("suffix", ["urdf", "xacro"])
def test_a_package_is_found_by_its_manifest_and_never_guessed(suffix, tmp_path):
    address = "package://gripper" if suffix == "urdf" else "$(find gripper)"
    file = write(
        tmp_path,
        f"ws/src/maker/arm/urdf/arm.{suffix}",
        bar_xml(link=link_xml("bar", f'<mesh filename="{address}/meshes/bar.stl"/>')),
    )
    package(tmp_path / "ws/src/maker/arm", "arm", 1)
    with pytest.raises(InputError, match=r"package 'gripper' was not found.*gripper=FOLDER"):
        load_arm(file)
    package(tmp_path / "loose", None, 2)
    assert length_of(file, package_dirs=[f"gripper={tmp_path / 'loose'}"]) == 2
    package(tmp_path / "far/a/b/c/d/download-1", "gripper", 3)
    assert length_of(file, package_dirs=[tmp_path / "far"]) == 3

    package(tmp_path / "ws/src/maker/gripper", "something_else", 4)
    package(tmp_path / "ws/src/other/x/y/hand", "gripper", 5)
    (tmp_path / "ws/src/other/loop").symlink_to(tmp_path / "ws/src")
    assert length_of(file) == 5
    package(tmp_path / "ws/src/other/old", "gripper", 6)
    with pytest.raises(InputError, match="'gripper' is both"):
        load_arm(file)
    write(tmp_path, "ws/src/other/old/COLCON_IGNORE", "")
    assert length_of(file) == 5


def beaded_bar(count):
    """A chain of fixed links, each with a little mass and a bead."""
    names = ["bar", *(f"bead{k}" for k in range(count))]
    beads = [link_xml(name, '<sphere radius="0.005"/>', "0 0.01 0", mass=0.01) for name in names[1:]]
    step = f"{0.6 / count} 0 0"
    return bar_xml(
        *beads, *(joint_xml(f"{b}_on", a, b, step, "fixed") for a, b in itertools.pairwise(names)), axis="0 0.6 0.8"
    )


@pytest.mark.parametrize("count", [124, 125, 126, 127, 300])
def test_more_links_than_the_engine_holds_keep_their_dynamics(count, tmp_path):
    arm = loaded(tmp_path, beaded_bar(count), base=pose(rpy=(0.3, 0, 0)), rotor_inertia=[0.1])
    q, v, tau = np.array([[0.4], [1.0], [7.0]])
    with BulletEngine(Cell([arm]), 1e-3) as world:
        world.place(q, v)
        assert (world.step(tau).v - v) / 1e-3 == pytest.approx(forward_dynamics(arm, q, v, tau), abs=1e-6)


def test_a_merged_link_is_still_named_in_a_contact(tmp_path):
    text = (
        beaded_bar(1200)
        .replace("0 0.6 0.8", "0 0 1")
        .replace('ixx="0.003" iyy="0.03" izz="0.03"', 'ixx="1e-5" iyy="1e-5" izz="1e-5"')
    )
    contact = swung(tmp_path, text, **{"obstacle.post.pose.xyz": [0.55, 0, 0], "sim.dt": 0.005}).log.contacts[0]
    assert contact.link_a.startswith("a/bead") and contact.force > 0


def test_too_many_moving_joints_are_refused(tmp_path):
    elements = [link_xml(f"l{k}", None) + joint_xml(f"j{k}", f"l{k - 1}", f"l{k}", "0.1 0 0") for k in range(1, 140)]
    with pytest.raises(InputError, match=r"139 moving joints.*PyBullet holds 128"):
        BulletEngine(Cell([loaded_without_shapes(tmp_path, robot_xml('<link name="l0"/>', *elements))]), 1e-3)


def loaded_without_shapes(folder, text):
    with pytest.warns(ArmduetWarning, match="nothing can touch it"):
        return loaded(folder, text)
