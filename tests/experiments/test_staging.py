"""Results replace only our own files, and nothing is left half written."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from experiments.benchmarks.measure import ARMDUET
from tests.support import summary_of, write

COMMANDS = {
    "summary.json": ["plan", "scara-crossing"],
    "compare.csv": ["compare", "scara-online-line", "--planner", "independent"],
    "figures.json": ["reproduce", "cho-jeon"],
    "journal.jsonl": ["sweep", "scara-crossing", "--workers", 1],
}


def contents(folder):
    return {
        file.relative_to(folder).as_posix(): file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()
    }


@pytest.mark.parametrize("mark", COMMANDS)
def test_force_keeps_the_users_files_and_is_not_fooled_by_a_name(mark, armduet):
    write(".", f"theirs/{mark}", '{"format": 1}\n')
    assert armduet(*COMMANDS[mark], "--out", "theirs", "--force").returncode == 2
    assert list(contents("theirs")) == [mark]

    assert armduet(*COMMANDS[mark], "--out", "out").returncode == 0
    ours = set(contents("out"))
    mine = dict.fromkeys(("notes.txt", "plan/left.json", "log/mine.csv", "report.html", "figure-1.png"), b"mine")
    for name in mine:
        write("out", name, "mine")
    assert armduet(*COMMANDS[mark], "--out", "out", "--force").returncode == 0
    assert mine.items() <= contents("out").items() and set(contents("out")) == ours | set(mine)


def test_force_leaves_nothing_of_the_earlier_run(armduet):
    armduet("run", "puma-carry", "--out", "out")
    armduet("animate", "out", "--width", 64)
    armduet("plan", "scara-online-line", "--ros", "yaml", "--out", "out", "--force")
    assert set(contents("out")) == {"summary.json", "scenario.toml", "charts.json", "plan/arm.csv", "plan/arm.yaml"}
    armduet("report", "out")
    armduet("plan", "scara-crossing", "--out", "out", "--force")
    assert set(contents("out")) == {"summary.json", "scenario.toml", "charts.json", "plan/left.csv", "plan/right.csv"}


def test_a_users_file_in_the_way_stops_the_write(armduet):
    armduet("plan", "scara-crossing", "--out", "out")
    write("out", "overview.png", "mine")
    before = contents("out")
    assert "overview.png is in the way" in armduet("run", "scara-crossing", "--out", "out", "--force").stderr
    assert contents("out") == before and "log/left.csv" in contents("out-2")


@pytest.mark.parametrize("moves", [0, 3, 7])
def test_an_interruption_while_files_change_places_undoes_it(moves, armduet, monkeypatch):
    armduet("plan", "scara-crossing", "--out", "out")
    before, rename, count = contents("out"), os.rename, iter(range(99))

    def interrupted(*arguments):
        rename(*arguments)
        if next(count) == moves:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "rename", interrupted)
    assert armduet("plan", "scara-two-regions", "--out", "out", "--force").returncode == 130
    assert contents("out") == before


def test_sigterm_leaves_no_draft(tmp_path):
    plugin = """
import os, signal
from dataclasses import replace
from planners.independent import Independent
class Late(list):
    def __iter__(self):  # the charts are read once the draft has files in it
        os.kill(os.getpid(), signal.SIGTERM)
        return super().__iter__()
class P(Independent):
    def solve(self, cell, task, options):
        return replace(super().solve(cell, task, options), charts=Late())
"""
    planner = f"planner.name={write(tmp_path, 'p.py', plugin)}:P"
    ended = subprocess.run(
        [ARMDUET, "plan", "scara-crossing", "--set", planner, "--out", tmp_path / "runs/out"], capture_output=True
    )
    assert (ended.returncode, ended.stderr, contents(tmp_path / "runs")) == (128 + signal.SIGTERM, b"", {})


@pytest.mark.parametrize("temporary", [True, False])
def test_a_home_that_cannot_be_written(temporary, tmp_path):
    """Nothing can be made below a file, even by root."""
    nowhere = str(write(tmp_path, "file", "") / "home")
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    environment |= {"HOME": nowhere, "TMPDIR": str(tmp_path)}
    if not temporary:
        (tmp_path / f"armduet-cache-{os.getuid()}").symlink_to(tmp_path)  # anyone could have put it there
    code = "import numpy as np, sim; sim.JointPath.through([[0], [1]]).derivatives(np.zeros(1))"
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert bool(list(tmp_path.rglob("*.nbi"))) == temporary


def test_the_version(armduet):
    armduet("plan", "scara-crossing", "--out", "out")
    assert armduet("--version").stdout == f"armduet {summary_of('out')['versions']['armduet']}\n"


def test_a_trajectory_that_the_user_saved_beside_a_plan_is_kept(armduet):
    armduet("plan", "scara-crossing", "--out", "out")
    write("out", "plan/left.yaml", "joint_names: [mine]")
    assert armduet("plan", "scara-crossing", "--out", "out", "--force").returncode == 0
    assert contents("out")["plan/left.yaml"] == b"joint_names: [mine]"
