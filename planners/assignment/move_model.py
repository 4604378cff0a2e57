"""A quick model of the moves between poses: how long each takes, and how long it must wait for another arm's.

A move is a straight line in joint space until its real path has been planned. A continuous joint goes the shorter way
round. Whether that line is blocked, and where two moves meet, is checked only when the search first asks. All of it is
sampled, so it guides and proves nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.assignment.settings import ANNEALING, MODEL
from sim.arrays import Array
from sim.collision.batch import Batch, begin_batch, bound_distance, is_exact, is_nearer, pose_bodies
from sim.collision.hierarchy import NO_PAIR
from sim.jit import as_int, inline, inner, kernel
from sim.lanes import LANES, find_below, repeat, select
from sim.references import refer_to

NO_TARGET = NO_PATH = -1
SPEED, ACCELERATION, JERK, TORQUE, IS_ENDLESS = range(5)
"""The rows of an arm's table of limits. The first three hold reciprocals, since dividing is slow."""
POSE_BITS = 24
LAST_SAMPLE = MODEL.fine_samples - 1
_BLOCKED = 1 << 30
_MEETINGS = 1 << 60
"""Tells the keys of `find_meetings` from those of `find_lag`, since they share a cache."""
_ANY, _FIRST, _ALL = range(3)
"""Which collisions are wanted."""
_LEAST_SPARE_TORQUE = 0.05
"""Of a limit, that is taken to be left over from holding the arm up."""

POSE = np.dtype(
    [
        ("arm", "i4"),
        ("target", "i4"),  # or `NO_TARGET`, as at a home
        ("dwell", "f8"),  # seconds
        ("line", "f8"),  # the seconds of its approach, one way
        ("detour", "f8"),  # the seconds that it is expected to add to a move that is blocked
        ("tool", "f8", 3),  # the position of the tool where the approach begins
        ("family", "i8"),  # the first of the poses at its target that are much like it
        ("has_paths", "i8"),  # whether any move from it has been planned
    ]
)
ARM = np.dtype(
    [
        *((name, "i8") for name in ("column", "dof", "body", "bodies")),  # where they begin in the cell, and how many
        ("tool_speed", "f8"),
        ("scale", "f8"),  # the true time of a straight move over its estimate
    ]
)
PLANNED = np.dtype([("key", "i8"), ("seconds", "f8"), ("row", "i8")])
"""A move that has been planned, with its ``row`` of samples or `NO_PATH`."""
CACHED = np.dtype([("first", "i8"), ("second", "i8"), ("value", "f8"), ("samples", "i8")])
"""A result for two keys. An entry is simply overwritten by a later one with the same hash."""


class PoseTable(NamedTuple):
    """A row for each pose. Joint vectors are padded to those of the arm with the most joints.

    Attributes:
        facts: a `POSE` for each.
        q, entry: the joint positions at the target, and where the approach begins.
        mass, gravity: the mass matrix and the holding torques at the ``entry``.
    """

    facts: Array
    q: Array
    entry: Array
    mass: Array
    gravity: Array


class Trees(NamedTuple):
    """The trees of tests of a `Hierarchy`, sorted by their arms.

    Attributes:
        starts, ends: those of arms a and b are from ``starts[a, b]`` up to ``ends[a, b]``. For a = b they are those of
            the arm with itself and with all that is fixed.
        roots: the first test of each.
        levels: the metres that its bodies must keep.
        efforts: the work that an exact distance counts as.
        are_two_arms: whether each is between two arms.
    """

    starts: Array
    ends: Array
    roots: Array
    levels: Array
    efforts: Array
    are_two_arms: Array


class MoveModel(NamedTuple):
    """Each thread needs its own batch, caches and ``work``.

    Attributes:
        arms, limits: an `ARM` for each, and its (5, joints) limits.
        planned, samples: the `PLANNED` moves in the order of their keys; and (rows, samples, joints), even in time.
        detours: likewise for pairs of families, the seconds by which their moves took longer than straight ones.
        blocked_lines, lags: `CACHED` entries.
        caution, novelty: for a move that has no path yet: how many times its expected detour it counts for if it is
            blocked, and the seconds that are added to it in any case.
        work: (1,) how much has been done.
    """

    poses: PoseTable
    arms: Array
    limits: Array
    planned: Array
    samples: Array
    detours: Array
    batch: Batch
    trees: Trees
    blocked_lines: Array
    lags: Array
    caution: float
    novelty: float
    work: Array


