"""One motion, as each tool records it."""

import json

import numpy as np
import pytest
import yaml

from experiments.benchmarks.peers import robot
from experiments.formats.waypoints import read_waypoints
from sim import ArmduetWarning, InputError
from tests.ros_support import JOINTS, ROWS, controller_states, stamp
from tests.support import UR5_LEFT, write


def lines(form, header=""):
    rows = (form.format(t=t, a=a, b=b, c=a + 1, d=b + 1, ns=round(t * 1e9), **stamp(t)) for t, a, b in ROWS)
    return header + "\n".join(rows) + "\n"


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
    "bagpy.csv": lines(
        "99,{sec},{nanosec},,\"['j2', 'j1']\",{b},{a},0,0",
        "Time,header.stamp.secs,header.stamp.nsecs,header.frame_id,name,position_0,position_1,velocity_0,velocity_1\n",
    ),
    "bagpy-moved.csv": lines("{b},{a},\"['j1', 'j2']\",{t}", "Position 1,Position 0,Name,Time\n"),
    "bagpy-tuples.csv": lines(
        "{t};0;0;['j1', 'j2'];({a}, {b});()", "Time;header.stamp.secs;header.stamp.nsecs;name;position;effort\n"
    ),
    "rclpy.csv": lines("{ns},\"['j1', 'j2']\",\"array('d', [{a}, {b}])\"", "time (ns),name,position\n"),
    "one-joint-a-row.csv": lines("{t},j1,{a}\n{t},j2,{b}", "t,joint,position\n"),
    "arrays.csv": lines('"[{a}, {b}]",{t},0', "observation.state,timestamp,frame_index\n"),
}
CONTROLLER_FILES = {
    "ros1.yaml": yaml.dump_all(state for _, state in controller_states("desired", "actual")),
    "ros2.json": json.dumps([state for _, state in controller_states("reference", "feedback")]),
    "ros1.csv": lines(
        "1,{ns},j1,j2,{a},{b},0,{c},{d},0",
        "%time,field.header.stamp,field.joint_names0,field.joint_names1,field.desired.positions0,"
        "field.desired.positions1,field.desired.time_from_start,field.actual.positions0,field.actual.positions1,"
        "field.actual.time_from_start\n",
    ),
    "ros2.csv": lines("{sec},{nanosec},,j1,j2,{a},{b},0,0,,,0,0,{c},{d},,,,0,0,1,1,,,,0,0,,,,,0,0,,1.0"),
    "humble.csv": lines("{sec},{nanosec},,j1,j2," + ",,,,0,0," * 4 + "{a},{b},,,,0,0,{c},{d},,,,0,0"),
    "bagpy.csv": lines(
        '{t},"[\'j1\', \'j2\']","({a}, {b})","({c}, {d})"', "Time,joint_names,desired.positions,actual.positions\n"
    ),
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
        ("p.csv", "5,0,,j1,j2,0,0\n6,0,,j1,j2,1,1\n5,5,,j1,j2,2,2\n", "message 3.*is not after"),
        ("p.bag", "no bag", "cannot read the bag"),
    ],
)
def test_a_damaged_recording_names_the_cause(name, text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read_waypoints(write(tmp_path, name, text), JOINTS, timed=True)


@pytest.mark.filterwarnings("ignore:.*are interpolated")
@pytest.mark.parametrize("lag", [0.0, 0.015])
def test_two_publishers_are_merged_by_their_stamps_with_no_false_acceleration(lag, tmp_path):
    """Each joint follows t²/2, and the messages for j2 arrive 0.2 s late."""
    rows = [(t, t, "j1") for t in np.arange(20) / 20] + [(t + 0.2, t, "j2") for t in np.arange(20) / 20 + lag]
    text = "".join("{sec},{nanosec},,{},{}\n".format(name, t**2 / 2, **stamp(t)) for _, t, name in sorted(rows))
    found = read_waypoints(write(tmp_path, "p.csv", text), JOINTS, timed=True)
    assert np.allclose(found.values, found.times.seconds[:, None] ** 2 / 2, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", CONTROLLER_FILES)
def test_a_controllers_state_gives_its_commanded_or_measured_positions(name, tmp_path):
    file = write(tmp_path, name, CONTROLLER_FILES[name])
    with pytest.warns(ArmduetWarning, match="positions are used, and not its"):
        assert_is_the_motion(file)
    assert np.allclose(read_waypoints(file, JOINTS, columns=["actual"]).values, np.array(ROWS)[:, 1:] + 1)


def test_an_array_column_beside_the_joints_own_is_not_used(tmp_path):
    assert_is_the_motion(write(tmp_path, "p.csv", lines("{t},{a},{b},[1 2]", "t,j1,j2,force\n")))


def test_an_array_column_is_picked_by_name_and_its_entries_by_number(tmp_path):
    file = write(tmp_path, "p.csv", lines('"[9. {b}\n {a}]",[0. 0. 0.],{t}', "observation.state,action,timestamp\n"))
    assert_is_the_motion(file, columns=["Observation.State", 3, 2])
    with pytest.raises(InputError, match="Pick one"):
        read_waypoints(file, JOINTS)
    with pytest.raises(InputError, match="3 values in each row, for 2 joints"):
        read_waypoints(file, JOINTS, columns=["action"])
    with pytest.raises(InputError, match=r"line 6, column 'observation\.state': 2 values"):
        read_waypoints(
            write(tmp_path, "q.csv", file.read_text().replace("9. 0.4", "0.4")), columns=["observation.state"]
        )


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
