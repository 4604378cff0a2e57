import numpy as np
import pytest

from experiments.benchmarks.peers import PeerCell
from experiments.scenario import load_scenario
from planners import Job, Task, plan
from sim import ArmduetWarning, Box, Cell, InfeasibleError, JointPath, Limits, Obstacle, load_arm, pose, tool_path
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


def test_example_b_with_the_best_delay():
    cell, paths = scaras(EXAMPLE_B)
    solution = plan(cell, paths, **EXACT)
    assert solution.duration == pytest.approx(1.8806, abs=0.002)
    assert_plan_is_safe(cell, solution.plan, 0, 0)


def best_delay_by_brute_force(cell, alone, clearance, limit):
    """The shortest safe duration among start delays 2 ms apart, by coal every 2 ms."""
    peer, (left, right) = PeerCell(cell, tolerance=None), alone

    def duration(delay):
        return max(left.duration + max(-delay, 0), right.duration + max(delay, 0))

    for delay in sorted(np.arange(-limit, limit, 0.002), key=duration):
        t = np.random.default_rng(0).permutation(np.arange(0, duration(delay), 0.002))
        q = np.hstack([left.position(t - max(-delay, 0)), right.position(t - max(delay, 0))])
        if all(peer.distance(row) >= clearance for row in q):
            return duration(delay)
    return np.inf


@pytest.mark.parametrize("source", ["scara-crossing", "puma-crossing", "ur5"])
def test_the_plan_is_safe_and_as_fast_as_brute_force(source, tmp_path):
    scenario = load_scenario(write(tmp_path, "ur5.toml", UR5_PAIR) if source == "ur5" else source)
    cell, clearance, margin = scenario.cell, scenario.options.clearance, scenario.options.torque_margin
    solution = plan(cell, scenario.task, clearance=clearance, torque_margin=margin)
    assert_plan_is_safe(cell, solution.plan, clearance, margin, steps=6000)
    alone = plan(cell, scenario.task, "independent", torque_margin=margin)
    assert solution.duration > alone.duration
    assert solution.duration == pytest.approx(best_delay_by_brute_force(cell, alone.plan, clearance, 1.0), rel=0.01)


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
