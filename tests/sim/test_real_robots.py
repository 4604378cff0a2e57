"""Robots as their makers publish them: with linkages, several arms, no masses, and paths from another machine."""

import contextlib
import math

import numpy as np
import pinocchio as pin
import pytest
import trimesh

from planners import Job, Task, plan, retime
from sim import (
    ArmduetWarning,
    Cell,
    InputError,
    JointPath,
    Limits,
    Mismatch,
    Obstacle,
    Proximity,
    Sphere,
    load_arm,
    pose,
    simulate,
)
from sim.engine.bullet.engine import BulletEngine
from sim.model.ik import tool_kinematics
from sim.motion.path_dynamics import path_dynamics
from sim.motion.travel import travel_along
from tests.support import LINKAGE, bar_xml, joint_xml, link_xml, mimic, robot_xml, write

pytestmark = pytest.mark.filterwarnings("ignore:.*estimated from their shapes")


def limb(prefix, parent, count, xyz="0 0 0", **link):
    """A planar chain of joints ``prefix``1, 2, … and links ``prefix``_1, 2, …"""
    parents = [parent, *(f"{prefix}_{k}" for k in range(1, count))]
    return "".join(
        link_xml(f"{prefix}_{k}", **link)
        + joint_xml(f"{prefix}{k}", above, f"{prefix}_{k}", "0.4 0 0" if k > 1 else xyz)
        for k, above in enumerate(parents, 1)
    )


# What drives each mimic joint of the linkage, with its multiplier and offset.
DRIVES = {"lever": ("j2", -0.5, 0.1), "rod": ("j2", -0.04, 0.008), "level": ("j2", -1, 0)}


@pytest.fixture
def linkage(tmp_path):
    return load_arm(write(tmp_path, "linkage.urdf", LINKAGE), "a", rotor_inertia=[0.1, 0.2, 0])


def unconstrained(arm):
    """Pinocchio's reading of the file with every joint free, and G and c in q_free = G·q + c."""
    model = pin.buildModelFromUrdf(str(arm.description.file))
    gears, offsets = np.zeros((model.nv, arm.dof)), np.zeros(model.nv)
    for row, name in enumerate(list(model.names)[1:]):
        leader, multiplier, offsets[row] = DRIVES.get(name, (name, 1, 0))
        gears[row, arm.joints.index(leader)] = multiplier
    return model, model.createData(), gears, offsets


def test_mimic_joints_move_and_weigh_as_pinocchio_says(linkage):
    model, data, gears, offsets = unconstrained(linkage)
    assert linkage.joints == ("j1", "j2", "j3")
    for q, v, a in np.random.default_rng(0).uniform(-2, 2, (5, 3, 3)):
        torques = pin.rnea(model, data, gears @ q + offsets, gears @ v, gears @ a) @ gears + linkage.rotor_inertia * a
        assert np.allclose(linkage.inverse_dynamics(q, v, a), torques)
        assert np.allclose(path_dynamics(linkage, q[None], v[None], a[None]).terms[1:].sum(axis=0), torques)
        pin.framesForwardKinematics(model, data, gears @ q + offsets)
        for link in linkage.mounts:
            assert np.allclose(linkage.link_pose(q, link), data.oMf[model.getFrameId(link, pin.BODY)].homogeneous)
        hand = model.getFrameId("hand", pin.BODY)
        jacobian = pin.computeFrameJacobian(model, data, gears @ q + offsets, hand, pin.LOCAL_WORLD_ALIGNED) @ gears
        assert np.allclose([linkage.jacobian(q), tool_kinematics(linkage, q[None]).jacobians[0]], jacobian)


