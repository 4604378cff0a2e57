import numpy as np
import pytest
from scipy.optimize import linprog

from experiments.benchmarks.paths import searches
from experiments.benchmarks.peers import PeerCell
from experiments.papers import park
from experiments.run import plan_scenario, run_scenario
from experiments.scenario import load_scenario
from planners import Job, Task, plan
from planners.paths.optimization.dynamic_cost import DynamicCost
from planners.paths.optimization.penalty_method import Penetration
from planners.paths.optimization.spline import RestToRest
from sim import Box, Cell, Cylinder, InfeasibleError, InputError, Obstacle, Sphere, growth_distance, load_arm, pose
from sim.geometry.convex import Convex
from sim.geometry.growth import growth_of_parts
from tests.support import assert_plan_is_safe, model_file


def test_growth_is_the_linear_programs():
    """The least σ with Σα·(a − seed) + seed equal for both bodies, and each body's weights adding up to σ."""
    random = np.random.default_rng(0)
    for _ in range(60):
        a, b = (random.normal(size=(count, 3)) * random.uniform(0.2, 1, 3) + random.normal(size=3) for count in (8, 30))
        seeds = [random.dirichlet(np.ones(len(points))) @ points for points in (a, b)]
        rows = np.vstack([np.hstack([(a - seeds[0]).T, (seeds[1] - b).T]), [1] * 8 + [-1] * 30])
        expected = linprog([1] * 8 + [0] * 30, A_eq=rows, b_eq=[*(seeds[1] - seeds[0]), 0]).fun
        assert growth_of_parts(Convex(a), seeds[0], Convex(b), seeds[1]).factor == pytest.approx(expected, rel=1e-7)


def test_growth_of_round_bodies():
    ball, can = Obstacle("ball", Sphere(1)), Obstacle("can", Cylinder(0.5, 2), pose((0.9, 0, 0)))
    growth = growth_distance(ball, can, seed_a=(0.2, 0, 0))
    assert growth.factor == pytest.approx(0.7 / (0.8 + 0.5))
    assert growth.penetration == pytest.approx((1 + np.hypot(0.5, 1)) * (1 - growth.factor))
    assert growth_distance(ball, ball).factor == 0
    with pytest.raises(InputError, match="not inside"):
        growth_distance(ball, can, seed_b=(0.6, 0, 0))


def assert_is_gradient(value, gradient, free):
    direction = np.random.default_rng(1).normal(size=free.shape)
    slope = (value(free + 1e-6 * direction) - value(free - 1e-6 * direction)) / 2e-6
    assert np.sum(gradient * direction) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("name", ["box3r", "puma560", "gantry"])
def test_the_efforts_gradient(name, tmp_path):
    arm = load_arm(model_file(name, tmp_path))
    ends = arm.random_positions(np.random.default_rng(2), 3)
    cost = DynamicCost(arm, RestToRest(ends[0], ends[2], 12), 1.5)
    free = cost.spline.along(ends)
    assert_is_gradient(cost.value, cost.gradient(free), free)
    path = cost.spline.path(free)
    assert np.allclose([path([0, 1], order) for order in range(3)], [ends[::2], 0 * ends[:2], 0 * ends[:2]], atol=1e-9)


def test_the_penaltys_gradient():
    cell, cost = park.example()
    penetration = Penetration(cell, cost, {"low": (0.1, 0.03, -0.1)})
    free = cost.spline.along(np.array([cost.spline.start, cost.spline.goal]))
    assert penetration(free).value > 0.01
    assert_is_gradient(lambda x: penetration(x).value, penetration(free).gradient, free)


@pytest.mark.parametrize("case", park.CASES)
def test_table_4(case):
    assert park.papers_search(*park.example(), case)[-1].dynamic_cost == pytest.approx(park.CASES[case][2], rel=0.01)


def test_the_papers_example_with_no_seeds():
    run = run_scenario(load_scenario("box3r-obstacles"))
    costs = run.summary["local_optima"]["arm"]
    assert 0.214 < costs[0] < 0.22 and len(costs) > 1 and costs == sorted(costs)
    assert (run.duration, run.status) == (1, "ok")
    assert (
        PeerCell(run.scenario.cell).distances(run.solution.plan[0].position(np.linspace(0, 1, 100_000))).min() >= 0.002
    )
    assert plan_scenario(run.scenario).summary["local_optima"]["arm"] == costs


def test_without_obstacles():
    assert plan_scenario(load_scenario("box3r-obstacles", {"obstacle": []})).summary["path_cost"] == pytest.approx(
        0.19122, abs=1e-4
    )


def test_seed_points_pick_the_way_round_and_the_result_is_still_clear():
    seeds = dict(zip(("low", "high"), map(list, park.CASES["local 2"][:2]), strict=True))
    run = plan_scenario(load_scenario("box3r-obstacles", {"planner.seeds": seeds}))
    assert run.summary["path_cost"] == pytest.approx(0.302, rel=0.05)
    assert_plan_is_safe(run.scenario.cell, run.solution.plan, 0.002, 0.05)


@pytest.mark.parametrize(
    "changes", [{"planner.minimum_time": True}, {"arm.0.limits.velocity": 4.2, "arm.0.limits.torque": [150, 400, 100]}]
)
def test_limits_bind_and_hold(changes):
    run = plan_scenario(load_scenario("box3r-obstacles", changes))
    assert_plan_is_safe(run.scenario.cell, run.solution.plan, 0.002, 0.05)
    assert run.duration < 0.5 or np.abs(run.solution.plan[0].sample().v).max() > 0.98 * 4.2


@pytest.mark.parametrize("model", ["puma560", "ur5"])
def test_clutter(model):
    assert all(solved and verified for solved, verified, _ in searches(model, range(1)))


def test_starts_and_goals_compose_with_coordination():
    run = run_scenario(load_scenario("puma-start-to-goal"))
    assert run.status == "ok"
    assert_plan_is_safe(run.scenario.cell, run.solution.plan, 0.02, 0.1)
    assert run_scenario(load_scenario("puma-start-to-goal", {"planner.name": "independent"})).status == "contact"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arm.0.path.goal": [0.74, 0.5, 0]}, "at the goal of arm 'arm', arm/link. runs into high"),
        ({"arm.0.path.duration": 0.1}, "needs over 0.233 s at its speed limits"),
    ],
)
def test_an_impossible_job_is_refused(changes, words):
    with pytest.raises(InfeasibleError, match=words):
        plan_scenario(load_scenario("box3r-obstacles", changes))


def test_no_path_is_never_called_a_success():
    cell = Cell([load_arm("scara", "arm")], [Obstacle("post", Box((0.01, 0.01, 1)), pose((0.2, 0, 0)))])
    with pytest.raises(InfeasibleError, match=r"no path was found for arm 'arm'.*arm/link1 meets post"):
        plan(cell, Task([Job(start=np.array([-1.5, 0]), goal=np.array([1.5, 0]))]), "optimal-path", guesses=1)
