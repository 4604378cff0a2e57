"""A run is ok only if the arms did the job and touched nothing."""

import json
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest

from experiments import load_scenario, read_run, run_scenario
from experiments.benchmarks.verdict import CASES, run_trial, trial
from sim import ArmduetWarning, Cell, Proximity, load_arm, pose
from tests.support import bar_xml, link_xml, model_file, read_table, summary_of, swing_past_a_post, write

PUMA = 'arm = [{{ name = "a", model = "puma560", path = {{ joints = {}, shape = "linear" }} }}]'
LIFT = PUMA.format([[0, 0.1, -1.5, 0, 0, 0], [0.8, 1.1, -1.5, 0, 0, 0]])
FOLD = PUMA.format([[0.3, 0, -2.0, 0, 0, 0], [0.3, -0.75, -3.6, 0, -1.2, 0]])
SCARAS = """
[[arm]]
name = "a"
model = "scara"
base.xyz = [-0.39, 0, 0]
path.joints = [[-2.0, 0], [-0.85, 0.2], [1.1, -1.1], [1.3, 0.8]]
[[arm]]
name = "b"
model = "scara"
base = { xyz = [0.39, 0, 0], rpy = [0, 0, 3.14159] }
path.joints = [[1.7, -1.2], [0.7, -0.3], [-1.0, 0.4], [-2.0, 0.55]]
"""
PLUGINS = """
from dataclasses import replace
import numpy as np
from planners import Solution, retime, tracked
from planners.independent import Independent
from sim import JointPath, TimeLaw, Trajectory

def through(cell, *waypoints):
    return tracked(cell, [retime(waypoints, cell.arms[0], torque_margin=0.1, shape="linear")])

class StopsShort(Independent):
    def solve(self, cell, task, options):
        return through(cell, *task.paths[0]([0, 0.9]))

class SkipsAhead(Independent):
    def solve(self, cell, task, options):
        return through(cell, *task.paths[0]([0.9, 1]))

class CutsAcross(Independent):
    def solve(self, cell, task, options):
        return through(cell, *task.paths[0]([0, 1]))

class TurnsEarly(Independent):
    def solve(self, cell, task, options):
        return through(cell, [0], [1.4], [0.5])

class NoPlan(StopsShort):
    def solve(self, cell, task, options):
        return replace(super().solve(cell, task, options), plan=None)

class Hurries(Independent):
    def solve(self, cell, task, options):
        fastest = super().solve(cell, task, options).plan
        return tracked(cell, [replace(one, law=one.law.stretched(0.85)) for one in fastest])

class Overshoots(Independent):
    def solve(self, cell, task, options):
        return tracked(cell, [Trajectory(JointPath.through([[2.0], [3.04], [2.9]], "linear"), TimeLaw.steady(2.28))])

class Boasts(Independent):
    def solve(self, cell, task, options):
        figures = {"gap": np.inf, "lower_bound": np.nan, "costs": {1: np.array([np.nan, 2])}, "status": "great"}
        return replace(super().solve(cell, task, options), figures=figures)

class Shouts(Independent):
    def solve(self, cell, task, options):
        raise RuntimeError("\\x1b[1;31mno way\\x1b[0m \\x00<&>")
"""


def run(folder, text, **changes):
    write(folder, "plugins.py", PLUGINS)
    write(folder, "arm.urdf", bar_xml())
    overrides = {key.replace("__", "."): value for key, value in changes.items()}
    return run_scenario(load_scenario(write(folder, "cell.toml", text), overrides))


def bar(*waypoints, planner="independent"):
    name = planner if planner == "independent" else f"plugins.py:{planner}"
    rows = [[q] for q in waypoints]
    return f'arm = [{{ name = "a", model = "arm.urdf", path.joints = {rows} }}]\nplanner.name = "{name}"'


def test_dry_friction_may_hold_a_joint_that_rests_on_its_stop():
    """An xArm7 with a part, whose last joint but one is on a stop while the others move."""
    assert run_trial("held part", "frozen joint", "xarm7", 353).good_status == "ok"


def test_the_engine_does_not_push_on_an_arm_that_curves_past_a_needle():
    """At 10 ms a step, the last step's straight line would have met it."""
    found = run_trial("program", "thin obstacle", "ur5", 225)
    assert found.named == found.saw.must == set()


@pytest.mark.parametrize("seed", range(len(CASES)))
def test_a_planted_fault_is_named_and_the_run_without_it_is_ok(seed):
    found = trial(seed)
    assert (found.good_status, found.good_saw) == ("ok", set())
    assert found.planted and found.saw.must <= found.named <= found.saw.may


