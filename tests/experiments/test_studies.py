"""Sweeps of several scenarios, suites and margins."""

import hashlib
import json
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest, quantile_test

from experiments import examples, load_scenario, read_run, run_scenario
from experiments.benchmarks.studies import measure_witness
from experiments.scenario.loading import read_keys
from experiments.scenario.overrides import format_value, parse_override
from experiments.suites.families import FAMILIES, draw_cell, format_cell
from experiments.sweeps.cases import TIME_COLUMNS, Case, outcome, run_case
from experiments.sweeps.design import Design
from experiments.sweeps.groups import Groups, compute_mcnemar_p, compute_median_interval
from experiments.sweeps.margins import Range, Search
from tests.support import read_rows, write

pytestmark = pytest.mark.filterwarnings("ignore::sim.ArmduetWarning")
IDLE = """
import numpy as np
from planners import Planner, Solution
from sim import Controller

class Still(Controller):
    def torques(self, t, state):
        return 0 * state.q
    def done(self, t, state):
        return True

class Idle(Planner):
    def solve(self, cell, task, options):
        return Solution(Still(), np.concatenate([path(0) for path in task.paths]))
"""
FORGETFUL = """
import pathlib
import numpy as np
from planners import Planner, Solution
from sim import Controller

class Counter(Controller):
    def __init__(self):
        self.steps = []
    def torques(self, t, state):
        self.steps.append(t)
        return 0 * state.q
    def done(self, t, state):
        return len(self.steps) > 20

class P(Planner):
    def solve(self, cell, task, options):
        with pathlib.Path(__file__).with_suffix(".log").open("a") as log:
            log.write("x")
        controller = Counter()
        controller.hook = (lambda: None) if options.clearance == 0.5 else None
        return Solution(controller, np.concatenate([path(0) for path in task.paths]))
"""
RELEASED_CELLS = {
    "two-pumas": "f87ead14e90f",
    "two-scaras": "e2ae78b0fad7",
    "four-arms": "133b1fd9b059",
    "clutter": "8eec845ded5e",
    "swaps": "f4e05b43565e",
    "work-cycles": "52d570b12768",
}


def test_the_manual_s_study_at_a_small_size(armduet):
    shutil.copy(Path(examples.__file__).with_name("reactive.py"), "reactive.py")
    write(Path(), "idle.py", IDLE)
    assert armduet("suite", "two-scaras", "--count", 2, "--seed", 1, "--out", "cells").returncode == 0
    planners = ["reactive.py:Reactive", "coordinate", "idle.py:Idle"]
    grids = ["--grid", f"planner.name={','.join(planners)}", "--grid", "plant.preset=ideal,typical"]
    result = armduet("sweep", "cells", *grids, "--set", "expect={}", "--set", "sim.dt=0.002", "--out", "study")
    assert result.returncode == 0 and "goal not reached" in result.stdout and "contact in" not in result.stdout

    rows, groups = read_rows("study/sweep.csv"), read_rows("study/groups.csv")
    assert [(group["planner.name"], group["runs"]) for group in groups[::2]] == [(name, "2") for name in planners]
    for group in groups:
        own = [row for row in rows if all(row[key] == group[key] for key in ("planner.name", "plant.preset"))]
        assert int(group["successes"]) == sum(row["success"] == "True" for row in own)
    assert [group["goals_reached"] for group in groups[2:]] == ["2", "2", "0", "0"]
    assert [(group["successes"], bool(group["median_duration"])) for group in groups[2::2]] == [
        ("2", True),
        ("0", False),
    ]
    assert len(read_rows("study/pairs.csv")) == 3 * 2 + 3
    assert "| coordinate | ideal | 2 of 2 |" in Path("study/groups.md").read_text()
    assert "assumed" in Path("study/sweep.html").read_text()

    armduet(*shlex.split(rows[9]["command"])[1:], "--out", "again")
    again = json.loads(Path("again/summary.json").read_text())
    assert (again["min_clearance"], again["plant"]["preset"]) == (float(rows[9]["min_clearance"]), "typical")


