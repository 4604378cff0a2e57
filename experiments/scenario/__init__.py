"""A scenario file's keys, and the cell, task and planner that they describe."""

from experiments.scenario.loading import Scenario, builtin_scenarios, load_scenario

__all__ = ["Scenario", "builtin_scenarios", "load_scenario"]
