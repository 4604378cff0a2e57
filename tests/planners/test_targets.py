"""Arms share targets. Pinocchio judges where their tools stand, and coal what they come near."""

import itertools
import logging
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from experiments.benchmarks.peers import PeerArm, robot
from experiments.benchmarks.targets import compare
from planners import Job, Step, Target, Task, plan
from planners.assignment.problem import TargetProblem
from planners.assignment.reach import Reach
from planners.budget import Budget
from planners.protocol import PlannerOptions
from planners.targets import read_assignment
from sim import ArmduetWarning, Box, Cell, InfeasibleError, InputError, Obstacle, Tolerance, load_arm, pose, simulate
from sim.errors import PROGRESS
from tests.support import assert_plan_is_safe, bar_xml, facing, joint_xml, write

SCARA_HOME, PUMA_HOME = [-1.5, 1.6], [0.9, 1.1, -3.2, 0, -0.9, 0]
POINTS = [(0.4, -0.25), (0.4, 0.25), (0.55, -0.1), (0.55, 0.1), (0.7, -0.25), (0.7, 0.25)]


def share(targets, home=SCARA_HOME, arms=2, **keys):
    return Task([Job(start=np.array(home))] * arms, targets=targets, **keys)


def make_points():
    return [Target(f"t{index}", point, dwell=0.2) for index, point in enumerate(POINTS)]


def find_stands(solution, cycle=1):
    return {step.step: step for step in solution.to_plan().steps if step.cycle == cycle}


def measure_poses(cell, solution, target):
    """By Pinocchio: the tool's pose at the start, the middle and the end of its stand."""
    step = find_stands(solution)[target.name]
    index = [arm.name for arm in cell.arms].index(step.arm)
    rows, arm = solution.plan[index].position(np.linspace(step.start, step.end, 3)), cell.arms[index]
    assert step.end - step.start >= target.dwell - 1e-9
    return np.array([PeerArm(arm).link_pose(q, arm.tool) for q in rows])


@pytest.mark.parametrize("seed", [0, 60])
def test_a_small_problem_is_as_fast_as_an_exhaustive_search_finds(seed):
    found = compare(seed)
    assert found.programs > 0 and found.faults == 0
    assert found.bound <= found.best and found.ours <= 1.01 * found.best


def test_each_target_is_done_once_and_the_arms_end_at_home(brief_target_search):
    cell, targets = facing("scara", 1.1), make_points()
    solution = plan(cell, share(targets))
    visits = solution.assignment.visits
    assert sorted(visit.target for own in visits.values() for visit in own) == [target.name for target in targets]
    assert all(visits.values())
    for target in targets:
        assert measure_poses(cell, solution, target)[:, :2, 3] == pytest.approx(np.tile(target.tool_goal, (3, 1)))
    assert_plan_is_safe(cell, solution.plan, 0.02, 0.1, 400)
    log = simulate(cell, solution.controller, solution.start)
    assert not log.contacts and log.q[-1] == pytest.approx(SCARA_HOME * 2, abs=1e-3)
    again = plan(cell, share(targets))
    assert (again.assignment, again.duration) == (solution.assignment, solution.duration)


def test_shuffled_points_on_an_arc_take_no_longer_than_steps_along_it(brief_target_search):
    cell, angles = Cell([load_arm("scara", "a")]), np.linspace(-0.4, 1.2, 12)
    points = 0.55 * np.column_stack([np.cos(angles), np.sin(angles)])
    steps = [step for point in points for step in (Step(tool_goal=point), Step(dwell=0.0))]
    in_order = plan(cell, Task([Job(start=np.array(SCARA_HOME), steps=[*steps, Step(goal=SCARA_HOME)])]))
    targets = [Target(f"t{index}", point) for index, point in enumerate(np.random.default_rng(0).permutation(points))]
    assert plan(cell, share(targets, arms=1)).duration <= in_order.duration


def test_a_free_rotation_and_a_tolerance_are_used_but_not_exceeded(brief_target_search):
    cell = Cell([load_arm("puma560", "a")])
    goals = [[0.55, 0.1 * index - 0.1, 0.45, np.pi, 0, 2.5 * (-1) ** index] for index in range(3)]
    durations = []
    for keys in ({}, {"free": "z"}, {"free": "z", "tolerance": Tolerance(0.02, 0.1)}):
        targets = [Target(f"t{index}", goal, **keys) for index, goal in enumerate(goals)]
        solution = plan(cell, share(targets, PUMA_HOME, 1))
        durations.append(solution.duration)
        slack = keys.get("tolerance", Tolerance(1e-5, 1e-5))
        for target in targets:
            reached, wanted = measure_poses(cell, solution, target)[0], pose(target.tool_goal[:3], target.tool_goal[3:])
            turn = Rotation.from_matrix(wanted[:3, :3].T @ reached[:3, :3])
            angle = np.linalg.norm(turn.apply([0, 0, 1]) - [0, 0, 1]) if keys else turn.magnitude()
            assert np.linalg.norm(reached[:3, 3] - wanted[:3, 3]) <= slack.position and angle <= slack.angle
    assert durations[0] > 1.05 * durations[1] > 1.05**2 * durations[2]


