"""One run: planned, simulated and judged; and its folder, written and read."""

from experiments.run.running import Run, plan_scenario, run_scenario

__all__ = ["Run", "plan_scenario", "run_scenario"]