class Routes(NamedTuple):
    """Row a of ``poses`` has the ``lengths[a]`` poses that arm a stops at, from its home to its home."""

    poses: Array
    lengths: Array


class Move(NamedTuple):
    """From the pose ``start`` to the pose ``goal``. It has a ``row`` of samples or `NO_PATH`.

    Only the part from its ``first`` sample to its ``last`` is meant. If those are the same, the arm stands there.
    """

    start: int
    goal: int
    seconds: float
    row: int
    first: int
    last: int


def estimate_line_times(poses: PoseTable, arms: Array, limits: Array, pairs: Array) -> Array:
    """Return the seconds of the straight moves between (n, 2) ``pairs`` of poses."""
    seconds = np.empty(len(pairs))
    _estimate_each(poses, arms, limits, np.ascontiguousarray(pairs, dtype=np.int64), seconds)
    return seconds


@inline
def _find_end(poses: PoseTable, limits: Array, start: int, goal: int, joint: int) -> float:
    """Return a joint's position at the ``entry`` of a move's goal, in the turn that is nearest to its start."""
    if not limits[IS_ENDLESS, joint]:
        return poses.entry[goal, joint]
    turns = np.rint((poses.q[goal, joint] - poses.q[start, joint]) / (2 * math.pi))
    return poses.entry[goal, joint] - 2 * math.pi * turns


@inline
def _compute_inverse_acceleration(poses: PoseTable, limits: Array, start: int, goal: int, dof: int) -> float:
    """Return 1 / s̈ for the torque limits, as a straight move leaves its start."""
    entry, mass, worst = poses.entry, poses.mass, 0.0
    for joint in range(dof):
        torque = 0.0
        for other in range(dof):
            torque += mass[start, joint, other] * (_find_end(poses, limits, start, goal, other) - entry[start, other])
        spare = limits[TORQUE, joint] - math.copysign(1.0, torque) * poses.gravity[start, joint]
        spare = max(spare, _LEAST_SPARE_TORQUE * limits[TORQUE, joint])
        if abs(torque) > worst * spare:
            worst = abs(torque) / spare
    return worst


@inline
def _time_trapezium(cruise: float, ramp: float) -> float:
    """From 1 / ṡ at full speed, and 1 / s̈."""
    return 2.0 * math.sqrt(ramp) if ramp >= cruise * cruise else cruise + ramp / cruise


@inner
def _estimate_line(poses: PoseTable, arms: Array, all_limits: Array, start: int, goal: int, ceiling: float) -> float:
    """Return the seconds of a straight move and its approaches; or fewer, if those are already over the ``ceiling``."""
    first, last = poses.facts[start], poses.facts[goal]
    arm, limits = arms[first["arm"]], all_limits[first["arm"]]
    cruise = ramp = jolt = distance = 0.0
    for joint in range(arm["dof"]):
        length = abs(_find_end(poses, limits, start, goal, joint) - poses.entry[start, joint])
        cruise = max(cruise, length * limits[SPEED, joint])
        ramp = max(ramp, length * limits[ACCELERATION, joint])
        jolt = max(jolt, length * limits[JERK, joint])
    for axis in range(3):
        distance += (last["tool"][axis] - first["tool"][axis]) ** 2
    cruise, lines = max(cruise, math.sqrt(distance) / arm["tool_speed"]), first["line"] + last["line"]
    least = lines + arm["scale"] * _time_trapezium(cruise, ramp)
    if least > ceiling:
        return least
    speeding = max(ramp, _compute_inverse_acceleration(poses, limits, start, goal, arm["dof"]))
    least = lines + arm["scale"] * _time_trapezium(cruise, (speeding + ramp) / 2)
    if least > ceiling:
        return least
    braking = max(ramp, _compute_inverse_acceleration(poses, limits, goal, start, arm["dof"]))
    ramp = (speeding + braking) / 2
    seconds = _time_trapezium(cruise, ramp)
    if jolt > 0.0:  # each change of the acceleration takes time, and a short move never reaches its greatest
        shortest = (32.0 * jolt) ** (1 / 3)
        seconds = max(seconds + min(jolt / max(ramp, 1e-12), shortest / 4), shortest)
    return lines + arm["scale"] * seconds


