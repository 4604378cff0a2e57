import numpy as np
import pytest

from experiments.benchmarks.cells import colliding_cell, shared_zone
from experiments.benchmarks.coordination import Refusal, bound_and_brute_force, outcome, planted_outcome, scan_delays
from experiments.benchmarks.peers import BroadPhase, PeerCell
from experiments.scenario import load_scenario
from planners import Job, Task, budget, plan
from planners.coordination.conflicts.finder import ConflictFinder
from planners.tracking import stack_positions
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
from tests.support import UR5_PAIR, assert_plan_is_safe, facing, joint_xml, link_xml, robot_xml, summary_of, write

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
    (region,) = solution.details[0].certain_regions
    node_spacing = np.diff(solution.details[0].space.axes[0].s).max()
    assert 0.0895 < region.places.min() < 0.090 + node_spacing
    assert 0.524 - node_spacing < region.places.max() < 0.5245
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
    riding = [np.mean(Proximity(cell).along(stack_positions(s.plan, t)).distance < 4e-4) for s in (waiting, together)]
    assert example is EXAMPLE_B or riding[1] > 1.2 * riding[0]


def test_slack_is_spent_on_gentler_motion():
    cell, paths = scaras(EXAMPLE_B)
    plans = [plan(cell, paths, gentle=gentle, **EXACT) for gentle in (False, True)]
    assert [trajectory.duration for trajectory in plans[1].plan] == pytest.approx([plans[0].duration] * 2, abs=2e-3)
    effort = [sum(np.sum(trajectory.sample().a ** 2) for trajectory in solution.plan) for solution in plans]
    assert effort[1] < 0.7 * effort[0]
    assert_plan_is_safe(cell, plans[1].plan, 0, 0)


@pytest.mark.parametrize(("arms", "count"), [([2], 4), ([3, 4], 2)])
def test_random_cells(arms, count):
    for found in (outcome(arms, seed) for seed in range(count)):
        if isinstance(found, Refusal):
            assert found.proved and found.confirmed
        else:
            assert found.verified and not found.contact
            assert found.duration <= min(found.delay, found.sequential) + 1e-4
            assert 0 <= found.gap < 0.05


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


@pytest.mark.filterwarnings("ignore:the arms move one at a time")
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
    best_delay = scan_delays(BroadPhase(PeerCell(cell, tolerance=None), clearance), motions, durations)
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


@pytest.mark.parametrize("seed", [*range(15), 32])  # the last is refused unless an arm may follow slowly
def test_a_planted_timing_is_never_refused_or_under_the_bound(seed):
    found = planted_outcome(seed)
    assert found.verified and found.bound <= min(1, found.duration)


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_is_that_of_brute_force(seed):
    bound, brute_force = bound_and_brute_force(seed, step=0.01)
    assert brute_force * 0.995 - 0.03 <= bound <= brute_force + 0.01


def backing_off(angle):
    left = JointPath.through([[-1.2, 0], [1.2, 0]])
    return facing("scara", 1.1), [left, JointPath.through([[0, 0], [angle, 0], [0, 0]], "linear")]


def test_an_arm_that_backs_off_for_a_moment_lets_the_other_by():
    cell, paths = backing_off(0.61624)
    assert_plan_is_safe(cell, plan(cell, paths).plan, 0.02, 0.1)


def test_a_refusal_is_certain_only_where_it_is_proved():
    cell, paths = backing_off(0.61624)
    sweep = np.linspace(-1.2, 1.2, 4001)
    room = PeerCell(cell).distances(np.column_stack([sweep, 0 * sweep, 0.61624 + 0 * sweep, 0 * sweep])).min()
    assert_plan_is_safe(cell, plan(cell, paths, clearance=room - 1.2e-4).plan, room - 1.2e-4, 0.1)
    with pytest.raises(InfeasibleError, match=r"one may exist.*under 0.1 mm to spare"):
        plan(cell, paths, clearance=room - 1e-5)
    with pytest.raises(InfeasibleError, match="block each other, whatever their timing"):
        plan(cell, paths, clearance=room + 1e-4)


def test_the_bound_counts_on_a_gap_of_a_millimetre():
    """A timing of 5.206 s was found by hand, in which the left arm passes while the right has backed off."""
    work = [[0, 0], [0.2, 0]] * 3 + [[0, 0]]
    left = JointPath.through([[q, 0] for q in (-1.2, -2.9, -1.2, 1.2, 2.9, 1.2)], "linear")
    right = JointPath.through([[0.8, 0], *work, [0.6144, 0], *work, [0.8, 0]], "linear")
    solution = plan(facing("scara", 1.1), [left, right])
    assert solution.figures["lower_bound"] <= solution.duration < 5.206


@pytest.mark.parametrize("pin_speed", [0.5, 1, 10])
def test_lockstep_takes_the_slower_arms_time_however_fast_the_other_is(pin_speed, tmp_path):
    def slide(name, speed, *offsets):
        box = '<collision><origin xyz="{} 0 0"/><geometry><box size="0.02 0.05 0.05"/></geometry></collision>'
        car = link_xml("car", '<box size="0.02 0.05 0.05"/>', xyz=f"{offsets[0]} 0 0")
        car = car.replace("</link>", "".join(map(box.format, offsets[1:])) + "</link>")
        joint = joint_xml("x", "base", "car", kind="prismatic", axis="1 0 0")
        file = write(tmp_path, f"{name}.urdf", robot_xml('<link name="base"/>', car, joint))
        return load_arm(file, name, limits=Limits(torque=20, velocity=speed))

    cell = Cell([slide("pin", pin_speed, 0), slide("fork", 0.5, -0.042, 0.042)])
    solution = plan(cell, [JointPath.through([[0], [1]])] * 2)
    assert solution.duration == pytest.approx(1 / 0.5 + 0.5 / 9, rel=2e-3)
    assert_plan_is_safe(cell, solution.plan, 0.02, 0.1)


