"""Whatever a file of waypoints holds is used, or said not to be."""

import json

import numpy as np
import pytest

from experiments import load_scenario
from experiments.formats.waypoints import read_waypoints
from sim import ArmduetWarning, InputError
from tests.support import bar_xml, read_table, write

pytestmark = pytest.mark.filterwarnings("error::sim.ArmduetWarning")
LOG = "A1,A2,FAULT,LINE_NO,TIME\n0,0,0,1,0\n20,5,0,2,0.5\n30,15,1,3,1\n"
MESSAGE = "joint_names: [j1, j2]\npoints:\n- positions: [0, 0]\n- positions: [0.2, 0.1]\n"


def test_a_wrapped_angle_is_named_and_unwrapped_on_request(tmp_path):
    write(tmp_path, "arm.urdf", bar_xml(kind="continuous"))
    write(tmp_path, "p.csv", "# recorded\nj\n2.9\n3.1\n-3.1\n-2.9\n")
    file = write(tmp_path, "cell.toml", 'arm = [{ name = "a", model = "arm.urdf", path.file = "p.csv" }]')
    with pytest.warns(ArmduetWarning, match=r"row 3 \(line 5 of p.csv\).*path.unwrap = true"):
        load_scenario(file)
    for unwrap, turn in ((True, 2 * np.pi - 5.8), (False, -5.8)):
        path = load_scenario(file, {"arm.a.path.unwrap": unwrap}).task.paths[0]
        assert path(1.0) - path(0.0) == pytest.approx(turn)


def test_retime_unwraps_too(armduet):
    command = [
        "retime",
        write(".", "p.csv", "a,b\n170,0\n-175,200\n"),
        "--unit",
        "deg",
        "--acceleration",
        1,
        "--out",
        "o.csv",
    ]
    warned = armduet(*command).stderr
    assert "joint 'a' turns" in warned and "joint 'b'" not in warned
    armduet(*command, "--unwrap")
    assert np.degrees(read_table("o.csv")["q"][-1, 0]) == pytest.approx(185)


def test_the_columns_taken_are_listed_and_can_be_picked(armduet):
    command = ["retime", write(".", "p.csv", LOG), "--acceleration", 1, "--dt", 0.1, "--out", "o.csv"]
    said = armduet(*command).stderr
    assert "taken as joints are A1, A2, FAULT, LINE_NO" in said and "timed as joints: FAULT, LINE_NO." in said
    for picks in ("a2,A1", "2,1"):
        assert "warning" not in armduet(*command, "--columns", picks).stderr
        assert read_table("o.csv")["q"][-1] == pytest.approx([15, 30])
    assert "unknown column 'A3'" in armduet(*command, "--columns", "A1,A3").stderr


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("sample,a,b\n1,0,0\n2,1,1\n", "sample"),
        ("a,b,zaehler\n0,0,100\n0.2,0.1,110\n0.3,0.4,125\n", "zaehler"),
        ("10,0,0\n11,0.2,0.1\n12,0.3,0.4\n", "j1"),
    ],
)
def test_a_row_counter_is_known_by_its_name_or_its_values(text, name, tmp_path):
    with pytest.warns(ArmduetWarning, match=f"timed as joints: {name}\\."):
        read_waypoints(write(tmp_path, "p.csv", text))


def test_joints_in_whole_degrees_are_no_counters(tmp_path):
    assert read_waypoints(write(tmp_path, "p.csv", "a,b\n0,0\n10,45.5\n20,30\n30,0\n")).joints == ["a", "b"]


def test_picked_columns_go_to_the_joints_in_order_unless_they_name_them(tmp_path):
    assert read_waypoints(write(tmp_path, "p.csv", LOG), ["j1", "j2"], columns=["A2", 1]).values[-1].tolist() == [
        15,
        30,
    ]
    named = write(tmp_path, "p.csv", "j2,j1\n2,1\n")
    assert read_waypoints(named, ["j1", "j2"], columns=["j2", "j1"]).values.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="1 columns are picked, for 2 joints"):
        read_waypoints(named, ["j1", "j2"], columns=["j2"])


