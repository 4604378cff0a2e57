"""Each stage of coordination by itself."""

import itertools

import numpy as np
import pytest

from experiments.benchmarks.cells import colliding_cell
from experiments.benchmarks.peers import PeerCell
from experiments.benchmarks.planted import planted_cell
from planners import Job, Task, plan
from planners.budget import Budget
from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.conflicts.regions import Region, RegionName
from planners.coordination.conflicts.space import Axis, build_coordination_spaces
from planners.coordination.ordering.order_selection import find_best_order
from planners.coordination.ordering.passing_order import PassingOrder
from planners.coordination.ordering.relaxation import Relaxation
from planners.coordination.ordering.shared_zone import find_best_queue
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.delayed_approach import DelayedApproach
from planners.coordination.scheduling.following import Following
from planners.coordination.scheduling.start_delays import StartingLate
from planners.timing.nominal import nominal_timings
from sim import Cell, JointPath, Limits, TimeLaw, Trajectory, load_arm
from tests.support import assert_plan_is_safe, bar_xml, facing, link_xml, write


def peer_distances(cell, paths, places):
    return PeerCell(cell).distances(np.hstack([path(s) for path, s in zip(paths, places.T, strict=True)]))


@pytest.mark.parametrize("models", [["scara", "scara"], ["puma560", "ur5"]])
def test_the_first_map_agrees_with_coal_at_every_node_tried(models):
    cell, task = colliding_cell(1, models)
    (space,) = build_coordination_spaces(cell, [Axis.of(cell, *both) for both in enumerate(task.paths)])
    labels = CollisionMap(space, 0.02).labels
    i, j = np.random.default_rng(0).integers(labels.shape, size=(3000, 2)).T
    distances = peer_distances(cell, task.paths, np.column_stack([space.axes[0].s[i], space.axes[1].s[j]]))
    assert labels[i, j].any() and np.array_equal(labels[i, j] > 0, distances < 0.02)


@pytest.mark.parametrize("seed", [1, 2, 3, 7, 12])
def test_every_certain_place_collides_and_a_safe_timing_passes_each_region_on_one_side(seed):
    known = planted_cell(seed)
    paths = [trajectory.path for trajectory in known.plan]
    (collisions,) = plan(known.cell, paths, clearance=known.clearance).details
    assert collisions.certain_regions
    for region in collisions.certain_regions:
        assert peer_distances(known.cell, paths, region.places).max() < known.clearance + 1e-8
        first, second = (one.law.time_at(s) for one, s in zip(known.plan, region.places.T, strict=True))
        assert (first <= second).all() or (second <= first).all()


def box(arms, first, second, number=0):
    return Region(RegionName(arms, number), np.array(list(itertools.product(first, second))))


def test_the_relaxation_of_a_box_is_the_closed_form():
    relaxation = Relaxation([box((0, 1), (0.2, 0.5), (0.1, 0.9))], [TimeLaw.steady(2), TimeLaw.steady(1)])
    order = PassingOrder.undecided(relaxation.conflicts).decide(0, 0)
    assert relaxation.estimate(order).finish == pytest.approx([2, 1 + (1.0 - 0.1)])
    assert relaxation.estimate(order.flip(0)).finish == pytest.approx([2 + (0.9 - 0.4), 1])


@pytest.mark.parametrize("seed", range(25))
def test_the_search_and_the_queue_agree_with_trying_every_order(seed):
    generator = np.random.default_rng(seed)
    visits = np.sort(generator.uniform(0.05, 0.95, (3, 4))).reshape(3, 2, 2)
    meetings = itertools.product(itertools.combinations(range(3), 2), range(2), range(2))
    regions = [box((a, b), visits[a, u], visits[b, v], 2 * u + v) for (a, b), u, v in meetings]
    regions = [regions[k] for k in generator.permutation(12)[:9]]
    relaxation = Relaxation(regions, [TimeLaw.steady(t) for t in generator.uniform(1, 1.5, 3)])
    orders = [PassingOrder(regions, np.array(first, dtype=np.int8)) for first in itertools.product((0, 1), repeat=9)]
    least = min(estimate.duration for estimate in map(relaxation.estimate, orders) if estimate)
    assert find_best_order(relaxation, Budget()).estimate.duration == pytest.approx(least)
    assert 0 < find_best_queue(relaxation).bound <= least + 1e-9


def test_a_queue_for_one_spot_is_the_sum_of_the_visits():
    regions = [box(arms, (0.2, 0.7), (0.2, 0.7)) for arms in itertools.combinations(range(7), 2)]
    relaxation = Relaxation(regions, [TimeLaw.steady(1)] * 7)
    queue = find_best_queue(relaxation)
    assert queue.bound == pytest.approx(0.2 + 7 * 0.5 + 0.3) == relaxation.estimate(queue.order).duration


@pytest.mark.parametrize(
    "tactic", [DelayedApproach(), Following(), Following(0.08), Following(speed_share=0.4), StartingLate("delay")]
)
def test_every_tactic_keeps_the_gates_and_the_limits(tactic):
    cell, path = facing("scara", 3.0), JointPath.through([[-1, 0], [0, 1], [1, 0]], "linear")
    alone = nominal_timings(cell, Task([Job(path)] * 2), 0.1)
    slope = np.linspace(0.2, 0.8, 30)
    region = Region(RegionName((0, 1), 0), np.column_stack([slope**0.5, slope]))
    relaxation = Relaxation([region], [timing.law for timing in alone])
    order = PassingOrder.undecided([region]).decide(0, 0)
    schedule = tactic.schedule([ArmTiming(timing) for timing in alone], relaxation, order, np.inf)
    leader, follower = (arm.law for arm in schedule.arms)
    assert (follower.time_at(slope) >= leader.time_at(slope**0.5) - 1e-9).all()
    assert schedule.duration >= relaxation.estimate(order).duration - 1e-6
    assert_plan_is_safe(cell, [Trajectory(path, leader), Trajectory(path, follower)], 0.02, 0.1, steps=10)


@pytest.mark.filterwarnings("ignore:.*swing through")
def test_an_arm_that_cannot_hold_every_pose_waits_at_a_corner_that_it_can(tmp_path):
    limits = Limits(torque=8.5, velocity=100)
    bob = link_xml("bar", xyz="0 0 -0.5", mass=2)
    cell = Cell([load_arm(write(tmp_path, "arm.urdf", bar_xml(link=bob, axis="0 1 0")), limits=limits)])
    path = JointPath.through([[0.2], [-0.3], [2.9]], "linear")
    arm = ArmTiming(*nominal_timings(cell, Task([Job(path)]), 0))
    assert not arm.may_slow
    arm.hold(np.array([0.5]), np.array([1.0]), speed_share=1.0)
    assert arm.s[arm.dwell > 0] == path.stops and np.array_equal(arm.x, arm.fastest)
