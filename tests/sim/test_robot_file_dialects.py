"""What ROS loads is loaded, and whatever is skipped on the way is named."""

import logging
import re

import numpy as np
import pinocchio as pin
import pytest

from sim import ArmduetWarning, InputError, Limits, load_arm
from tests.sim.test_mesh_files import collada, read
from tests.support import bar_xml, joint_xml, link_xml, robot_xml, write

pytestmark = pytest.mark.filterwarnings("error::sim.ArmduetWarning")
ARM = robot_xml(
    '<link name="base"/><link name="tip"/><link name="beyond"/>',
    link_xml("upper") + joint_xml("j1", "base", "upper"),
    link_xml("fore") + joint_xml("j2", "upper", "fore", "0.4 0 0"),
    joint_xml("flange", "fore", "tip", "0.4 0 0", "fixed") + joint_xml("cable", "tip", "beyond", kind="fixed"),
)
CHAIN = '<chain base_link="base" tip_link="tip"/>'


def add_to_arm(elements):
    return ARM.replace("</robot>", elements + "</robot>")


def add_prefixes(text):
    return re.sub(r"<(/?)(?=\w)", r"<\1p:", text)


@pytest.mark.parametrize(
    "text",
    [
        ARM.replace("<robot", '<robot xmlns="http://www.ros.org"'),
        ARM.replace("<link", '<link xmlns="urn:a"').replace("<origin", '<origin xmlns="urn:b"'),
        add_to_arm('<gazebo><sensor:camera controller:name="c"/></gazebo>'),
        ARM.replace("</collision>", "<drake:proximity_properties/></collision>"),
        '<!-- a -- b --><?xml version="1.0"?>' + add_to_arm("<gazebo>R & D</gazebo>"),
    ],
    ids=["default", "inner-default", "undeclared", "undeclared-in-link", "loose-syntax"],
)
def test_a_urdf_that_urdfdom_loads_gives_the_same_arm(text, tmp_path):
    model = pin.buildModelFromXML(text.replace('<?xml version="1.0"?>', ""))  # Pinocchio reads it with urdfdom.
    arm, q = load_arm(write(tmp_path, "r.urdf", text)), np.array([0.3, 0.7])
    assert np.allclose(np.triu(arm.mass_matrix(q)), np.triu(pin.crba(model, model.createData(), q)))
    assert len(arm.link_parts["fore"]) == 1


@pytest.mark.parametrize(
    "content",
    [
        add_prefixes(ARM).encode(),
        add_to_arm("<!-- 90° -->").encode("cp1252"),
        ('<?xml version="1.0" encoding="Shift_JIS"?>' + add_to_arm("<!-- 腕 -->")).encode("shift_jis"),
        ('<!DOCTYPE robot [<!ENTITY j "j2">]>' + ARM.replace('"j2"', '"&j;"')).encode(),
        add_to_arm('<xacro:property name="n" value="2"/><a:b/>').replace('"j2"', '"j${1 + 1}"').encode("utf-16"),
    ],
    ids=["prefixed", "code-page", "two-byte-encoding", "entity", "undeclared-xacro"],
)
def test_other_spellings_of_a_urdf_load(content, tmp_path):
    (tmp_path / "r.urdf").write_bytes(content)
    assert load_arm(tmp_path / "r.urdf").joints == ("j1", "j2")


def test_namespaces_in_collada_files_and_package_manifests(tmp_path):
    for text in (collada(more="<extra><max:bump/></extra>"), add_prefixes(collada())):
        assert read(tmp_path, "a.dae", text).area == 1
    write(tmp_path, "any/package.xml", '<package xmlns="urn:a"><name>parts</name></package>')
    write(tmp_path, "any/a.dae", collada())
    file = write(tmp_path, "r.urdf", bar_xml(link=link_xml("bar", '<mesh filename="package://parts/a.dae"/>')))
    assert load_arm(file).link_parts["bar"]


