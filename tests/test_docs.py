"""The manual's code runs."""

import re
from pathlib import Path

import pytest

from experiments.run import run_scenario
from experiments.scenario import load_scenario
from planners import Planner
from tests.support import write

ROOT = Path(__file__).parents[1]


def blocks(language):
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        for number, code in enumerate(re.findall(f"```{language}\n(.*?)```", page.read_text("utf-8"), re.S), 1):
            yield pytest.param(code, id=f"{page.stem}-{number}")


@pytest.mark.parametrize("code", list(blocks("python")))
def test_python_runs_and_its_planners_drive_a_scenario(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    exec(code, names)
    for name, value in names.items():
        if isinstance(value, type) and issubclass(value, Planner) and value is not Planner:
            planner = f"{write(tmp_path, 'manual.py', code)}:{name}"
            assert run_scenario(load_scenario("scara-crossing", {"planner.name": planner})).error is None


@pytest.mark.parametrize("code", list(blocks("toml")))
def test_scenarios_run_as_expected(code, tmp_path):
    assert run_scenario(load_scenario(write(tmp_path, "manual.toml", code))).status == "ok"
