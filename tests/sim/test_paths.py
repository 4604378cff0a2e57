import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from experiments.benchmarks.peers import PeerArm, robot
from sim import Cell, InfeasibleError, InputError, JointPath, load_arm, tool_path
from sim.geometry.poses import apply, rpy_of
from sim.motion.projection import project
from sim.motion.travel import travel_along
from tests.support import model_file

S = np.linspace(0, 1, 401)


def test_the_spline_is_natural_by_chord_length_without_repeats():
    path = JointPath.through([[0, 0], [3, 4], [3, 4], [3, 5], [1, 5]])
    expected = CubicSpline([0, 5 / 8, 6 / 8, 1], [[0, 0], [3, 4], [3, 5], [1, 5]], bc_type="natural")
    assert np.allclose(path(S), expected(S))


def test_a_polyline_stops_at_corners_only():
    assert JointPath.through([[0, 0], [1, 0], [2, 0], [2, 2]], "linear").stops.tolist() == [0.5]


def test_a_spline_that_overshoots_a_range_says_where():
    path = JointPath.through([[0, 0], [3.1, 0], [3.1, 1], [0, 1]])
    with pytest.raises(InputError, match=r"joint 'j1' reaches 3\.18.*s = 0.500, between waypoints 2 and 3"):
        load_arm("scara").check_path(path)


@pytest.mark.parametrize("elbow", [2.0, -2.0])
def test_a_tool_line_is_straight_and_stays_on_its_branch(elbow):
    arm = load_arm("scara")
    q = tool_path(arm, [[0.54, -0.14], [0, 0.42]], start=[0, elbow])(S)
    tips = np.array([PeerArm(arm).link_pose(row, "tool0")[:2, 3] for row in q])
    assert np.abs(tips - np.linspace([0.54, -0.14], [0, 0.42], len(S))).max() < 1e-6
    assert np.all(q[:, 1] * elbow > 0)


@pytest.mark.parametrize("name", ["puma560", "ur5", "panda"])
@pytest.mark.parametrize("shape", ["spline", "linear"])
def test_a_tool_path_meets_its_poses(name, shape):
    arm = load_arm(robot(name))
    start = {"puma560": [0, 0.6, -2.6, 0, -0.9, 0], "ur5": [0, -1, 1.3, -1.5, -1.4, 0]}.get(
        name, [0, 0, 0, -2, 0, 2, 0]
    )
    poses = [arm.link_pose(start + offset) for offset in np.random.default_rng(7).uniform(-0.3, 0.3, (3, arm.dof))]
    path = tool_path(arm, [[*matrix[:3, 3], *rpy_of(matrix)] for matrix in poses], start, shape)
    assert np.allclose([arm.link_pose(q) for q in path(path.waypoints)], poses, atol=1e-6)
    assert np.abs(np.diff(path(S), axis=0)).max() < 0.02
    assert len(path.stops) == (shape == "linear")


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([[0.7, 0], [0.3, 0]], r"cannot reach \(0.7, 0\), waypoint 1.*100 mm"),
        ([[0.4, 0], [0.8, 0]], r"cannot reach beyond \(0.6, 0\) at s = 0.500"),
        ([[0.3, 0.1], [-0.3, 0.1]], r"\(0.09.*s = 0.337"),
    ],
)
def test_an_unreachable_point_says_where(points, words):
    with pytest.raises(InfeasibleError, match=words):
        tool_path(load_arm("scara"), points, start=[-0.5, 1.5])


@pytest.mark.parametrize("name", ["puma560", "panda", "gantry"])
def test_no_point_outruns_the_travel_bound(name, tmp_path):
    arm = load_arm(model_file(name, tmp_path))
    path = JointPath.through(arm.random_positions(np.random.default_rng(8), 4))
    allowed = np.diff(travel_along(Cell([arm]), 0, path)(S))
    for link, parts in arm.link_parts.items():
        for part in parts:
            points = np.array([apply(arm.link_pose(q, link), part.points) for q in path(S)])
            assert np.all(np.linalg.norm(np.diff(points, axis=0), axis=2).max(axis=1) <= allowed)


def test_projection_follows_a_path_that_retraces_itself():
    path = JointPath.through([[0, 0], [1, 1], [0, 0]], "linear")
    assert np.allclose(project(path, path(S) + np.array([1e-3, -1e-3]), expected=S), S, atol=1e-9)
    assert np.allclose(project(path, path(S / 4), expected=S / 2), S / 4, atol=1e-9)
