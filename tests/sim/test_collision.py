"""The batch checker: its vector instructions, its simple shapes, and what it proves."""

import re

import numba
import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

from experiments.benchmarks.paths import cluttered
from experiments.benchmarks.peers import robot
from sim import Box, Cell, Cylinder, JointPath, Mesh, Obstacle, Proximity, Sphere, load_arm, pose
from sim.collision.batch import begin_batch, bound_distance, is_exact, make_batch, pose_bodies
from sim.collision.hierarchy import NO_PAIR, build_hierarchy
from sim.collision.screening import select_near_pairs
from sim.contact.link_pairs import self_pairs
from sim.errors import silence
from sim.geometry.shapes import Capsule
from sim.lanes import LANES, compute_cosine_and_sine, load_lanes, make_table, repeat, store_lanes
from sim.model.robots import recognise_robot
from sim.motion.body_travel import bound_body_travel
from sim.motion.travel import travel_along
from sim.proximity import find_moving_pairs
from sim.references import refer_to
from tests.support import GANTRY, LINKAGE, write, write_bin


@numba.njit(_nrt=False)
def bound_every_test(whole, gaps, are_exact):
    batch = refer_to(whole)
    shapes = begin_batch(batch)
    pose_bodies(batch.chain, batch.q, batch.poses, 0, len(batch.chain))
    for index in range(len(batch.tests)):
        store_lanes(gaps, index, bound_distance(shapes, batch.tests[index], repeat(np.inf)))
        are_exact[index] = is_exact(batch.boxes, batch.tests[index])


@numba.njit(_nrt=False)
def fill_in_cosine_and_sine(table):
    cosine, sine = compute_cosine_and_sine(load_lanes(table, 0))
    store_lanes(table, 1, cosine)
    store_lanes(table, 2, sine)


def load_model(model, folder, **keys):
    texts = {"gantry": GANTRY, "linkage": LINKAGE}
    with silence():
        return load_arm(write(folder, "arm.urdf", texts[model]) if model in texts else robot(model), **keys)


def make_crowded_cell(name, folder, generator):
    """Two arms, among every kind of shape."""
    shapes = [Box((0.3, 0.02, 0.2)), Sphere(0.05), Cylinder(0.2, 0.02), Cylinder(0.03, 0.3), Capsule(0.04, 0.2)]
    shapes.append(Mesh(write_bin(folder, (0.3, 0.3, 0.2)), collide="triangles"))
    places = (pose(generator.uniform(-0.6, 0.6, 3), generator.uniform(-3, 3, 3)) for _ in shapes)
    arms = [load_model(name, folder, name="a"), load_model(name, folder, name="b", base=pose((0.7, 0.1, 0), (0, 0, 2)))]
    with silence():
        return Cell(arms, [Obstacle(f"solid {k}", *both) for k, both in enumerate(zip(shapes, places, strict=True))])


def test_the_series_gives_the_cosine_and_the_sine():
    for angles in np.random.default_rng(0).uniform(-50, 50, (200, LANES)):
        table = make_table(3)
        table[0] = angles
        fill_in_cosine_and_sine(table)
        assert table[1:] == pytest.approx(np.array([np.cos(angles), np.sin(angles)]), abs=1e-12, rel=0)


@pytest.mark.parametrize("model", ["puma560", "scara", "panda", "gantry", "linkage"])
def test_no_simple_shape_overstates_a_distance(model, tmp_path):
    generator = np.random.default_rng(1)
    cell = make_crowded_cell(model, tmp_path, generator)
    hierarchy = build_hierarchy(cell, np.vstack([find_moving_pairs(cell), self_pairs(cell, 0).watched]))
    batch, tests = make_batch(cell.chain, cell.geometry, hierarchy), hierarchy.tests
    gaps, are_exact, is_leaf = make_table(len(tests)), np.zeros(len(tests), dtype=bool), tests["pair"] != NO_PAIR
    assert tests["pair"][is_leaf].tolist() == list(range(len(hierarchy.pairs)))
    for _ in range(6):
        rows = np.hstack([arm.random_positions(generator, LANES) for arm in cell.arms])
        batch.q[: cell.dof] = rows.T
        bound_every_test(batch, gaps, are_exact)
        distances = np.transpose([Proximity(cell, hierarchy.pairs).each(q) for q in rows])
        for index, test in enumerate(tests):
            below = tests["pair"][index : test["skip_to"]]
            assert (gaps[index] <= distances[below[below != NO_PAIR]].min(axis=0) + 1e-8).all()
        assert gaps[is_leaf & are_exact] == pytest.approx(distances[are_exact[is_leaf]], abs=1e-8)
        assert np.median(distances - gaps[is_leaf]) < 0.03


