"""Scenario files, run folders, reports, regression checks and the command line."""

import importlib
from collections.abc import Callable

_HOMES = {
    "assert_scenario": "regression",
    "load_scenario": "scenario",
    "read_run": "run.reading",
    "run_scenario": "run",
}
__all__ = ["assert_scenario", "load_scenario", "read_run", "run_scenario"]


def __getattr__(name: str) -> Callable:
    """Imports on first use, so that ``armduet --help`` does not wait for numpy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'experiments' has no attribute '{name}'")
    return getattr(importlib.import_module(f"experiments.{_HOMES[name]}"), name)