def test_compare_shows_no_duration_for_a_job_left_undone(armduet):
    write(Path(), "idle.py", IDLE)
    result = armduet("compare", "scara-crossing", "--planner", "coordinate,idle.py:Idle", "--out", "out")
    (line,) = [line for line in result.stdout.splitlines() if "idle.py" in line]
    assert "goal not reached" in line and "0.0000 s" not in line
    assert [row["success"] for row in read_rows("out/compare.csv")] == ["True", "False"]


def test_groups_and_pairs_match_a_count_by_hand():
    design, generator = Design(["a=1,2", "b=1,2,3"], [], draws=4, seed=0, scenarios=5), np.random.default_rng(0)
    rows = [
        {"status": "ok", "success": bool(won), "goal_reached": True, "contacts": 0, "duration": duration}
        for won, duration in zip(generator.random(120) < 0.7, generator.uniform(1, 2, 120), strict=True)
    ]
    groups = Groups(design, rows)
    pair = next(one for one in groups.compare_in_pairs() if (one.first, one.second) == (3, 5))
    first, second = ([row for n, row in enumerate(rows) if design.point(n) == {"a": 2, "b": b}] for b in (1, 3))
    both = [b["duration"] / a["duration"] for a, b in zip(first, second, strict=True) if a["success"] and b["success"]]
    wins = sum(row["success"] for row in first)
    assert (pair.key, pair.both_succeed, pair.only_first) == ("b", len(both), wins - len(both))
    assert pair.median_duration_ratio == pytest.approx(np.median(both))
    interval = binomtest(wins, 20).proportion_ci(method="wilson")
    assert groups.summarise(3)[:5] == pytest.approx((20, wins, wins / 20, *interval))


def test_the_statistics_match_scipy_s():
    for first, second in [(0, 9), (3, 4), (12, 2), (5, 5)]:
        assert compute_mcnemar_p(first, second) == pytest.approx(binomtest(first, first + second).pvalue)
    assert compute_mcnemar_p(0, 0) == 1 and compute_median_interval(np.arange(5.0)) == (None, None)
    for count in (6, 9, 40):
        values = np.random.default_rng(count).normal(size=count)
        assert compute_median_interval(values) == tuple(quantile_test(values).confidence_interval())


@pytest.mark.parametrize("value", ["a.py:B", "1", "true", " x", "it's\n", 1e-7, [1, [2.0]], {"a b": {"c": "d"}}, {}])
def test_a_printed_value_is_read_back_the_same(value):
    assert parse_override(f"key={format_value(value)}") == ("key", value)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("scara-crossing", {"planner.execution": "interlocked", "planner.clearance": 0.003}),
        ("scara-crossing", {"planner.name": "safety-filter", "planner.tool_mass": 1.0, "planner.patience": 0.1}),
        ("scara-crossing", {"arm.0.servo.kind": "cascade"}),
    ],
)
def test_a_shared_plan_gives_the_run_that_a_fresh_one_does(name, overrides):
    for plant in ({"mass_scale": 1.1}, {"preset": "typical", "control_delay": 0.002, "late_start": {"left": 0.01}}):
        changes = overrides | {"plant": plant}
        shared, fresh = (
            run_case(Case.of(0, read_keys(name, changes))),
            outcome(run_scenario(load_scenario(name, changes))),
        )
        assert shared | dict.fromkeys(TIME_COLUMNS) == fresh | dict.fromkeys(TIME_COLUMNS)


@pytest.mark.parametrize(("clearance", "plans"), [(0.02, 1), (0.5, 3)], ids=["copied", "with a closure"])
def test_a_plan_is_made_once_and_no_state_passes_between_runs(clearance, plans, tmp_path):
    planner = {"name": f"{write(tmp_path, 'p.py', FORGETFUL)}:P", "clearance": clearance}
    cases = [read_keys("scara-crossing", {"planner": planner, "plant.mass_scale": scale}) for scale in (1, 2, 3)]
    assert [run_case(Case.of(0, keys))["duration"] for keys in cases] == [0.02] * 3
    assert len((tmp_path / "p.log").read_text()) == plans


