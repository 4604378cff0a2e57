"""Lee and Won: real-time distance and repulsion between two PUMA 560s."""

import functools
import math
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import find_peaks

from experiments.papers import Figure, on_a_fit, run_as_script
from experiments.papers.stopwatch import best_time
from experiments.plots.plot import DANGER
from experiments.plots.style import picture
from planners import Job, Repulsion, Task, plan
from planners.avoidance.repulsion import GAINS
from sim import ArmduetWarning, Box, Cell, JointPath, Proximity, RunLog, load_arm, pose, simulate
from sim.arrays import Array
from sim.geometry.bounds import bounding_cylinder
from sim.geometry.convex import convex_parts
from sim.geometry.shapes import Placed
from sim.geometry.two_stage import Scene, least_distance, measure, place_parts
from sim.jit import kernel
from sim.model.chain import place_bodies
from sim.proximity import distance_gradient

# The other arm's y; joint 1's sweep and joint 2, in degrees; seconds. The poses, and the second duration, are fitted.
EXPERIMENTS = {"sweep": (0.6, (0, 150), 0.0, 10.0), "raised sweep": (-0.6, (-40, -160), 11.5, 4.0)}
CYCLE = 0.04727
"""The paper's time for one step, in seconds."""
GAIN_SETS = {
    "no repulsion": (0.0, 0.0, 0.0),
    "paper's spring": (6.0, 0.0, 0.0),
    "paper's impedance, in SI units": (6.0, 100.0, -15.0),
    "paper's impedance, per 47 ms cycle": (6.0, 100 * CYCLE, -15 * CYCLE**2),
    "our spring": (GAINS[0], 0.0, 0.0),
    "our impedance": GAINS,
}
# A link's half-sides in mm, then the paper's semi-axes and greatest error. The paper does not give the half-sides:
# they are fitted, as its semi-axes over √2.
TABLE_1 = {
    "link 2": ((160, 60), (226.28, 84.835, 66.28)),
    "link 3": ((80, 60), (113.14, 84.853, 33.14)),
    "link 4": ((70, 60), (98.995, 84.853, 18.995)),
    "links 5 and 6": ((70, 60), (98.995, 84.853, 18.995)),
}


def setting(name: str) -> tuple[Cell, Task]:
    y, sweep, lift, duration = EXPERIMENTS[name]
    cell = Cell([load_arm("puma560", "moving"), load_arm("puma560", "still", base=pose((0, y, 0)))])
    moving = JointPath.through(np.radians([[turn, lift, -90, 0, 0, 0] for turn in sweep]))
    return cell, Task([Job(moving, duration), Job(JointPath.through(np.radians([[0, 0, -90, 0, 0, 0]])))])


def experiment(name: str, gains: tuple[float, float, float]) -> RunLog:
    cell, task = setting(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmduetWarning)  # the first sweep is blocked by design
        solution = plan(cell, task, "repulsion", gains=gains, patience=1.0)
        return simulate(cell, solution.controller, solution.start)


def rebounds(log: RunLog) -> Array:
    """How far the distance springs back each time that it falls and rises by over a millimetre within 0.3 s.

    Troughs are counted, since the minimum distance also peaks wherever another pair of links becomes the nearest.
    """
    return find_peaks(-log.distance, prominence=1e-3, wlen=round(0.3 / log.t[1]))[1]["prominences"]


def table_1() -> list[Figure]:
    figures = []
    for link, ((a, b), printed) in TABLE_1.items():
        (part,) = convex_parts([Placed(Box((1500, 2 * a, 2 * b)), np.eye(4))])
        bound = bounding_cylinder(part.points)
        major, minor = np.linalg.norm([bound.major, bound.minor], axis=1)
        names = ("major semi-axis", "minor semi-axis", "greatest error")
        for name, paper, ours in zip(names, printed, (major, minor, major - a), strict=True):
            note = "the paper's looks like a misprint" if abs(paper - ours) > 0.011 else ""
            figures.append(Figure(f"Table 1, {link}: {name}", paper, ours, "mm", note))
    return figures