@kernel
def _estimate_each(poses: PoseTable, arms: Array, limits: Array, pairs: Array, seconds: Array) -> None:
    for index in range(len(pairs)):
        seconds[index] = _estimate_line(refer_to(poses), arms, limits, pairs[index, 0], pairs[index, 1], math.inf)


@inline
def _look_up(table: Array, start: int, goal: int) -> int:
    """Return the index of a move in a sorted table of `PLANNED` entries, or -1."""
    key, low, high = start << POSE_BITS | goal, 0, len(table)
    while low < high:
        middle = (low + high) // 2
        if table[middle]["key"] == key:
            return middle
        low, high = (middle + 1, high) if table[middle]["key"] < key else (low, middle)
    return -1


@inline
def _find_planned(model: MoveModel, start: int, goal: int) -> int:
    facts = model.poses.facts
    return _look_up(model.planned, start, goal) if facts[start]["has_paths"] and facts[goal]["has_paths"] else -1


@inline
def _hash(cache: Array, first: int, second: int) -> int:
    return (first * 0x1E3779B97F4A7C15 + second * 0x2545F4914F6CDD1D) >> 32 & len(cache) - 1


@inner
def _sample_move(model: MoveModel, move: Move, sample: int, lane: int) -> None:
    """Put into a lane the arm's joint positions at one of a move's samples."""
    poses = model.poses
    index, q = poses.facts[move.start]["arm"], model.batch.q
    arm = model.arms[index]
    if move.row != NO_PATH:
        for joint in range(arm["dof"]):
            q[arm["column"] + joint, lane] = model.samples[move.row, sample, joint]
        return
    leaving, arriving = poses.facts[move.start]["line"], poses.facts[move.goal]["line"]
    t, middle = move.seconds * sample / LAST_SAMPLE, max(move.seconds - leaving - arriving, 1e-9)
    is_between_approaches = False
    if t < leaving:
        first, last, gone = poses.q[move.start], poses.entry[move.start], t / leaving
    elif t > leaving + middle and arriving > 0.0:
        first, last, gone = poses.entry[move.goal], poses.q[move.goal], (t - leaving - middle) / arriving
    else:
        first, last, gone = poses.entry[move.start], poses.entry[move.goal], min((t - leaving) / middle, 1.0)
        is_between_approaches = True
    for joint in range(arm["dof"]):
        end = (
            _find_end(poses, model.limits[index], move.start, move.goal, joint)
            if is_between_approaches
            else last[joint]
        )
        q[arm["column"] + joint, lane] = first[joint] + gone * gone * (3 - 2 * gone) * (end - first[joint])


@inner
def _pose_arm(model: MoveModel, index: int) -> None:
    arm, batch = model.arms[index], model.batch
    pose_bodies(batch.chain, batch.q, batch.poses, arm["body"], arm["body"] + arm["bodies"])


@inner
def _find_collisions(model: MoveModel, arm: int, other: int, lanes: int, which: int) -> int:
    """Return a bit for each of the ``lanes`` in which two posed arms meet. Some may lack, unless all are wanted."""
    batch, found = model.batch, 0
    shapes, tests = begin_batch(batch), batch.tests
    model.work[0] += ANNEALING.batch_work
    for tree in range(model.trees.starts[arm, other], model.trees.ends[arm, other]):
        index, level = model.trees.roots[tree], model.trees.levels[tree]
        end = tests[index]["skip_to"]
        while index < end:
            test, wanted = tests[index], select(lanes, repeat(level), -math.inf)
            near = find_below(bound_distance(shapes, test, wanted), wanted)
            for lane in range(LANES if near and test["pair"] != NO_PAIR else 0):
                if (near & lanes) >> lane & 1:
                    model.work[0] += model.trees.efforts[tree]
                    if is_exact(batch.boxes, test) or is_nearer(batch, test, lane, level):
                        found |= 1 << lane
                        lanes &= ~found if which == _ALL else (1 << lane) - 1
            if found and (which == _ANY or not lanes):
                return found
            index = index + 1 if near else test["skip_to"]
    return found


