"""Tool paths with blends, arcs, spare joints and singular starts, judged by Pinocchio."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from experiments.benchmarks.peers import PeerArm, robot
from experiments.benchmarks.process import follow_line
from sim import ArmduetWarning, InfeasibleError, Tolerance, load_arm, tool_path
from sim.errors import silence
from tests.support import joint_xml, link_xml, robot_xml, write

SAMPLES = np.linspace(0, 1, 1500)


def trace_tool(arm, path):
    """Return the (samples, 4, 4) poses of the tool."""
    peer = PeerArm(arm)
    return np.array([peer.link_pose(q, arm.tool) for q in path(SAMPLES)])


def load_planar_arm(folder, is_on_a_rail=False):
    """Two links of 0.4 m. The rail goes along x, from 0 to 1 m."""
    rail = joint_xml("rail", "floor", "base", kind="prismatic", axis="1 0 0").replace('"-3" upper="3"', '"0" upper="1"')
    text = robot_xml(
        *(['<link name="floor"/>', link_xml("base", shape=None), rail] if is_on_a_rail else ['<link name="base"/>']),
        *(link_xml(name, '<box size="0.25 0.05 0.05"/>') for name in ("upper", "fore")),
        '<link name="tool0"/>',
        joint_xml("shoulder", "base", "upper"),
        joint_xml("elbow", "upper", "fore", "0.4 0 0"),
        joint_xml("flange", "fore", "tool0", "0.4 0 0", "fixed"),
    )
    return load_arm(write(folder, "arm.urdf", text))


@pytest.mark.parametrize("blend", [0.005, 0.04])
def test_a_blend_leaves_the_lines_only_near_the_corner_and_does_not_stop(blend):
    arm, corners = load_arm("scara"), np.array([[0.35, -0.1], [0.5, -0.1], [0.5, 0.1]])
    path = tool_path(arm, corners, shape="linear", blend=blend)
    points = trace_tool(arm, path)[:, :2, 3]
    off_the_lines = np.minimum(np.abs(points[:, 1] + 0.1), np.abs(points[:, 0] - 0.5))
    from_the_corner = np.linalg.norm(points - corners[1], axis=1)
    assert off_the_lines[from_the_corner > blend].max() < 1e-5
    assert from_the_corner.min() == pytest.approx(0.4 * blend, rel=0.15)
    assert len(path.stops) == 0 and len(tool_path(arm, corners, shape="linear").stops) == 1


def test_an_arc_keeps_to_its_circle_through_the_via_point():
    arm, centre = load_arm("scara"), np.array([0.42, 0.05])
    start, via, end = centre + 0.08 * np.array([[np.cos(a), np.sin(a)] for a in (-2.0, 0.3, 2.5)])
    points = trace_tool(arm, tool_path(arm, [start, end], via=via))[:, :2, 3]
    angles = np.unwrap(np.arctan2(*(points - centre).T[::-1]))
    assert np.linalg.norm(points - centre, axis=1) == pytest.approx(0.08, abs=1e-5)
    assert angles[[0, -1]] == pytest.approx([-2.0, 2.5], abs=1e-4) and (np.diff(angles) > 0).all()


def test_a_rail_at_the_end_of_its_range_leaves_the_move_to_the_other_joints(tmp_path):
    arm, start = load_planar_arm(tmp_path, is_on_a_rail=True), [0, -0.5, 1.0]
    x = 0.8 * np.cos(0.5)
    path = tool_path(arm, [[x, 0], [x - 0.3, 0]], start, shape="linear")
    points = trace_tool(arm, path)[:, :2, 3]
    assert path(SAMPLES)[:, 0].min() >= 0 and path(0.0) == pytest.approx(start)
    assert np.abs(points[:, 1]).max() < 1e-5 and points[-1, 0] == pytest.approx(x - 0.3, abs=1e-5)


def test_a_path_leaves_a_stretched_elbow_with_a_warning(tmp_path):
    arm = load_planar_arm(tmp_path)
    with pytest.warns(ArmduetWarning, match="near a singularity .* joint 'elbow'"):
        path = tool_path(arm, [[0.8, 0], [0.4, 0]], [0, 0], shape="linear")
    assert np.abs(trace_tool(arm, path)[:, 1, 3]).max() < 1e-5
    assert np.abs(path(1.0)) == pytest.approx([np.pi / 3, 2 * np.pi / 3], abs=1e-4)


def test_a_path_leaves_a_straight_wrist_in_any_direction():
    arm, start = load_arm("puma560"), np.array([0, 0.5, -3.0, 0.3, 0, -0.3])
    first = PeerArm(arm).link_pose(start, arm.tool)
    angles = Rotation.from_matrix(first[:3, :3]).as_euler("xyz")
    with silence():
        path = tool_path(arm, [[*first[:3, 3], *angles], [*first[:3, 3] + [0, 0.15, 0], *angles]], start, "linear")
    poses = trace_tool(arm, path)
    assert path(0.0) == pytest.approx(start, abs=1e-6)
    assert np.abs(poses[:, :3, :3] - first[:3, :3]).max() < 1e-4
    assert np.abs(poses[:, [0, 2], 3] - first[[0, 2], 3]).max() < 1e-5
    assert poses[-1, 1, 3] == pytest.approx(first[1, 3] + 0.15, abs=1e-5)


def test_a_free_spin_makes_a_path_possible_and_keeps_the_direction_of_the_tool():
    """The poses ask for one and a half turns of the tool, which is more than the last joint has."""
    with silence():
        arm = load_arm(robot("panda"))
    rows = [[0.45, 0.05 * k - 0.15, 0.3, np.pi, 0, 1.6 * k] for k in range(7)]
    poses = trace_tool(arm, path := tool_path(arm, rows, shape="linear", free="z"))
    assert poses[:, :3, 2] == pytest.approx(np.tile([0, 0, -1], (len(poses), 1)), abs=1e-5)
    assert KDTree(poses[:, :3, 3]).query(np.array(rows)[:, :3])[0].max() < 3e-4
    assert np.ptp(path(SAMPLES)[:, -1]) < 1.5


def test_a_tolerance_is_used_only_where_the_exact_pose_is_out_of_reach(tmp_path):
    arm, tolerance = load_planar_arm(tmp_path), Tolerance(position=0.01)
    with silence():
        with pytest.raises(InfeasibleError):
            tool_path(arm, [[0.5, 0], [0.805, 0]], shape="linear")
        far = trace_tool(arm, tool_path(arm, [[0.5, 0], [0.805, 0]], shape="linear", tolerance=tolerance))
    near = trace_tool(arm, tool_path(arm, [[0.5, 0], [0.7, 0]], shape="linear", tolerance=tolerance))
    assert np.linalg.norm(far[-1, :2, 3] - [0.805, 0]) <= 0.01 + 1e-6 and np.abs(far[:, 1, 3]).max() <= 0.01
    assert near[-1, :2, 3] == pytest.approx([0.7, 0], abs=1e-6)


def test_lines_that_a_joint_path_proves_feasible_are_followed():
    trials = [follow_line("panda", seed) for seed in range(8)]
    assert max(max(trial.errors) for trial in trials) < 1e-5
    assert not all(trial.follows for trial in trials)  # some need the search