def test_an_overloaded_arm_misses_its_goal(armduet):
    result = armduet("run", write(".", "cell.toml", LIFT), "--set", "plant.tool_mass=30", "--out", "out")
    summary, log = summary_of("out"), read_table("out/log/a.csv")
    error = np.abs(log["q"][-1] - [0.8, 1.1, -1.5, 0, 0, 0]).max()
    assert (result.returncode, summary["status"], summary["arms"]["a"]["goal_error"]) == (1, "missed", error)
    assert f"joint 'j2' of arm 'a' ended {error:.3g} rad from its goal at t = {log['t'][-1]:.4g} s" in result.stdout
    assert read_run("out").status == "missed"


def test_the_goal_is_the_jobs_and_not_the_plans(tmp_path):
    (short,) = run(tmp_path, bar(-1, 1, planner="StopsShort")).failures
    (ahead,) = run(tmp_path, bar(-1, 1, planner="SkipsAhead")).failures
    assert "ended 0.2 rad from its goal" in short and "began 1.8 rad from its start" in ahead
    assert run(tmp_path, bar(-1, 1, planner="StopsShort"), expect__max_goal_error=0.21).status == "ok"


@pytest.mark.parametrize(("slide", "status"), [(0.08, "ok"), (0.12, "missed")])
def test_a_slide_may_be_a_centimetre_off(slide, status, tmp_path):
    text = bar(0, planner="StopsShort")
    changes = {
        "arm__0__model": str(model_file("gantry", tmp_path)),
        "arm__0__path__joints": [[0, 0, 0], [0.3, slide, 0]],
    }
    assert run(tmp_path, text, **changes).status == status


def test_a_plugin_with_no_plan_is_only_warned_unless_asked(armduet):
    write(".", "plugins.py", PLUGINS)
    write(".", "arm.urdf", bar_xml())
    file = write(".", "cell.toml", bar(-1, 1, planner="NoPlan"))
    assert armduet("run", file, "--out", "out").returncode == armduet("run", "out/scenario.toml").returncode == 0
    assert "ended 0.2 rad from its goal" in summary_of("out")["warnings"][0]
    assert armduet("run", file, "--set", "expect.max_goal_error=0.05").returncode == 1


@pytest.mark.filterwarnings("ignore:deadlock")
def test_a_deadlock_is_not_a_missed_goal(tmp_path):
    stuck = run(tmp_path, swing_past_a_post(), planner__name="safety-filter")
    assert (stuck.status, stuck.failures) == ("deadlock", [])
    assert stuck.summary["arms"]["a"]["goal_error"] > 1


def test_what_follows_an_expected_contact_is_not_judged(tmp_path):
    assert run(tmp_path, swing_past_a_post(), expect__contact=True).status == "ok"


def test_repulsion_flings_a_joint_past_its_speed_limit(tmp_path):
    flung = run(tmp_path, SCARAS, planner__name="repulsion")
    speeds = np.abs(flung.log.v[:, 3])
    assert (flung.status, flung.summary["arms"]["b"]["peak_speed_ratio"]) == ("missed", speeds.max() / 2.5)
    words = f"joint 'j2' of arm 'b' reached a speed of {speeds.max():.3g} rad/s at t = {speeds.argmax() / 1000:g} s"
    assert any(words in failure for failure in flung.failures)
    assert run(tmp_path, SCARAS, planner__name="repulsion", expect__max_speed_ratio=9).status == "ok"


def test_a_plan_that_is_too_fast_fails_though_the_motors_hold_the_arm_back(tmp_path):
    hurried = run(tmp_path, bar(-0.5, 0.5, planner="Hurries"), sim__settle=0.5)
    assert hurried.summary["arms"]["a"]["peak_speed_ratio"] < 1.1
    assert ["is planned to reach a speed of 2.35 rad/s" in failure for failure in hurried.failures] == [True]


def test_the_duration_lasts_until_the_arm_is_there(tmp_path):
    late = run(tmp_path, bar(-2.5, 2.5, planner="Hurries"), sim__settle=1, expect__max_speed_ratio=2)
    arrived = late.log.t[np.argmax(late.log.q[:, 0] >= 2.45)]
    assert late.duration == arrived > late.solution.duration + 0.1


def test_the_tools_speed_is_judged_too(tmp_path):
    changes = {"arm__0__model": "scara", "arm__0__path__joints": [[-1, 0], [1, 0]], "arm__0__limits__tool_speed": 0.3}
    assert (
        "tool 'tool0' of arm 'a' is planned to reach a speed of 0.353 m/s"
        in run(tmp_path, bar(0, planner="Hurries"), **changes).failures[1]
    )


