"""One motion, as each tool records it."""

import json

import numpy as np
import pytest
import yaml
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from experiments.benchmarks.peers import robot
from experiments.formats.waypoints import read_waypoints
from sim import ArmduetWarning, InputError
from tests.support import UR5_LEFT, write

JOINTS = ["j1", "j2"]
ROWS = [(7.0, 0.0, 0.0), (7.5, 0.2, 0.1), (8.25, 1.0, 0.4)]
"""t, j1, j2."""


def stamp(t):
    return {"sec": int(t), "nanosec": round(t % 1 * 1e9)}


def lines(form, header=""):
    return header + "".join(form.format(t=t, a=a, b=b, ns=round(t * 1e9), **stamp(t)) + "\n" for t, a, b in ROWS)


POINTS = [{"positions": [a, b], "time_from_start": stamp(t)} for t, a, b in ROWS]
FILES = {
    "display.yaml": yaml.dump(
        {
            "trajectory": [{"joint_trajectory": {"joint_names": JOINTS, "points": POINTS}}],
            "trajectory_start": {"joint_state": {"name": JOINTS, "position": [9, 9]}},
        }
    ),
    "states.yaml": lines(
        "header: {{stamp: {{secs: {sec}, nsecs: {nanosec}}}}}\nname: [j2, j1]\nposition: [{b}, {a}]\n---\n"
        "header: {{stamp: {{secs: {sec}, nsecs: {nanosec}}}}}\nname: [finger]\nposition: [0]\n---",
        "WARNING: topic [/joint_states] does not appear to be published yet\n",
    ),
    "ros1.csv": lines(
        "1,0,{ns},,j2,j1,{b},{a},5.0,5.0",
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.name0,field.name1,field.position0,"
        "field.position1,field.velocity0,field.velocity1\n",
    ),
    "ros1-trajectory.csv": "%time,field.joint_names0,field.joint_names1,"
    + ",".join(f"field.points{k}.{end}" for k in range(3) for end in ("positions0", "positions1", "time_from_start"))
    + "\n1,j1,j2,"
    + ",".join(f"{a},{b},{round(t * 1e9)}" for t, a, b in ROWS),
    "ros2.csv": lines("{sec},{nanosec},,j2,j1,{b},{a},,nan,nan\n{sec},{nanosec},,finger,0,,"),
    "plotjuggler.csv": lines(
        "{t},{a},5,{b},\n{t}1,,,,3",
        "__time,/joint_states/j1/position,/joint_states/j1/velocity,/joint_states/j2/position,/force/x\n",
    ),
    "rtde.csv": lines("{t} {a} {b} 1{a} 1{b} 5", "timestamp target_q_0 target_q_1 actual_q_0 actual_q_1 actual_qd_0\n"),
    "table.csv": lines("{b},{ns},{a}", "j2,Time (ns),j1\n"),
    "stamps.csv": lines("{sec},{nanosec},{a},{b}", "sec,nanosec,j1,j2\n"),
}


