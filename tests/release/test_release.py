"""What was released keeps working.

Each ``surface-*.json`` and ``stored-*.tar.xz`` was written by its release, and is never edited: 0.1 is commit 4eb1724,
and 0.2 is commit b7b25e2. An archive is a working folder, /cell, less its pictures.
"""

import csv
import importlib
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from experiments import load_scenario, read_run, run_scenario
from tests.release.surface import surface
from tests.support import read_table, summary_of

HERE = Path(__file__).parent
SURFACES = {release: json.loads((HERE / f"surface-{release}.json").read_text()) for release in ("0.1", "0.2")}
PLANNERS = ["carry", "coordinate", "independent", "online-spline", "optimal-path", "repulsion", "safety-filter"]
RUNS = {
    "0.1": [*PLANNERS, "plugin", "error", "own-model", "planned"],
    "0.2": ["program", "interlocked", "jerk", "replay", "start-to-goal", "faults", "own-model", "estimated", "planned"],
}
REPORTED = {"0.1": ["independent", "own-model", "planned"], "0.2": ["interlocked", "own-model", "planned"]}
SWEEP = ["cell.toml", "--grid", "obstacle.post.pose.xyz.0=0.35,0.5", "--draws", 2]
SWEEP += ["--random", "plant.mass_scale=uniform(0.9,1.1)"]


def for_each(names_by_release):
    cases = [(release, name) for release, names in names_by_release.items() for name in names]
    return pytest.mark.parametrize(("release", "name"), cases)


for_each_release = pytest.mark.parametrize("release", SURFACES)


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.fixture
def stored(release, armduet, tmp_path):
    with tarfile.open(HERE / f"stored-{release}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    for file in tmp_path.glob("runs/*/scenario.toml"):
        file.write_text(file.read_text().replace('"/cell/', f'"{tmp_path}/'))
    return tmp_path / "runs"


def assert_takes_the_same_calls(now, then):
    by_place, by_keyword = ([word for word in then if word.startswith("*") == starred] for starred in (False, True))
    assert now[: len(by_place)] == by_place
    assert set(by_keyword) <= set(now)
    assert all("=" in word for word in set(now) - set(then))


@for_each({release: then["exports"] for release, then in SURFACES.items()})
def test_an_export_keeps_its_home_its_members_and_their_parameters(release, name, today):
    then, now = SURFACES[release]["exports"][name], today["exports"][name]
    package, own = name.split(".")
    assert getattr(importlib.import_module(then["module"]), own) is getattr(importlib.import_module(package), own)
    for member, parameters in then["members"].items():
        assert member in now["members"]
        if parameters is not None:
            assert_takes_the_same_calls(now["members"][member], parameters)


@for_each_release
def test_commands_keep_their_arguments_and_flags(release, today):
    for name, then in SURFACES[release]["commands"].items():
        now = today["commands"][name]
        assert now["required_arguments"] <= len(then["arguments"]) <= len(now["arguments"])
        assert then["flags"].items() <= now["flags"].items()
        assert all(default != "required" for flag, default in now["flags"].items() if flag not in then["flags"])


@for_each_release
def test_keys_keep_their_names_and_defaults(release, today):
    assert SURFACES[release]["scenario"].items() <= today["scenario"].items()
    for planner, keys in SURFACES[release]["planners"].items():
        assert keys.items() <= today["planners"][planner].items()


@pytest.mark.filterwarnings("ignore::sim.ArmduetWarning")
@for_each(RUNS)
def test_a_run_folder_opens_whole(name, stored):
    folder = stored / name
    run = read_run(folder)
    assert run.summary == summary_of(folder)
    assert (run.status, run.failures) == (run.summary["status"], run.summary["failures"])
    assert len(run.solution.charts) == len(json.loads((folder / "charts.json").read_text())["charts"])
    assert (run.log is not None, run.solution.plan is not None) == tuple((folder / f).exists() for f in ("log", "plan"))
    for index, (arm, span) in enumerate(zip(run.scenario.cell.arms, run.scenario.cell.slices, strict=True)):
        if run.log is not None:
            logged = read_table(folder / f"log/{arm.name}.csv")
            assert all(np.array_equal(getattr(run.log, kind)[:, span], logged[kind]) for kind in ("q", "v", "tau"))
        if run.solution.plan is not None:
            planned = read_table(folder / f"plan/{arm.name}.csv")
            assert np.allclose(run.solution.plan[index].position(planned["t"]), planned["q"], atol=1e-7)
    if run.log is not None:
        assert len(run.log.contacts) == run.summary["contacts"]
        assert (run.log.payload is not None) == (name == "carry")


@for_each(REPORTED)
def test_a_run_folder_is_reported(name, stored, armduet):
    assert armduet("report", stored / name).returncode == 0


@for_each({"0.1": [*PLANNERS, "plugin"]})
def test_a_saved_scenario_loads(name, stored):
    assert load_scenario(stored / name / "scenario.toml").keys.planner.name.endswith(("Pull", name))


@pytest.mark.parametrize("release", ["0.2"])
def test_the_steps_parts_and_interlocks_of_a_program_are_read(stored):
    folder = stored / "interlocked"
    run = read_run(folder)
    assert len(run.steps) == len(run.steps_as_run) == 20
    assert run.ran_late
    assert [(part.name, part.cycle) for part in run.log.parts] == [("block", 0), ("block", 1)]
    rows = (folder / "plan/interlocks.csv").read_text().splitlines()[1:]
    assert sum(len(gates.stop) for gates in run.solution.interlocks) == len(rows) > 0


@for_each({"0.2": ["program", "jerk", "replay", "own-model"]})
def test_a_saved_scenario_runs_as_it_did(name, stored):
    run, then = run_scenario(load_scenario(stored / name / "scenario.toml")), summary_of(stored / name)
    assert run.status == then["status"] == "ok"
    assert run.duration == pytest.approx(then["duration"], rel=0.01)


@for_each_release
def test_a_baseline_still_passes_and_still_fails(stored, armduet):
    passed = armduet("check", "cell.toml")
    assert (passed.returncode, "no baseline" in passed.stdout) == (0, False)
    assert "min_clearance moved" in armduet("check", "cell.toml", "--set", "obstacle.post.pose.xyz.0=0.6").stdout


@for_each_release
def test_a_sweep_resumes(stored, armduet):
    (folder,) = stored.glob("cell-sweep-*")
    before = list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))
    lines = (folder / "journal.jsonl").read_text().splitlines(keepends=True)
    (folder / "journal.jsonl").write_text("".join(lines[:-1]))
    (folder / "sweep.csv").unlink()
    assert "3 of 4 runs are done" in armduet("sweep", *SWEEP, "--workers", 1).stdout
    after = list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))
    assert all(old.items() <= new.items() for old, new in zip(before[:3], after, strict=False))
    assert [list(row.values())[:5] for row in after] == [list(row.values())[:5] for row in before]
    assert float(after[3]["min_clearance"]) == pytest.approx(float(before[3]["min_clearance"]))
    was_judged = "goal_error" in before[0]
    expected = ["False" if row["status"] != "ok" else "True" if was_judged else "" for row in before[:3]]
    assert [row["success"] for row in after[:3]] == expected
