import numpy as np
import pytest

from experiments.benchmarks.cells import colliding_cell
from experiments.benchmarks.coordination import outcomes, scan_delays
from experiments.benchmarks.peers import PeerCell
from experiments.scenario import load_scenario
from planners import Job, Task, plan
from planners.tracking import stacked_positions
from sim import (
    ArmduetWarning,
    Box,
    Cell,
    InfeasibleError,
    JointPath,
    Limits,
    Obstacle,
    Proximity,
    load_arm,
    pose,
    tool_path,
)
from tests.support import UR5_PAIR, assert_plan_is_safe, facing, write

EXAMPLE_A = [[0.30, 0.14], [0.20, 0.36]], [[0.55, 0.14], [0.65, 0.36]]
EXAMPLE_B = [[0.54, -0.14], [0, 0.42]], [[0.37, 0.32], [0.51, -0.36]]
EXACT = {"clearance": 0, "torque_margin": 0}


def scaras(lines):
    cell = facing("scara", 0.85)
    return cell, [tool_path(arm, line, [0, elbow]) for arm, line, elbow in zip(cell.arms, lines, (2, -2), strict=True)]


def test_example_a():
    cell, paths = scaras(EXAMPLE_A)
    solution = plan(cell, paths, **EXACT)
    assert 0.4711 - 0.0005 < solution.duration < 0.4711 + 0.002
    assert solution.figures["sequential_duration"] == pytest.approx(2 * 0.4172, abs=5e-4)
    (region,) = solution.details[0].regions
    node_spacing = np.diff(solution.details[0].sweeps[0].s).max()
    assert 0.0895 < region.inside.min() < 0.090 + node_spacing
    assert 0.524 - node_spacing < region.inside.max() < 0.5245
    assert_plan_is_safe(cell, solution.plan, 0, 0)


def test_example_b():
    cell, paths = scaras(EXAMPLE_B)
    best, delay, sequential = (plan(cell, paths, method=m, **EXACT) for m in ("optimal", "delay", "sequential"))
    assert 0.99 * 1.5724 < best.figures["lower_bound"] <= 1.5724 <= best.duration < 1.002 * 1.5724
    assert delay.duration == pytest.approx(1.8806, abs=0.002)
    assert sequential.duration == pytest.approx(1.2503 + 0.9820, abs=0.002)
    law = best.plan[0].law
    assert np.allclose(law.s[1:-1][law.speed[1:-1] == 0], 0.44, atol=0.03)
    for solution in (best, delay, sequential):
        assert_plan_is_safe(cell, solution.plan, 0, 0)


@pytest.mark.parametrize("example", [EXAMPLE_A, EXAMPLE_B])
def test_starting_together_rides_the_boundary_at_the_same_total_time(example):
    cell, paths = scaras(example)
    waiting, together = plan(cell, paths, **EXACT), plan(cell, paths, start="together", **EXACT)
    assert together.duration == pytest.approx(waiting.duration, abs=5e-4)
    assert all(trajectory.law.speed[1:-1].min() > 0 for trajectory in together.plan)
    assert_plan_is_safe(cell, together.plan, 0, 0)
    t = np.linspace(0, together.duration, 1000)
    riding = [np.mean(Proximity(cell).along(stacked_positions(s.plan, t)).distance < 4e-4) for s in (waiting, together)]
    assert example is EXAMPLE_B or riding[1] > 1.2 * riding[0]


def test_slack_is_spent_on_gentler_motion():
    cell, paths = scaras(EXAMPLE_B)
    plans = [plan(cell, paths, gentle=gentle, **EXACT) for gentle in (False, True)]
    assert [trajectory.duration for trajectory in plans[1].plan] == pytest.approx([plans[0].duration] * 2, abs=2e-3)
    effort = [sum(np.sum(trajectory.sample().a ** 2) for trajectory in solution.plan) for solution in plans]
    assert effort[1] < 0.7 * effort[0]
    assert_plan_is_safe(cell, plans[1].plan, 0, 0)


@pytest.mark.parametrize(("arms", "count"), [([2], 6), ([3, 4], 3)])
def test_random_cells(arms, count):
    for outcome in outcomes(arms, count):
        assert outcome.verified and not outcome.contact
        assert outcome.duration <= min(outcome.delay, outcome.sequential) + 1e-4
        assert 0 <= outcome.gap < 0.05


def test_an_arm_that_waits_twice_does_not_add_the_waits():
    """Its later gate opens first, and waiting there first would cost 6% here."""
    cell, task = colliding_cell(37, ["scara", "ur5", "puma560"], passes=2)
    assert plan(cell, task).figures["gap"] < 0.005


def test_the_bound_agrees_with_a_grid_search():
    """The best monotone curve through coal's map, with each arm at most at its own speed, by dynamic programming."""
    cell, paths = scaras(EXAMPLE_B)
    peer, step = PeerCell(cell, tolerance=None), 0.008
    left, right = (
        one.position(np.arange(0, one.duration + step, step)) for one in plan(cell, paths, "independent", **EXACT).plan
    )
    steps = np.full((len(left) + 1, len(right) + 1), np.inf)
    steps[0, 0] = -1
    for i, j in np.ndindex(len(left), len(right)):
        if peer.distance(np.concatenate([left[i], right[j]])) > 0:
            steps[i + 1, j + 1] = 1 + min(steps[i, j], steps[i + 1, j], steps[i, j + 1])
    assert plan(cell, paths, **EXACT).figures["lower_bound"] == pytest.approx(step * steps[-1, -1], abs=3 * step)


