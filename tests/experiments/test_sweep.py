import csv
import json
import os
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import pytest
import trimesh
from scipy.stats import binomtest

from experiments import load_scenario, run_scenario
from experiments.benchmarks.measure import ARMDUET
from experiments.benchmarks.sweeps import (
    await_runs,
    loopback_scheduler,
    on_cluster_losing_a_worker,
    start_sweep,
    worker_of,
)
from experiments.scenario.loading import read_keys
from experiments.scenario.packing import unpack
from experiments.sweeps.cases import TIME_COLUMNS, Case, outcome, run_case
from experiments.sweeps.design import Design
from experiments.sweeps.inputs import Inputs
from experiments.sweeps.sweep import Sweep
from tests.support import UR5_PAIR, bar_xml, link_xml, swing_past_a_post, write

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
    expected, (keys, files) = outcome(run_scenario(load_scenario(file))), Inputs().pack(read_keys(file))
    shutil.rmtree(tmp_path / "cell")
    assert "/" not in keys.model_dump_json()
    assert not any(b"package://" in content for name, content in files.items() if name.endswith(".urdf"))
    row = run_case(Case.of(0, unpack(keys, files, tmp_path / "store")))
    assert row | dict.fromkeys(TIME_COLUMNS) == expected | dict.fromkeys(TIME_COLUMNS)


@pytest.mark.parametrize("flags", [["--grid", "planner.clearence=1,2"], ["--random", "sim.dt=often"], ["--draws", 0]])
def test_a_mistake_ends_the_sweep_before_it_begins(flags, armduet):
    assert (armduet("sweep", "scara-crossing", *flags).returncode, list(Path().iterdir())) == (2, [])


def sweep(folder, *flags, **keys):
    command = [ARMDUET, "sweep", *map(str, flags), "--out", "out"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200, **keys)


def test_a_resume_notices_each_kind_of_changed_file(tmp_path):
    def rerun():
        result = sweep(
            tmp_path,
            "cell.toml",
            "--grid",
            "arm.a.model=a.urdf,b.urdf",
            "--set",
            "planner.name=p.py:P",
            env=environment,
        )
        return result.stdout.partition("\n")[0], [row["status"] for row in rows_of(tmp_path / "out")]

    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    write(tmp_path, "cell.toml", swing_past_a_post(x=0.5))
    write(tmp_path, "p.py", "from helper import Base\nclass P(Base): pass")
    write(tmp_path, "helper.py", "from planners.independent import Independent as Base")
    for name in "ab":
        write(tmp_path, f"{name}.urdf", bar_xml(link=link_xml("bar", f'<mesh filename="{name}.stl"/>')))
        trimesh.creation.box((0.4, 0.05, 0.05)).export(tmp_path / f"{name}.stl")
    assert rerun()[1] == ["ok", "ok"]
    trimesh.creation.box((0.8, 0.05, 0.05)).export(tmp_path / "b.stl")
    assert rerun() == ("resuming: 1 of 2 runs are done", ["ok", "contact"])
    write(tmp_path, "b.urdf", bar_xml())
    assert rerun() == ("resuming: 1 of 2 runs are done", ["ok", "ok"])
    write(tmp_path, "helper.py", "from planners.coordination.planner import Coordinate as Base")
    assert rerun()[0] == "resuming: 0 of 2 runs are done"


def test_a_run_whose_process_dies_once_is_made_again(tmp_path):
    once = FRAGILE.replace("options.clearance == 2", "not os.path.exists('died') and open('died', 'w')")
    assert (
        sweep(
            tmp_path, "scara-online-line", "--set", f"planner.name={write(tmp_path, 'p.py', once)}:Fragile"
        ).returncode
        == 0
    )
    assert [row["status"] for row in rows_of(tmp_path / "out")] == ["ok"]


def test_no_result_at_all_is_a_failure(tmp_path):
    result = sweep(tmp_path, "scara-crossing", "--grid", "planner.clearance=1,2")
    assert (result.returncode, "none of the 2 runs has a result" in result.stderr) == (3, True)


