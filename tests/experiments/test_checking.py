import csv
import json
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest

from experiments import assert_scenario, load_scenario, run_scenario
from experiments.scenario import builtin_scenarios
from tests.support import write

SPOILED = """
from dataclasses import replace
from planners import Planner, plan, tracked

class Slow(Planner):
    def solve(self, cell, task, options):
        best = plan(cell, task, **dict(options)).plan
        return tracked(cell, [replace(one, law=one.law.stretched(1.05)) for one in best])
"""


@pytest.mark.parametrize("name", builtin_scenarios())
def test_every_builtin_meets_its_expectations_and_its_baseline(name):
    assert builtin_scenarios()[name].with_suffix(".baseline.json").is_file()
    run = assert_scenario(name)
    assert run.summary["contacts"] == 0
    if run.steps:  # at a pick or a place, the way in is often the way out
        assert min((s[1:] - s[:-1]).min() for s in run.progress) > -1e-4


def test_a_slower_or_colliding_planner_fails(armduet):
    write(".", "spoiled.py", SPOILED)
    slower = armduet("check", "scara-crossing", "--set", "planner.name=spoiled.py:Slow", "--set", "expect={}")
    assert slower.returncode == 1
    assert "duration moved from 0.48" in slower.stdout and "+5.0%" in slower.stdout
    colliding = armduet("check", "scara-crossing", "--set", "planner.name=independent", "--junit", "junit.xml")
    failure = ET.parse("junit.xml").find("testsuite/testcase/failure")
    assert (colliding.returncode, failure.get("message")[:15]) == (1, "contact at t = ")
    with pytest.raises(AssertionError, match="contacts moved from 0 to"):
        assert_scenario("scara-crossing", {"planner.name": "independent"})


def test_update_records_only_a_passing_run(armduet):
    scenario = write(".", "cell.toml", builtin_scenarios()["scara-crossing"].read_text())
    assert "no baseline" in armduet("check", scenario).stdout
    assert armduet("check", scenario, "--update", "--set", "planner.name=independent").returncode == 1
    assert not Path("cell.baseline.json").exists()
    assert armduet("check", scenario, "--update").returncode == armduet("check", scenario).returncode == 0
    assert armduet("check", scenario, "--set", "planner.clearance=0.0005").returncode == 1
    result = armduet("check", "missing.toml", scenario, "--junit", "junit.xml")
    assert (result.returncode, "1 passed, 1 failed" in result.stdout) == (2, True)
    assert ET.parse("junit.xml").find("testsuite").get("errors") == "1"


@pytest.mark.parametrize(
    ("key", "bound"), [("min_clearance", 0.003), ("max_torque_ratio", 0.9), ("max_tracking_error", 1e-4)]
)
def test_each_expectation_can_fail(key, bound):
    run = run_scenario(load_scenario("scara-crossing", {f"expect.{key}": bound, "plant.mass_scale": 1.03}))
    assert run.status == "missed"
    assert all(f"expect.{key}" in failure for failure in run.failures)


def plant_run(**keys):
    return run_scenario(load_scenario("scara-online-line", {"arm.0.path.duration": 1.5, "plant": keys})).log


@pytest.mark.parametrize(
    "keys",
    [{"mass_spread": 0.1}, {"position_noise": 1e-4}, {"velocity_noise": 1e-2}],
    ids=lambda keys: next(iter(keys)),
)
def test_a_random_plant_follows_its_seed(keys):
    assert np.array_equal(plant_run(**keys).q, plant_run(**keys).q)
    assert not np.array_equal(plant_run(**keys).q, plant_run(**keys, seed=1).q)


def test_the_plant_has_the_masses_and_friction_that_it_was_given():
    log, arm = (
        plant_run(mass_scale=1.2, tool_mass=0.5, coulomb_share=0.01),
        load_scenario("scara-online-line").cell.arms[0],
    )
    q, v, a = log.q[100], log.v[100], (log.v[101] - log.v[100]) / 1e-3
    jacobian = arm.jacobian(q)[:3]
    tool = (arm.jacobian(q + 1e-7 * v)[:3] - jacobian) @ v / 1e-7 + jacobian @ a
    expected = 1.2 * arm.inverse_dynamics(q, v, a) + 0.5 * tool @ jacobian + np.array([0.25, 0.1]) * np.sign(v)
    assert np.allclose(log.tau[100], expected, atol=1e-4)


def test_delay_and_a_late_start_shift_the_motion():
    plain, late, delayed = plant_run(), plant_run(late_start={"arm": 0.05}), plant_run(control_delay=0.003)
    assert np.allclose(late.q[50:], plain.q, atol=1e-9)
    assert not delayed.tau[:3].any() and np.array_equal(delayed.tau[3], plain.tau[0])


def test_the_leader_starting_late_makes_a_contact():
    leader = min(
        run_scenario(load_scenario("scara-crossing")).summary["arms"].items(), key=lambda a: a[1]["start_time"]
    )[0]
    assert run_scenario(load_scenario("scara-crossing", {f"plant.late_start.{leader}": 0.05})).status == "contact"


def test_compare(armduet):
    flags = ["--vary", "planner.method=optimal,delay", "--vary", "planner.clearance=0.002,0.3", "--out", "out"]
    assert armduet("compare", "scara-two-regions", *flags).returncode == 0
    rows = list(csv.DictReader(Path("out/compare.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["ok", "infeasible", "missed", "infeasible"]
    assert float(rows[0]["duration"]) < 0.9 * float(rows[2]["duration"])
    assert Path("out/compare.png").stat().st_size > 20_000


def test_the_first_release_s_folder_still_opens(armduet):
    stored = Path(__file__).parent / "format-1"
    assert json.loads((stored / "summary.json").read_text())["format"] == 1
    assert armduet("animate", stored, "--out", "a.gif", "--width", 64).returncode == 0
    assert armduet("run", stored / "scenario.toml").returncode == 0
