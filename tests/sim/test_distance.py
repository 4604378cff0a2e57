import itertools

import numpy as np
import pytest

from experiments.benchmarks.peers import PeerCell
from sim import Box, Cell, Cylinder, InputError, Obstacle, Proximity, Sphere, load_arm, pose
from sim.log import Approach
from tests.support import facing

CUBE, BALL, CAN = Box((1, 1, 1)), Sphere(0.5), Cylinder(0.5, 1)
SCARA = load_arm("scara")


def closest(a, pose_a, b, pose_b):
    cell = Cell([SCARA], [Obstacle("a", a, pose_a), Obstacle("b", b, pose_b)])
    return Proximity(cell, [(2, 3)]).closest(np.zeros(2))


def reach(shape, placement, normals):
    x, y, z = np.abs(normals @ placement[:3, :3]).T
    return normals @ placement[:3, 3] + 0.5 * {CUBE: x + y + z, BALL: 1, CAN: np.hypot(x, y) + z}[shape]


@pytest.mark.parametrize(("model", "gap"), [("puma560", 0.9), ("ur5", 0.6), ("panda", 0.6), ("scara", 0.7)])
def test_arms_agree_with_coal(model, gap):
    cell = facing(model, gap)
    q = np.hstack([arm.random_positions(np.random.default_rng(k), 1500) for k, arm in enumerate(cell.arms)])
    ours, theirs = Proximity(cell).along(q).distance, PeerCell(cell).distances(q)
    assert 20 < np.sum(theirs < 0) < 1000
    # coal takes a capsule as three separate shapes, which gives less depth than the whole solid has.
    comparable = (theirs > 0) | (model != "scara")
    assert np.abs(ours - theirs)[comparable].max() < 1e-6
    assert np.array_equal(ours < 0, theirs < 0)


@pytest.mark.parametrize(("a", "b"), list(itertools.combinations_with_replacement([CUBE, BALL, CAN], 2)))
def test_primitives_match_their_closed_form_supports(a, b):
    """The signed distance is the greatest gap along any direction. (coal's depth is unreliable for cylinders.)"""
    random = np.random.default_rng(4)
    directions = random.normal(size=(5000, 3))
    for _ in range(60):
        poses = [pose(random.uniform(-0.8, 0.8, 3), random.uniform(-3, 3, 3)) for _ in range(2)]
        found = closest(a, poses[0], b, poses[1])
        normals = np.vstack([found.normal, found.normal + 1e-3 * directions, directions])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        gaps = -reach(a, poses[0], normals) - reach(b, poses[1], -normals)
        assert np.allclose([gaps[0], gaps.max()], found.distance, atol=1e-6, rtol=0)
        for shape, matrix, point in ((a, poses[0], found.point_a), (b, poses[1], found.point_b)):
            assert closest(shape, matrix, Sphere(0), pose(point)).distance == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(("a", "b"), list(itertools.product([CUBE, BALL, CAN], repeat=2)))
@pytest.mark.parametrize("offset", [2, 1 + 1e-9, 1, 1 - 1e-9, 0.9, 0])
@pytest.mark.parametrize("axis", [0, 2])
def test_parallel_touching_and_coincident_bodies(a, b, offset, axis):
    found = closest(a, pose(), b, pose(offset * np.eye(3)[axis]))
    assert found.distance == pytest.approx(offset - 1, abs=1e-6)
    assert np.linalg.norm(found.normal) == pytest.approx(1)
    assert np.isfinite(found.point_a).all()


def test_two_stages_give_the_answer_of_all_pairs():
    cell = facing("puma560", 0.8, "ur5", [Obstacle("wall", Box((3, 0.1, 3)), pose((0, 0.9, 0)))])
    proximity = Proximity(cell)
    for q in np.random.default_rng(5).uniform(-3, 3, (1000, 12)):
        assert proximity.distance(q) == pytest.approx(proximity.each(q).min(), abs=1e-8)


def test_a_long_batch_equals_single_queries():
    proximity = Proximity(facing("scara", 0.8))
    q = np.random.default_rng(6).uniform(-3, 3, (5000, 4))
    assert np.allclose(proximity.along(q).distance, [proximity.distance(row) for row in q], atol=1e-9, rtol=0)


def test_a_base_on_its_floor_is_not_a_contact():
    floor = Obstacle("floor", Box((3, 3, 0.1)), pose((0, 0, -0.05)))
    found = Proximity(Cell([load_arm("puma560", "arm")], [floor])).closest(np.zeros(6))
    assert found.distance == pytest.approx(0.672 - 0.15, abs=1e-6)
    assert (found.link_a, found.link_b) == ("arm/link2", "floor")


@pytest.mark.parametrize("q", [[0, 0, 0], [0, 0, 0, np.nan], [[0, 0, 0, 0]]])
def test_bad_joint_positions_are_refused(q):
    with pytest.raises(InputError, match="4 finite numbers"):
        Proximity(facing("scara", 0.8)).distance(q)


def test_a_least_distance_that_lasts_is_dated_from_its_start():
    distance = np.array([0.03, 0.02 + 2e-17, 0.02, 0.02 + 1e-17, 0.021])
    assert Approach.least(np.arange(5.0), distance, [("a", "b")] * 5) == Approach(1.0, 0.02, "a", "b")
