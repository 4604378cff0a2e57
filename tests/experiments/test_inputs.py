"""Files as people really save them, and as they damage them."""

import json
import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
import yaml

from experiments import load_scenario, run_scenario
from experiments.formats.waypoints import read_waypoints
from experiments.run import plan_scenario
from experiments.scenario import builtin_scenarios
from sim import ArmduetError, InputError
from tests.support import read_table, write

CLEAN = "j1,j2\n0.5,-1.25\n1,0.75\n-0.25,2\n"
VALUES = [[0.5, -1.25], [1, 0.75], [-0.25, 2]]
DEGREES = "\n".join(",".join(map(repr, row)) for row in np.degrees(VALUES).tolist())
SCENARIO = builtin_scenarios()["scara-crossing"].read_text()
FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": f"Bras é\r\nj1 (°),j2 (°)\r\n{DEGREES}".encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": CLEAN.replace(",", "   "),
    "quoted": '"j1","j2"\n"0,5","-1,25"\n"1","0,75"\n"-0,25","2"',
    "titles and blanks": "Path 7, left arm,,\n,,\n\n" + CLEAN.replace("\n", ",\n\n"),
    "comments": "# exported\n# j1,j2\n0.5,-1.25\n# halfway\n1,0.75\n-0.25,2",
    "order and case": " J2 , J1 \n−1.25, 0.5\n0.75, 1\n2e0, -.25",
    "time and label": "Time (s),j1,j2,note\n0,0.5,-1.25,home\n1,1,0.75,\u00a0via\n2,-0.25,2,end",
    "an empty last cell": "j1,j2,note\n0.5,-1.25,\n1,0.75,via\n-0.25,2,",
    "pandas index": ",j1,j2\n0,0.5,-1.25\n1,1,0.75\n2,-0.25,2",
    "no header": CLEAN.partition("\n")[2],
    "degrees": f"j1_deg,j2 [deg]\n{DEGREES}",
    "a row of units": f"j1,j2\ndeg,deg\n{DEGREES}",
    "no units": "j1,j2\n-,-\n" + CLEAN.partition("\n")[2],
    "our own output": "t,s,q_j1,q_j2,v_j1,v_j2\n0,0,0.5,-1.25,9,9\n1,0.5,1,0.75,9,9\n2,1,-0.25,2,9,9",
}


