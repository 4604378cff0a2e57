from pathlib import Path

import numpy as np
import pytest

from experiments.benchmarks.measure import share_of
from experiments.benchmarks.peers import PeerArm, PeerCell
from experiments.scenario import load_scenario
from tests.support import UR5_PAIR, read_table, summary_of, write

SOURCES = ["scara-crossing", "puma-crossing", "ur5"]

PLUGIN = """
import numpy as np
from planners import Planner, PlannerOptions, Solution
from sim import Controller

class Push(Controller):
    def __init__(self, torques):
        self.command = torques
    def torques(self, t, state):
        return self.command
    def done(self, t, state):
        return t >= 0.01

class Nudge(Planner):
    class Options(PlannerOptions):
        torque: float = 1.0
    def solve(self, cell, task, options):
        start = np.concatenate([job.path(0) for job in task.jobs])
        return Solution(Push(np.full(cell.dof, options.torque)), start)
"""


def source_of(name):
    return write(".", "ur5.toml", UR5_PAIR) if name == "ur5" else name


@pytest.mark.parametrize("name", SOURCES)
def test_the_main_job(name, armduet):
    source = source_of(name)
    assert armduet("run", source, "--out", "out").returncode == 0
    summary, scenario = summary_of("out"), load_scenario(source)
    assert (summary["format"], summary["status"], summary["contacts"], summary["warnings"]) == (1, "ok", 0, [])
    assert summary["lower_bound"] <= summary["planned_duration"] <= summary["sequential_duration"]
    assert Path("out/overview.png").stat().st_size > 20_000

    logs = [read_table(f"out/log/{arm.name}.csv") for arm in scenario.cell.arms]
    for arm, log in zip(scenario.cell.arms, logs, strict=True):
        planned = read_table(f"out/plan/{arm.name}.csv")
        steps = len(planned["t"]) - 1
        assert planned["t"][-1] == summary["planned_duration"]
        assert np.abs(log["q"][:steps] - planned["q"][:steps]).max() < 5e-3
        assert np.abs(log["s"][:steps] - planned["s"][:steps]).max() < 1e-3
        assert share_of(log["tau"], arm.limits.torque) <= 1
        assert np.allclose(planned["tau"], PeerArm(arm).torques(planned["q"], planned["v"], planned["a"]))
        # The logged torques, and nothing else, made the logged motion.
        achieved = PeerArm(arm).torques(log["q"][:-1], log["v"][:-1], np.diff(log["v"], axis=0) / 0.001)
        assert np.abs(achieved - log["tau"][:-1]).max() < 1e-4

    distances = PeerCell(scenario.cell).distances(np.hstack([log["q"] for log in logs]))
    assert np.allclose(np.loadtxt("out/log/clearance.csv", delimiter=",", skiprows=1, usecols=1), distances, atol=1e-6)
    assert summary["min_clearance"] == pytest.approx(distances.min(), abs=1e-6)
    assert summary["min_clearance"] >= scenario.options.clearance


@pytest.mark.parametrize("name", SOURCES)
def test_independent_arms_report_their_contact(name, armduet):
    result = armduet("run", source_of(name), "--out", "out", "--set", "planner.name=independent")
    summary = summary_of("out")
    first = summary["contact_events"][0]
    assert (result.returncode, summary["status"]) == (1, "contact")
    assert f"contact at t = {first['start']:.4g} s between {first['link_a']} and {first['link_b']}" in result.stdout
    assert summary["min_clearance"] < 0


@pytest.mark.parametrize("planner", ["coordinate", "independent"])
def test_the_saved_scenario_repeats_the_run_exactly(planner, armduet):
    armduet("run", "puma-crossing", "--out", "first", "--set", f"planner.name={planner}")
    armduet("run", "first/scenario.toml", "--out", "second")
    files = [file.relative_to("first") for file in Path("first").glob("*/*.csv")]
    assert len(files) == 5
    for file in files:
        assert ("first" / file).read_bytes() == ("second" / file).read_bytes()