@pytest.mark.skipif(not get_host_cpu_features().get("avx"), reason="it reads x86 assembly")
def test_the_machine_code_computes_on_whole_vectors(tmp_path):
    cell = make_crowded_cell("scara", tmp_path, np.random.default_rng(0))
    batch = make_batch(cell.chain, cell.geometry, build_hierarchy(cell, find_moving_pairs(cell)))
    bound_every_test(batch, make_table(len(batch.tests)), np.zeros(len(batch.tests), dtype=bool))
    (assembly,) = bound_every_test.inspect_asm().values()
    packed = len(re.findall(r"\bv(?:add|sub|mul|div|sqrt|fn?m\w+)pd\b.*%[yz]mm", assembly))
    single = len(re.findall(r"\bv(?:add|sub|mul|div|sqrt|fn?m\w+)sd\b", assembly))
    assert packed > 200 and single < packed / 20


@pytest.mark.parametrize("model", ["puma560", "ur5", "gantry"])
def test_screening_keeps_every_pair_that_comes_near(model, tmp_path):
    generator = np.random.default_rng(2)
    cell, near, dropped = make_crowded_cell(model, tmp_path, generator), 0, 0
    pairs = np.vstack([find_moving_pairs(cell), self_pairs(cell, 0).watched])
    pairs = pairs[[cell.parts[first].arm == 0 for first in pairs[:, 0]]]
    for level in (0.0, 0.02, 0.1):
        path = JointPath.through(cell.arms[0].random_positions(generator, 2))
        kept = select_near_pairs(cell, 0, path, travel_along(cell, 0, path), pairs, level).tolist()
        rows = np.pad(path(np.linspace(0, 1, 400)), ((0, 0), (0, cell.arms[1].dof)))
        proximity = Proximity(cell, pairs)
        least = np.min([proximity.each(q, level + 0.01, level - 0.01) for q in rows], axis=0)
        assert all(pair in kept for pair in pairs[least < level].tolist())
        near += np.count_nonzero(least < level)
        dropped += len(pairs) - len(kept)
    assert near > 0 and dropped > len(pairs)


@pytest.mark.parametrize("model", ["puma560", "panda", "gantry", "linkage"])
@pytest.mark.parametrize("shape", ["spline", "linear"])
def test_no_point_of_a_body_outruns_its_tight_travel(model, shape, tmp_path):
    arm = load_model(model, tmp_path)
    cell, path = Cell([arm]), JointPath.through(arm.random_positions(np.random.default_rng(3), 5), shape)
    travel, s = travel_along(cell, 0, path), np.linspace(0, 1, 3001)
    tight, proximity, poses = bound_body_travel(cell, 0, path, travel), Proximity(cell, []), []
    for q in path(s):
        proximity.distance(q)
        poses.append(proximity.scene.poses.copy())
    for part in (part for part in cell.parts if part.body >= 0):
        points = np.column_stack([part.convex.points, np.ones(len(part.convex.points))]) @ np.array(poses)[:, part.body]
        moved = np.linalg.norm(np.diff(points, axis=0), axis=2).max(axis=1)
        assert (moved <= np.diff(np.interp(s, travel.s, tight[:, part.body])) + 1e-12).all()
    assert tight[-1].max() < 0.8 * travel.bodies[-1].max()


def test_a_robot_is_recognised_wherever_it_stands_but_not_once_it_differs():
    first = cluttered(0, "puma560")[0]
    elsewhere = Cell([load_arm("scara"), load_arm("puma560", "other", base=pose((3, 0, 1), (0.3, 0, 1)))])
    sighting = recognise_robot(elsewhere, 1)
    assert sighting.robot is recognise_robot(first, 0).robot

    def name_pairs(cell, arm):
        return [[cell.parts[part].label.split("/")[1] for part in pair] for pair in self_pairs(cell, arm).watched]

    assert name_pairs(elsewhere, 1) == name_pairs(first, 0)
    assert all(elsewhere.parts[part].arm == 1 for part in self_pairs(elsewhere, 1).watched.ravel())
    allowed = Cell([load_arm("puma560", allow_contact=[name_pairs(first, 0)[0]])])
    assert name_pairs(first, 0)[0] not in name_pairs(allowed, 0)


def test_parts_that_are_added_to_a_cell_are_never_taken_for_the_robots_own(tmp_path):
    """The robot is first seen in the larger cell, since no other test has a link of this size."""
    cell = Cell([load_arm(write(tmp_path, "arm.urdf", LINKAGE.replace("0.4 0.05 0.05", "0.31 0.04 0.04")))])
    larger = cell.with_parts([cell.parts[0]])
    travel_along(larger, 0, JointPath.through([np.zeros(3), np.ones(3)]))
    assert recognise_robot(larger, 0).robot.cell is cell
    assert self_pairs(cell, 0).watched.max() < len(cell.parts)
