"""Replay does with a message what ros2_control's trajectory controller does, or warns of the difference."""

import json
import re
import warnings

import numpy as np
import pytest
from scipy.interpolate import BPoly

from experiments import load_scenario, run_scenario
from experiments.run.running import plan_scenario
from sim import ArmduetWarning, InputError
from tests.ros_support import JOINTS, stamp, trajectory, write_bag
from tests.support import bar_xml, write

pytestmark = pytest.mark.filterwarnings("ignore::sim.ArmduetWarning")
REST = [0, 0]
BASES = ["{}", "{ xyz = [1.1, 0, 0], rpy = [0, 0, 3.1416] }"]


def point(t, q=None, v=None, a=None, **more):
    return {"time_from_start": stamp(t), "positions": q or [], "velocities": v or [], "accelerations": a or [], **more}


def message(*points, start=0, names=JOINTS):
    return {"header": {"stamp": stamp(start)}, "joint_names": names, "points": points}


def load(folder, *messages, keys="", model="scara"):
    text = 'planner.name = "replay"\n'
    for index, one in enumerate(messages):
        file = one if isinstance(one, str) else write(folder, f"{index}.json", json.dumps(one)).name
        text += f'[[arm]]\nname = "a{index}"\nmodel = "{model}"\nbase = {BASES[index]}\npath.file = "{file}"\n{keys}\n'
    return load_scenario(write(folder, "cell.toml", text))


def start_times(scenario):
    return [job.trajectory.times[0] for job in scenario.task.jobs]


def swing(start, first=0):
    return message(point(first, [-1.2, 0.3], REST), point(first + 4, [1.2, 0.3], REST), start=start)


def test_arms_start_at_their_stamps_and_meet(tmp_path):
    right = message(point(4, [1.3, -0.3], REST), point(8, [-1.3, -0.3], REST), start=1_700_000_000)
    run = run_scenario(load(tmp_path, swing(1_700_000_004), right))
    assert run.status == "contact" and run.log.contacts[0].start == pytest.approx(5.28, abs=0.01)