def test_xacro_includes_optional_files_and_warns_of_an_unknown_argument(tmp_path):
    write(tmp_path, "body.xacro", ARM.replace('"j2"', '"$(arg elbow)"'))
    includes = '<xacro:include filename="body.xacro"/><xacro:include filename="gone.xacro" optional="true"/>'
    file = write(tmp_path, "r.xacro", robot_xml(includes))
    with pytest.warns(ArmduetWarning, match="no xacro argument 'knee'"):
        assert load_arm(file, xacro_args={"elbow": "e", "knee": "k"}).joints == ("j1", "e")


@pytest.mark.parametrize("kind", ["floating", "planar"])
def test_a_free_object_stays_at_its_origin_with_its_shape(kind, tmp_path):
    crate = link_xml("crate", '<sphere radius="0.1"/>', "0 0 0") + joint_xml("free", "base", "crate", "0 -2 0", kind)
    lid = link_xml("lid", None) + joint_xml("hinge", "crate", "lid")
    with pytest.warns(ArmduetWarning, match=f"'free' is {kind}.*fixed at its <origin> on 'base'.*crate, lid"):
        arm = load_arm(write(tmp_path, "r.urdf", add_to_arm(crate + lid)))
    assert arm.joints == ("j1", "j2")
    assert arm.link_pose([1, 1], "crate")[:3, 3].tolist() == [0, -2, 0]
    assert arm.link_parts["crate"][0].radius == 0.1


def test_a_free_joint_on_the_arms_chain_is_refused_with_advice_that_works(tmp_path):
    file = write(tmp_path, "r.urdf", add_to_arm('<link name="w"/>' + joint_xml("free", "w", "base", kind="floating")))
    with pytest.raises(InputError, match='root = "base"'):
        load_arm(file)
    assert load_arm(file, root="base").dof == 2
    file = write(tmp_path, "r.urdf", add_to_arm(link_xml("cup") + joint_xml("free", "tip", "cup", kind="planar")))
    with pytest.raises(InputError, match='tool = "tip"'):
        load_arm(file, tool="cup")


def load_group(folder, members, more=""):
    srdf = write(folder, "r.srdf", f'<robot xmlns="urn:a"><group name="arm">{members}</group>{more}</robot>')
    return load_arm(write(folder, "r.urdf", ARM), srdf=srdf, group="arm")


