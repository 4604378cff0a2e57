"""The minimum distance beside Pinocchio with coal, and PyBullet."""

import functools
from collections.abc import Callable

import numpy as np

from experiments.benchmarks.measure import Result
from experiments.benchmarks.peers import BroadPhase, PeerCell, robot
from experiments.papers.stopwatch import best_time
from sim import Cell, Proximity, load_arm, pose
from sim.arrays import Array
from sim.engine.bullet.client import pybullet
from sim.engine.bullet.engine import BulletEngine
from sim.native_output import silenced


def facing(model: str, gap: float) -> Cell:
    return Cell([load_arm(robot(model), "a"), load_arm(robot(model), "b", base=pose((gap, 0, 0), (0, 0, np.pi)))])


def random_poses(cell: Cell, count: int) -> Array:
    generator = np.random.default_rng(0)
    return np.hstack([arm.random_positions(generator, count) for arm in cell.arms])


def speed() -> Result:
    cell = facing("ur5", 1.0)
    proximity, peer, scattered = Proximity(cell), PeerCell(cell, tolerance=None), random_poses(cell, 2000)
    moving = np.vstack([np.linspace(q, q + 0.2, 100) for q in scattered[:20]])
    with BulletEngine(cell, 0.001) as world:

        def bullet(q: Array) -> float:
            for body, span in zip(world.bodies, cell.slices, strict=True):
                pybullet.resetJointStatesMultiDof(
                    body.id, body.joints, q[span, None].tolist(), physicsClientId=world.client
                )
            points = pybullet.getClosestPoints(*(body.id for body in world.bodies), 10, physicsClientId=world.client)
            return min(point[8] for point in points)

        def loop(query: Callable[[Array], object], rows: Array) -> None:
            for q in rows:
                query(q)

        queries = {
            "armduet, two stages": proximity.distance,
            "armduet, GJK on all pairs": lambda q: proximity.each(q).min(),
            "Pinocchio with coal's broad phase": BroadPhase(peer).distance,
            "Pinocchio with coal, all pairs": peer.distance,
            "PyBullet": bullet,
        }
        with silenced():
            works = [
                [functools.partial(loop, query, rows) for rows in (scattered, moving)] for query in queries.values()
            ]
            seconds = np.min([[[best_time(work, 1) for work in pair] for pair in works] for _ in range(5)], axis=0)
    rows = [
        [name, *(f"{1e6 * s / 2000:.1f} µs ({s / ours:.1f}×)" for s, ours in zip(row, seconds[0], strict=True))]
        for name, row in zip(queries, seconds, strict=True)
    ]
    method = (
        "Two UR5s 1 m apart, 64 pairs of hulls. Joint angles in, minimum distance out: one call from Python, one core."
    )
    return Result("Distance: speed", method, ["Method", "Random poses", "Along a motion"], rows)


def agreement() -> Result:
    rows = []
    for model, gap in (("puma560", 1.0), ("ur5", 0.7), ("panda", 0.7)):
        cell = facing(model, gap)
        q = random_poses(cell, 40_000)
        ours, theirs = Proximity(cell).along(q).distance, PeerCell(cell).distances(q)
        row = [model]
        for chosen in (theirs > 0, theirs <= 0):
            row += [f"{chosen.sum():,}", f"{np.abs(ours - theirs)[chosen].max():.1e} m"]
        rows.append(row)
    method = "Random poses of two arms, against coal with its tolerance at 10⁻¹⁰."
    return Result(
        "Distance: agreement", method, ["Arms", "Separated", "Worst difference", "Overlapping", "Worst"], rows
    )


BENCHMARKS = [speed, agreement]