def test_the_engine_gears_mimic_joints_to_their_leader(linkage):
    q, v, torques = np.array([[0.3, -0.7, 0.2], [0.5, 1.0, -0.4], [3.0, -6.0, 0.5]])
    with BulletEngine(Cell([linkage]), 1e-3) as world:
        world.place(q, v)
        state = world.step(torques)
        expected = np.linalg.solve(linkage.mass_matrix(q), torques - linkage.inverse_dynamics(q, v, 0 * v))
        assert (state.v - v) / 1e-3 == pytest.approx(expected, rel=1e-4)
        for _ in range(200):
            state = world.step(torques)
        place = world.bullet.getLinkState(*world.links["a/rod"], computeForwardKinematics=True)[4]
        assert place == pytest.approx(linkage.link_pose(state.q, "rod")[:3, 3], abs=1e-6)


def test_a_mimic_joints_link_collides_and_its_travel_is_bounded(linkage):
    q = np.array([0.0, 1.5, 0.0])
    ball = Obstacle("ball", Sphere(0.01), linkage.link_pose(q, "rod") @ pose((0.44, 0, 0)))
    cell = Cell([linkage], [ball])
    assert (Proximity(cell).distance(q), Proximity(cell).closest(q).link_a) == (pytest.approx(0.03), "a/rod")
    path, s = JointPath.through([[0, -2, 0], [0, 2, 0]]), np.linspace(0, 1, 200)
    tips = np.array([linkage.link_pose(row, "rod") @ (0.4, 0.025, 0.025, 1) for row in path(s)])
    bound = travel_along(cell, 0, path).bodies[-1, linkage.mounts["rod"].body]
    assert np.linalg.norm(np.diff(tips, axis=0), axis=1).sum() <= bound


def test_a_linkage_is_routed_and_tracked_beside_another_arm(linkage):
    other = load_arm(linkage.description.file, "b", base=pose((1.9, 0, 0), (0, 0, np.pi)))
    cell = Cell([linkage, other])
    solution = plan(
        cell, Task([Job(start=[-1, 0, 0], goal=[1, 0.2, 0]), Job(JointPath.through([[1, 0, 0], [-1, 0, 0]]))])
    )
    log = simulate(cell, solution.controller, solution.start)
    assert log.min_clearance > 0.02
    assert np.abs(log.q - np.hstack([one.position(log.t) for one in solution.plan])).max() < 1e-5


BASE = '<link name="base"/>'
JAWS = link_xml("p") + link_xml("r") + joint_xml("p", "j_3", "p", "0.4 0.1 0")
TORSO = link_xml("torso", '<box size="0.2 0.7 0.2"/>', "0 0 -0.1", mass=0)
TWO_ARMS = limb("left", "torso", 2, "0 0.3 0.025") + limb("right", "torso", 2, "0 -0.3 0.025")


@pytest.mark.parametrize(
    ("more", "joints"),
    [
        (limb("head", "j_1", 1), "j1 j2 j3"),
        (link_xml("rod") + joint_xml("rod", "j_2", "rod", "0.1 0 0.1", more=mimic("j3", -1)), "j1 j2 j3"),
        (JAWS + joint_xml("r", "j_3", "r", "0.4 -0.1 0", more=mimic("p", -1)), "j1 j2 j3"),
        (limb("a", "j_3", 2) + limb("b", "j_3", 2), "j1 j2 j3"),
        (limb("thumb", "j_3", 2) + limb("finger", "j_3", 1), "j1 j2 j3"),
        (limb("wrist", "j_3", 2) + limb("camera", "j_3", 1), "j1 j2 j3 wrist1 wrist2"),
    ],
)
def test_the_default_chain_is_the_arm(more, joints, tmp_path):
    assert load_arm(write(tmp_path, "r.urdf", robot_xml(BASE, limb("j", "base", 3), more))).joints == tuple(
        joints.split()
    )


SRDF = """<robot name="r">
  <group name="l"><chain base_link="torso" tip_link="left_2"/></group>
  <group name="r"><link name="right_2"/><joint name="right1"/></group>
  <group name="both"><group name="r"/><group name="l"/></group>
</robot>"""