@pytest.mark.parametrize(("arms", "visits", "gap"), [(4, 3, 0.03), (6, 2, 0.03)])
def test_arms_that_all_want_one_spot_come_near_the_bound(arms, visits, gap):
    cell, task = shared_zone(arms, visits, seed=2)
    solution = plan(cell, task)
    assert 0 <= solution.figures["gap"] < gap
    assert_plan_is_safe(cell, solution.plan, 0.02, 0.1, steps=300)


@pytest.mark.parametrize("swapped", [False, True])
def test_with_no_time_at_all_the_arms_move_one_at_a_time(swapped, monkeypatch):
    monkeypatch.setattr(budget, "_LEAST_GRACE", 0)
    cell, paths = scaras(EXAMPLE_B)
    if swapped:
        cell, paths = Cell(cell.arms[::-1]), paths[::-1]
    with pytest.warns(ArmduetWarning, match="one at a time.*larger time_budget"):
        solution = plan(cell, paths, time_budget=1e-6, **EXACT)
    assert solution.duration == pytest.approx(1.2503 + 0.9820, abs=0.002) and solution.figures["lower_bound"] <= 1.5724
    assert_plan_is_safe(cell, solution.plan, 0, 0)


def test_stops_are_counted_and_gentle_is_advised(armduet):
    stopping = armduet("plan", "scara-two-regions", "--out", "stopping")
    gentle = armduet("plan", "scara-two-regions", "--set", "planner.gentle=true", "--out", "gentle")
    assert summary_of("stopping")["stops"] > 0 and "planner.gentle = true" in stopping.stderr
    assert summary_of("gentle")["stops"] == 0 and "gentle" not in gentle.stderr


def test_long_planning_shows_progress(armduet, monkeypatch):
    monkeypatch.setattr(budget, "_QUIET_SECONDS", 0)
    assert "planning: proving a plan of 0.4" in armduet("plan", "scara-crossing", "--out", "out").stderr
    assert not any("proving" in words for words in summary_of("out")["notes"])


def carriage(folder, name, shape, speed=1.0):
    """It slides along x and y."""
    links = '<link name="base"/>', link_xml("slide", role="visual", mass=1), link_xml("tool", shape, "0 0 0", mass=1)
    first = joint_xml("x", "base", "slide", kind="prismatic", axis="1 0 0")
    then = joint_xml("y", "slide", "tool", kind="prismatic", axis="0 1 0")
    file = write(folder, f"{name}.urdf", robot_xml(*links, first, then))
    return load_arm(file, name, limits=Limits(torque=30, velocity=speed), collide_visuals=False)


@pytest.mark.parametrize("speed", [0.3, 3.0])
def test_thin_plates_that_meet_head_on(speed, tmp_path):
    plate = '<box size="0.001 0.1 0.1"/>'
    cell = Cell([carriage(tmp_path, "a", plate), carriage(tmp_path, "b", plate, speed)])
    turning_in = JointPath.through([[-2.5, 1], [-2.5, 0], [2.5, 0]], "linear")
    turning_off = JointPath.through([[2.9, 0], [-2, 0], [-2, 1]], "linear")
    assert plan(cell, [turning_in, turning_off], clearance=0).figures["gap"] < 0.005
    with pytest.raises(InfeasibleError, match="block each other, whatever their timing"):
        plan(cell, [JointPath.through([[x, 0], [-x, 0]]) for x in (-1, 1.1)], clearance=0)


def test_one_at_a_time_stays_so_when_gentle():
    cell, paths = scaras(EXAMPLE_A)
    first, second = sorted(
        plan(cell, paths, method="sequential", gentle=True, **EXACT).plan, key=lambda one: one.duration
    )
    assert second.law.s_at(first.duration - 1e-9) == 0


def test_a_generous_budget_loses_nothing():
    cell, paths = scaras(EXAMPLE_B)
    assert plan(cell, paths, time_budget=1e3, **EXACT).duration == pytest.approx(1.5724, rel=2e-3)


def test_a_budget_that_runs_out_returns_the_cautious_plan(monkeypatch):
    monkeypatch.setattr(budget.Budget, "is_spent", budget.Budget.is_limited)
    cell, task = shared_zone(4, 2)
    solution = plan(cell, task, time_budget=1e3)
    assert 0 < solution.figures["gap"] < 0.15
    assert_plan_is_safe(cell, solution.plan, 0.02, 0.1, steps=300)


def test_a_budget_that_ends_before_the_maps_do_still_has_the_arms_move_together(monkeypatch):
    cell, task = shared_zone(4, 2)
    best, map_collisions = plan(cell, task), ConflictFinder.map_collisions

    def map_too_slowly(finder, given):
        monkeypatch.setattr(budget.Budget, "is_overdue", True)
        return map_collisions(finder, given)

    monkeypatch.setattr(ConflictFinder, "map_collisions", map_too_slowly)
    hurried = plan(cell, task, time_budget=1e3)
    assert hurried.figures["lower_bound"] <= best.duration < hurried.duration
    assert hurried.duration < 0.7 * plan(cell, task, method="sequential").duration
    assert_plan_is_safe(cell, hurried.plan, 0.02, 0.1, steps=300)