def test_arms_and_precedences_hold_in_every_cycle(brief_target_search):
    cell, targets = facing("scara", 1.1), make_points()
    afters = {0: "t5", 5: "t2", 1: "t4"}
    targets = [replace(target, after=afters.get(index, ())) for index, target in enumerate(targets)]
    targets[2:4] = [replace(target, arms="right") for target in targets[2:4]]
    solution = plan(cell, share(targets, cycles=2), execution="interlocked")
    for cycle in (1, 2):
        stands = find_stands(solution, cycle)
        assert stands["t2"].arm == stands["t3"].arm == "right"
        for later, earlier in afters.items():
            assert stands[f"t{later}"].end - 0.2 >= stands[earlier].end - 1e-6
    assert solution.figures["lower_bound"] == pytest.approx(2 * solution.figures["cycle_time_bound"])
    assert solution.figures["cycle_time_bound"] < solution.figures["cycle_time"]


def test_an_arm_with_steps_of_its_own_keeps_them_and_can_be_waited_for(brief_target_search):
    cell = facing("scara", 1.1)
    steps = [Step("in", tool_goal=[0.57, 0]), Step("work", dwell=1.0), Step("out", goal=SCARA_HOME)]
    jobs = [Job(start=np.array(SCARA_HOME)), Job(start=np.array(SCARA_HOME), steps=steps)]
    targets = [*make_points()[:3], Target("last", POINTS[3], after="right.work")]
    solution = plan(cell, Task(jobs, targets=targets))
    stands = find_stands(solution)
    assert list(solution.assignment.visits) == ["left"] and stands["last"].end >= stands["work"].end
    assert_plan_is_safe(cell, solution.plan, 0.02, 0.1, 400)
    jobs[1] = replace(jobs[1], steps=[replace(steps[0], after=["t0"]), *steps[1:]])
    with pytest.raises(InputError, match=r"'right\.in' is to come after 't0', but a step cannot wait for a target"):
        plan(cell, Task(jobs, targets=targets))


def test_what_follows_a_target_that_is_left_out_still_follows_what_came_before_that(brief_target_search):
    targets = make_points()
    targets[0] = replace(targets[0], after="far")
    with pytest.warns(ArmduetWarning, match="optional target 'far' is left out. left: out of reach"):
        solution = plan(facing("scara", 1.1), share([*targets, Target("far", [0.6, 3], optional=True, after="t5")]))
    stands = find_stands(solution)
    assert list(solution.assignment.left_out) == ["far"] and solution.figures["targets"]["far"]["arm"] is None
    assert stands["t0"].end - 0.2 >= stands["t5"].end - 1e-6


def test_arms_that_take_turns_at_one_place_go_home_to_make_way(brief_target_search):
    cell = facing("scara", 1.0)
    turns = [("drill", "left", ()), ("tap", "right", "drill"), ("screw", "left", "tap")]
    targets = [Target(name, [0.5, 0], dwell=0.2, arms=arm, after=after) for name, arm, after in turns]
    solution = plan(cell, share(targets))
    assert [visit.then_goes_home for visit in solution.assignment.visits["left"]] == [True, False]
    assert read_assignment(solution.figures["targets"], ["left", "right"]) == solution.assignment
    assert_plan_is_safe(cell, solution.plan, 0.02, 0.1, 400)


def test_an_optional_target_on_which_another_arm_ends_is_left_out(brief_target_search):
    steps = [Step("go", goal=[1.5, 0.3]), Step("back", goal=[0, 0.3])]
    jobs = [Job(start=np.array(SCARA_HOME)), Job(start=np.array([0, 0.3]), steps=steps)]
    targets = [Target("covered", [0.5, 0], after="right.back", optional=True), Target("free", [0.1, -0.5])]
    with pytest.warns(ArmduetWarning, match="'covered' is left out. No order was found"):
        assert list(plan(facing("scara", 1.0), Task(jobs, targets=targets)).assignment.left_out) == ["covered"]


def test_a_continuous_joint_goes_on_round_from_cycle_to_cycle(brief_target_search, tmp_path):
    model = bar_xml('<link name="tool0"/>', joint_xml("tip", "bar", "tool0", "0.4 0 0", "fixed"), kind="continuous")
    cell, angles = Cell([load_arm(write(tmp_path, "bar.urdf", model), "a")]), np.arange(1, 7) * np.pi / 3
    targets = [Target(f"t{index}", [0.4 * np.cos(one), 0.4 * np.sin(one)]) for index, one in enumerate(angles[:-1])]
    solution = plan(cell, share(targets, [0.0], 1, cycles=2))
    assert np.abs([visit.q[0] for visit in solution.assignment.visits["a"]]) == pytest.approx(angles[:-1])
    assert abs(solution.plan[0].position(solution.duration).item()) == pytest.approx(4 * np.pi)


