"""What was released keeps working.

``surface-0.1.json`` and ``stored-0.1.tar.xz`` were written by release 0.1 (commit 4eb1724), and are never edited. The
archive is a working folder, /cell, less its pictures.
"""

import csv
import importlib
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from experiments import load_scenario, read_run
from tests.release.surface import surface
from tests.support import read_table, summary_of

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface-0.1.json").read_text())
PLANNERS = ["carry", "coordinate", "independent", "online-spline", "optimal-path", "repulsion", "safety-filter"]
RUNS = [*PLANNERS, "plugin", "error", "own-model", "planned"]
SWEEP = ["cell.toml", "--grid", "obstacle.post.pose.xyz.0=0.35,0.5", "--draws", 2]
SWEEP += ["--random", "plant.mass_scale=uniform(0.9,1.1)"]


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.fixture
def stored(armduet, tmp_path):
    with tarfile.open(HERE / "stored-0.1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    for file in tmp_path.glob("runs/*/scenario.toml"):
        file.write_text(file.read_text().replace('"/cell/', f'"{tmp_path}/'))
    return tmp_path / "runs"


def assert_takes_the_same_calls(now, then):
    by_place, by_keyword = ([word for word in then if word.startswith("*") == starred] for starred in (False, True))
    assert now[: len(by_place)] == by_place
    assert set(by_keyword) <= set(now)
    assert all("=" in word for word in set(now) - set(then))


@pytest.mark.parametrize("name", RELEASED["exports"])
def test_an_export_keeps_its_home_its_members_and_their_parameters(name, today):
    then, now = RELEASED["exports"][name], today["exports"][name]
    package, own = name.split(".")
    assert getattr(importlib.import_module(then["module"]), own) is getattr(importlib.import_module(package), own)
    for member, parameters in then["members"].items():
        assert member in now["members"]
        if parameters is not None:
            assert_takes_the_same_calls(now["members"][member], parameters)


def test_commands_keep_their_arguments_and_flags(today):
    for name, then in RELEASED["commands"].items():
        now = today["commands"][name]
        assert len(now["arguments"]) == len(then["arguments"])
        assert then["flags"].items() <= now["flags"].items()
        assert all(default != "required" for flag, default in now["flags"].items() if flag not in then["flags"])


def test_keys_keep_their_names_and_defaults(today):
    assert RELEASED["scenario"].items() <= today["scenario"].items()
    for planner, keys in RELEASED["planners"].items():
        assert keys.items() <= today["planners"][planner].items()


@pytest.mark.filterwarnings("ignore::sim.ArmduetWarning")
@pytest.mark.parametrize("name", RUNS)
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


@pytest.mark.parametrize("name", ["independent", "own-model", "planned"])
def test_a_run_folder_is_reported(name, stored, armduet):
    assert armduet("report", stored / name).returncode == 0


@pytest.mark.parametrize("name", [*PLANNERS, "plugin"])
def test_a_saved_scenario_loads(name, stored):
    assert load_scenario(stored / name / "scenario.toml").keys.planner.name.endswith(("Pull", name))


def test_a_baseline_still_passes_and_still_fails(stored, armduet):
    passed = armduet("check", "cell.toml")
    assert (passed.returncode, "no baseline" in passed.stdout) == (0, False)
    assert "min_clearance moved" in armduet("check", "cell.toml", "--set", "obstacle.post.pose.xyz.0=0.6").stdout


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
