"""Finds a path for each arm that has only a start and a goal, round the obstacles and the other arms' parked poses."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from planners.budget import Budget
from planners.checks.end_poses import require_free_ends
from planners.checks.hulls import advise_on_hulls
from planners.paths.optimization.dynamic_cost import DynamicCost
from planners.paths.optimization.global_search import Optimum, find_ranked_optima
from planners.paths.optimization.penalty_method import Penetration, descend
from planners.paths.optimization.refinement import Refiner
from planners.paths.optimization.settings import GLOBAL_SEARCH
from planners.paths.optimization.spline import RestToRest
from planners.paths.search_options import PathSearchOptions
from planners.protocol import Job, Task
from planners.timing.nominal import arm_profile
from sim.arrays import Array, finite_array
from sim.control import Chart
from sim.errors import InfeasibleError
from sim.geometry.convex import Convex
from sim.geometry.shapes import Sphere
from sim.model.arm import Arm
from sim.model.cell import Cell, arm_name
from sim.model.ik import tool_kinematics
from sim.model.obstacle import Obstacle
from sim.motion.path import JointPath
from sim.proximity import Proximity

_PARKED_ROOM = 1e-3


@dataclass(frozen=True, eq=False)
class ConvexObstacle(Obstacle):
    """Convex ``bodies`` in the world, such as those of another arm that stands still."""

    bodies: Sequence[Convex] = ()

    @functools.cached_property
    def parts(self) -> list[Convex]:
        return list(self.bodies)


def find_optimal_paths(
    cell: Cell,
    task: Task,
    options: PathSearchOptions,
    timed: bool = False,
    seeds: Mapping[str, Sequence[float]] | None = None,
    budget: Budget | None = None,
) -> tuple[Task, dict[str, list[Optimum]]]:
    """The task with a path for every arm, and each routed arm's optima.

    If ``timed``, a path with a duration keeps the limits as it stands. ``seeds`` asks for the paper's local search.
    """
    require_free_ends(cell, task, options.clearance)
    jobs, optima = list(task.jobs), {}
    for index, (arm, job, line) in enumerate(zip(cell.arms, task.jobs, task.paths, strict=True)):
        if job.path is not None:
            continue
        path = line
        if line.moves:
            scene = _build_single_arm_cell(cell, task, index, options.clearance)
            optima[arm.name] = _find_optima(scene, job, line, options, timed, seeds, budget)
            path = optima[arm.name][0].path
        jobs[index] = Job(path, job.duration)
    return replace(task, jobs=jobs), optima


def optima_charts(cell: Cell, optima: Mapping[str, Sequence[Optimum]]) -> list[Chart]:
    return [
        chart
        for arm in cell.arms
        if arm.name in optima
        for chart in tool_charts("Optima", arm, {f"J_d = {one.cost:.4f}": one.path for one in optima[arm.name]})
    ]


def tool_charts(subject: str, arm: Arm, paths: Mapping[str, JointPath]) -> Iterator[Chart]:
    tools = {label: tool_kinematics(arm, path(np.linspace(0, 1, 200))).poses for label, path in paths.items()}
    for view, across, up in (("above", 0, 1), ("the front", 1, 2)):
        lines = {label: (poses[:, across, 3], poses[:, up, 3]) for label, poses in tools.items()}
        yield Chart(f"{subject} of {arm.name}: its tool from {view}", f"{'xyz'[across]} (m)", f"{'xyz'[up]} (m)", lines)


def _find_optima(
    scene: Cell,
    job: Job,
    line: JointPath,
    options: PathSearchOptions,
    timed: bool,
    seeds: Mapping[str, Sequence[float]] | None,
    budget: Budget | None,
) -> list[Optimum]:
    arm, ends = scene.arms[0], line(np.array([0.0, 1.0]))
    duration = job.duration or GLOBAL_SEARCH.default_slowdown * _time_straight_path(arm, line, options.torque_margin)
    jerk = None if options.jerk is None else finite_array(options.jerk, "planner.jerk", (arm.dof,))
    cost = DynamicCost(arm, RestToRest(ends[0], ends[1], options.spans), duration, jerk)
    limited = timed and job.duration is not None
    refiner = Refiner(scene, cost, options.clearance, options.torque_margin if limited else None)
    if limited and (least := (np.diff(ends, axis=0) / arm.limits.velocity).max()) > duration:
        raise InfeasibleError(f"arm '{arm.name}' needs over {least:.3g} s at its speed limits, not {duration:g} s")
    if seeds is None:
        found = find_ranked_optima(refiner, options.guesses, options.optima, options.seed, budget)
    else:
        *_, last = descend(cost, Penetration(scene, cost, seeds), cost.spline.along(ends))
        coefficients = refiner.refine_and_prove(last.coefficients)
        found = [] if coefficients is None else [Optimum(cost.spline.path(coefficients), cost.value(coefficients))]
    if not found:
        raise InfeasibleError(f"no path was found for arm '{arm.name}'. {_advise_on_failure(refiner, line, limited)}")
    return found


def _time_straight_path(arm: Arm, line: JointPath, torque_margin: float) -> float:
    try:
        profile = arm_profile(arm, line, torque_margin)
    except InfeasibleError:  # another path may be lighter
        profile = None
    return profile.law.duration if profile else float((np.diff(line([0, 1]), axis=0) / arm.limits.velocity).max())


def _advise_on_failure(refiner: Refiner, line: JointPath, limited: bool) -> str:
    proximity, level = refiner.obstacles
    distances, pairs = proximity.along(q := line(np.linspace(0, 1, 200)))
    link, obstacle = proximity.labels(pairs[distances.argmin()])
    blocked = f"The straight path is blocked where {link} meets {obstacle}. " if distances.min() < level else ""
    if blocked and (on_hulls := advise_on_hulls(proximity, (link, obstacle), q, level)):
        return f"{blocked}{on_hulls}"
    longer = "a longer duration, " if limited else ""
    return f"{blocked}Try {longer}more guesses, another seed or a smaller clearance"


def _build_single_arm_cell(cell: Cell, task: Task, index: int, clearance: float) -> Cell:
    """One arm among the obstacles and the others' parked poses.

    A pose that this arm's own start or goal touches is left out: the two are there at different times, or never.
    """
    arm, ends = cell.arms[index], task.paths[index](np.array([0.0, 1.0]))
    if len(cell.arms) == 1:
        return cell
    own = f"{arm.name}/"
    obstacles = [replace(one, ignore=[link for link in one.ignore if link.startswith(own)]) for one in cell.obstacles]
    for other, path in zip(cell.arms, task.paths, strict=True):
        if other is arm:
            continue
        for name, s in (("start", 0.0), ("end", 1.0)):
            parked = _make_parked_obstacle(cell, other, path(s), f"{other.name[:48]} at its {name}", arm)
            if Proximity(Cell([arm], [parked])).along(ends).distance.min() > clearance + _PARKED_ROOM:
                obstacles.append(parked)
    return Cell([arm], obstacles)


def _make_parked_obstacle(cell: Cell, arm: Arm, q: Array, name: str, mover: Arm) -> ConvexObstacle:
    """``arm`` as the ``mover`` sees it: without the links that they share, or that may touch it."""
    excused = {label for pair in cell.sharing.excused if mover.name in map(arm_name, pair) for label in pair}
    links = {link: parts for link, parts in arm.link_parts.items() if f"{arm.name}/{link}" not in excused}
    bodies = [part.moved(arm.link_pose(q, link)) for link, parts in links.items() for part in parts]
    return ConvexObstacle(name, Sphere(0), bodies=bodies)
