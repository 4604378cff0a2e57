"""A job gets the same plan as goals and as steps, and arms' steps go round each other."""

import numpy as np
import pytest

from experiments import load_scenario, run_scenario
from experiments.benchmarks.cells import meeting_cell
from planners import Job, Step, Task, plan
from tests.support import assert_plan_is_safe, write

HOME, AWAY = [0.55, 0.25, -1.75, 0, -0.9, 0], [-0.15, 0.25, -1.75, 0, -0.9, 0]
SWAP = f"""
arm = [
    {{ name = "left", model = "puma560", home = {HOME} }},
    {{ name = "right", model = "puma560", home = {HOME}, base = {{ xyz = [1.3, 0, 0], rpy = [0, 0, 3.14159] }} }},
]
obstacle = [{{ name = "table", box = [0.5, 1.0, 0.5], pose.xyz = [0.65, 0, 0.25] }}]
sim.dt = 0.002
"""


def run_swap(folder, steps, **keys):
    overrides = {"arm.left.step": steps, "arm.right.step": steps}
    overrides |= {key.replace("__", "."): value for key, value in keys.items()}
    return run_scenario(load_scenario(write(folder, "swap.toml", SWAP), overrides))


@pytest.mark.parametrize(("swap", "options"), [(False, {"execution": "interlocked"}), (True, {"seed": 3})])
def test_one_step_each_is_planned_as_goals_are(swap, options):
    cell, task = meeting_cell(1, ["puma560", "ur5"], swap)
    steps = Task([Job(start=job.start, steps=[Step(goal=job.goal)]) for job in task.jobs])
    as_goals, as_steps = (plan(cell, one, **options) for one in (task, steps))
    assert as_steps.duration == pytest.approx(as_goals.duration, rel=1e-9)
    assert as_steps.figures["cycle_time"] == pytest.approx(as_steps.figures["critical_chain"][-1]["end"])
    assert_plan_is_safe(cell, as_steps.plan, 0.02, 0.1, steps=300)


def test_a_swap_of_one_step_each_runs_with_a_stall_and_a_jerk_limit(tmp_path):
    keys = {"planner__execution": "interlocked", "plant__stall__left": {"at": 0.2, "duration": 0.2}}
    run = run_swap(tmp_path, [{"goal": AWAY}], arm__left__limits__jerk=500, **keys)
    assert (run.status, [step.arm for step in run.steps_as_run]) == ("ok", ["left", "right"])


@pytest.mark.parametrize("execution", ["timed", "interlocked"])
def test_arms_swap_places_and_back_in_every_cycle(execution, tmp_path):
    run = run_swap(
        tmp_path, [{"goal": AWAY}, {"dwell": 0.2}, {"goal": HOME}], planner__execution=execution, program__cycles=2
    )
    assert run.status == "ok"
    assert_plan_is_safe(run.scenario.cell, run.solution.plan, 0.02, 0.1, steps=400)


def test_the_seed_decides_the_paths_of_steps(tmp_path):
    first, again, other = (
        run_swap(tmp_path, [{"goal": AWAY}, {"dwell": 0.1}], planner__seed=seed) for seed in (1, 1, 2)
    )
    s = np.linspace(0, 1, 20)
    assert all(np.array_equal(a(s), b(s)) for a, b in zip(first.paths, again.paths, strict=True))
    assert not all(np.allclose(a(s), b(s)) for a, b in zip(first.paths, other.paths, strict=True))