@pytest.mark.parametrize("family", FAMILIES)
def test_a_suite_s_cells_never_change_and_coal_confirms_their_witness(family):
    drawn = draw_cell(family, 3, 1)
    document = tomllib.loads(format_cell(family, 3, drawn))
    assert document == drawn.document
    assert hashlib.sha256(json.dumps(document).encode()).hexdigest()[:12] == RELEASED_CELLS[family]
    assert measure_witness(drawn, 12) >= 0.03 - 1e-6
    ends = {move.arm: move.pose for move in drawn.witness}
    for index, arm in enumerate(document["arm"]):
        wanted = (arm["home"],) * 2 if "home" in arm else (arm["path"]["start"], arm["path"]["goal"])
        assert (drawn.starts[index], ends[index]) == wanted


def test_a_suite_replaces_only_its_own_files(armduet):
    assert "two-pumas" in armduet("suite", "two-puma").stderr
    armduet("suite", "two-scaras", "--count", 2, "--out", "cells")
    first = Path("cells/two-scaras-0000.toml").read_text()
    write(Path("cells"), "mine-0001.toml", "")
    assert armduet("suite", "two-scaras", "--count", 1, "--out", "cells").returncode == 2
    assert armduet("suite", "two-scaras", "--count", 1, "--out", "cells", "--force").returncode == 0
    assert {file.name: file.read_text() for file in Path("cells").iterdir()} == {
        "mine-0001.toml": "",
        "two-scaras-0000.toml": first,
    }


def search_in(values, passes):
    search = Search(values, 16)
    while proposed := search.propose_values():
        for value in reversed(proposed):
            row = {"status": "ok", "goal_reached": True, "min_clearance": None, "message": ""}
            search.record(value, row | {"success": passes(value)})
    return search.summarise()


def test_the_search_finds_the_first_edge_of_any_verdict():
    for edge in np.random.default_rng(0).uniform(0, 0.8, 30) ** 3:
        found = search_in(Range("k", 0.0, 1.0), lambda value, edge=edge: not edge < value < edge + 0.1)
        assert found["passes"] <= edge < found["fails"] <= found["passes"] + 1 / 500
        assert found["passes_again"] >= edge + 0.1
    downward = search_in(Range("k", 100, 0, 1), lambda value: value > 41)
    assert (downward["passes"], downward["fails"]) == (42, 41) and isinstance(downward["fails"], int)
    assert search_in(Range("k", 0.0, 1.0), lambda value: True).items() >= {"passes": 1, "fails": None}.items()
    assert search_in(Range("k", 0.0, 1.0), lambda value: value > 0).items() >= {"passes": None, "fails": 0}.items()


def test_margins_agree_with_the_proved_lateness_and_keep_the_failing_run(armduet):
    arms = run_scenario(scenario := load_scenario("scara-crossing")).summary["arms"]
    (arm,) = [name for name in arms if arms[name]["max_late_start"] is not None]
    flags = ["--set", f"expect={{min_clearance={scenario.options.clearance}}}", "--scan", 2, "--out", "out"]
    result = armduet("margins", "scara-crossing", "--vary", f"plant.late_start.{arm}=0:0.05", *flags)
    (found,) = json.loads(Path("out/margins.json").read_text())
    assert found["passes"] <= arms[arm]["max_late_start"] + 1e-4 and arms[arm]["max_late_start"] < found["fails"]
    assert found["fails"] - found["passes"] == pytest.approx(0.001)
    assert f"weakest: plant.late_start.{arm}" in result.stdout
    assert read_run("out/failing").scenario.keys.plant.late_start == {arm: found["fails"]}


def test_margins_of_a_failing_scenario_name_the_default_keys(armduet):
    result = armduet("margins", "scara-crossing", "--set", "expect.max_duration=0.1", "--workers", 1, "--out", "out")
    found = json.loads(Path("out/margins.json").read_text())
    assert "fails as it stands" in result.stderr and {entry["passes"] for entry in found} == {None}
    assert {entry["key"].split(".")[-1] for entry in found} == {
        *("left", "right", "mass_scale", "coulomb_share", "control_delay", "bandwidth")
    }


@pytest.mark.parametrize(
    "text", ["plant.mass_scale=1", "plant.mass_scale=1:1", "plant.mass_scale=1:0", "plant.late_start.x=0:1"]
)
def test_a_bad_range_is_refused_before_any_run(text, armduet):
    assert (armduet("margins", "scara-crossing", "--vary", text).returncode, list(Path().iterdir())) == (2, [])