def read(tmp_path, content, joints=("j1", "j2"), name="path.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_waypoints(tmp_path / name, joints).in_si(None)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_csv_gives_the_same_waypoints(form, tmp_path):
    assert np.allclose(read(tmp_path, FORMS[form]), VALUES, atol=1e-15, rtol=0)


def test_one_joint_with_decimal_commas(tmp_path):
    assert read(tmp_path, "lift\n0,5\n1\n1,25\n2,5", None).tolist() == [[0.5], [1], [1.25], [2.5]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("j1,j2\n0,5,1,25\n1,5,2,5", "line 2: 4 values under a header of 2.*semicolons"),
        ("j1,j2\n0,1\n2\n3,4", "line 3: 1 value where 2 are expected"),
        ("0\t1\n2\t3\t4\n5\t6", "line 2: 3 values where 2 are expected"),
        ("j1,j2,t\n0,1,0\n2,1\n3,4,2", "line 3: 2 values where 3 are expected"),
        ("j1,j2\nnan,1\n2,3\n4,5", "line 2, column 'j1': 'nan'"),
        ("j1,j2\nx,1\n2,3\n4,5", "line 2, column 'j1': 'x'"),
        ("j1,j2\n,1\n2,3\n4,5", "line 2, column 'j1'"),
        ("j1,j2\n#N/A,#N/A\n2,3\n4,5", "line 2"),
        ("j1,j2\n0,1\n#N/A,2\n4,5", "line 3"),
        ("j1;j2\n1.234,5;1\n2;3", "line 2, column 'j1'"),
        ("j1,j2\n0.5,\n1,", "line 2, column 'j2'"),
        ("j1,J1\n0,1", "2 columns for joint 'j1'"),
        ("j1,j3\n0,1", "no column for joint 'j2'"),
        ("5,1,2\n1,2,3", "3 columns and no header"),
        ("", "no row of numbers"),
    ],
)
def test_a_doubtful_csv_is_refused_and_never_guessed(content, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp932"])
def test_a_scenario_in_any_encoding(encoding, tmp_path):
    title = "ロボット表" if encoding == "cp932" else "Cellule à deux bras"
    (tmp_path / "cell.toml").write_bytes(
        SCENARIO.replace("Lee and Bien's example: two SCARAs whose elbows would meet, so one starts late", title)
        .replace("\n", "\r\n")
        .encode(encoding)
    )
    assert (
        load_scenario(tmp_path / "cell.toml").to_toml()
        == load_scenario("scara-crossing", {"description": title}).to_toml()
    )


def test_degrees_where_declared_and_named_where_suspected(tmp_path):
    file = str(write(tmp_path, "path.csv", f"j1,j2\n{DEGREES}"))
    for path in ({"file": file}, {"joints": np.degrees(VALUES).tolist()}):
        loaded = load_scenario("scara-crossing", {"arm.0.path": path | {"unit": "deg"}}).task.paths[0]
        assert np.allclose(loaded(loaded.knots), VALUES)
        with pytest.raises(InputError, match='look like degrees: if so, say unit = "deg"'):
            load_scenario("scara-crossing", {"arm.0.path": path})
    turned = load_scenario("scara-crossing", {"arm.1.base.rpy": [0, 0, 180], "arm.1.base.unit": "deg"})
    assert np.allclose(turned.cell.arms[1].world_from_base[:2, :2], -np.eye(2))


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_ros_trajectories_go_in_and_out(suffix, armduet):
    message = {
        "goal": {"trajectory": {"joint_names": ["j2", "j1"], "points": [{"positions": row[::-1]} for row in VALUES]}}
    }
    write(".", f"in.{suffix}", json.dumps(message) if suffix == "json" else yaml.dump(message) + "---\n")
    write(".", "in.csv", CLEAN)
    assert armduet("retime", f"in.{suffix}", "--model", "scara", "--out", f"out.{suffix}").returncode == 0
    armduet("retime", "in.csv", "--model", "scara", "--out", "out.csv")
    written, table = yaml.safe_load(Path(f"out.{suffix}").read_text()), read_table("out.csv")
    stamp = written["points"][-1]["time_from_start"]
    assert stamp["sec"] + 1e-9 * stamp["nanosec"] == pytest.approx(table["t"][-1], abs=1e-8)
    assert_has_the_rows(Path(f"out.{suffix}"), table)
    assert armduet("plan", "scara-crossing", "--ros", suffix, "--dt", 0.1, "--out", "plan").returncode == 0
    assert_has_the_rows(Path(f"plan/plan/left.{suffix}"), read_table("plan/plan/left.csv"))


def assert_has_the_rows(file, table):
    """A ROS file has more points than the table, where the acceleration jumps."""
    with warnings.catch_warnings(action="ignore"):
        found = read_waypoints(file, ["j1", "j2"], timed=True)
    nearest = np.abs(found.times.seconds - table["t"][:, None]).argmin(axis=1)
    assert np.allclose(found.values[nearest], table["q"])


def damaged(text, random):
    junk = [
        "",
        "nan",
        "inf",
        "-1",
        "0",
        "1e308",
        "1e-308",
        '"',
        "[",
        "]",
        "[]",
        "{}",
        ",",
        "\n",
        "\0",
        "é",
        "true",
        '"x"',
        "[[]]",
        "9" * 30,
    ]
    pieces = re.findall(r"[\w.-]+|\W", text)
    for _ in range(random.integers(1, 3)):
        numbers = [k for k, piece in enumerate(pieces) if piece[-1:].isdigit()]
        place = random.choice(numbers) if random.random() < 0.6 else random.integers(len(pieces))
        pieces[place] = junk[random.integers(len(junk))]
    return "".join(pieces)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["scara-crossing", "scara-online-line", "puma-carry"])
def test_a_damaged_scenario_never_gives_a_traceback(name, tmp_path):
    random, refused = np.random.default_rng(0), 0
    for _ in range(120):
        try:
            plan_scenario(
                load_scenario(write(tmp_path, "cell.toml", damaged(builtin_scenarios()[name].read_text(), random)))
            )
        except ArmduetError as error:
            assert "raised" not in str(error)
            refused += 1
    assert 30 < refused < 120


def test_a_damaged_csv_never_gives_a_traceback(armduet):
    random = np.random.default_rng(0)
    for _ in range(200):
        write(".", "in.csv", damaged(CLEAN, random))
        assert armduet("retime", "in.csv", "--acceleration", 1, "--dt", 1, "--out", "out.csv").returncode in (0, 2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arm": tomllib.loads(SCENARIO)["arm"] * 17}, "at most 32"),
        ({"sim.dt": 1e-9}, "over 5,000,000 rows"),
        ({"arm.0.name": "../../outside"}, "cannot name an arm"),
        ({"arm.0.name": "clearance"}, "taken by a log file"),
    ],
)
def test_sizes_and_names_are_bounded(changes, words):
    with pytest.raises(InputError, match=words):
        run_scenario(load_scenario("scara-crossing", changes))


@pytest.mark.parametrize("mishap", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_mishap_while_writing_leaves_the_earlier_run_and_nothing_else(mishap, armduet, monkeypatch):
    armduet("plan", "scara-crossing", "--out", "out")
    before = {file: file.read_bytes() for file in Path().rglob("*.*")}

    def fail(*_):
        raise mishap

    monkeypatch.setattr("experiments.run.writing.write_log", fail)
    assert armduet("run", "scara-crossing", "--out", "out", "--force").returncode in (2, 130)
    assert {file: file.read_bytes() for file in Path().rglob("*.*")} == before