def assert_is_the_motion(file, **keys):
    found = read_waypoints(file, JOINTS, timed=True, **keys)
    assert np.allclose(np.column_stack([found.times.seconds, found.values]), ROWS, rtol=0, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*target_q is used")
@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_positions_and_the_times(name, tmp_path):
    assert_is_the_motion(file := write(tmp_path, name, FILES[name]))
    assert sorted(read_waypoints(file, known=JOINTS).joints) == JOINTS


def test_columns_picks_a_field_a_topic_or_other_names(tmp_path):
    rtde = write(tmp_path, "rtde.csv", FILES["rtde.csv"])
    with pytest.warns(ArmduetWarning, match="target_q is used"):
        read_waypoints(rtde, JOINTS)
    for picks in (["actual_q"], ["actual_q_0", "actual_q_1"], [4, 5]):
        assert read_waypoints(rtde, JOINTS, columns=picks).values[-1].tolist() == [11, 10.4]
    header = "__time," + ",".join(f"/{side}/joint_states/{joint}/position" for side in "lr" for joint in JOINTS)
    both = write(tmp_path, "both.csv", lines("{t},0,0,{a},{b}", header + "\n"))
    with pytest.raises(InputError, match="--columns /l/joint_states"):
        read_waypoints(both, JOINTS)
    assert_is_the_motion(both, columns=["/r/joint_states"])
    assert_is_the_motion(
        write(tmp_path, "p.csv", FILES["ros2.csv"].replace("j", "left_")), columns=["left_1", "left_2"]
    )


def test_joints_that_are_published_apart_are_interpolated_in_time(tmp_path):
    text = "0,0,,j1,j2,0,0\n1,0,,j1,5\n4,0,,j1,j2,6,8\n"
    with pytest.warns(ArmduetWarning, match="interpolated there: j2"):
        assert read_waypoints(write(tmp_path, "p.csv", text), JOINTS, timed=True).values[1].tolist() == [5, 2]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("p.yaml", "joint_names: [j1, j2]\npoints:\n- positions: [0, 0]\n- '...'\n", "--full-length"),
        ("p.csv", "0,0,,j1,j2,0,0,,\n1,0,,j1,j2,0.2\n", "line 2: 2 names and 1 numbers"),
        ("p.csv", "j1,j2\n0,0\n1,1\n", "has no times"),
        ("p.csv", "t,j1,j2\n0,0,0\n0,1,1\n", "all the times.*are the same"),
        ("p.csv", "t,j1,j2\n0,0,0\n2,1,1\n1,2,2\n", r"row 3 \(line 4.*is not after"),
        ("p.json", json.dumps({"joint_names": JOINTS, "points": [POINTS[0], {"positions": [1, 1]}]}), r"points\[1\]"),
        ("p.bag", "no bag", "cannot read the bag"),
    ],
)
def test_a_damaged_recording_names_the_cause(name, text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read_waypoints(write(tmp_path, name, text), JOINTS, timed=True)


def write_bag(folder, kind):
    """Joint states with no stamps of their own, and a trajectory, on two topics."""
    ros1 = kind == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    types, serialize = store.types, store.serialize_ros1 if ros1 else store.serialize_cdr
    header = types["std_msgs/msg/Header"](*[0] * ros1, types["builtin_interfaces/msg/Time"](0, 0), "")
    none, duration = np.empty(0), types["builtin_interfaces/msg/Duration"]
    point = types["trajectory_msgs/msg/JointTrajectoryPoint"]
    points = [point(np.array(q), none, none, none, duration(**stamp(t))) for t, *q in ROWS]
    topics = {
        "/joint_states": [
            (t, types["sensor_msgs/msg/JointState"](header, JOINTS, np.array(q), none, none)) for t, *q in ROWS
        ],
        "/command": [(1, types["trajectory_msgs/msg/JointTrajectory"](header, JOINTS, points))],
    }
    file = folder / ("run.bag" if ros1 else "run")
    storage = {} if ros1 else {"version": 9, "storage_plugin": rosbag2.StoragePlugin[kind]}
    with (rosbag1 if ros1 else rosbag2).Writer(file, **storage) as writer:
        for topic, messages in topics.items():
            name = messages[0][1].__msgtype__
            connection = writer.add_connection(topic, name, typestore=store)
            for t, message in messages:
                writer.write(connection, round(t * 1e9), serialize(message, name))
    return file


@pytest.mark.parametrize("kind", ["ros1", "SQLITE3", "MCAP"])
def test_bags(kind, tmp_path):
    bag = write_bag(tmp_path, kind)
    with pytest.raises(InputError, match="Pick one"):
        read_waypoints(bag, JOINTS)
    for file in [bag, *bag.glob("*")]:
        for topic in ("/joint_states", "/command"):
            assert_is_the_motion(file, columns=[topic])


def test_a_bag_travels_with_a_sweep(armduet, tmp_path):
    write_bag(tmp_path, "MCAP")
    path = 'path = { file = "run", columns = ["/command", "j1", "j2"], start_time = 0 }'
    scenario = write(".", "cell.toml", f'planner.name = "replay"\n[[arm]]\nname = "a"\nmodel = "scara"\n{path}')
    assert armduet("sweep", scenario, "--grid", "plant.mass_scale=1", "--out", "out", "--workers", 1).returncode == 0
    assert ",ok,1.25," in (tmp_path / "out/sweep.csv").read_text()


def test_ros_output_is_what_the_trajectory_controller_accepts(armduet, tmp_path):
    file = write(".", "p.csv", "\n".join(",".join(map(str, row)) for row in UR5_LEFT))
    commands = {
        "o.json": ["retime", file, "--model", robot("ur5"), "--out", "o.json"],
        "out/plan/left.json": ["plan", "puma-crossing", "--ros", "json", "--out", "out", "--force"],
    }
    for written, command in commands.items():
        assert "--no-effort" in armduet(*command).stderr
        assert "effort" not in armduet(*command, "--no-effort").stderr
        points = json.loads((tmp_path / written).read_text())["points"]
        times = [point["time_from_start"]["sec"] * 10**9 + point["time_from_start"]["nanosec"] for point in points]
        assert all("effort" not in point for point in points) and min(np.diff(times)) > 0
        assert not any(points[-1]["velocities"])
