"""``coordinate`` from starts to goals: one arm, many, swaps, and goals for the tool."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.spatial.transform import Rotation

from experiments import load_scenario, run_scenario
from experiments.benchmarks import folders
from experiments.benchmarks.cells import meeting_cell
from experiments.benchmarks.paths import cluttered
from experiments.benchmarks.peers import PeerArm, PeerCell, robot
from experiments.benchmarks.referee import collisions, faults_of
from experiments.run.running import plan_scenario
from experiments.scenario.loading import scenario_file
from planners import Job, Task, budget, plan, retime
from planners.paths import path_finder
from planners.paths.sampling import rrt_connect
from planners.paths.sampling.body_pairs import BodyPairs, Margins
from planners.paths.sampling.motion_checker import find_first_collision
from planners.paths.tool_goals import find_inverse_solutions, target_of
from sim import Box, Cell, InfeasibleError, InputError, JointPath, Limits, Obstacle, Proximity, load_arm, pose, simulate
from sim.contact.link_pairs import self_pairs
from sim.proximity import moving_pairs
from tests.support import facing, joint_xml, link_xml, robot_xml, write

CLEARANCE, MARGIN = 0.02, 0.1


def verified(cell, task, **options):
    solution = plan(cell, task, clearance=CLEARANCE, torque_margin=MARGIN, **options)
    assert not faults_of(cell, task, solution.plan, CLEARANCE, MARGIN)
    assert solution.figures["any_path_bound"] <= solution.duration
    assert solution.figures["lower_bound"] <= solution.duration
    return solution


@pytest.fixture(scope="module")
def swap():
    scenario = load_scenario("puma-swap")
    return scenario.cell, scenario.task


def test_the_referee_sees_each_kind_of_fault(swap):
    cell, task = swap
    straight = plan(cell, task.paths, "independent").plan
    assert "the clearance is broken" in faults_of(cell, task, straight, CLEARANCE, MARGIN)
    assert any("of its torque" in fault for fault in faults_of(cell, task, straight, CLEARANCE, 0.5))
    backwards = Task([Job(start=job.goal, goal=job.start) for job in task.jobs])
    assert "left misses its start or its goal" in faults_of(cell, backwards, straight, CLEARANCE, MARGIN)
    folded = Cell([load_arm(robot("ur5"), "a")])
    assert collisions(folded, np.array([[0, -1.5, 3.1, 0, 0, 0]]), 0.0) == ["a touches itself"]


def test_the_referee_measures_the_clearance_to_a_tenth_of_a_millimetre(swap):
    cell, task = swap
    start = np.concatenate([job.start for job in task.jobs])
    least = PeerCell(cell, moving_only=True).distance(start)
    assert collisions(cell, start[None], least + 1e-4) and not collisions(cell, start[None], least - 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_motion_checker_agrees_with_dense_sampling(seed):
    """It may pass what is inside its level by no more than it overlooks, and may fail only what is near."""
    (cell, task), generator, outcomes = meeting_cell(seed, ["puma560", "ur5"], True), np.random.default_rng(seed), []
    ends = np.hstack([path([0.0, 1.0]) for path in task.paths])
    body_pairs = BodyPairs(cell, ends, CLEARANCE, Margins(0.003, 0.003))
    checker, selection = body_pairs.checker(12), body_pairs.between_arms(body_pairs.selection([0, 1]))
    between_arms = [(a, b) for a, b in moving_pairs(cell) if cell.parts[b].arm == 1]
    for _ in range(40):
        shares = np.linspace(0, generator.random() ** 2, 12)[:, None]
        control = ends[0] + shares * (ends[1] - ends[0]) + generator.normal(0, 0.05, (12, cell.dof))
        rows = BSpline(np.arange(-3.0, 13), control, 3)(np.linspace(0, 9, 1500))
        least = Proximity(cell, between_arms).along(rows, 0.1).distance.min()
        outcomes.append(find_first_collision(checker, control, selection, 0, 9) >= 0)
        assert least < CLEARANCE + 0.004 if outcomes[-1] else least > CLEARANCE - 0.005
    assert any(outcomes) and not all(outcomes)


def test_a_hopeless_search_stops_when_its_budget_has_run_out(monkeypatch):
    """The clock advances only as the trees draw samples."""
    posts = [Obstacle(f"post {x}", Box((0.04, 0.04, 1)), pose((x, 0, 0))) for x in (0.2, -0.2)]
    cell, task = Cell([load_arm("scara")], posts), Task([Job(start=[1.5, 0], goal=[-1.5, 0])])
    draws, connect = [], rrt_connect._connect
    monkeypatch.setattr(rrt_connect, "_connect", lambda search, count: draws.append(count) or connect(search, count))
    monkeypatch.setattr(budget, "running_time", lambda: sum(draws) / 4000)
    with pytest.raises(InfeasibleError, match="within the time_budget"):
        plan(cell, task, time_budget=2)
    assert sum(draws) / 4000 < 2.7


@pytest.mark.parametrize("model", ["puma560", "ur5"])
@pytest.mark.parametrize(("seed", "effort"), [(0, {}), (1, {"guesses": 1, "optima": 1})])
def test_one_arm_in_clutter(model, seed, effort):
    verified(*cluttered(seed, model), **effort)


@pytest.mark.parametrize(
    ("start", "goal"),
    [
        ([0, -1, 1, -1, 0, 0], [0, -1, 1, 3, 0, 0]),
        ([1.8, -2.8, 1.3, -3.6, -2.2, 0.5], [2.3, -0.8, -0.5, 2.6, -2.4, 0.2]),
        ([4.6, 1.7, 1.9, -2, 0.5, -3.8], [2.5, -4.7, -0.8, -1, 2.1, -0.6]),
    ],
)
def test_an_arms_own_hulls_are_no_wall_where_its_surfaces_are_apart(monkeypatch, start, goal):
    monkeypatch.delattr(path_finder, "find_optimal_paths")
    cell = Cell([load_arm(robot("ur5"), "a")])
    assert Proximity(cell, self_pairs(cell, 0).watched).along(np.linspace(start, goal)).distance.min() < 0
    verified(cell, Task([Job(start=np.array(start), goal=np.array(goal))]))


def test_a_found_path_is_faster_than_the_path_of_least_effort():
    cell, task = cluttered(0, "puma560")
    parks = plan(cell, task, "optimal-path", clearance=CLEARANCE, guesses=2, optima=1).paths(task)
    assert verified(cell, task).duration < plan(cell, parks, clearance=CLEARANCE, torque_margin=MARGIN).duration


def test_the_built_in_swap_has_no_timing_on_its_straight_paths_but_runs():
    run = run_scenario(load_scenario("puma-swap"))
    cell, task = run.scenario.cell, run.scenario.task
    with pytest.raises(InfeasibleError):
        plan(cell, task.paths, clearance=CLEARANCE)
    assert run.status == "ok" and not faults_of(cell, task, run.solution.plan, CLEARANCE, MARGIN)
    assert run.summary["lower_bound_for"] == "the paths found"
    assert list(run.yardsticks) == ["lower bound for the paths found", "bound for any path", "one arm at a time"]


def test_given_paths_have_one_bound():
    assert list(plan_scenario(load_scenario("scara-crossing")).yardsticks) == ["lower bound", "one arm at a time"]


@pytest.mark.parametrize(("arms", "seed"), [(2, 0), (2, 1), (2, 2), (4, 0), (4, 1)])
def test_seeded_swaps(arms, seed):
    cell, task = meeting_cell(seed, ["puma560", "ur5"] * (arms // 2), swap=True)
    solution = verified(cell, task)
    assert not simulate(cell, solution.controller, solution.start).contacts


def test_a_seed_gives_the_same_plan_on_any_number_of_cores(monkeypatch):
    cell, task = meeting_cell(2, ["puma560", "ur5"] * 2, swap=True)
    motions = []
    for cores in (1, 5):
        monkeypatch.setattr(os, "cpu_count", lambda cores=cores: cores)
        motions.append([one.position(np.linspace(0, 1, 20)) for one in plan(cell, task, seed=3, guesses=3).plan])
    assert np.array_equal(*motions)


@pytest.fixture(scope="module")
def in_the_way():
    """In a plane, the right arm's start and goal both lie across the left one's only way."""
    cell = facing("scara", 0.75)
    return cell, Job(start=np.array([-1.2, 0]), goal=np.array([1.2, 0])), Job(start=np.zeros(2), goal=np.zeros(2))


def test_an_arm_steps_aside_and_comes_back(in_the_way):
    cell, passing, staying = in_the_way
    solution = verified(cell, Task([Job(JointPath.through([passing.start, passing.goal])), staying]))
    assert np.abs(solution.plan[0].position(np.linspace(0, solution.duration, 50))[:, 1]).max() == 0
    assert np.abs(solution.plan[1].position(np.linspace(0, solution.duration, 50))).max() > 0.5


def test_an_arm_with_nothing_to_do_stays_still():
    cell, still = facing("scara", 2.0), Job(start=np.zeros(2), goal=np.zeros(2))
    assert verified(cell, Task([Job(start=np.zeros(2), goal=np.ones(2)), still])).plan[1].duration == 0
    assert plan(cell, Task([still, still])).duration == 0


@pytest.mark.parametrize("options", [{"execution": "interlocked"}, {"time_budget": 1.0}, {"gentle": True}])
def test_a_swap_works_with_the_other_keys(swap, options):
    verified(*swap, **options)


def test_a_duration_is_kept_on_a_found_path(swap):
    cell, task = swap
    solution = verified(cell, Task([replace(job, duration=2.0) for job in task.jobs]))
    assert solution.duration >= 2.0


def test_the_bound_for_any_path_is_a_trapezium_and_a_free_line_meets_it():
    limits = Limits(velocity=1.0, acceleration=2.0, torque=1e4)
    cell = Cell([load_arm("scara", "a", limits=limits)])
    solution = plan(cell, Task([Job(start=np.zeros(2), goal=np.array([1.5, 0.2]))]))
    assert solution.figures["any_path_bound"] == pytest.approx(1.5 / 1.0 + 1.0 / 2.0)
    assert solution.duration == pytest.approx(2.0, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arm.0.path.goal": [0.2, -0.1, -1.75, 0, -0.9, 0]}, "at the goal of arm 'left', left/.* table"),
        ({"arm.1.path.start": [-0.15, 0.25, -1.75, 0, -0.9, 0]}, "at the starts of arms 'left' and 'right'"),
        ({"arm.1.path.duration": 0.1}, "arm 'right' needs over 0.365 s"),
    ],
)
def test_bad_ends_are_refused_before_any_search(monkeypatch, changes, words):
    monkeypatch.delattr(path_finder, "sample_paths")
    with pytest.raises(InfeasibleError, match=words):
        plan_scenario(load_scenario("puma-swap", changes))


def test_a_search_that_fails_does_not_say_impossible():
    cell = Cell([load_arm("scara", "arm")], [Obstacle("post", Box((0.01, 0.01, 1)), pose((0.2, 0, 0)))])
    with pytest.raises(InfeasibleError, match=r"no path was found.*arm/link1 meets post.*Try more guesses"):
        plan(cell, Task([Job(start=np.array([-1.5, 0]), goal=np.array([1.5, 0]))]), guesses=1)


def two_bars(folder, axis, **limits):
    links = ['<link name="base"/>', link_xml("upper"), link_xml("fore"), '<link name="tip"/>']
    shoulder, elbow = (
        joint_xml("j1", "base", "upper", axis=axis),
        joint_xml("j2", "upper", "fore", "0.4 0 0", axis=axis),
    )
    xml = robot_xml(*links, shoulder, elbow, joint_xml("weld", "fore", "tip", "0.4 0 0", "fixed"))
    xml = xml.replace('lower="-3" upper="3"', 'lower="-6.3" upper="6.3"', 1)
    return load_arm(write(folder, "bars.urdf", xml), "a", limits=Limits(**limits))


def test_an_arm_that_is_too_heavy_outstretched_folds(tmp_path):
    cell = Cell([two_bars(tmp_path, "0 1 0", torque=12.0)])
    with pytest.raises(InfeasibleError, match="just to hold"):
        plan(cell, [JointPath.through([[1.5, 0], [-1.5, 0]])])
    solution = verified(cell, Task([Job(start=np.array([1.5, 0]), goal=np.array([-1.5, 0]))]), guesses=3)
    assert np.abs(solution.plan[0].path(np.linspace(0, 1, 50))[:, 1]).max() > 1


def test_a_tool_goal_may_be_reached_the_long_way_round(tmp_path):
    cell = Cell([two_bars(tmp_path, "0 0 1")], [Obstacle("post", Box((0.05, 0.05, 1)), pose((0.15, 0.15, 0)))])
    target = target_of(cell.arms[0], Job(tool_goal=np.array([0, 0.79])))
    goals = find_inverse_solutions(cell, 0, np.zeros(2), target, CLEARANCE)
    assert sorted(round(q[0] / (np.pi / 2)) for q in goals) == [-3, -3, 1, 1]


def test_an_interlocked_arm_may_have_nothing_to_do():
    changes = {"planner.execution": "interlocked", "arm.1.base.xyz": [3, 0, 0], "arm.1.path": {"joints": [[0] * 6]}}
    run = run_scenario(load_scenario("puma-swap", changes))
    assert run.status == "ok" and run.summary["arms"]["right"]["finish_time"] == 0


def tool_pose(arm, q):
    return PeerArm(arm).link_pose(q, arm.tool)


@pytest.mark.parametrize("size", [3, 6])
@pytest.mark.parametrize("model", ["puma560", "ur5", "panda"])
def test_a_tool_goal_is_reached_no_later_than_by_the_joints_that_it_came_from(model, size):
    arm, generator = load_arm(robot(model), "a"), np.random.default_rng(1)
    cell = Cell([arm])
    start, known = [q for q in arm.random_positions(generator, 12) if not collisions(cell, q[None], 0.0)][:2]
    target = tool_pose(arm, known)
    numbers = np.append(target[:3, 3], Rotation.from_matrix(target[:3, :3]).as_euler("xyz"))
    solution = verified(cell, Task([Job(start=start, tool_goal=numbers[:size])]))
    reached = tool_pose(arm, solution.plan[0].path(1.0))
    assert reached[:3, 0 if size == 6 else 3 :] == pytest.approx(target[:3, 0 if size == 6 else 3 :], abs=1e-6)
    assert solution.duration <= 1.01 * verified(cell, Task([Job(start=start, goal=known)])).duration


def test_the_faster_elbow_is_chosen_unless_it_is_blocked():
    arm, start, elbow = load_arm("scara", "a"), np.array([0.9, 1.2]), np.array([0.6, 1.2])
    point = tool_pose(arm, elbow)[:2, 3]
    other = np.array([2 * np.arctan2(point[1], point[0]) - elbow[0], -elbow[1]])
    assert retime([start, elbow], arm).duration < retime([start, other], arm).duration
    task = Task([Job(start=start, tool_goal=point)])
    assert verified(Cell([arm]), task).plan[0].path(1.0) == pytest.approx(elbow, abs=1e-6)
    nearby = arm.link_pose(elbow, "link2")[:3, 3]
    blocked = Cell([arm], [Obstacle("post", Box((0.02, 0.02, 1)), pose(1.15 * nearby))])
    assert verified(blocked, task).plan[0].path(1.0) == pytest.approx(other, abs=1e-6)


def test_tool_goals_in_a_scenario_run_and_are_judged():
    changes = {
        "arm.0.path": {"start": [0.55, 0.25, -1.75, 0, -0.9, 0], "tool_goal": [0.7, -0.3, 0.6, np.pi, 0, 0]},
        "arm.1.path": {"start": [0.55, 0.25, -1.75, 0, -0.9, 0], "tool_goal": [0.6, 0.3, 0.65]},
        "expect": {},
    }
    run = run_scenario(load_scenario("puma-swap", changes))
    assert run.status == "ok"
    cell = run.scenario.cell
    for arm, columns, point in zip(cell.arms, cell.slices, ([0.7, -0.3, 0.6], [0.6, 0.3, 0.65]), strict=True):
        assert tool_pose(arm, run.log.q[-1, columns])[:3, 3] == pytest.approx(point, abs=1e-4)


@pytest.mark.parametrize(
    ("goal", "error", "words"),
    [
        ([3, 0, 0.7], InfeasibleError, r"arm 'left' reaches its tool goal .* misses by"),
        ([0.65, 0, 0.45], InfeasibleError, r"at the goal of arm 'left', left/.* table"),
        ([1, 2, 3, 4], InputError, "the tool goal of arm .left.: a pose is"),
    ],
)
def test_a_bad_tool_goal_says_why(goal, error, words):
    with pytest.raises(error, match=words):
        plan_scenario(
            load_scenario("puma-swap", {"arm.0.path": {"start": [0.55, 0.25, -1.75, 0, -0.9, 0], "tool_goal": goal}})
        )


def test_the_benchmark_times_a_folder(tmp_path, capsys):
    text = scenario_file("puma-swap").read_text()
    write(tmp_path, "free.toml", text)
    write(tmp_path, "blocked.toml", text.replace("[0.5, 1.0, 0.5]", "[0.5, 1.0, 1.5]"))
    folders.main([str(tmp_path)])
    assert "| 1 | 1 | 1 | 1 of 1 |" in capsys.readouterr().out
    race = subprocess.run([sys.executable, "-m", folders.__name__, tmp_path, "--ompl"], capture_output=True, text=True)
    assert "| 1, 1 |" in race.stdout and "inf" not in race.stdout