@pytest.mark.parametrize(
    ("text", "joints", "words"),
    [("j1,j2,finger\n0,0,0\n1,1,0.04\n", ["j1", "j2"], "finger"), ("S,L,U\n1,0,0\n0,1,2\n", None, "S")],
)
def test_a_column_of_motion_is_not_dropped_in_silence(text, joints, words, tmp_path):
    with pytest.warns(ArmduetWarning, match=f"not used: {words}"):
        read_waypoints(write(tmp_path, "p.csv", text), joints)


def test_retime_says_which_of_the_models_joints_it_holds(armduet):
    result = armduet("retime", write(".", "p.csv", "j1\n0\n1\n"), "--model", "scara", "--out", "o.csv")
    assert "held: 'j2' at 0" in result.stderr


@pytest.mark.parametrize("name", ["p.yaml", "p.json"])
def test_several_messages_are_counted(name, tmp_path):
    message = {"joint_names": ["j1"], "points": [{"positions": [0]}, {"positions": [1]}]}
    text = "---\n".join([MESSAGE] * 3) if name == "p.yaml" else json.dumps({"trajectory": [message] * 3})
    with pytest.warns(ArmduetWarning, match="holds 3 trajectories, and only the first is used"):
        assert len(read_waypoints(write(tmp_path, name, text)).values) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (MESSAGE * 2, "'joint_names' is given 2 times"),
        (MESSAGE + "- positions: [1]\n", r"points\[2\].positions has 1 values, where joint_names has 2"),
        (MESSAGE + "- positions: [1, 1]\n" * 1_000_000, "over 1,000,000 points"),
        ("[" * 100_000, "not valid YAML"),
    ],
    ids=range(4),
)
def test_a_doubtful_message_is_refused(text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read_waypoints(write(tmp_path, "p.yaml", text))


def test_ragged_rows_in_a_scenario_name_the_row_and_the_count():
    with pytest.raises(InputError, match="row 1 has 1, where 2 are expected"):
        load_scenario("scara-crossing", {"arm.0.path": {"joints": [[0], [1], [1, 1]]}})


@pytest.mark.parametrize(
    "text",
    [
        "j2 (deg),j1 (deg)\n# approach\n0,0\n90,180\n",
        "j2 (deg),j1 (deg)\nApproach\n0,0\n90,180\n",
        "j2 (deg) j1 (deg)\n0 0\n90 180\n",
        "t,j2,j1\nsec,Deg,Deg\n0,0,0\n1,90,180\n",
        "step,j2,j1\n[-],[deg],[deg]\n1,0,0\n2,90,180\n",
        "name,type,j2 [deg],j1 [deg]\nhome,PTP,0,0\nP1,LIN,90,180\n",
    ],
)
def test_a_header_is_not_lost(text, tmp_path):
    found = read_waypoints(write(tmp_path, "p.csv", text), ["j1", "j2"])
    assert np.allclose(found.in_si(None), [[0, 0], [np.pi, np.pi / 2]])


@pytest.mark.parametrize("line", ["#NV;1", "#####;1", "#1;1"])
def test_a_row_that_begins_like_a_comment_is_said_to_be_left_out(line, tmp_path):
    with pytest.warns(ArmduetWarning, match="look like rows.*: 3"):
        read_waypoints(write(tmp_path, "p.csv", f"j1;j2\n0;0\n{line}\n2;0\n"), ["j1", "j2"])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("p.csv", "j1;j2\n999,5;0\n1.200;1\n", "line 2 has a comma in its number and line 3 a point"),
        ("p.csv", "j1 (mm),j2\n0,0\n1,1\n", "joint 'j1' turns, but its column's unit is that of a length"),
        ("p.csv", "j1,j2 (deg)\n0,0\n1,1\n", "joint 'j2' slides"),
        ("p.yaml", MESSAGE.replace("0.2", "1:30"), "must be numbers"),
        ("p.yaml", MESSAGE.replace("0.2", "9" * 401), "too large"),
    ],
)
def test_a_number_that_could_mean_two_things_is_refused(name, text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read_waypoints(write(tmp_path, name, text), ["j1", "j2"]).in_si(None, np.array([True, False]))


def test_a_leading_zero_is_not_octal(tmp_path):
    assert read_waypoints(write(tmp_path, "p.yaml", MESSAGE.replace("0.2", "045"))).values[1, 0] == 45
