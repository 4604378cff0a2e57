"""Imports run one way: between the packages, and between the folders and files inside each."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ["assets", "sim", "planners", "experiments"]
# A line may use only the lines above it. docs/architecture.md has the same order.
LINES = {
    "assets": ["build"],
    "sim": [
        "kernel_cache",
        "errors jit references native_output",
        "arrays text_files xml_files",
        "lanes",
        "geometry",
        "description",
        "model",
        "motion",
        "control proximity",
        "log collision",
        "contact",
        "engine",
        "plant",
        "mismatch",
        "simulation",
        "viewer",
        "loop",
    ],
    "planners": [
        "steps",
        "targets program options",
        "plan_record",
        "protocol budget",
        "registry checks",
        "timing",
        "execution",
        "tracking",
        "paths replay",
        "programs",
        "assignment",
        "planning coordination",
        "independent carry online avoidance optimal_path",
    ],
    "planners.paths": ["tool_goals search_options", "sampling", "optimization", "path_finder"],
    "planners.coordination": [
        "conflicts",
        "ordering",
        "scheduling",
        "verification interlocking",
        "job_shop start_to_goal",
        "full_cover heat",
        "lazy_map",
        "pipeline",
        "planner",
    ],
    "experiments": [
        "formats processes",
        "compiling",
        "scenario",
        "verdict",
        "run calibration",
        "plots recorded",
        "report",
        "exports",
        "regression sweeps suites environment papers examples",
        "benchmarks",
        "commands",
        "cli",
        "__main__",
    ],
}


def imports(file):
    """Every module that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, file
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def module_of(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


FILES = {module_of(file): file for package in PACKAGES for file in sorted((ROOT / package).rglob("*.py"))}
GRAPH = {module: set(imports(file)) & set(FILES) for module, file in FILES.items()}


@pytest.mark.parametrize("package", PACKAGES)
def test_packages_import_one_way(package):
    later = PACKAGES[PACKAGES.index(package) + 1 :]
    modules = [module for module in GRAPH if module.split(".")[0] == package]
    assert modules
    for module in modules:
        assert not {other.split(".")[0] for other in GRAPH[module]} & set(later), module


@pytest.mark.parametrize("package", LINES)
def test_folders_import_only_the_lines_above_them(package):
    line = {name: number for number, names in enumerate(LINES[package]) for name in names.split()}
    folder = {module: module.split(".")[package.count(".") + 1] for module in GRAPH if module.startswith(f"{package}.")}
    assert set(folder.values()) == set(line)
    for module, own in folder.items():
        assert package not in GRAPH[module] or package == "assets", f"{module} imports the whole of its package"
        for other in GRAPH[module] & set(folder):
            assert folder[other] == own or line[folder[other]] < line[own], f"{module} imports {other}"


def test_no_modules_import_each_other():
    graph = {module: others - {module} for module, others in GRAPH.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


@pytest.mark.parametrize(("library", "owner"), [("pybullet", "bullet.client"), ("mujoco", "mujoco.engine")])
def test_only_its_engine_and_the_reader_of_its_files_import_a_physics_library(library, owner):
    users = [module for module, file in FILES.items() if library in imports(file)]
    others = ("sim.description.mjcf.", "experiments.benchmarks.mujoco_peer")
    assert [module for module in users if not module.startswith(others)] == [f"sim.engine.{owner}"]


def test_planners_never_see_the_engine():
    for module in GRAPH:
        if module.startswith("planners"):
            assert not any(
                other.startswith(("sim.engine", "sim.plant", "sim.simulation", "sim.loop")) for other in GRAPH[module]
            ), module
