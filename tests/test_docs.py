"""The manual's code runs."""

import re
from pathlib import Path

import pytest

from docs.examples import commands
from experiments.run import run_scenario
from experiments.scenario import load_scenario
from planners import Planner
from tests.support import write

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"\d+\.\d+")


def blocks(language):
    for page in PAGES:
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


def is_printed(line, output):
    """But for spacing, anything after "…", and the last digits of its numbers."""
    words = NUMBER.split(line.removesuffix("…").strip())
    pattern = f"({NUMBER.pattern})".join(r"\s+".join(map(re.escape, re.split(" +", some))) for some in words)
    numbers = pytest.approx([float(number) for number in NUMBER.findall(line)], rel=0.01, abs=0.002)
    return any([float(number) for number in found.groups()] == numbers for found in re.finditer(pattern, output))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```console" in page.read_text("utf-8")], ids=lambda p: p.stem
)
def test_commands_print_what_the_page_shows(page, armduet):
    for arguments, shown in commands(page):
        result = armduet(*arguments)
        output = result.stdout + result.stderr
        is_refused = any(line.startswith("error:") for line in shown)
        has_failed = any(line.startswith(("failed:", "FAIL")) for line in shown)
        assert result.returncode == (3 if is_refused else has_failed), output
        assert [line for line in shown if not is_printed(line, output)] == [], output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_pictures_lead_somewhere(page):
    prose = re.sub("```.*?```", "", page.read_text("utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / (name or page.name)
        assert target.is_file(), name
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings], name
