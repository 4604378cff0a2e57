"""A mesh in the wrong unit, and a link whose mass is missing, are pointed out. Ordinary cells are not."""

import numpy as np
import pytest
import trimesh

from sim import ArmduetWarning, InputError, Limits, Mass, Mesh, Obstacle, Payload, Workpiece, load_arm, pose
from tests.support import bar_xml, joint_xml, link_xml, robot_xml, write

pytestmark = pytest.mark.filterwarnings("error::sim.ArmduetWarning")


def use_box_mesh(folder, role, size, centre=(0, 0, 0), scale=1):
    file = folder / "box.stl"
    trimesh.creation.box(size, pose(centre)).export(file)
    mesh, element = Mesh(file, (scale,) * 3), f'<mesh filename="box.stl" scale="{scale} {scale} {scale}"/>'
    match role:
        case "obstacle":
            return Obstacle("o", mesh).parts
        case "part":
            return Workpiece("p", mesh, 1.0).hulls
        case "payload":
            return Payload(mesh, {}, mass=1.0).parts
        case "link":
            text = bar_xml(link=link_xml("bar", element))
        case "base":
            text = bar_xml().replace('<link name="base"/>', link_xml("base", element))
    return load_arm(write(folder, "r.urdf", text)).link_parts


@pytest.mark.parametrize(
    ("role", "size", "centre"),
    [
        ("obstacle", (40, 40, 600), (500, 0, 0)),
        ("obstacle", (30, 30, 30), (0, 0, 0)),
        ("obstacle", (2, 2, 24), (20, 0, 0)),
        ("obstacle", (10, 10, 10), (500, 0, 0)),
        ("base", (200, 200, 10), (0, 0, 0)),
        ("link", (40, 2, 2), (0, 0, 0)),
        ("part", (8, 3, 3), (0, 0, 0)),
        ("payload", (600, 50, 50), (0, 0, 0)),
    ],
)
def test_a_mesh_in_millimetres_gets_a_warning_whose_advice_works(role, size, centre, tmp_path):
    with pytest.warns(ArmduetWarning, match=r"box\.stl measures .* implausibly large.* scale = 0\.001"):
        use_box_mesh(tmp_path, role, size, centre)
    use_box_mesh(tmp_path, role, size, centre, scale=0.001)


@pytest.mark.parametrize("role", ["obstacle", "part", "payload", "link", "base"])
def test_a_mesh_in_metres_that_is_scaled_as_millimetres_gets_a_warning(role, tmp_path):
    with pytest.warns(ArmduetWarning, match="implausibly small.* scale = 1 "):
        use_box_mesh(tmp_path, role, (0.1, 0.1, 1.5), scale=0.001)


@pytest.mark.parametrize(
    ("role", "size", "centre"),
    [
        ("obstacle", (30, 30, 0.1), (0, 0, 0)),
        ("obstacle", (60, 40, 12), (30, 20, 6)),
        ("obstacle", (2, 1, 1), (300, 0, 0)),
        ("base", (40, 1, 0.3), (0, 0, 0)),
        ("link", (12, 0.5, 0.5), (0, 0, 0)),
        ("part", (0.003, 0.001, 0.001), (0, 0, 0)),
        ("payload", (5, 2, 1.5), (0, 0, 0)),
    ],
)
def test_ordinary_sizes_get_no_warning(role, size, centre, tmp_path):
    assert use_box_mesh(tmp_path, role, size, centre)


def test_a_flat_part_is_refused_since_it_has_no_inertia(tmp_path):
    sheet = write(tmp_path, "sheet.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4")
    with pytest.raises(InputError, match=r"sheet\.obj has no volume"):
        _ = Workpiece("p", Mesh(sheet), 1.0).inertia


def load_boom(folder, upper=0, fore=0, tool=0, more="", **keys):
    """Two level boxes of 50 and 32 litres, with their centres 0.5 and 1.55 m out, and a tool 2 m out. Masses are kg."""
    text = robot_xml(
        '<link name="base"/>',
        link_xml("upper", '<box size="0.8 0.25 0.25"/>', "0.5 0 0", mass=upper),
        link_xml("fore", '<box size="0.8 0.2 0.2"/>', "0.55 0 0", mass=fore),
        link_xml("tool0", None, "0 0 0", mass=tool),
        joint_xml("j1", "base", "upper", axis="0 1 0"),
        joint_xml("j2", "upper", "fore", "1 0 0", axis="0 1 0"),
        joint_xml("flange", "fore", "tool0", "1 0 0", "fixed"),
        more,
    )
    return load_arm(write(folder, "r.urdf", text), limits=Limits(acceleration=5, torque=5000), **keys)


def holding_torque(arm):
    return abs(arm.inverse_dynamics(*np.zeros((3, 2)))[0])


@pytest.mark.parametrize(
    ("keys", "estimated", "masses"),
    [
        ({"tool": 2}, ("upper", "fore"), (60, 38.4, 2)),
        ({"tool_load": Mass(2, moments=(0.01, 0.01, 0.01))}, ("upper", "fore"), (60, 38.4, 2)),
        ({"inertia": {"tool0": Mass(2, moments=(0.01, 0.01, 0.01))}}, ("upper", "fore"), (60, 38.4, 2)),
        ({"tool": 2, "upper": 50}, ("fore",), (50, 38.4, 2)),
        ({"fore": 30}, ("upper",), (60, 30, 0)),
    ],
)
def test_one_mass_does_not_hide_that_the_others_are_missing(keys, estimated, masses, tmp_path):
    with pytest.warns(ArmduetWarning, match="estimated from their shapes"):
        arm = load_boom(tmp_path, **keys)
    assert arm.description.estimated.links == estimated
    assert holding_torque(arm) == pytest.approx(9.81 * np.dot(masses, (0.5, 1.55, 2)), rel=1e-3)


def attach(parent, *shape, **keys):
    return link_xml("extra", *shape, **keys) + joint_xml("mount", parent, "extra", kind="fixed")


@pytest.mark.parametrize(
    ("fore", "more"),
    [
        (30, attach("tool0", '<box size="0.05 0.05 0.05"/>', mass=0)),
        (30, attach("fore", '<sphere radius="0.3"/>', "0.55 0 0", mass=0)),
        (0, attach("fore", None, "0.55 0 0", mass=30)),
    ],
    ids=["camera", "self-collision-shape", "mass-in-its-own-link"],
)
def test_a_complete_arm_keeps_its_figures(fore, more, tmp_path):
    arm = load_boom(tmp_path, upper=50, fore=fore, more=more)
    assert holding_torque(arm) == pytest.approx(9.81 * (50 * 0.5 + 30 * 1.55), rel=1e-3)


def test_a_heavy_gripper_with_no_mass_and_a_token_mass_get_a_warning(tmp_path):
    with pytest.warns(ArmduetWarning, match=r"next to no mass: extra\. .* 9\.6 kg"):
        load_boom(tmp_path, upper=50, fore=30, more=attach("tool0", '<box size="0.2 0.2 0.2"/>', mass=0))
    with pytest.warns(ArmduetWarning, match="next to no mass: upper, fore"):
        assert load_boom(tmp_path, upper=0.001, fore=0.001, tool=2).description.estimated is None
