import csv
import json
import shutil
from pathlib import Path

import pytest
from scipy.stats import binomtest

from experiments import load_scenario, run_scenario
from experiments.benchmarks.sweeps import await_runs, on_cluster_losing_a_worker, start_sweep
from experiments.scenario import read_keys
from experiments.sweeps.jobs import outcome, pack, run_packed
from tests.support import UR5_PAIR, write

SWEEP = ["scara-crossing", "--grid", "planner.clearance=0.001:0.004:2", "--draws", 6, "--set", "expect={}"]
SWEEP += ["--random", "plant.late_start.left=uniform(0,0.04)", "--random", "plant.late_start.right=uniform(0,0.04)"]
FRAGILE = """
import os
from planners.independent import Independent

class Fragile(Independent):
    def solve(self, cell, task, options):
        if options.clearance == 2:
            os._exit(9)
        return super().solve(cell, task, options) if options.clearance != 3 else 1 / 0
"""


def rows_of(folder):
    return list(csv.DictReader((Path(folder) / "sweep.csv").read_text().splitlines()))


def test_one_table_however_it_is_run(tmp_path):
    assert start_sweep(SWEEP, tmp_path / "one", "--workers", 1).wait() == 0
    interrupted = start_sweep(SWEEP, tmp_path / "two", "--workers", 2)
    await_runs(interrupted, tmp_path / "two", 2)
    interrupted.terminate()
    interrupted.wait()
    assert not (tmp_path / "two/sweep.csv").exists()
    with (tmp_path / "two/journal.jsonl").open("a") as journal:
        journal.write('[11, {"sta')
    assert start_sweep(SWEEP, tmp_path / "two", "--workers", 2).wait() == 0
    assert len((tmp_path / "two/journal.jsonl").read_text().splitlines()) == 1 + 12
    on_cluster_losing_a_worker(SWEEP, tmp_path / "dask", after=3)
    assert rows_of(tmp_path / "one") == rows_of(tmp_path / "two") == rows_of(tmp_path / "dask")

    contacts = sum(row["status"] == "contact" for row in rows_of(tmp_path / "one"))
    rate = json.loads((tmp_path / "one/sweep.json").read_text())["contact_rate"]
    assert 0 < contacts == rate["contacts"] < 12
    assert (rate["low"], rate["high"]) == pytest.approx(tuple(binomtest(contacts, 12).proportion_ci(method="wilson")))
    assert start_sweep([*SWEEP, "--seed", 1], tmp_path / "one").wait() == 2


def test_a_crashed_run_is_recorded_and_the_others_are_kept(tmp_path):
    planner = f"planner.name={write(tmp_path, 'fragile.py', FRAGILE)}:Fragile"
    assert (
        start_sweep(
            ["scara-crossing", "--set", planner, "--grid", "planner.clearance=1,2,3,-1,4"], tmp_path / "out"
        ).wait()
        == 0
    )
    rows = rows_of(tmp_path / "out")
    assert [row["status"] for row in rows] == ["contact", "crashed", "invalid", "invalid", "contact"]
    assert "ZeroDivisionError" in rows[2]["message"]


def test_models_travel_with_the_job(tmp_path):
    write(tmp_path, "cell/mine.py", FRAGILE)
    file = write(tmp_path, "cell/pair.toml", UR5_PAIR.replace('"coordinate"', '"mine.py:Fragile"'))
    expected, (keys, files) = outcome(run_scenario(load_scenario(file))), pack(read_keys(file))
    shutil.rmtree(tmp_path / "cell")
    assert "/" not in keys.model_dump_json()
    assert not any(b"package://" in content for name, content in files.items() if name.endswith(".urdf"))
    assert run_packed(keys, files) == expected


@pytest.mark.parametrize("flags", [["--grid", "planner.clearence=1,2"], ["--random", "sim.dt=often"], ["--draws", 0]])
def test_a_mistake_ends_the_sweep_before_it_begins(flags, armduet):
    assert (armduet("sweep", "scara-crossing", *flags).returncode, list(Path().iterdir())) == (2, [])
