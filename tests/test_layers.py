import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["assets", "sim", "planners", "experiments"]


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    files = list((ROOT / layer).rglob("*.py"))
    assert files
    for file in files:
        assert not {name.split(".")[0] for name in imports(file)} & set(LAYERS[LAYERS.index(layer) + 1 :]), file


def test_only_the_engine_imports_pybullet():
    users = [file for layer in LAYERS for file in (ROOT / layer).rglob("*.py") if "pybullet" in imports(file)]
    assert users == [ROOT / "sim/engine/bullet.py"]


def test_planners_never_see_the_engine():
    for file in (ROOT / "planners").rglob("*.py"):
        assert not any(name.startswith(("sim.engine", "sim.loop")) for name in imports(file)), file