def test_plan_writes_one_time_grid_and_no_log(armduet):
    assert armduet("plan", "scara-crossing", "--out", "out", "--dt", 0.01).returncode == 0
    left, right = (read_table(f"out/plan/{name}.csv") for name in ("left", "right"))
    assert np.array_equal(left["t"], right["t"])
    assert np.allclose(np.diff(left["t"])[:-1], 0.01)
    assert (left["s"][0], left["s"][-1], np.abs(left["v"][[0, -1]]).max()) == (0, 1, 0)
    assert Path("out/plan/left.csv").read_text().startswith("t,s,q_j1,q_j2,v_j1,v_j2,a_j1,a_j2,tau_j1,tau_j2\n")
    assert not Path("out/log").exists()


def test_a_missed_expectation_exits_1(armduet):
    result = armduet("run", "scara-crossing", "--out", "out", "--set", "expect.max_duration=0.3")
    assert (result.returncode, summary_of("out")["status"]) == (1, "missed")


def test_a_planner_from_a_file_takes_its_own_options(armduet):
    write(".", "mine.py", PLUGIN)
    arguments = ["run", "scara-crossing", "--set", "planner.name=mine.py:Nudge", "--set"]
    assert armduet(*arguments, "planner.torque=-0.25", "--out", "out").returncode == 0
    assert np.all(read_table("out/log/left.csv")["tau"] == -0.25)
    assert "Did you mean 'torque'" in armduet(*arguments, "planner.torq=1").stderr


def test_a_planner_from_an_entry_point_is_listed(armduet, monkeypatch, tmp_path):
    write(".", "theirs.py", PLUGIN)
    write(".", "theirs-1.dist-info/METADATA", "Name: theirs\nVersion: 1\n")
    write(".", "theirs-1.dist-info/entry_points.txt", "[armduet.planners]\nnudge = theirs:Nudge\n")
    monkeypatch.syspath_prepend(tmp_path)
    listed = armduet("list").stdout
    assert all(name in listed for name in ("nudge", "coordinate", "puma560", "scara-crossing"))
    assert armduet("run", "scara-crossing", "--set", "planner.name=nudge").returncode == 0


def test_a_csv_path_is_matched_by_joint_name(tmp_path):
    write(tmp_path, "paths/a.csv", "j2,j1\n0.5,0\n1.5,1\n")
    file = write(tmp_path, "a.toml", '[[arm]]\nname = "a"\nmodel = "scara"\npath.file = "paths/a.csv"')
    assert load_scenario(file).task.jobs[0].path([0, 1]).tolist() == [[0, 0.5], [1, 1.5]]


@pytest.mark.parametrize(
    ("assignment", "code", "words"),
    [
        ("planner.clearence=0.1", 2, "Did you mean 'clearance'"),
        ("planner.clearance=-1", 2, "planner.clearance: it should be greater than or equal to 0"),
        ("planner.name=cordinate", 2, "Did you mean 'coordinate'"),
        ("arm.left.base.xyz=[1, 2]", 2, "arm[0].base.xyz"),
        ("arm.1.modle=scara", 2, "arm[1]: unknown key 'modle'"),
        ("arm.middle.tool=a", 2, "unknown entry 'middle'"),
        ("arm.1.name=left", 2, "'left' is used twice"),
        ("arm.0.path={joints = [[0, 0, 0]]}", 2, "has 2 moving joints (j1, j2), but its path has 3"),
        ("arm.0.path={joints = [[0, 0], [0, 4]]}", 2, "joint 'j2' reaches 4"),
        ("arm.0.path.tool=[[0.3, 0.1], [0.9, 0.1]]", 3, "arm 'left' cannot reach"),
        ('obstacle=[{name = "post", sphere = 0.05, pose.xyz = [0.2, 0.36, 0]}]', 3, "blocked by obstacle 'post'"),
    ],
)
def test_a_refusal_names_the_cause_and_writes_nothing(assignment, code, words, armduet):
    result = armduet("run", "scara-crossing", "--out", "out", "--set", assignment)
    assert (result.returncode, list(Path().iterdir())) == (code, [])
    assert words in result.stderr


def test_an_earlier_run_is_replaced_only_on_request(armduet):
    armduet("plan", "scara-crossing", "--out", "out")
    assert armduet("plan", "puma-crossing", "--out", "out").returncode == 2
    assert summary_of("out")["scenario"] == "scara-crossing"
    assert armduet("plan", "puma-crossing", "--out", "out", "--force").returncode == 0
    assert summary_of("out")["scenario"] == "puma-crossing"
    write(".", "mine/notes.txt", "keep")
    assert armduet("plan", "scara-crossing", "--out", "mine", "--force").returncode == 2