@kernel
def _stages(chain: Array, scene: Scene, pairs: Array, rows: Array, nearest: Array, stage: int, out: Array) -> None:
    """Kinematics, then: 1 both stages; 2 GJK on the nearest pair alone; 3 its Jacobian too; 4 GJK on all pairs."""
    for step in range(len(rows)):
        place_bodies(chain, rows[step], scene.poses)
        if stage == 1:
            place_parts(scene)
            least_distance(scene, pairs, math.inf)
        if stage in (2, 3):
            measure(scene, pairs[nearest[step]], -math.inf, math.inf)
        if stage == 3:
            distance_gradient(chain, scene, pairs[nearest[step]], out)
        for index in range(len(pairs) if stage == 4 else 0):
            measure(scene, pairs[index], -math.inf, math.inf)


def table_2(q: Array) -> list[Figure]:
    cell, task = setting("sweep")
    proximity = Proximity(cell)
    distances, nearest = proximity.along(q)
    arguments = (cell.chain, proximity.scene, proximity.pairs, np.ascontiguousarray(q), nearest)
    _, both, one, jacobian, every = (
        1000 * best_time(functools.partial(_stages, *arguments, stage, np.empty(cell.dof))) / len(q)
        for stage in range(5)
    )
    law = Repulsion(cell, plan(cell, task, "independent").controller)
    impedance = 1000 * best_time(lambda: law.forces(distances[:1], q[:1], q[0], q[0]), 200)
    rest, note = max(jacobian - one, 0) + impedance, "the paper's is from a 100 MHz Pentium"
    return [
        Figure("Table 2: finding the nearest links", 42.1, both - one, "ms", note),
        Figure("Table 2: their distance, with kinematics", 4.81, one, "ms"),
        Figure("Table 2: Jacobian", 0.279, max(jacobian - one, 0), "ms"),
        Figure("Table 2: impedance", 0.081, impedance, "ms", "in numpy; the other stages are compiled"),
        Figure("Table 2: total with two stages", 47.27, both + rest, "ms"),
        Figure("Table 2: distance of all pairs", 92.4, every, "ms"),
        Figure("Table 2: total with all pairs", 92.769, every + rest, "ms"),
        Figure("Table 2: all pairs over two stages", 1.96, (every + rest) / (both + rest), "ratio"),
    ]


def reproduce(folder: Path) -> list[Figure]:
    logs = {(name, label): experiment(name, gains) for name in EXPERIMENTS for label, gains in GAIN_SETS.items()}
    figures = []
    for name in EXPERIMENTS:
        with picture(folder / f"{name.replace(' ', '-')}.png", 13, 6.5, f"Lee and Won's {name}") as figure:
            grid = figure.subplots(2, 3, sharex=True, sharey=True).flat
            for axes, (label, gains) in zip(grid, GAIN_SETS.items(), strict=True):
                log = logs[name, label]
                axes.plot(log.t, 1000 * log.distance, color=DANGER if log.contacts else None)
                axes.set(title=label, xlabel="time (s)", ylabel="minimum distance (mm)", ylim=(-10, 235))
                axes.annotate(
                    f"k = ({', '.join(f'{k:.3g}' for k in gains)})", (0.98, 0.94), xycoords="axes fraction", ha="right"
                )
                axes.label_outer()
                outcome = "contact" if log.contacts else "blocked" if log.report["deadlock"] else "gets past"
                figures.append(
                    Figure(f"{name}, {label}: minimum distance", None, 1000 * log.min_clearance, "mm", outcome)
                )
                if not log.contacts:
                    swings = 1000 * rebounds(log)
                    figures.append(Figure(f"{name}, {label}: rebounds", None, swings.sum(), "mm", f"in {len(swings)}"))
    return on_a_fit(table_1() + figures + table_2(logs["sweep", "our impedance"].q))


if __name__ == "__main__":
    run_as_script("lee-won")
