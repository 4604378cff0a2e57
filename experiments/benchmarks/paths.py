"""Path search on Park's example beside his finite differences, and in random clutter."""

import functools
import time
from collections.abc import Callable, Iterator

import numpy as np

from experiments.benchmarks.measure import Result, random_waypoints, verify_plan
from experiments.benchmarks.peers import robot
from experiments.papers import park
from experiments.papers.stopwatch import best_time
from experiments.run.running import plan_scenario
from experiments.scenario.loading import load_scenario
from planners import Job, Task, plan
from sim import Box, Cell, Cylinder, InfeasibleError, JointPath, Obstacle, Proximity, Sphere, load_arm, pose
from sim.contact.link_pairs import self_pairs
from sim.geometry.shapes import Shape

CLEARANCE = 0.02


def cluttered(seed: int, model: str, count: int = 5) -> tuple[Cell, Task]:
    """A winding path is drawn first, and obstacles are put on the straight path but clear of it, so it is solvable."""
    generator, arm, s = np.random.default_rng(seed), load_arm(robot(model), "arm"), np.linspace(0, 1, 400)
    bare = Cell([arm])
    while True:
        waypoints = random_waypoints(arm, generator, 4)
        known, straight = JointPath.through(waypoints)(s), np.linspace(waypoints[0], waypoints[-1], len(s))
        if Proximity(bare, self_pairs(bare, 0).roomy).along(known).distance.min() < 0.005:
            continue
        obstacles: list[Obstacle] = []
        for _ in range(100):
            size = generator.uniform(0.1, 0.4, 3)
            shapes: list[Shape] = [
                Box((size[0], size[1], size[2])),
                Sphere(size[0] / 2),
                Cylinder(size[0] / 3, 2 * size[1]),
            ]
            shape = shapes[generator.integers(3)]
            link = [name for name, parts in arm.link_parts.items() if parts][-generator.integers(1, 5)]
            place = arm.link_pose(generator.choice(straight), link)[:3, 3] + generator.normal(0, 0.1, 3)
            obstacle = Obstacle(f"obstacle{len(obstacles)}", shape, pose(place, generator.uniform(-3, 3, 3)))
            if Proximity(Cell([arm], [obstacle])).along(known).distance.min() > CLEARANCE + 0.015:
                obstacles.append(obstacle)
            if len(obstacles) == count:
                if Proximity(cell := Cell([arm], obstacles)).along(straight).distance.min() < 0:
                    return cell, Task([Job(start=waypoints[0], goal=waypoints[-1])])
                break


def searches(model: str, seeds: range) -> Iterator[tuple[bool, bool, float]]:
    """For each scene: whether it was solved, whether coal and Pinocchio verified the plan, and the seconds taken."""
    for seed in seeds:
        cell, task = cluttered(seed, model)
        began = time.perf_counter()
        try:
            found = plan(cell, task, "optimal-path", clearance=CLEARANCE).plan or ()
        except InfeasibleError:
            found = ()
        seconds = time.perf_counter() - began
        yield bool(found), bool(found) and not verify_plan(cell, found, CLEARANCE, 0.1, steps=3000), seconds


def clutter() -> Result:
    rows = []
    for model in ("puma560", "ur5"):
        solved, verified, seconds = np.array(list(searches(model, range(50)))).T
        rows.append(
            [
                model,
                f"{solved.sum():.0f} of 50",
                f"{verified.sum():.0f}",
                f"{np.median(seconds):.1f} s, {seconds.max():.1f} s",
            ]
        )
    method = "Seeded scenes of five obstacles that block the straight path, each known to be solvable. 20 mm clearance."
    return Result("Paths: clutter", method, ["Arm", "Solved", "Verified", "Planning: median, worst"], rows)


def example() -> Result:
    (cell, cost), scenario = park.example(), load_scenario("box3r-obstacles")

    def four_seeds(differences: bool) -> float:
        return min(park.papers_search(cell, cost, case, differences)[-1].dynamic_cost for case in park.CASES)

    works: dict[str, Callable[[], float]] = {
        "Ours: global, no seeds, proved clear": lambda: plan_scenario(scenario).solution.figures["path_cost"],
        "The paper's four seeds, analytic gradients": functools.partial(four_seeds, False),
        "The paper's four seeds, finite differences": functools.partial(four_seeds, True),
    }
    rows = [[name, f"{work():.4f}", f"{best_time(work, 1):.2f} s"] for name, work in works.items()]
    return Result("Paths: Park's example", "The whole search on `box3r-obstacles`.", ["Search", "J_d", "Time"], rows)


BENCHMARKS = [clutter, example]
