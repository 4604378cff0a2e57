"""Scenario files, run folders, reports, regression checks and the command line."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path


class _OurPackages:
    """Our packages have everyday names. A user's own sim.py that is earlier on the path must not be taken for one."""

    @staticmethod
    def find_spec(name: str, *_: object) -> ModuleSpec | None:
        is_ours = name in ("assets", "sim", "planners")
        return PathFinder.find_spec(name, [str(Path(__file__).parents[1])]) if is_ours else None


sys.meta_path.insert(0, _OurPackages)

_HOMES = {
    "assert_scenario": "regression",
    "TorqueLog": "calibration.signals",
    "identify": "calibration.identification",
    "load_scenario": "scenario",
    "make_env": "environment",
    "read_run": "run.reading",
    "run_scenario": "run",
}
__all__ = ["TorqueLog", "assert_scenario", "identify", "load_scenario", "make_env", "read_run", "run_scenario"]


def __getattr__(name: str) -> Callable:
    """Imports on first use, so that ``armduet --help`` does not wait for numpy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'experiments' has no attribute '{name}'")
    return getattr(importlib.import_module(f"experiments.{_HOMES[name]}"), name)