def test_a_takt_time_slows_the_fastest_assignment(brief_target_search):
    cell, task = facing("scara", 1.1), share(make_points()[::2])
    fastest = plan(cell, task)
    slowed = plan(cell, task, target_time=1.5 * fastest.duration)
    assert slowed.assignment == fastest.assignment
    assert slowed.duration == pytest.approx(1.5 * fastest.duration, rel=1e-3)
    with pytest.raises(InfeasibleError, match=r"^target_time = .* is too short"):
        plan(cell, task, target_time=0.5 * fastest.duration)


def test_a_budget_that_is_over_at_once_still_gives_a_safe_plan_and_says_so(caplog):
    cell = facing("scara", 1.1)
    with caplog.at_level(logging.INFO, PROGRESS.name):
        solution = plan(cell, share(make_points()), time_budget=1e-3)
    assert f"the best plan so far takes {solution.duration:.3f} s" in caplog.text
    assert_plan_is_safe(cell, solution.plan, 0.02, 0.1, 400)


def test_the_bound_is_met_where_only_dwells_take_time(brief_target_search):
    cell = facing("scara", 2.0)
    at_homes = [PeerArm(arm).link_pose(np.array(SCARA_HOME), arm.tool)[:2, 3] for arm in cell.arms]
    targets = [Target(f"t{index}", at_homes[index % 2], dwell=1.0) for index in range(4)]
    solution = plan(cell, share(targets))
    assert solution.figures["lower_bound"] == pytest.approx(2.0) == pytest.approx(solution.duration, abs=0.01)


@pytest.mark.parametrize("model", ["ur5", "panda", "puma560"])
def test_poses_that_an_arm_is_known_to_have_are_reached(model):
    arm, random = load_arm(robot(model), "a"), np.random.default_rng(1)
    home = {"ur5": [0, -1.5, 1.5, -1.5, -1.5, 0], "puma560": PUMA_HOME}.get(model, arm.position_range.mean(axis=0))
    rows = home + random.uniform(-0.6, 0.6, (8, arm.dof))
    rows[:2, 0] = arm.position_range[:, 0]
    reached = [PeerArm(arm).link_pose(q, arm.tool) for q in rows]
    goals = [[*one[:3, 3], *Rotation.from_matrix(one[:3, :3]).as_euler("xyz")] for one in reached]
    task = share([Target(f"t{index}", goal) for index, goal in enumerate(goals)], home, 1)
    reach = Reach(TargetProblem(Cell([arm]), task, PlannerOptions()), Budget())
    for index, wanted in enumerate(reached):
        for q in reach.poses[index, 0].q[:5]:
            assert PeerArm(arm).link_pose(q, arm.tool) == pytest.approx(wanted, abs=1e-5)


def test_every_target_that_no_arm_can_do_is_refused_at_once_with_its_reason(tmp_path):
    model = bar_xml('<link name="tool0"/>', joint_xml("tip", "bar", "tool0", "0.4 0 0", "fixed"))
    post = Obstacle("post", Box((0.05, 0.05, 1.0)), pose((0, 0.3, 0)))
    cell = Cell([load_arm(write(tmp_path, "bar.urdf", model), "a")], [post])
    goals = {"fine": [0, -0.4], "far": [2, 0], "blocked": [0, 0.4], "behind": [-0.4, 0]}
    with pytest.raises(InfeasibleError) as refusal:
        plan(cell, share(list(itertools.starmap(Target, goals.items())), [0.0], 1))
    reasons = dict(re.findall(r"'(\w+)': a: (.*)\.", str(refusal.value)))
    assert list(reasons) == ["far", "blocked", "behind"]
    assert reasons["far"] == "out of reach: it misses by 1600 mm"
    assert reasons["blocked"].startswith("collision: a/bar") and "post" in reasons["blocked"]
    assert re.fullmatch(r"joint range: joint 'j' would have to be at -?3.142, but .* from -3 to 3", reasons["behind"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "t1"}, "used more than once: 't1'"),
        ({"arms": ["lefty"]}, "target 't0'.*unknown arm with a home and no steps 'lefty'"),
        ({"arms": []}, "arms is empty"),
        ({"after": ["t9"]}, "unknown target or step 't9'"),
        ({"after": ["t0"]}, "wait for each other in a circle: 't0' after 't0'"),
        ({"frame": "jig"}, "unknown frame 'jig'"),
        ({"tool_goal": [0.5, np.nan]}, "target 't0'.*tool_goal"),
        ({"dwell": -1}, "target 't0'.*dwell"),
    ],
)
def test_a_bad_target_is_named(changes, message):
    first, *others = make_points()
    with pytest.raises(InputError, match=message):
        plan(facing("scara", 1.1), share([replace(first, **changes), *others]))
