"""What the families share: random numbers that never change, and the proof that a cell is feasible."""

import random
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.loading import build_scenario
from sim import JointPath, Proximity
from sim.arrays import Array
from sim.contact.link_pairs import self_breaches
from sim.contact.swept_check import alone, swept_check
from sim.errors import silence
from sim.model.cell import OF_AN_OBSTACLE
from sim.motion.travel import travel_along
from sim.proximity import moving_pairs

CLEARANCE = 0.02
WITNESS_CLEARANCE = 0.03
"""Metres. It leaves planners some room."""
_SAMPLES = 41

Table = dict[str, Any]
Pose = list[float]


class Move(NamedTuple):
    """One ``arm``, by its index, goes to a ``pose`` on a straight line in joint space, while the others stand."""

    arm: int
    pose: Pose


class DrawnCell(NamedTuple):
    """A scenario's ``document``, and a ``witness``: moves that do its task, from each arm's pose at the ``starts``."""

    document: Table
    starts: list[Pose]
    witness: list[Move]


class Stream:
    """Random numbers. Python promises that ``random()`` gives the same ones in every version, and NumPy does not."""

    def __init__(self, name: str) -> None:
        self._generator = random.Random(name)

    def draw(self, low: float, high: float) -> float:
        """Three decimals, so that a file holds exactly what was checked."""
        return round(low + (high - low) * self._generator.random(), 3)

    def draw_sign(self) -> int:
        return 1 if self._generator.random() < 0.5 else -1


class Layout:
    """The ``arms`` and ``obstacles`` of a scenario's document, loaded so that motions can be checked."""

    def __init__(self, arms: list[Table], obstacles: list[Table]) -> None:
        self.arms, self.obstacles = arms, obstacles
        standing = [arm | {"path": {"joints": [[0.0] * (2 if arm["model"] == "scara" else 6)]}} for arm in arms]
        with silence():
            keys = ScenarioKeys.model_validate({"arm": standing, "obstacle": obstacles})
            self.cell = build_scenario("layout", keys, with_planner=False).cell
        pairs = moving_pairs(self.cell)
        is_fixed = [self.cell.parts[second].arm == OF_AN_OBSTACLE for _, second in pairs]
        self.everything = Proximity(self.cell, pairs)
        self.between_arms = Proximity(self.cell, np.compress(np.logical_not(is_fixed), pairs, axis=0))
        self.to_obstacles = Proximity(self.cell, np.compress(is_fixed, pairs, axis=0))

    def collides(self, proximity: Proximity, starts: Sequence[Pose], goals: Sequence[Pose]) -> bool:
        """Whether bodies overlap if all arms go straight to their goals, setting off and arriving together."""
        line = np.linspace(np.concatenate(starts), np.concatenate(goals), _SAMPLES)
        return bool(proximity.along(line, 0.0).distance.min() < -0.001)

    def is_clear(self, starts: Sequence[Pose], moves: Sequence[Move], between_arms: float = 0.0) -> bool:
        """Whether the moves are proved to keep `WITNESS_CLEARANCE`, with no arm touching itself.

        ``between_arms`` is a greater distance, in metres, that the arms must keep from each other.
        """
        poses = [np.concatenate(starts)]
        for move in moves:
            poses.append(poses[-1].copy())
            poses[-1][self.cell.slices[move.arm]] = move.pose
        if not self._are_clear(np.array(poses)):  # these two checks are quick, and most draws fail them
            return False
        if not self._are_clear(np.linspace(poses[:-1], poses[1:], _SAMPLES, axis=1).reshape(-1, self.cell.dof)):
            return False
        return all(self._prove_move(before, move, between_arms) for before, move in zip(poses, moves, strict=False))

    def _are_clear(self, poses: Array) -> bool:
        return bool((self.everything.along(poses, WITNESS_CLEARANCE).pair < 0).all())

    def _prove_move(self, before: Array, move: Move, between_arms: float) -> bool:
        path = JointPath.through(np.array([before[self.cell.slices[move.arm]], move.pose]))
        if any(path.excursions(self.cell.arms[move.arm].position_range)):
            return False
        motion = alone(self.cell, move.arm, path, travel_along(self.cell, move.arm, path), before)
        if swept_check(self.everything, motion, 1.0, WITNESS_CLEARANCE).breached.any():
            return False
        if between_arms and swept_check(self.between_arms, motion, 1.0, between_arms).breached.any():
            return False
        return not any(self_breaches(self.cell, move.arm, path))


def place_arm(name: str, model: str, xyz: Sequence[float], yaw: float) -> Table:
    return {"name": name, "model": model, "base": {"xyz": round_all(xyz), "rpy": [0.0, 0.0, round(yaw, 4)]}}


def stand_box(name: str, size: Sequence[float], x: float, y: float) -> Table:
    """Return an obstacle that stands on the floor."""
    return {"name": name, "box": round_all(size), "pose": {"xyz": round_all([x, y, size[2] / 2])}}


def round_all(values: Sequence[float] | Array) -> list[float]:
    return [round(float(value), 4) + 0.0 for value in values]