@pytest.mark.parametrize(
    ("stamps", "expected", "words"),
    [((12.5, 10), [2.5, 0], None), ((1e9, 0), [0, 0], "has no time on that clock"), ((1e9, 5), [0, 0], "not from one")],
)
def test_stamps_count_only_on_one_clock(stamps, expected, words, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as said:
        assert start_times(load(tmp_path, *map(swing, stamps))) == expected
    assert [bool(re.search(words, str(one.message))) for one in said] == [True] * bool(words)


def test_a_message_shares_the_clock_of_a_log(tmp_path):
    write(tmp_path, "log.csv", "t,j1,j2\n1700000000,0,0\n1700000003,1,0\n")
    assert start_times(load(tmp_path, swing(1_700_000_002), "log.csv")) == [2, 0]


def test_a_message_with_no_stamp_starts_when_the_bag_received_it(tmp_path):
    for name, arrival in (("a", 1000), ("b", 1003)):
        command = (arrival, trajectory([(0, 0, 0), (2, 1, 0)]))
        write_bag(tmp_path / name, {"/command": ("trajectory_msgs/msg/JointTrajectory", [command])})
    assert start_times(load(tmp_path, "a", "b")) == pytest.approx([0, 3])


def test_the_contact_of_the_controllers_straight_lines_is_foretold(tmp_path):
    left = message(point(0, [-1.2, 0.3]), point(6, [1.2, 0.3]))
    right = message(point(0.5, [1.3, -0.3]), point(6.5, [-1.3, -0.3]))
    (doubt,) = plan_scenario(load(tmp_path, left, right)).doubts
    contact = run_scenario(load(tmp_path, left, right, keys='path.shape = "linear"')).log.contacts[0]
    assert 'shape = "linear"' in doubt and f"between {contact.link_a} and {contact.link_b}" in doubt
    assert float(re.search(r"t = (\S+) s", doubt)[1]) == pytest.approx(contact.start, abs=0.01)


def test_each_interval_has_the_degree_that_both_its_ends_allow(tmp_path):
    q, v, a = np.random.default_rng(0).uniform(-0.3, 0.3, (3, 6, 2)).tolist()
    given = [3, 3, 2, 1, 3, 3]
    points = [point(2 * k, *(q[k], v[k], a[k])[:count]) for k, count in enumerate(given)]
    scenario = load(tmp_path, message(*points))
    saved = load_scenario(write(tmp_path, "saved.toml", scenario.to_toml()))
    for k in range(5):
        count, t = min(given[k : k + 2]), np.linspace(2 * k, 2 * k + 2, 9)
        expected = BPoly.from_derivatives(t[[0, -1]], [(q[n], v[n], a[n])[:count] for n in (k, k + 1)])(t)
        for one in (scenario, saved):
            assert np.allclose(one.task.jobs[0].trajectory.position(t), expected)


@pytest.mark.parametrize(("limit", "status"), [(3, "ok"), (0.05, "missed")])
def test_a_straight_line_is_judged_by_its_points(limit, status, tmp_path):
    """Any motion from rest to 0.5 rad in 2 s reaches 0.25 rad/s², and the mean round its start is half of that."""
    mixed = message(point(0, REST, REST), point(2, [0.5, 0.2]), point(4, [1, 0.4], REST))
    with pytest.warns(ArmduetWarning, match="jumps by 0.25 rad/s"):
        scenario = load(tmp_path, mixed, keys=f"limits = {{ acceleration = {limit}, jerk = 10 }}")
    assert plan_scenario(scenario).status == status


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_move_from_the_start_is_the_controllers(count, tmp_path):
    first = ([1.2, 0.5], [0.1, 0.0], [-0.1, 0.0])[:count]
    scenario = load(tmp_path, message(point(3, *first)), keys="path.start = [-0.2, 0]")
    t, expected = np.linspace(0, 3, 9), BPoly.from_derivatives([0, 3], [([-0.2, 0], REST, REST)[:count], first])
    assert np.allclose(scenario.task.jobs[0].trajectory.position(t), expected(t))


def test_a_start_is_in_the_paths_unit_and_goes_to_other_planners_too(tmp_path):
    load(tmp_path, message(point(3, [60, 0], REST)), keys='path.start = [-30, 0]\npath.unit = "deg"')
    for planner in ("replay", "independent"):
        path = load_scenario(tmp_path / "cell.toml", {"planner.name": planner}).task.paths[0]
        assert np.degrees(path([0.0, 1.0])[:, 0]) == pytest.approx([-30, 60])


def test_a_continuous_joint_goes_the_short_way_to_the_first_point(tmp_path):
    write(tmp_path, "arm.urdf", bar_xml(kind="continuous"))
    scenario = load(tmp_path, message(point(2, [-3], [0]), names=["j"]), keys="path.start = [3]", model="arm.urdf")
    assert np.diff(scenario.task.paths[0]([0.0, 1.0])[:, 0]) == pytest.approx(2 * np.pi - 6)


def test_points_with_no_positions_are_integrated(tmp_path):
    points = point(0, REST, REST), point(1, v=[0.4, 0]), point(2, a=[-0.8, 0])
    with pytest.warns(ArmduetWarning, match="allow_integration_in_goal_trajectories"):
        found = load(tmp_path, message(*points)).task.jobs[0].trajectory.at(np.array([1.0, 2.0]))
    assert found.q[:, 0] == pytest.approx([0.2, 0.4]) and found.v[:, 0] == pytest.approx([0.4, 0])


HOME, GOAL = point(0, REST, REST), point(2, [1, 0], REST)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (message(GOAL), "first point of its message is at 2 s.*path.start"),
        (message(point(0, REST), point(2, [1, 0])), 'path.shape = "linear"'),
        (message(HOME, point(2, [1, 0], [0.1, 0])), "allow_nonzero_velocity_at_trajectory_end"),
        (message(HOME, {**GOAL, "effort": [1, 1]}), "effort is not used"),
        (message(HOME, HOME, GOAL), "same time_from_start"),
        (message(point(0, REST, a=REST), point(2, [1, 0], a=REST)), "has no curve for that"),
        ([message(HOME, GOAL), message(GOAL)], "would replace it with each later one"),
        ({"trajectory": message(HOME, GOAL), "path_tolerance": [{"name": "j1"}]}, "tolerances are not used"),
    ],
)
def test_each_difference_is_a_warning(given, words, tmp_path):
    with pytest.warns(ArmduetWarning, match=words):
        load(tmp_path, given)


@pytest.mark.filterwarnings("error::sim.ArmduetWarning")
def test_an_ordinary_message_has_no_warning(tmp_path):
    assert not plan_scenario(load(tmp_path, message(HOME, GOAL, start=1e9), keys="path.start = [0, 0]")).doubts


@pytest.mark.parametrize(
    ("given", "keys", "words"),
    [
        (message(point(0, [0]), point(1, [1]), names=["j1"]), "", "allow_partial_joints_goal"),
        (message(point(1, v=[1, 0])), "", r"points\[0\].positions has no values"),
        (message(HOME, GOAL), "path.start = [0.5, 0]", "no time to get there"),
    ],
)
def test_what_the_controller_cannot_run_is_refused(given, keys, words, tmp_path):
    with pytest.raises(InputError, match=words):
        load(tmp_path, given, keys=keys)
