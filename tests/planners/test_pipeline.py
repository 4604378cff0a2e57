"""What the coordination pipeline does for paths and for steps alike, and its less common branches."""

import logging

import numpy as np
import pytest

from experiments import load_scenario
from experiments.benchmarks.peers import PeerCell
from experiments.benchmarks.slides import FAR, facing_slides, move_time, slide
from planners import Job, SafetyFilter, Step, Task, plan
from planners.budget import WINNERS
from planners.coordination.conflicts import collision_map
from sim import ArmduetWarning, Cell, InfeasibleError, InputError, JointPath, Mismatch, Stall, simulate

ZERO = np.zeros(1)
OUT_AND_BACK = JointPath.through([[0], [FAR], [0]], "linear")


def make_task(*steps, cycles=1):
    return Task([Job(start=ZERO, steps=own) for own in steps], cycles=cycles)


AS_PATHS = Task([Job(OUT_AND_BACK)] * 2)
AS_STEPS = make_task(*[[Step(goal=[FAR]), Step(goal=[0])]] * 2)


@pytest.mark.parametrize("task", [AS_PATHS, AS_STEPS])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"interlocks_per_region": 2}, "interlocks_per_region is not used"),
        ({"execution": "interlocked", "gentle": True}, "gentle and start are not used"),
    ],
)
def test_a_key_with_no_effect_is_named(task, options, words):
    with pytest.warns(ArmduetWarning, match=words):
        plan(facing_slides(), task, **options)


@pytest.mark.parametrize("task", [AS_PATHS, AS_STEPS])
def test_interlocks_take_no_other_method(task):
    with pytest.raises(InputError, match='method = "delay" is for execution = "timed"'):
        plan(facing_slides(), task, execution="interlocked", method="delay")


@pytest.mark.parametrize("most", [None, 1, 3])
def test_interlocks_cost_the_same_for_paths_and_for_steps(most):
    paths, steps = (
        plan(facing_slides(), task, execution="interlocked", interlocks_per_region=most)
        for task in (AS_PATHS, AS_STEPS)
    )
    assert steps.duration == pytest.approx(paths.duration, rel=0.03)
    assert most is None or all(len(gates.stop) <= most for gates in (*paths.interlocks, *steps.interlocks))


def test_interlocks_that_keep_less_than_their_usual_margin_are_named():
    """The second carriage waits at its home, which leaves 0.9 mm beyond the clearance."""
    reach = JointPath.through([[0], [1.0791], [0]], "linear")
    with pytest.warns(ArmduetWarning, match="keep only 0.2 mm beyond the clearance"):
        solution = plan(facing_slides(), [reach, OUT_AND_BACK], execution="interlocked")
    assert simulate(facing_slides(), solution.controller, solution.start).min_clearance >= 0.02


def test_steps_with_too_little_room_are_not_called_impossible():
    task = make_task([Step(goal=[1.0799]), Step(goal=[0])], [Step(goal=[FAR]), Step(goal=[0])])
    with pytest.raises(InfeasibleError, match=r'though one may exist: .* to spare .* under execution = "interlocked"'):
        plan(facing_slides(), task, execution="interlocked")


def test_a_long_program_that_traces_few_regions_still_has_a_true_bound(monkeypatch):
    task = make_task(*[[Step(goal=[0.545]), Step(goal=[0])] * 4] * 2)
    whole = plan(facing_slides(), task)
    monkeypatch.setattr(collision_map, "MAP", collision_map.MAP._replace(most_traced=1))
    bound = plan(facing_slides(), task).figures["lower_bound"]
    assert 0.99 * 8 * move_time(0.545) < bound <= whole.figures["lower_bound"] + 1e-9 <= whole.duration


def test_an_interlocked_arm_that_stalls_in_a_dwell_is_late_by_the_stall():
    cell = Cell([slide("a")])
    solution = plan(cell, make_task([Step(dwell=0.3), Step(goal=[0.2])]), execution="interlocked")
    log = simulate(cell, solution.controller, solution.start, mismatch=Mismatch(stall={"a": Stall(0.1, 0.25)}))
    assert log.done_at == pytest.approx(0.3 + 0.25 + move_time(0.2), abs=0.005)


def test_a_filter_tells_its_nominal_controller_of_a_delay():
    cell, mismatch = Cell([slide("a")]), Mismatch(control_delay=0.02)
    solution = plan(cell, [JointPath.through([[0], [0.2]])], execution="interlocked")
    filtered = simulate(cell, SafetyFilter(cell, solution.controller), solution.start, mismatch=mismatch)
    assert np.abs(filtered.q[:, 0] - solution.plan[0].position(filtered.t - 0.02)[:, 0]).max() < 1e-4


def test_paths_of_least_effort_go_round_the_other_arms_parked_poses():
    scenario = load_scenario("puma-start-to-goal")
    solution = plan(scenario.cell, scenario.task, "optimal-path", guesses=2, optima=1)
    peer, t = PeerCell(scenario.cell), np.linspace(0, solution.duration, 60)
    assert min(map(peer.distance, np.hstack([one.position(t) for one in solution.plan]))) >= 0.02 - 1e-6


def test_the_winning_strategies_are_logged(caplog):
    with caplog.at_level(logging.DEBUG, WINNERS.name):
        plan(facing_slides(), AS_PATHS)
    assert [record.getMessage() for record in caplog.records] == ["giving way, in single moves: starting late"]


@pytest.mark.parametrize(
    ("task", "words"),
    [
        (Task([Job(OUT_AND_BACK)]), "2 arms, but the task has 1 jobs"),
        (Task([Job(OUT_AND_BACK), Job(start=ZERO)]), "needs a path, or a start and a goal"),
        (Task([Job(OUT_AND_BACK), Job(OUT_AND_BACK, tool_goal=np.zeros(3))]), "both a path and a tool goal"),
        (make_task([], [], cycles=0), "cycles must be a whole number"),
        (make_task([], ["wait"]), "must each be a planners.Step"),
        (Task([Job(OUT_AND_BACK), Job(steps=[])]), "so it needs a home"),
        (Task([Job(OUT_AND_BACK), Job(start=ZERO, goal=ZERO, steps=[])]), "cannot have a path, goal or duration too"),
        (Task([Job(OUT_AND_BACK), Job(JointPath.through([[0], [0.1]]))], cycles=2), "must end where it begins"),
    ],
)
def test_a_task_that_does_not_fit_is_refused(task, words):
    with pytest.raises(InputError, match=words):
        plan(facing_slides(), task)


def test_a_goal_beside_steps_is_a_program_of_one_step():
    task = Task([Job(start=ZERO, goal=np.array([0.3])), Job(start=ZERO, steps=[Step(dwell=0.1), Step(goal=[0.1])])])
    assert plan(facing_slides(), task).duration == pytest.approx(move_time(0.3), rel=2e-3)
