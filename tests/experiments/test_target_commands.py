"""Targets as a user meets them: in tables, in a run's folder, and through reach and layout."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from experiments import load_scenario, read_run, run_scenario
from experiments.formats.target_table import read_target_table
from experiments.plots.targets import list_target_marks
from experiments.sweeps.layout import Layout, LayoutSearch
from experiments.sweeps.margins import Range
from sim import ArmduetWarning, InputError
from tests.support import read_rows, summary_of, write

PUMA = """
[[arm]]
name = "{name}"
model = "puma560"
base = {base}
home = [0.3, 1.3, -3.3, 0, -0.9, 0]
limits = {{ acceleration = 20, jerk = 200 }}
tooling.mass = 0.5
tooling.tcp.xyz = [0, 0, 0.15]
tooling.shape = [{{ name = "driver", cylinder = [0.015, 0.15], pose.xyz = [0, 0, 0.075] }}]
"""
SCREWS = f"""
planner.execution = "interlocked"
obstacle = [{{ name = "block", box = [0.5, 0.5, 0.3], pose.xyz = [0, 0, 0.15] }}]
{PUMA.format(name="left", base="{ xyz = [-0.75, 0, 0] }")}
{PUMA.format(name="right", base="{ xyz = [0.75, 0, 0], rpy = [0, 0, 3.1416] }")}
[[target]]
file = "screws.csv"
frame = "block"
dwell = 0.2
approach = 0.05
touch = [["driver", "block"]]
"""
SCREW_TABLE = """label;x [mm];y [mm];z [mm];ax;ay;az;optional
a;-150;-100;150;0;0;-1
b;-100;100;150;0;0;-1
c;150;0;150;0;0;-1
far;0;0;3000;0;0;-1;yes
"""
POINTS = """
arm = [{ name = "a", model = "scara", home = [-1.5, 1.6] }]
target = [{ name = "near", tool_goal = [0.5, -0.1] }, { name = "far", tool_goal = [0.7, 0] }]
"""


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("name,x,y,z,roll,pitch,yaw\nw 1,0.1505,-0.2,1.25,1.5707963,0,0.5235988\n", None),
        ("name,x,y,z,roll,pitch,yaw\nw 1,0.1505,-0.2,1.25,90,0,30\n", "deg"),
        ("\ufeffWelds\r\nID;X (mm);Y (mm);Z (mm);Roll (°);Pitch (°);Yaw (°)\r\nw 1;150,5;-200;1250;90;0;30\r\n", None),
        ("z\ty\tx\tlabel\tyaw\tpitch\troll\nmm\tmm\tmm\t\tdeg\tdeg\tdeg\n1250\t-200\t150.5\tw 1\t30\t0\t90\n", None),
        ("point,x,y,z,qw,qx,qy,qz\nw 1,0.1505,-0.2,1.25,0.6830127,0.6830127,0.1830127,0.1830127\n", None),
    ],
)
def test_a_table_gives_the_same_pose_however_it_was_saved(text, unit, tmp_path):
    [row] = read_target_table(write(tmp_path, "welds.csv", text), unit)
    assert row.name == "w 1" and row.pose == pytest.approx([0.1505, -0.2, 1.25, np.pi / 2, 0, np.pi / 6], abs=1e-6)


def test_an_axis_is_the_z_of_a_tool_that_may_spin(tmp_path):
    [row] = read_target_table(write(tmp_path, "holes.csv", "x,y,z,ax,ay,az\n0,0,1,0.36,-0.48,-0.8\n"), None)
    assert Rotation.from_euler("xyz", row.pose[3:]).apply([0, 0, 1]) == pytest.approx([0.36, -0.48, -0.8])
    assert row.keys == {"free": "z"}


def test_a_row_overrides_the_keys_beside_its_file_and_what_is_not_used_is_said(tmp_path):
    table = "name,x,y,dwell (ms),arm,after,gun\n1,0.5,0,250,a,,G1\n2,0.5,0.1,,,1,G2\nTotal,1,0.1,250,,,\n"
    write(tmp_path, "holes.csv", table)
    text = POINTS.partition("target =")[0] + 'target = [{ name = "hole", file = "holes.csv", dwell = 0.6 }]'
    with pytest.warns(ArmduetWarning) as said:
        targets = load_scenario(write(tmp_path, "cell.toml", text)).task.targets
    found = [(one.name, one.dwell, one.arms, list(one.after)) for one in targets]
    assert found == [("hole1", 0.25, ["a"], []), ("hole2", 0.6, None, ["hole1"])]
    words = " ".join(str(one.message) for one in said)
    assert "line 4 is taken for a row of totals" in words and "columns are not used: 'gun'" in words


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.1,0.2,0.3\n", "has no header"),
        ("x,y,z\n150,200,300\n", "a position of 300, with no unit"),
        ("x,y,z,roll,pitch,yaw\n0,0,1,180,0,0\n", "an angle of 180, with no unit"),
        ("x (in),y (in)\n1,2\n", r"column 'x \(in\)': unknown unit 'in'"),
        ("x,y,dwell_mm\n1,2,3\n", "unknown unit 'mm'"),
        ("x (mm),y (mm),approach\n100,200,50\n", "name this unit too"),
        ("x,y,z,roll,pitch\n0,0,1,1,0\n", "add yaw"),
        ("x,y,z,ax,ay,az\n0,0,1,0,0,2\n", "line 2: ax, ay, az must have the length 1"),
        ("x,y,z\n0,0,1\n0,n/a,1\n", "line 3, column 'y': 'n/a' is not a number"),
        ("x,y,z,optional\n0,0,1,perhaps\n", "line 2: optional is true or false"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_place(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_target_table(write(tmp_path, "welds.csv", text), None)


@pytest.mark.usefixtures("brief_target_search")
def test_screws_are_driven_interlocked_on_a_typical_plant_and_the_program_can_be_kept(armduet):
    write(".", "screws.csv", SCREW_TABLE)
    result = armduet("run", write(".", "cell.toml", SCREWS), "--set", "plant.preset=typical", "--out", "first")
    summary = summary_of("first")
    assert result.returncode == 0 and "'far' is left out" in result.stderr
    assert {name: one["arm"] for name, one in summary["targets"].items()} == {
        "a": "left",
        "b": "left",
        "c": "right",
        "far": None,
    }
    assert len(summary["touches"]) == 3 and summary["lower_bound"] < summary["planned_duration"]
    steps = read_rows("first/plan/steps.csv")
    assert [row["step"] for row in steps if row["arm"] == "right"] == ["to c", "c", "home"]
    assert summary["arms"]["right"]["load"] < summary["arms"]["left"]["load"] <= summary["planned_duration"]

    Path("screws.csv").unlink()
    marks = list_target_marks(read_run("first"))
    assert {mark.name: mark.order for mark in marks if mark.arm != "left"} == {"c": 1, "far": 0}
    assert next(mark.place for mark in marks if mark.name == "c") == pytest.approx([0.15, 0, 0.3], abs=1e-5)
    assert len({mark.colour for mark in marks}) == 3

    kept = run_scenario(load_scenario("first/plan/program.toml", {"sim.engine": "mujoco"}))
    assert kept.success and not kept.scenario.task.targets
    assert kept.solution.duration == pytest.approx(summary["planned_duration"], rel=1e-9)


@pytest.mark.usefixtures("brief_target_search")
def test_planners_are_compared_on_targets(armduet):
    scenario = write(".", "cell.toml", POINTS)
    assert armduet("compare", scenario, "--set", "target.far.optional=true", "--out", "both").returncode == 0
    [file] = Path("both").glob("*.csv")
    assert [(row["status"], row["targets_left_out"]) for row in read_rows(file)] == [("ok", "1")] * 2


def test_reach_has_a_row_for_every_target_and_arm(armduet):
    other = '{ name = "b", model = "scara", home = [-1.5, 1.6], base = { xyz = [1.2, 0, 0], rpy = [0, 0, 3.1416] } }]'
    scenario = write(".", "cell.toml", POINTS.replace("1.6] }]", f"1.6] }}, {other}"))
    assert armduet("reach", scenario, "--out", "reach").returncode == 0
    assert [list(row.values()) for row in read_rows("reach/reach.csv")] == [
        ["near", "a", "true", ""],
        ["near", "b", "false", "out of reach: it misses by 107.1 mm"],
        ["far", "a", "false", "out of reach: it misses by 100 mm"],
        ["far", "b", "true", ""],
    ]
    assert armduet("reach", scenario, "--out", "reach").returncode == 2
    assert "has no [[target]]" in armduet("reach", "scara-crossing").stderr


def test_layout_says_when_nothing_works_and_goes_on_where_it_stopped(armduet):
    scenario = write(".", "cell.toml", POINTS)
    options = ["--vary", "arm.a.base.xyz.0=0:0.25", "--set", "planner.time_budget=0.01", "--workers", 1, "--out", "out"]
    first = armduet("layout", scenario, *options, "--runs", 1)
    assert first.returncode == 3 and "out of reach" in first.stderr and not Path("out/scenario.toml").exists()
    journal = Path("out/layout.jsonl").read_text()
    second = armduet("layout", scenario, *options, "--runs", 5)
    assert second.returncode == 0 and "1 of 5 runs are done" in second.stdout
    assert Path("out/layout.jsonl").read_text().startswith(journal) and Path("out/layout.png").is_file()
    rows = read_rows("out/layout.csv")
    assert [row["status"] == "ok" for row in rows] == [float(row["arm.a.base.xyz.0"]) > 0.1 for row in rows]
    best = min((row for row in rows if row["status"] == "ok"), key=lambda row: float(row["cycle_time"]))
    assert load_scenario("out/scenario.toml").keys.arm[0].base.xyz == [float(best["arm.a.base.xyz.0"]), 0, 0]
    assert armduet("layout", scenario, *options, "--seed", 1).returncode == 2


def test_the_search_for_a_layout_finds_the_bottom_of_a_bowl_that_is_half_infeasible():
    ranges, misses = [Range(key, -1, 1) for key in "xyz"], []
    for seed in range(5):
        search = LayoutSearch(ranges, None, seed)
        while len(search.layouts) < 40:
            for values in search.propose_round():
                miss = float(np.linalg.norm(np.subtract(values, [0.3, -0.5, 0.1])))
                row = {"success": values[0] > 0, "cycle_time": 1 + miss**2, "contacts": 0 if values[0] > 0 else None}
                search.layouts.append(Layout(len(search.layouts), values, row))
        misses.append(np.sqrt(search.best.seconds - 1))
    # As many random cells would come this near in one search out of 48.
    assert np.median(misses) < 0.1


def test_the_search_for_a_layout_tries_every_value_of_whole_numbers_and_then_ends():
    for seed in range(20):
        search = LayoutSearch([Range(key, 0, 1, step=1) for key in "xyz"], None, seed)
        for _ in range(50):
            for values in search.propose_round():
                row = {"success": False, "contacts": None}
                search.layouts.append(Layout(len(search.layouts), values, row))
        assert sorted(layout.values for layout in search.layouts) == list(itertools.product([0, 1], repeat=3))