def test_two_arms_on_a_torso_are_chosen_and_exist_once(tmp_path):
    file, srdf = write(tmp_path, "r.urdf", robot_xml(TORSO, TWO_ARMS)), write(tmp_path, "r.srdf", SRDF)
    with pytest.raises(InputError, match=r'(?s)joints = \["left1", "left2"\].*joints = \["right1", "right2"\]'):
        load_arm(file)
    assert load_arm(file, srdf=srdf, group="both").joints == ("left1", "left2", "right1", "right2")
    cell = Cell([load_arm(file, group, srdf=srdf, group=group) for group in "lr"])
    assert Proximity(cell).distance(np.zeros(4)) == pytest.approx(0.55)
    paths = [JointPath.through([[side * 0.8, 0], [-side * 0.5, 0], [side * 0.8, 0]]) for side in (1, -1)]
    for planner, touches in (("coordinate", False), ("independent", True)):
        solution = plan(cell, paths, planner)
        log = simulate(cell, solution.controller, solution.start, mismatch=Mismatch(mass_scale=1.001))
        assert bool(log.contacts) == touches


def test_arms_of_one_robot_must_agree_on_what_carries_them(tmp_path):
    file = write(tmp_path, "r.urdf", robot_xml(BASE, link_xml("torso"), joint_xml("waist", "base", "torso"), TWO_ARMS))

    def cell(left, right, held=None):
        return Cell([load_arm(file, "l", joints=left.split(), held=held), load_arm(file, "r", joints=right.split())])

    with pytest.raises(InputError, match="both drive waist"):
        cell("waist left1", "waist right1")
    with pytest.raises(InputError, match="one would carry the other"):
        cell("waist left1", "right1")
    with pytest.raises(InputError, match=r"hold joint 'waist' at 0\.5 and at 0"):
        cell("left1", "right1", {"waist": 0.5})


def test_two_carriages_share_a_rail_and_can_still_collide(tmp_path):
    rail, carriage = link_xml("rail", '<box size="6 0.3 0.1"/>', "0 0 -0.075"), link_xml("carriage")
    file = write(
        tmp_path,
        "r.urdf",
        robot_xml(rail, carriage, joint_xml("x", "rail", "carriage", kind="prismatic", axis="1 0 0")),
    )
    cell = Cell([load_arm(file, name) for name in "ab"], [Obstacle("ball", Sphere(0.1), pose((0, 3, 0)))])
    assert Proximity(cell).distance([-1, 1]) == pytest.approx(1.6)
    solution = plan(cell, [JointPath.through([[-1], [0.5]]), JointPath.through([[0.5], [0.6]])], "independent")
    (contact, *_) = simulate(cell, solution.controller, solution.start).contacts
    assert (contact.link_a, contact.link_b) == ("a/carriage", "b/carriage") and contact.force > 0


def bare(effort=0, velocity=2):
    """Two bars of a litre each, with no inertias."""
    xml = robot_xml(BASE, limb("j", "base", 2, mass=0))
    return xml.replace('effort="50" velocity="2"', f'effort="{effort}" velocity="{velocity}"')


def test_masses_are_estimated_from_the_shapes_and_motors_without_limits_do_not_saturate(tmp_path):
    file = write(tmp_path, "r.urdf", bare())
    assert load_arm(file).description.estimated.mass == pytest.approx(2.4)
    with pytest.warns(ArmduetWarning, match="masses of j_1, j_2 are estimated.*600 kg, as given"):
        arm = load_arm(file, mass=600, limits=Limits(acceleration=5))
    inertia = 600 * (0.8**2 / 3 + 0.05**2 / 12)  # one straight bar, about its end
    assert arm.mass_matrix([0, 0])[0, 0] == pytest.approx(inertia)
    solution = plan(cell := Cell([arm]), [JointPath.through([[-1, 0], [1, 0]])])
    assert solution.duration == pytest.approx(2 / 2 + 2 / 5, rel=1e-3)
    assert simulate(cell, solution.controller, solution.start).tau[:, 0].max() == pytest.approx(5 * inertia, rel=1e-3)


