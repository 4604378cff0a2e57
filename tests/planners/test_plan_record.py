"""The typed plan agrees with the released figures and files, whichever planner made it."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from experiments import load_scenario, read_run, run_scenario
from experiments.run.writing import write_run
from planners import Plan, Planner, plan, retime, tracked
from planners.plan_record import Bounds, Wait
from planners.protocol import Gates
from sim import InputError, simulate


def plan_with(make_result):
    """Plans two SCARAs with a plugin that returns what is made of their fastest timings."""

    class Mine(Planner):
        def solve(self, cell, task, options):
            return make_result(cell, [retime(path, arm) for arm, path in zip(cell.arms, task.paths, strict=True)])

    scenario = load_scenario("scara-crossing")
    return scenario.cell, plan(scenario.cell, scenario.task, Mine)


def test_a_plugin_may_return_a_plan_and_the_arms_track_it():
    def make_plan(cell, timings):
        first, second = timings
        late = replace(second, law=second.law.delayed(first.duration))
        wait = Wait(cell.arms[1].name, cell.arms[0].name, 0.0, first.duration, first.duration)
        return Plan([first, late], waits=[wait], bounds=Bounds(lower_bound=(first.duration + second.duration) / 2))

    cell, solution = plan_with(make_plan)
    log = simulate(cell, solution.controller, solution.start)
    assert log.q[-1] == pytest.approx(np.concatenate([one.path(1.0) for one in solution.plan]), abs=1e-3)
    assert solution.figures["gap"] == pytest.approx(1.0)
    assert [(wait["arm"], wait["waits_for"]) for wait in solution.figures["waits"]] == [("right", "left")]


@pytest.mark.parametrize(
    ("make_plan", "words"),
    [
        (lambda _, timings: Plan(timings[:1]), "one trajectory for each arm"),
        (lambda _, timings: Plan([]), "one trajectory for each arm"),
        (lambda _, timings: Plan(timings, [Gates(0, 1, np.array([0.6]), np.array([0.3]))]), "would not obey"),
    ],
)
def test_a_returned_plan_that_cannot_be_tracked_is_refused(make_plan, words):
    with pytest.raises(InputError, match=words):
        plan_with(make_plan)


def test_a_plugins_own_use_of_our_keys_is_kept_but_is_no_part_of_the_plan():
    figures = {"waits": [1, 2], "lower_bound": "none", "bottleneck": "the press", "sequential_duration": np.float32(2)}
    _, solution = plan_with(lambda cell, timings: tracked(cell, timings, figures))
    record = solution.to_plan()
    assert (record.waits, record.bottleneck, record.bounds) == (None, None, Bounds(sequential_duration=2.0))
    assert solution.figures == figures
    assert replace(solution, plan=None).to_plan() is None


def test_a_work_cycles_plan_matches_its_files_and_is_read_back_whole(tmp_path):
    run = run_scenario(load_scenario("puma-pick-and-place", {"program.cycles": 2, "planner.execution": "timed"}))
    write_run(run, tmp_path, 0.01)
    with (tmp_path / "plan/steps.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["kind"] in ("pick", "place")]
    rows.sort(key=lambda row: float(row["end"]))
    events = run.plan.gripper_events
    assert [event.time for event in events] == pytest.approx([float(row["end"]) for row in rows], abs=1e-6)
    for part in run.scenario.cell.workpieces:
        kinds = [event.kind for event in events if event.part == part.name]
        assert kinds == ["pick", "place"] * run.summary["parts"][part.name]["places"] != []

    stored = read_run(tmp_path).plan
    assert run.plan.bounds.cycle_time_bound <= run.plan.cycle_time
    assert run.plan.waits
    for field in ("waits", "bounds", "cycle_time", "critical_chain", "bottleneck"):
        assert getattr(stored, field) == getattr(run.plan, field)
    assert {event[1:] for event in stored.gripper_events} == {event[1:] for event in events}


def test_measured_waits_are_not_taken_for_planned_ones(tmp_path):
    run = run_scenario(load_scenario("puma-interlocked"))
    assert sum(wait.seconds for wait in run.known_waits) > sum(wait.seconds for wait in run.plan.waits) + 0.1
    write_run(run, tmp_path, 0.01)
    stored = read_run(tmp_path)
    assert (stored.plan.waits, stored.known_waits) == (None, run.known_waits)