def test_a_cluster_with_no_worker_then_a_broken_one_then_a_sound_one_too(tmp_path, monkeypatch):
    plugin = """
import os, pathlib, sim.geometry.meshes
from planners.independent import Independent
class P(Independent):
    def solve(self, cell, task, options):
        reads = sim.geometry.meshes._read.cache_info().misses
        pathlib.Path(os.environ["MESH_READS"], os.environ["WORKER_NAME"]).write_text(str(reads))
        if os.environ["WORKER_NAME"] == "broken":
            import a_library_that_it_lacks
        return super().solve(cell, task, options)
"""
    write(tmp_path, "p.py", plugin)
    write(tmp_path, "arm.urdf", bar_xml(link=link_xml("bar", '<mesh filename="bar.stl"/>')))
    write(tmp_path, "cell.toml", swing_past_a_post(x=0.5))
    trimesh.creation.box((0.4, 0.05, 0.05)).export(tmp_path / "bar.stl")
    with loopback_scheduler() as cluster:
        flags = ["cell.toml", "--set", "planner.name=p.py:P", "--draws", 8, "--scheduler", cluster.scheduler_address]
        idle = sweep(tmp_path, *flags, "--wait", 1)
        assert (idle.returncode, "has had no workers for 1 s" in idle.stderr) == (2, True)
        monkeypatch.setenv("MESH_READS", str(tmp_path))
        monkeypatch.setenv("WORKER_NAME", "broken")
        with worker_of(cluster, "broken"):
            broken = sweep(tmp_path, *flags)
            assert (broken.returncode, "a_library_that_it_lacks" in broken.stderr) == (2, True)
            monkeypatch.setenv("WORKER_NAME", "sound")
            with worker_of(cluster, "sound"):
                assert sweep(tmp_path, *flags).returncode == 0
    assert [row["status"] for row in rows_of(tmp_path / "out")] == ["ok"] * 8
    assert [(tmp_path / name).read_text() for name in ("broken", "sound")] == ["1", "1"]


def test_a_run_that_ends_its_process_spares_the_worker_and_its_other_runs(tmp_path):
    planner = f"planner.name={write(tmp_path, 'fragile.py', FRAGILE)}:Fragile"
    with loopback_scheduler() as cluster, worker_of(cluster, "only", threads=4) as worker:
        flags = ["--set", planner, "--grid", "planner.clearance=2,1,4", "--scheduler", cluster.scheduler_address]
        assert sweep(tmp_path, "scara-crossing", *flags).returncode == 0
        assert worker.poll() is None
    assert [row["status"] for row in rows_of(tmp_path / "out")] == ["crashed", "contact", "contact"]


def test_a_million_runs_take_no_memory_to_design():
    tracemalloc.start()
    design = Design(["sim.dt=0.001:0.01:100", "sim.settle=0,1"], ["plant.tool_mass=uniform(0,1)"], 5000, 0)
    last, same_draw = design.case(999_999), design.case(4999)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(design), peak < 100_000) == (1_000_000, True)
    assert last == same_draw | {"sim.dt": 0.01, "sim.settle": 1}


@pytest.mark.filterwarnings("ignore::sim.ArmduetWarning")
def test_the_digest_covers_a_gltf_s_buffers_and_visuals_that_a_switch_turns_on(tmp_path):
    def digests(length):
        for name, content in trimesh.exchange.gltf.export_gltf(trimesh.creation.box((length, 0.1, 0.1))).items():
            if name != "model.gltf" or not (tmp_path / name).exists():
                (tmp_path / name).write_bytes(content)
        shutil.copy(tmp_path / "model.gltf", tmp_path / "bar.gltf")
        runs = Sweep([str(file)], {}, Design(["arm.a.collide_visuals=false,true"], [], 1, 0))
        return runs.digest(0), runs.digest(1)

    write(tmp_path, "arm.urdf", bar_xml(link=link_xml("bar", '<mesh filename="bar.gltf"/>', role="visual")))
    file = write(tmp_path, "cell.toml", swing_past_a_post())
    before, after = digests(0.4), digests(0.8)
    assert before[0] == after[0] and before[1] != after[1]
