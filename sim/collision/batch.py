"""A batch of poses, one in each lane: kinematics and simple shapes for all at once, and exact distances for one.

The gap between two simple shapes is never more than the distance between the parts inside them. So a caller asks for
the exact distance only in the lanes in which that gap is too small to settle its question.
"""

import sys
from typing import NamedTuple

import numpy as np

from sim.arrays import Array, Record
from sim.collision.hierarchy import Hierarchy
from sim.collision.rounded_boxes import BOX, bound_gap, measure_point
from sim.geometry.epa import Accuracy
from sim.geometry.packing import PackedParts
from sim.geometry.two_stage import Scene, measure_to_accuracy
from sim.geometry.vectors import Frame, Vector, add_scaled, compose, frame, row, scale, transform
from sim.jit import inline
from sim.lanes import Lanes, compute_cosine_and_sine, find_below, load_lanes, make_table, maximum, store_lanes
from sim.model.chain import WORLD
from sim.proximity import new_scene, pair_table

_FRAME_ROWS, _ORIGIN_ROW = 12, 9
_FOR_EVER = sys.maxsize


class Batch(NamedTuple):
    """All that a check reads or scribbles on, so each thread needs its own.

    Attributes:
        scene, pairs: for exact distances.
        boxes, tests: of a `Hierarchy`.
        q: (dof, lanes) joint positions.
        poses: (1 + bodies, 12, lanes) the `Frame` of the world, and then that of each body.
        placed: (boxes, 12, lanes) the `Frame` of each box in the world.
        number: (1,) how many batches there have been.
    """

    chain: Array
    scene: Scene
    pairs: Array
    boxes: Array
    tests: Array
    q: Array
    poses: Array
    placed: Array
    number: Array


class Shapes(NamedTuple):
    """What `bound_distance` needs of the batch with that ``number``. Compiled code keeps this in registers."""

    boxes: Array
    poses: Array
    placed: Array
    number: int


def make_batch(chain: Array, geometry: PackedParts, hierarchy: Hierarchy) -> Batch:
    poses = make_table(1 + len(chain), _FRAME_ROWS)
    placed = make_table(len(hierarchy.boxes), _FRAME_ROWS, is_cleared=False)
    poses[0, :_ORIGIN_ROW:4] = 1.0
    exact = (new_scene(chain, geometry), pair_table(hierarchy.pairs))
    q, number = make_table(len(chain)), np.zeros(1, dtype=np.int64)
    boxes = np.frombuffer(bytearray(hierarchy.boxes), BOX)  # numpy would copy it field by field
    return Batch(chain, *exact, boxes, hierarchy.tests, q, poses, placed, number)


@inline
def begin_batch(batch: Batch) -> Shapes:
    """Forget the last poses. A body must be posed again before any of its shapes is asked about."""
    batch.number[0] += 1
    return Shapes(batch.boxes, batch.poses, batch.placed, batch.number[0])


@inline
def _load_vector(table: Array, first: int) -> Vector:
    return load_lanes(table, first), load_lanes(table, first + 1), load_lanes(table, first + 2)


@inline
def _store_vector(table: Array, first: int, vector: Vector) -> None:
    for axis in range(3):
        store_lanes(table, first + axis, vector[axis])


@inline
def _load_frame(table: Array, index: int) -> Frame:
    first = _FRAME_ROWS * index
    x, y, z = _load_vector(table, first), _load_vector(table, first + 3), _load_vector(table, first + 6)
    return Frame(x, y, z, _load_vector(table, first + _ORIGIN_ROW))


@inline
def _store_frame(table: Array, index: int, pose: Frame) -> None:
    for vector in range(4):
        _store_vector(table, _FRAME_ROWS * index + 3 * vector, pose[vector])


@inline
def pose_bodies(chain: Array, q: Array, poses: Array, first: int, end: int) -> None:
    """For the bodies from ``first`` up to ``end``."""
    for body in range(first, end):
        joint = chain[body]
        x, y, z, origin = compose(_load_frame(poses, 1 + joint["parent"]), frame(joint["placement"]))
        position = joint["gear"] * load_lanes(q, joint["column"])
        if joint["prismatic"]:
            origin = add_scaled(origin, z, position)
        else:
            cos, sin = compute_cosine_and_sine(position)
            x, y = add_scaled(scale(x, cos), y, sin), add_scaled(scale(y, cos), x, 0.0 - sin)
        _store_frame(poses, 1 + body, Frame(x, y, z, origin))


@inline
def _place_box(shapes: Shapes, index: int) -> None:
    box, placed = shapes.boxes[index], shapes.placed
    if box["placed_for"] < shapes.number:
        pose = _load_frame(shapes.poses, 1 + box["body"])
        if box["ball"] == box["radius"] and box["placed_for"] > 0:  # a ball's axes do not matter, once it has any
            _store_vector(placed, _FRAME_ROWS * index + _ORIGIN_ROW, transform(pose, row(box["on_body"], 3)))
        else:
            _store_frame(placed, index, compose(pose, frame(box["on_body"])))
        box["placed_for"] = _FOR_EVER if box["body"] == WORLD else shapes.number


@inline
def bound_distance(shapes: Shapes, test: Record, enough: Lanes) -> Lanes:
    """Return a lower bound on the distance between a test's parts. It is a rough one if that is ``enough``."""
    boxes, placed = shapes.boxes, shapes.placed
    _place_box(shapes, test["small"])
    _place_box(shapes, test["large"])
    small, large, large_pose = boxes[test["small"]], boxes[test["large"]], _load_frame(placed, test["large"])
    gap = measure_point(large, large_pose, _load_vector(placed, _FRAME_ROWS * test["small"] + _ORIGIN_ROW))
    gap = gap - small["ball"]
    if small["ball"] == small["radius"] or not find_below(gap, enough):
        return gap
    return maximum(gap, bound_gap(small, _load_frame(placed, test["small"]), large, large_pose))


@inline
def is_exact(boxes: Array, test: Record) -> bool:
    """Whether `bound_distance` gives the true distance of a pair of parts: a ball, and a ball, a capsule or a box."""
    small = boxes[test["small"]]
    return small["is_exact"] and boxes[test["large"]]["is_exact"] and small["ball"] == small["radius"]


@inline
def copy_pose(poses: Array, body: int, lane: int, into: Array) -> None:
    """From one lane of a batch's ``poses``, into a scene's."""
    for vector in range(4):
        for axis in range(3):
            into[body, vector, axis] = poses[1 + body, 3 * vector + axis, lane]


@inline
def measure_lane(batch: Batch, test: Record, lane: int, wanted: Accuracy) -> float:
    """Return the distance of a test's pair of parts in one lane."""
    for index in (test["small"], test["large"]):
        copy_pose(batch.poses, batch.boxes[index]["body"], lane, batch.scene.poses)
    return measure_to_accuracy(batch.scene, batch.pairs[test["pair"]], wanted)


@inline
def is_nearer(batch: Batch, test: Record, lane: int, level: float) -> bool:
    """Whether a test's pair is within ``level`` in one lane. GJK settles that far sooner than it finds a distance."""
    return measure_lane(batch, test, lane, Accuracy(level, level, level)) < level