def test_a_spent_budget_still_gives_a_safe_plan_and_a_true_bound():
    scenario = load_scenario("four-arm-cell")
    full, hurried = (plan(scenario.cell, scenario.task, time_budget=budget) for budget in (None, 1e-6))
    assert hurried.figures["lower_bound"] <= full.duration <= hurried.duration + 1e-4
    assert_plan_is_safe(scenario.cell, hurried.plan, 0.02, 0.1, steps=400)
    assert full.duration < plan(scenario.cell, scenario.task, method="delay").duration + 1e-4


def test_a_circular_wait_names_every_arm_in_it():
    """Each arm starts in the next one's way, so each must move before the other two."""
    angles = 2 * np.pi * np.arange(3) / 3
    arms = [
        load_arm("scara", f"arm{k}", base=pose((-0.45 * np.cos(a), -0.45 * np.sin(a), 0), (0, 0, a)))
        for k, a in enumerate(angles)
    ]
    with pytest.raises(
        InfeasibleError, match=r"(?s)no timing gets the arms past.*(arm\d/link\d \(s = .*){3}"
    ) as refusal:
        plan(Cell(arms), [JointPath.through([[0.5, 0], [-0.6, 2]])] * 3)
    assert all(f"'{arm.name}' cannot pass first" in str(refusal.value) for arm in arms)


@pytest.mark.parametrize("source", ["scara-crossing", "puma-crossing", "ur5"])
def test_the_plan_is_safe_and_as_fast_as_brute_force(source, tmp_path):
    scenario = load_scenario(write(tmp_path, "ur5.toml", UR5_PAIR) if source == "ur5" else source)
    cell, clearance, margin = scenario.cell, scenario.options.clearance, scenario.options.torque_margin
    solution = plan(cell, scenario.task, clearance=clearance, torque_margin=margin)
    assert_plan_is_safe(cell, solution.plan, clearance, margin, steps=6000)
    alone = plan(cell, scenario.task, "independent", torque_margin=margin)
    assert solution.duration > alone.duration
    motions, durations = zip(*((one.position, one.duration) for one in alone.plan), strict=True)
    best_delay = scan_delays(PeerCell(cell, tolerance=None), motions, durations, clearance)
    assert solution.duration == pytest.approx(best_delay, rel=0.01)


def test_a_graze_between_the_maps_nodes_is_still_found():
    """The tips pass 10 µm inside the clearance, so the region is far smaller than a cell of the map."""
    cell = facing("scara", 2 * 0.64 + 0.01 - 1e-5)
    paths = [JointPath.through([[-1.0, 0], [1.3, 0]])] * 2
    solution = plan(cell, paths, clearance=0.01)
    assert not solution.details[0].labels.any()
    assert solution.duration > plan(cell, paths, "independent").duration
    assert_plan_is_safe(cell, solution.plan, 0.01, 0.1, steps=20000)


def test_a_thin_obstacle_blocks_the_path_and_says_where():
    cell = Cell([load_arm("scara", "arm")], [Obstacle("foil", Box((0.01, 1e-4, 1)), pose((0.644, 0, 0)))])
    with pytest.raises(InfeasibleError, match=r"obstacle 'foil' from s = 0\.4.*arm/link2 runs into it at s = 0\.4"):
        plan(cell, [JointPath.through([[-1, 0], [1.2, 0]])], clearance=0)


@pytest.mark.parametrize("parked", [[[0, 0]], [[0, 0], [0.05, 0]]])
def test_a_parked_arm_blocks_the_path_and_says_where(parked):
    with pytest.raises(InfeasibleError, match=r"'left' cannot pass first: at s = 0\.\d+.*left/link.*'right' is parked"):
        plan(facing("scara", 0.85), [JointPath.through([[-1.5, 0], [1.5, 0]]), JointPath.through(parked)])


def test_arms_that_start_in_contact_are_refused():
    with pytest.raises(InfeasibleError, match=r"at the start of their paths, left/link\d runs into right/link\d"):
        plan(facing("scara", 0.85), [JointPath.through([[0, 0], [1.5, 0]])] * 2)


@pytest.mark.parametrize(("ends", "place"), [((0, 1.5), "the start of the path"), ((1.5, -0.78), "s = 0.6")])
def test_a_pose_too_heavy_to_hold_says_where(ends, place):
    arm = load_arm("puma560", "arm", limits=Limits(torque=[97, 39, 89, 24, 20, 21]))
    path = JointPath.through([[0, end, -1.57, 0, 0, 0] for end in ends])
    with pytest.raises(InfeasibleError, match=f"arm 'arm': joint 'j2' needs a torque of 4.*{place}"):
        plan(Cell([arm]), [path], torque_margin=0.1)


def test_an_arm_that_touches_itself_gets_a_warning():
    path = JointPath.through([[0, 0, -2.0, 0, 0, 0], [0, -0.75, -3.6, 0, -1.2, 0], [0, -0.75, -3.9, 0, 0, 0]], "linear")
    with pytest.warns(ArmduetWarning, match=r"'puma560' touches itself: puma560/\w+ meets puma560/link\d at s = 0"):
        plan(Cell([load_arm("puma560")]), [path])


def test_a_nominal_duration_is_kept_or_refused():
    cell, path = Cell([load_arm("scara")]), JointPath.through([[0, 0], [1, 1]])
    assert plan(cell, Task([Job(path, 4.0)]), "independent").duration == pytest.approx(4.0)
    with pytest.raises(InfeasibleError, match=r"takes at least 0\.6"):
        plan(cell, Task([Job(path, 0.2)]), "independent")
