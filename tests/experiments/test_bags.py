"""Bags as each ROS release records them, and as they are after they were copied about."""

import json
import re

import numpy as np
import pytest

from experiments.formats import bags
from experiments.formats.waypoints import read_waypoints
from sim import ArmduetWarning, InputError
from tests.ros_support import JOINTS, ROWS, controller_states, joint_states, trajectory, write_bag
from tests.support import write

pytestmark = pytest.mark.filterwarnings("error::sim.ArmduetWarning")
STATE, TRAJECTORY = "sensor_msgs/msg/JointState", "trajectory_msgs/msg/JointTrajectory"
STATES = {"/joint_states": (STATE, joint_states())}
CONTROLLER = "control_msgs/msg/JointTrajectoryControllerState"
MOVEIT = {
    "moveit_msgs/msg/RobotTrajectory": "trajectory_msgs/JointTrajectory joint_trajectory\n"
    "trajectory_msgs/MultiDOFJointTrajectory multi_dof_joint_trajectory",
    "moveit_msgs/msg/DisplayTrajectory": "string model_id\nRobotTrajectory[] trajectory\nsensor_msgs/JointState start",
    "control_msgs/msg/FollowJointTrajectory_Goal": "trajectory_msgs/JointTrajectory trajectory\nfloat64[4] more",
    "control_msgs/msg/FollowJointTrajectory_SendGoal_Request": "uint8[16] goal_id\nFollowJointTrajectory_Goal goal",
    "own_msgs/msg/Plan": "trajectory_msgs/JointTrajectory plan",
}


def assert_is_the_motion(file, offset=0, **keys):
    found = read_waypoints(file, JOINTS, timed=True, **keys)
    assert np.allclose(np.column_stack([found.times.seconds, found.values - offset]), ROWS, rtol=0, atol=1e-9)


@pytest.mark.parametrize("storage", ["ros1", "SQLITE3", "MCAP"])
def test_each_storage_gives_each_topic(storage, tmp_path):
    """The states have no stamps of their own."""
    unstamped = [(t, {**state, "header": {}}) for t, state in joint_states()]
    topics = {"/joint_states": (STATE, unstamped), "/command": (TRAJECTORY, [(1, trajectory())])}
    bag = write_bag(tmp_path / ("run.bag" if storage == "ros1" else "run"), topics, storage)
    with pytest.raises(InputError, match="Pick one"):
        read_waypoints(bag, JOINTS)
    for file in [bag, *bag.glob("*")]:
        for topic in topics:
            assert_is_the_motion(file, columns=[topic])


@pytest.mark.parametrize(("storage", "compression"), [("MCAP", "FILE"), ("SQLITE3", "FILE"), ("SQLITE3", "MESSAGE")])
def test_a_compressed_bag_is_read_whole_or_by_its_file(storage, compression, tmp_path):
    bag = write_bag(tmp_path / "run", STATES, storage, compression=compression)
    for file in [bag, *bag.glob("*")]:
        assert_is_the_motion(file)


@pytest.mark.parametrize("identifier", ["''", "sqlite3", "other"])
def test_the_storage_is_known_by_its_content(identifier, tmp_path):
    metadata = write_bag(tmp_path / "run", STATES, "MCAP") / "metadata.yaml"
    metadata.write_text(re.sub("storage_identifier: .*", f"storage_identifier: {identifier}", metadata.read_text()))
    assert_is_the_motion(metadata.parent.rename(tmp_path / "run #1?"))


def test_split_files_with_no_metadata_are_read_in_order(tmp_path):
    (folder := tmp_path / "run").mkdir()
    for number, rows in ((9, ROWS[:2]), (10, ROWS[2:])):
        part = write_bag(tmp_path / f"part{number}", {"/joint_states": (STATE, joint_states(rows))})
        next(part.glob("*.db3")).rename(folder / f"run_{number}.db3")
    with pytest.warns(ArmduetWarning, match="read as one bag: run_9.db3, run_10.db3"):
        assert_is_the_motion(folder)