def test_one_message_lists_all_that_is_missing_and_its_lines_mend_it(tmp_path, armduet):
    write(".", "r.urdf", bare(velocity=0))
    scenario = '[[arm]]\nname = "a"\nmodel = "r.urdf"\npath.joints = [[0, 0], [1, 1]]\n'
    result = armduet("run", write(".", "cell.toml", scenario))
    assert result.returncode == 2
    assert all(f"no {what}" in result.stderr for what in ("velocity limit", "effort limit", "inertia"))
    lines = [line for line in result.stderr.splitlines() if line.startswith("    limits.")]
    result = armduet("run", write(".", "cell.toml", scenario + "\n".join(lines)), "--out", "out")
    assert result.returncode == 0 and "(by estimated masses)" in result.stdout
    assert armduet("report", "out").returncode == 0
    assert "Estimated masses: a" in (tmp_path / "out/report.html").read_text()


def test_efforts_that_could_not_hold_the_estimate_give_way_to_the_acceleration_limit(tmp_path):
    file = write(tmp_path, "r.urdf", bare(effort=100).replace('<axis xyz="0 0 1"', '<axis xyz="0 1 0"'))
    assert load_arm(file, mass=10, limits=Limits(acceleration=5)).limits.torque[1].tolist() == [100, 100]
    with pytest.warns(ArmduetWarning, match="effort limits are not used"):
        assert np.isinf(load_arm(file, mass=100, limits=Limits(acceleration=5)).limits.torque).all()
    assert load_arm(file, mass=100, limits=Limits(acceleration=5, torque=100)).limits.torque[1, 0] == 100


LIMITS = """default_velocity_scaling_factor: 0.1
joint_limits:
  j1: {has_velocity_limits: true, max_velocity: !degrees 90, has_acceleration_limits: true, max_acceleration: 4e0}
  j2: {max_velocity: 3, has_acceleration_limits: false, max_acceleration: 1, max_effort: 7, max_position: 1.5}
"""


def test_moveits_limits_override_the_urdfs_and_keys_override_those(tmp_path):
    file, limits = write(tmp_path, "r.urdf", bare()), write(tmp_path, "joint_limits.yaml", LIMITS)
    with pytest.warns(ArmduetWarning, match="not scaled by default_velocity_scaling_factor"):
        arm, faster = (load_arm(file, limits=Limits(file=limits, velocity=speed)) for speed in (None, 9))
    assert arm.limits.velocity[1].tolist() == [math.pi / 2, 3] and faster.limits.velocity[1].tolist() == [9, 9]
    assert arm.limits.acceleration[1].tolist() == [4, math.inf] and arm.limits.torque[1].tolist() == [math.inf, 7]
    assert arm.position_range[:, 1].tolist() == [-3, 1.5]
    for old, new, words in (("  j", "  k", "names none of the joints"), ("4e0", "fast", "'j1': max_acceleration")):
        with pytest.raises(InputError, match=words):
            load_arm(file, limits=Limits(file=write(tmp_path, "bad.yaml", LIMITS.replace(old, new))))


@pytest.mark.parametrize(
    "address",
    ["file:///old/install/acme/share/acme/meshes/a.stl", r"C:\ws\acme\meshes\a.stl", "model://acme/meshes/a.stl"],
)
def test_a_mesh_is_found_in_its_own_package_and_no_other(address, tmp_path):
    def package(folder, name):
        write(tmp_path, f"{folder}/package.xml", f"<package><name>{name}</name></package>")
        trimesh.creation.box().export(write(tmp_path, f"{folder}/meshes/a.stl", ""))

    file = write(tmp_path, "own/robot/r.urdf", bar_xml(link=link_xml("bar", f'<mesh filename="{address}"/>')))
    package("own/robot", "robot")
    with pytest.raises(InputError, match="package_dirs"):
        load_arm(file)
    package("far/src/parts", "acme")
    with contextlib.nullcontext() if "model" in address else pytest.warns(ArmduetWarning, match="which lacks them"):
        arm = load_arm(file, package_dirs=[tmp_path / "far"])
    assert arm.description.links["bar"].collisions[0].shape.file == tmp_path / "far/src/parts/meshes/a.stl"