@inline
def _recall_line(cache: Array, start: int, goal: int) -> int:
    """Return `_BLOCKED`, or the most samples with which the straight move between two poses was found free, or 0."""
    cached = cache[_hash(cache, min(start, goal), max(start, goal))]
    return cached["samples"] if cached["first"] == min(start, goal) and cached["second"] == max(start, goal) else 0


@inline
def _remember_line(cache: Array, start: int, goal: int, samples: int) -> None:
    cached = cache[_hash(cache, min(start, goal), max(start, goal))]
    cached["first"], cached["second"], cached["samples"] = min(start, goal), max(start, goal), samples


@inline
def _name_family(model: MoveModel, pose: int) -> int:
    """Return a key that no pose has."""
    return model.poses.facts[pose]["family"] + (1 << POSE_BITS)


@inner
def check_line(model: MoveModel, start: int, goal: int, is_thorough: bool) -> bool:
    """Check a move against what is fixed, if that tells anything new. Return whether it was checked.

    Unless it ``is_thorough``, it takes few samples, and none of a short move, which is seldom blocked.
    """
    most = MODEL.thorough_line_samples if is_thorough else MODEL.line_samples
    if (
        start == goal
        or _recall_line(model.blocked_lines, start, goal) >= most
        or _find_planned(model, start, goal) >= 0
    ):
        return False
    entry, index, longest = model.poses.entry, as_int(model.poses.facts[start]["arm"]), 0.0
    limits = model.limits[index]
    for joint in range(model.arms[index]["dof"]):
        longest = max(longest, abs(_find_end(model.poses, limits, start, goal, joint) - entry[start, joint]))
    if longest < MODEL.short_line and not is_thorough:
        return False
    samples, is_blocked = min(math.ceil(longest / MODEL.line_spacing), most), False
    column, batches = model.arms[index]["column"], (samples + LANES - 1) // LANES
    for turn in range(batches):
        lanes = 0
        for lane in range(LANES):
            # The batches nearest to the ends come first, since that is where the tool is near things.
            share = (lane * batches + (turn if lane < LANES // 2 else batches - 1 - turn) + 0.5) / samples
            lanes |= (share < 1.0) << lane
            for joint in range(model.arms[index]["dof"]):
                end = _find_end(model.poses, limits, start, goal, joint)
                model.batch.q[column + joint, lane] = (1 - share) * entry[start, joint] + share * end
        _pose_arm(model, index)
        is_blocked = _find_collisions(model, index, index, lanes, as_int(_ANY)) != 0
        if is_blocked:
            break
    result = _BLOCKED if is_blocked else most
    _remember_line(model.blocked_lines, _name_family(model, start), _name_family(model, goal), result)
    _remember_line(model.blocked_lines, start, goal, result)
    return True


@inner
def time_move(model: MoveModel, start: int, goal: int, ceiling: float) -> float:
    """Return the true seconds of a move that has been planned, and an estimate for any other.

    Until `check_line` has seen it, a line is taken to be like the last one between the same two families, or else free.
    A result over the ``ceiling`` may be too small.
    """
    model.work[0] += 1
    index = _find_planned(model, start, goal)
    if index >= 0 or start == goal:
        return model.planned[index]["seconds"] if index >= 0 else 0.0
    seconds = _estimate_line(model.poses, model.arms, model.limits, start, goal, ceiling) + model.novelty
    if seconds > ceiling:
        return seconds
    first, last = model.poses.facts[start], model.poses.facts[goal]
    index = _look_up(model.detours, first["family"], last["family"])
    if index >= 0:
        return seconds + max(model.caution, 1.0) * model.detours[index]["seconds"]
    known = _recall_line(model.blocked_lines, start, goal)
    if not known:
        known = _recall_line(model.blocked_lines, _name_family(model, start), _name_family(model, goal))
    return seconds + (known == _BLOCKED) * model.caution * (first["detour"] + last["detour"])


@inline
def describe_move(model: MoveModel, start: int, goal: int, seconds: float) -> Move:
    index = _find_planned(model, start, goal)
    row = model.planned[index]["row"] if index >= 0 else NO_PATH
    return Move(start, goal, seconds, row, as_int(0), as_int(LAST_SAMPLE))


@inline
def cut_move(move: Move, first: int, last: int) -> Move:
    return Move(move.start, move.goal, move.seconds, move.row, first, last)


@inline
def describe_standing(pose: int) -> Move:
    return Move(pose, pose, 0.0, as_int(NO_PATH), as_int(0), as_int(0))


@inline
def measure_part(move: Move) -> float:
    """Return the seconds of the part that is meant."""
    return move.seconds * (move.last - move.first) / LAST_SAMPLE


@inline
def _name_move(move: Move) -> int:
    whole = -2 - move.row if move.row != NO_PATH else move.start << POSE_BITS | move.goal
    return (whole * MODEL.fine_samples + move.first) * MODEL.fine_samples + move.last


@inline
def _pick_sample(move: Move, index: int, count: int) -> int:
    """Return one of so many samples that are spread over a move's part."""
    return move.first + (min(index, count - 1) * (move.last - move.first) + (count - 1) // 2) // max(count - 1, 1)


@inner
def find_lag(model: MoveModel, leader: Move, follower: Move, samples: int) -> float:
    """Return the seconds by which one move must start after another arm's, to pass second wherever they meet.

    It is -inf if they never meet, in up to so many ``samples`` of each.
    """
    model.work[0] += 1
    cached = model.lags[_hash(model.lags, _name_move(leader), _name_move(follower))]
    if (
        cached["first"] == _name_move(leader)
        and cached["second"] == _name_move(follower)
        and cached["samples"] >= samples
    ):
        return cached["value"]
    first, second = as_int(model.poses.facts[leader.start]["arm"]), as_int(model.poses.facts[follower.start]["arm"])
    leading, following = min(samples, leader.last - leader.first + 1), min(samples, follower.last - follower.first + 1)
    leader_step, follower_step = (
        measure_part(leader) / max(leading - 1, 1),
        measure_part(follower) / max(following - 1, 1),
    )
    lag = -math.inf
    for offset in range(0, following, LANES):
        for lane in range(LANES):
            _sample_move(model, follower, _pick_sample(follower, offset + lane, following), lane)
        _pose_arm(model, second)
        for index in range(leading - 1, -1, -1):
            lanes = 0
            for lane in range(min(LANES, following - offset)):
                lanes |= (index * leader_step - (offset + lane) * follower_step > lag) << lane
            if not lanes:
                break
            for lane in range(LANES):
                _sample_move(model, leader, _pick_sample(leader, index, leading), lane)
            _pose_arm(model, first)
            met = _find_collisions(model, first, second, lanes, _ANY if leading == 1 else _FIRST)
            for lane in range(LANES):
                if met >> lane & 1:
                    lag = max(lag, index * leader_step - (offset + lane) * follower_step)
    cached["first"], cached["second"], cached["samples"] = _name_move(leader), _name_move(follower), samples
    cached["value"] = lag + (leader_step + follower_step) / 2  # they may meet anywhere between two samples
    return cached["value"]


@inner
def find_meetings(model: MoveModel, standing: Move, move: Move) -> int:
    """Return a bit for each sample of a whole ``move`` at which it meets another arm that is ``standing``."""
    keys = (_name_move(standing), _name_move(move) + _MEETINGS)
    cached = model.lags[_hash(model.lags, keys[0], keys[1])]
    if cached["first"] == keys[0] and cached["second"] == keys[1]:
        return cached["samples"]
    first, second = as_int(model.poses.facts[standing.start]["arm"]), as_int(model.poses.facts[move.start]["arm"])
    for lane in range(LANES):
        _sample_move(model, standing, standing.first, lane)
    _pose_arm(model, first)
    meetings = 0
    for offset in range(0, MODEL.fine_samples, LANES):
        for lane in range(LANES):
            _sample_move(model, move, offset + lane, lane)
        _pose_arm(model, second)
        meetings |= _find_collisions(model, first, second, as_int((1 << LANES) - 1), as_int(_ALL)) << offset
    cached["first"], cached["second"], cached["samples"] = keys[0], keys[1], meetings
    return meetings