def test_a_state_inside_a_group_is_noted_and_the_tip_is_still_the_tool(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    arm = load_group(tmp_path, CHAIN.replace('"tip"', '" tip "') + '<group_state name="parked" group="arm"/><!-- -->')
    assert (arm.joints, arm.tool) == (("j1", "j2"), "tip")
    assert "skipped inside a group, as in MoveIt: <group_state>" in caplog.text


@pytest.mark.parametrize(
    ("member", "more", "words"),
    [
        ('<joint name="old"/>', "", "the joint 'old' is not in the URDF"),
        ('<link name="old"/>', "", "the link 'old' of a <link>"),
        ('<chain base_link="base" tip_link="old"/>', "", "the link 'old' of a <chain>"),
        ('<chain tip_link="tip"/>', "", "a <chain> has no base_link"),
        ("<joint/><group/>", "", "a <joint> has no name, a <group> has no name"),
        ('<jiont name="j1"/>', "", "<jiont> is not a"),
        ("", "<group/>", "a <group> with no name"),
        ("", '<group name="arm"><joint name="j1"/></group>', "the first is used"),
        ("", '<passive_joint name="old"/>', "passive joints that are not in the URDF: 'old'"),
        ("", '<disable_collisions link1="tip"/>', "lacks link1 or link2"),
    ],
)
def test_what_srdfdom_skips_is_skipped_with_a_warning(member, more, words, tmp_path):
    with pytest.warns(ArmduetWarning, match=words):
        arm = load_group(tmp_path, member + CHAIN, more)
    assert (arm.joints, arm.tool) == (("j1", "j2"), "tip")


def test_subgroups_must_exist_and_are_read_once_each(tmp_path):
    for subgroup, words in (("gone", "holds an unknown group 'gone'"), ("arm", "holds itself")):
        with pytest.raises(InputError, match=words):
            load_group(tmp_path, f'{CHAIN}<group name="{subgroup}"/>')
    doubling = "".join(f'<group name="g{k}">' + 2 * f'<group name="g{k + 1}"/>' + "</group>" for k in range(2000))
    assert load_group(tmp_path, '<group name="g0"/>', f'{doubling}<group name="g2000">{CHAIN}</group>').dof == 2


def load_with_limits(folder, entry="max_velocity: 1", more="", **keys):
    file = write(folder, "limits.yaml", f"joint_limits:\n  j2: {{}}\n  j1: {{{entry}}}\n{more}")
    hand = link_xml("finger") + joint_xml("finger", "tip", "finger", limit='acceleration="2"')
    return load_arm(write(folder, "r.urdf", add_to_arm(hand)), joints=["j1", "j2"], limits=Limits(file=file, **keys))


@pytest.mark.parametrize(
    ("entry", "more", "words"),
    [
        ("has_position_limits: false, min_position: -1, max_position: 1", "", "min_position and max_position, since"),
        ("has_acceleration_limits: false, max_acceleration: 3", "", "max_acceleration, since has_acceleration"),
        ("has_jerk_limits: false, max_jerk: 3", "", "max_jerk, since has_jerk_limits is false"),
        ("has_effort_limits: false", "", "has_effort_limits: false, so the URDF's limit stays"),
        ("has_jerk_limits: true", "", "has_jerk_limits, with no max_jerk"),
        ("max_velocity: 0", "", "max_velocity, since 0"),
        ("max_position: 4", "", "max_position, since the file can only narrow"),
        ("max_deceleration: -4", "", "max_deceleration"),
        ("soft_upper_limit: 1", "", "soft_upper_limit"),
        ("", "  finger: {max_velocity: 1}", "does not drive them: the limits of finger"),
        ("", "  j9: {max_velocity: 1}", "no such movable joints: j9"),
        ("", "cartesian_limits: {max_trans_vel: 1}", "cartesian_limits.*limits.tool_speed"),
        ("", "---\nplanner: rrt", "only joint_limits is read: planner"),
    ],
)
def test_an_entry_of_a_limits_file_that_is_not_used_is_named(entry, more, words, tmp_path):
    with pytest.warns(ArmduetWarning, match=words):
        arm = load_with_limits(tmp_path, entry, more)
    assert arm.position_range[:, 0].tolist() == [-3, 3]
    assert (arm.limits.velocity[1, 0], arm.limits.torque[1, 0]) == (2, 50)


def test_keys_beside_a_nested_section_and_overridden_limits_are_named(tmp_path):
    file = write(tmp_path, "nested.yaml", "node:\n  rate: 5\n  planning:\n    joint_limits: {j1: {}, j2: {}}\nlog: 1")
    with pytest.warns(ArmduetWarning, match="only joint_limits is read: log, rate"):
        load_arm(write(tmp_path, "r.urdf", ARM), limits=Limits(file=file))
    with pytest.warns(ArmduetWarning, match="max_velocity, since the arm's limits.velocity replaces it"):
        load_with_limits(tmp_path, velocity=3)


def test_what_moveits_setup_assistant_writes_gives_no_warning(tmp_path):
    entry = "has_velocity_limits: true, max_velocity: 1.5, has_acceleration_limits: false, max_acceleration: 0"
    assert load_with_limits(tmp_path, entry, "default_velocity_scaling_factor: 1.0").limits.velocity[1, 0] == 1.5


def test_a_negative_moment_is_refused_only_where_it_could_matter(tmp_path):
    negative = link_xml("base").replace('ixx="0.003"', 'ixx="-1"')
    assert load_arm(write(tmp_path, "r.urdf", ARM.replace('<link name="base"/>', negative))).dof == 2
    with pytest.raises(InputError, match="link 'upper' has a negative mass or moment"):
        load_arm(write(tmp_path, "r.urdf", ARM.replace('ixx="0.003"', 'ixx="-1"')))