@pytest.mark.parametrize("definitions", [True, False])
@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("moveit_msgs/msg/RobotTrajectory", {"joint_trajectory": trajectory()}),
        ("moveit_msgs/msg/DisplayTrajectory", {"model_id": "r", "trajectory": [{"joint_trajectory": trajectory()}]}),
        ("control_msgs/msg/FollowJointTrajectory_Goal", {"trajectory": trajectory()}),
        ("control_msgs/msg/FollowJointTrajectory_SendGoal_Request", {"goal": {"trajectory": trajectory()}}),
    ],
)
def test_moveit_and_action_messages_need_no_definitions(kind, message, definitions, tmp_path):
    assert_is_the_motion(
        write_bag(tmp_path / "b", {"/p": (kind, [(1, message)])}, types=MOVEIT, definitions=definitions)
    )


def test_no_topic_is_dropped_in_silence_even_in_a_sweeps_copy(tmp_path):
    topics = STATES | {
        "/planned": ("moveit_msgs/msg/RobotTrajectory", [(1, {"joint_trajectory": trajectory()})]),
        "/own": ("own_msgs/msg/Plan", [(1, {"plan": trajectory()})]),
        "/text": ("std_msgs/msg/String", [(1, {"data": "x"})]),
    }
    bag = write_bag(tmp_path / "run", topics, types=MOVEIT, definitions=False)
    for file in (bag, write(tmp_path, "copy.json", bags.as_json(bag).decode())):
        with pytest.warns(ArmduetWarning) as said:
            assert read_waypoints(file, JOINTS, timed=True).times.origin == "log"
        unreadable, passed_over = (str(one.message) for one in said)
        assert "/own (the bag has no definition" in unreadable and "/text" not in unreadable
        assert "also under /planned" in passed_over
        assert read_waypoints(file, JOINTS, columns=["/planned"], timed=True).times.origin == "command"
        with pytest.raises(InputError, match="/own cannot be read"):
            read_waypoints(file, JOINTS, columns=["/own"])


@pytest.mark.parametrize(
    ("storage", "definitions", "fields", "filled"),
    [
        ("ros1", True, "desired actual error", ("desired", "actual")),
        ("MCAP", True, "reference feedback error output", ("reference", "feedback")),
        ("SQLITE3", False, "desired actual error", ("desired", "actual")),
        ("SQLITE3", False, "reference feedback error output desired actual", ("reference", "feedback")),
        ("SQLITE3", False, "reference feedback error output desired actual", ("desired", "actual")),
    ],
)
def test_a_controllers_state_in_each_release(storage, definitions, fields, filled, tmp_path):
    points = "".join(f"\ntrajectory_msgs/JointTrajectoryPoint {name}" for name in fields.split())
    types = {CONTROLLER: f"std_msgs/Header header\nstring[] joint_names{points}"}
    topics = {"/state": (CONTROLLER, controller_states(*filled))}
    bag = write_bag(tmp_path / ("r.bag" if storage == "ros1" else "r"), topics, storage, types, definitions=definitions)
    with pytest.warns(ArmduetWarning, match="'(reference|desired)' positions are used"):
        assert_is_the_motion(bag)
    for picks in (["actual"], ["feedback"], ["/state", "actual", "j1", "j2"]):
        assert_is_the_motion(bag, offset=1, columns=picks)


def test_a_bag_travels_with_a_sweep(armduet, tmp_path):
    write_bag(tmp_path / "run", STATES | {"/command": (TRAJECTORY, [(1, trajectory())])}, "MCAP")
    path = 'path = { file = "run", columns = ["/command", "j1", "j2"], start_time = 0 }'
    scenario = write(".", "cell.toml", f'planner.name = "replay"\n[[arm]]\nname = "a"\nmodel = "scara"\n{path}')
    assert armduet("sweep", scenario, "--grid", "plant.mass_scale=1", "--out", "out", "--workers", 1).returncode == 0
    assert ",ok,1.25," in (tmp_path / "out/sweep.csv").read_text()


def test_a_copy_of_joint_states_has_only_its_topics(tmp_path):
    """A sweep's fingerprint covers this copy, so an addition would stop an earlier sweep from resuming."""
    assert list(json.loads(bags.as_json(write_bag(tmp_path / "run", STATES)))) == ["bag_topics"]
