"""Seeded random work cells whose arms collide if they start together."""

from collections.abc import Sequence

import numpy as np

from experiments.benchmarks.peers import robot
from planners import Job, Task, retime
from planners.checks.end_poses import PoseChecker
from planners.tracking import stack_positions
from sim import Arm, ArmduetError, Box, Cell, JointPath, Obstacle, Proximity, load_arm, pose
from sim.arrays import Array
from sim.proximity import moving_pairs

# Reach, the height of the base, and a working pose with how far each joint after the first strays from it.
_KINDS: dict[str, tuple[float, float, list[float], list[float]]] = {
    "scara": (0.6, 0.8, [0, 0], [0, 1.3]),
    "puma560": (0.9, 0.0, [0, 0.45, -2.1, 0, -0.5, 0], [0, 0.4, 0.5, 1, 0.8, 1.5]),
    "ur5": (0.85, 0.55, [0, -0.8, 1.0, -1.3, -1.5, 0], [0, 0.4, 0.5, 0.8, 0.8, 1.5]),
    "ur10": (1.25, 0.45, [0, -0.8, 1.0, -1.3, -1.5, 0], [0, 0.4, 0.5, 0.8, 0.8, 1.5]),
}


def ring(models: Sequence[str], spread: float) -> Cell:
    """Arms round a circle, facing its centre. Neighbours stand ``spread`` times their summed reach apart."""
    reach = np.mean([_KINDS[model][0] for model in models])
    radius = spread * reach / np.sin(np.pi / len(models))
    arms = []
    for index, model in enumerate(models):
        angle = 2 * np.pi * index / len(models)
        base = pose((-radius * np.cos(angle), -radius * np.sin(angle), _KINDS[model][1]), (0, 0, angle))
        arms.append(load_arm(robot(model), f"arm{index}", base=base))
    return Cell(arms)


def sweeping_path(model: str, arm: Arm, generator: np.random.Generator, passes: int = 1) -> JointPath:
    """From parked on one side, across the front to the other side, and back and forth for more ``passes``."""
    _, _, working, strays = _KINDS[model]
    while True:
        count = int(generator.integers(2, 4))
        turn = np.cos(np.linspace(0, passes * np.pi, passes * count + 1)) * generator.choice([-1, 1])
        waypoints: Array = working + strays * generator.uniform(-1, 1, (len(turn), len(working)))
        waypoints[:, 0] = turn * generator.uniform(1.3, 2.3, len(turn))
        path = JointPath.through(waypoints)
        try:
            arm.check_path(path)
        except ArmduetError:
            continue
        return path


def colliding_cell(seed: int, models: Sequence[str], passes: int = 1) -> tuple[Cell, Task]:
    """The arms are 5 cm apart at their starts and at their ends, and touch on the way. A timing may not exist."""
    generator = np.random.default_rng(seed)
    while True:
        cell = ring(models, generator.uniform(0.55, 0.85))
        proximity = Proximity(cell)
        for _ in range(20):
            paths = [sweeping_path(*both, generator, passes) for both in zip(models, cell.arms, strict=True)]
            alone = [retime(path, arm, torque_margin=0.1) for path, arm in zip(paths, cell.arms, strict=True)]
            t = np.linspace(0, max(timing.duration for timing in alone), 200 * passes)
            distances = proximity.along(stack_positions(alone, t)).distance
            if min(distances[0], distances[-1]) > 0.05 and distances.min() < 0:
                return cell, Task([Job(path) for path in paths])


def shared_zone(arms: int, visits: int, seed: int = 0, radius: float = 0.9) -> tuple[Cell, Task]:
    """PUMAs round one spot. Each reaches down into it so many times, and stands upright between."""
    generator, upright = np.random.default_rng(seed), [0.17, 1.4, -1.6, 0, 0, 0]
    loaded, jobs = [], []
    for index in range(arms):
        angle = 2 * np.pi * index / arms
        base = pose((-radius * np.cos(angle), -radius * np.sin(angle), 0), (0, 0, angle))
        loaded.append(load_arm("puma560", f"arm{index}", base=base))
        waypoints = [upright]
        for _ in range(visits):
            reaching = generator.uniform([0.12, 0.0, -1.7], [0.22, 0.15, -1.5])
            waypoints += [[*reaching, 0, 0, 0], upright]
        jobs.append(Job(JointPath.through(waypoints, "linear")))
    return Cell(loaded), Task(jobs)


def meeting_cell(seed: int, models: Sequence[str], swap: bool) -> tuple[Cell, Task]:
    """Starts and goals round a post, whose straight paths collide. A motion may not exist.

    In a ``swap``, each of the first two arms has its goal where the other starts.
    """
    generator = np.random.default_rng([seed, 18])
    while True:
        arms = ring(models, generator.uniform(0.5, 0.7)).arms
        post = Obstacle("post", Box((0.15, 0.15, 0.6)), pose((*generator.uniform(-0.1, 0.1, 2), 0.3)))
        cell = Cell(arms, [post])
        proximity, standing = Proximity(cell), PoseChecker(cell, range(len(arms)), 0.04)
        poses = np.hstack([_working_poses(model, generator, 4000) for model in models])
        poses = poses[standing.are_free(poses)]
        starts, goals = poses[: len(poses) // 2], poses[::-1][: len(poses) // 2]
        fits = np.ones(len(starts), dtype=bool)
        for moved in cell.slices[: 2 * swap]:
            mixed = starts.copy()
            mixed[:, moved] = goals[:, moved]
            fits &= Proximity(cell, _between_first_two(cell)).along(mixed, 0.0).distance < 0
        for start, goal in zip(starts[fits], goals[fits], strict=True):
            if proximity.along(np.linspace(start, goal, 50), 0.0).distance.min() < 0:
                return cell, Task([Job(start=start[own], goal=goal[own]) for own in cell.slices])


def _working_poses(model: str, generator: np.random.Generator, count: int) -> Array:
    _, _, working, strays = _KINDS[model]
    poses = working + strays * generator.uniform(-1, 1, (count, len(working)))
    poses[:, 0] = generator.uniform(-1.2, 1.2, count)
    return poses


def _between_first_two(cell: Cell) -> list[tuple[int, int]]:
    return [(a, b) for a, b in moving_pairs(cell) if (cell.parts[a].arm, cell.parts[b].arm) == (0, 1)]