def test_an_empty_mesh_is_only_a_warning_on_a_link(tmp_path, armduet):
    (tmp_path / "tip.STL").write_bytes(bytes(84))
    shape = '<mesh filename="tip.STL"/>'
    tip = link_xml("tip", shape).replace("</link>", f"<visual><geometry>{shape}</geometry></visual></link>")
    write(".", "r.urdf", bar_xml(tip, joint_xml("f", "bar", "tip", kind="fixed")))
    scenario = write(".", "cell.toml", 'arm = [{ name = "a", model = "r.urdf", path.joints = [[0], [1]] }]')
    result = armduet("run", scenario, "--out", "out")
    assert result.returncode == 0 and "tip.STL has no triangles" in result.stderr
    assert armduet("animate", "out", "--width", 64).returncode == 0
    assert armduet("run", scenario, "--set", 'obstacle=[{name = "o", mesh = "tip.STL"}]').returncode == 2


def test_rounding_past_a_range_counts_as_on_it(tmp_path):
    arm = load_arm(write(tmp_path, "r.urdf", bar_xml()))
    assert retime([[3 + 1e-7], [0]], arm).position(0) == 3
    assert plan(Cell([arm]), [JointPath.through([[3 + 1e-7], [0]])]).duration > 0
    with pytest.raises(InputError, match=r"reaches 3\.0001 "):
        retime([[3.0001], [0]], arm)


def test_inspect_lists_chains_and_groups_and_takes_an_arms_keys(armduet):
    xacro = robot_xml(TORSO, TWO_ARMS).replace(
        'name="r"', 'name="$(arg name)" xmlns:xacro="http://www.ros.org/wiki/xacro"', 1
    )
    file, srdf = write(".", "r.xacro", xacro), write(".", "r.srdf", SRDF)
    assert "xacro_args.name" in armduet("inspect", file).stderr
    listing = armduet("inspect", file, "--set", "xacro_args.name=r", "--srdf", srdf).stdout
    assert all(line in listing for line in ('["left1", "left2"]', '["right1", "right2"]', 'group = "both"'))
    chosen = armduet("inspect", file, "--xacro-arg", "name=r", "--srdf", srdf, "--group", "r").stdout
    assert "Its tool is 'right_2'" in chosen


def test_the_folder_that_holds_a_robot_outranks_an_old_copy_of_its_package(tmp_path):
    for copy in ("old", "new"):
        trimesh.creation.box().export(write(tmp_path, f"src/{copy}/bot/a.stl", ""))
    write(tmp_path, "src/old/bot/package.xml", "<package><name>bot</name></package>")
    file = write(
        tmp_path, "src/new/bot/r.urdf", bar_xml(link=link_xml("bar", '<mesh filename="package://bot/a.stl"/>'))
    )
    assert load_arm(file).description.links["bar"].collisions[0].shape.file == file.with_name("a.stl")


def test_a_slide_of_kilometres_is_not_taken_for_a_lack_of_inertia(tmp_path):
    slide = (
        joint_xml("x", "bar", "cart", kind="prismatic", axis="1 0 0")
        .replace('="-3"', '="-1e6"')
        .replace('="3"', '="1e6"')
    )
    xml = bar_xml(link_xml("cart"), slide, limb("k", "cart", 1))
    assert Cell([load_arm(write(tmp_path, "r.urdf", xml))]).arms[0].description.estimated is None