def test_hitting_a_hard_stop_fails_and_ending_on_one_does_not(tmp_path):
    hit = run(tmp_path, bar(2.0, 2.9, planner="Overshoots"))
    (stop,) = hit.log.hard_stops
    assert (hit.status, stop.position, stop.time, stop.speed) == (
        "missed",
        3,
        pytest.approx(1 / 1.18 * 2.28, abs=0.001),
        pytest.approx(0.518, abs=1e-3),
    )
    assert hit.failures == [f"joint 'j' of arm 'a' hit its hard stop, 3, at t = {stop.time:.4g} s"]
    assert run(tmp_path, bar(2.0, 2.9, planner="Overshoots"), expect__hard_stop=True).status == "ok"
    for dt in (0.001, 0.01):
        assert run(tmp_path, bar(-3, 3), sim__dt=dt).status == "ok"


def test_an_arm_in_its_own_base_is_a_contact(armduet):
    file = write(".", "cell.toml", FOLD)
    result = armduet("run", file, "--out", "out")
    summary = summary_of("out")
    assert (result.returncode, summary["status"], summary["self_contacts"]) == (1, "contact", 1)
    assert "between a/base and a/link6" in summary["failures"][0]
    assert armduet("run", file, "--set", "expect.self_contact=true").returncode == 0
    assert armduet("run", write(".", "lift.toml", LIFT), "--set", "expect.self_contact=true").returncode == 1


@pytest.mark.parametrize("dt", [0.001, 1 / 240, 0.013, 0.1])
@pytest.mark.parametrize("gap", [-0.05, -2e-4, 2e-4])
def test_a_thin_rod_and_a_foil_between_two_steps(dt, gap, tmp_path):
    """The rod's corners sweep a circle, and the foil's edge is ``gap`` beyond it."""
    write(tmp_path, "rod.urdf", bar_xml(link=link_xml("bar", '<box size="1.2 0.0002 0.0002"/>', "0.6 0 0")))
    foil = {"name": "foil", "box": [0.2, 0.0002, 0.2], "pose": {"xyz": [1.3 + gap, 0.0007, 0]}}
    swung = run(tmp_path, swing_past_a_post("rod.urdf"), obstacle=[foil], sim__dt=dt)
    assert bool(swung.log.contacts) == (swung.status == "contact") == (gap < 0)
    assert gap < 0 or swung.log.min_clearance == pytest.approx(gap, abs=1e-4)


def test_figures_that_json_cannot_hold_are_null(armduet):
    def refuse(constant):
        raise ValueError(constant)

    write(".", "plugins.py", PLUGINS)
    assert armduet("plan", "scara-crossing", "--set", "planner.name=plugins.py:Boasts", "--out", "out").returncode == 0
    summary = json.loads(Path("out/summary.json").read_text(), parse_constant=refuse)
    assert [summary[key] for key in ("gap", "lower_bound", "costs", "status")] == [None, None, {"1": [None, 2]}, "ok"]
    assert armduet("report", "out").returncode == 0


def test_junit_stays_well_formed_with_colour_codes(armduet):
    write(".", "plugins.py", PLUGINS)
    armduet("check", "scara-crossing", "--set", "planner.name=plugins.py:Shouts", "--junit", "junit.xml")
    assert "RuntimeError: no way <&>" in ET.parse("junit.xml").find("testsuite/testcase/error").text


def test_an_arm_that_leaves_out_the_way_there_and_back_has_not_done_the_job(tmp_path):
    (failure,) = run(tmp_path, bar(0, 2, 0.5, planner="CutsAcross"), arm__0__path__shape="linear").failures
    assert "joint 'j' of arm 'a' skipped part of its path" in failure and "1.5 rad short" in failure
    assert run(tmp_path, bar(0, 2, 0.5)).status == "ok"


def test_an_arm_that_turns_back_early_but_after_half_way_is_warned_of(tmp_path):
    with pytest.warns(ArmduetWarning, match=r"0.6 rad short of where the path turns back.* over half of the way"):
        assert run(tmp_path, bar(0, 2, 0.5, planner="TurnsEarly"), arm__0__path__shape="linear").status == "ok"


def test_a_plan_is_held_to_its_limits_without_a_run(armduet):
    write(".", "plugins.py", PLUGINS)
    write(".", "arm.urdf", bar_xml())
    result = armduet("plan", write(".", "cell.toml", bar(-0.5, 0.5, planner="Hurries")))
    assert (result.returncode, "is planned to reach a speed of 2.35 rad/s" in result.stdout) == (1, True)


def test_bases_that_overlap_are_said(tmp_path):
    with pytest.warns(ArmduetWarning, match=r"a/\w+ and b/\w+ overlap"):
        Proximity(Cell([load_arm("puma560", "a"), load_arm("puma560", "b", base=pose((0.2, 0, 0)))]))
