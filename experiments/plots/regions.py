"""Plots of two arms' coordination space: where they would collide, and the curve that they took."""

from typing import NamedTuple

import contourpy
import numpy as np

from experiments.plots.plot import DANGER, INK, REGION, Area, Curve, Plot, colour
from experiments.run.running import Run
from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.conflicts.grid import map_on_grid
from planners.coordination.conflicts.space import Axis, CoordinationSpace, build_coordination_spaces
from sim import JointPath, Proximity
from sim.arrays import Array, even_indices
from sim.proximity import moving_pairs

_CYCLE_SAMPLES, _CLOSEST_SAMPLES = 1500, 1000


class RegionMap(NamedTuple):
    """At the nodes of a ``space``: whether the arms are ``too_near``, by a ``clearance`` in metres."""

    space: CoordinationSpace
    too_near: Array
    clearance: float

    @classmethod
    def of(cls, collisions: CollisionMap) -> "RegionMap":
        return cls(collisions.space, collisions.labels > 0, collisions.clearance)

    @property
    def plot(self) -> Plot:
        first, second = self.space.axes
        x, y = (np.concatenate([[-1e-3], axis.s, [1 + 1e-3]]) for axis in (first, second))
        outlines = contourpy.contour_generator(x, y, np.pad(self.too_near.T, 1).astype(float)).lines(0.5)
        meaning = f"nearer than {1000 * self.clearance:g} mm" if self.clearance else "in contact"
        return Plot(
            f"Coordination of {first.name} and {second.name}",
            f"s of {first.name}",
            f"s of {second.name}",
            areas=[Area(list(map(np.asarray, outlines)), REGION, meaning)] if outlines else [],
            xlim=(-0.02, 1.02),
            ylim=(-0.02, 1.02),
            is_square=True,
        )


def region_maps(run: Run) -> list[RegionMap]:
    """The run's pairs of arms, first the one that came closest, and then those with the most to avoid.

    For a program, they are of one cycle's links.
    """
    cell, details, clearance = run.scenario.cell, run.solution.details, run.scenario.options.clearance
    if cell.payload is not None or (run.scenario.task.has_steps and not run.plan):  # no two s to plot
        return []
    if isinstance(details, list) and details and all(isinstance(one, CollisionMap) for one in details):
        maps = list(map(RegionMap.of, details))
    else:
        axes = [
            Axis.of(cell, arm, _cut_first_cycle(path, run.scenario.task.cycles)) for arm, path in enumerate(run.paths)
        ]
        maps = [
            RegionMap(one, map_on_grid(one, clearance).labels > 0, clearance)
            for one in build_coordination_spaces(cell, axes)
        ]
    closest = _find_closest_arms(run)
    return sorted(maps, key=lambda one: (set(one.space.arms) != closest, -one.too_near.mean()))


def _find_closest_arms(run: Run) -> set[int]:
    """Return the indices of the two arms that came closest to each other, or none."""
    if run.log is None or len(run.scenario.cell.arms) < 3:
        return set()
    parts = run.scenario.cell.parts
    pairs = [(i, j) for i, j in moving_pairs(run.scenario.cell) if min(parts[i].arm, parts[j].arm) >= 0]
    if not pairs or not len(run.log.t):
        return set()
    steps = np.append(even_indices(len(run.log.t), _CLOSEST_SAMPLES), run.log.distance.argmin())
    nearest = Proximity(run.scenario.cell, pairs).along(run.log.q[steps])
    return {parts[end].arm for end in pairs[nearest.pair[nearest.distance.argmin()]]}


def coordination_plot(run: Run, regions: RegionMap) -> Plot:
    arms, cycles, curves = regions.space.arms, run.scenario.task.cycles, list[Curve]()
    plot = regions.plot
    interlocks = run.plan.gates if run.plan and not run.scenario.task.has_steps else None
    for gates in interlocks or ():
        if {gates.leader, gates.follower} == set(arms):  # as the staircase that the arms may not cross
            leader, follower = np.append(0, gates.release.repeat(2)), np.append(gates.stop.repeat(2), 1)
            x, y = (leader, follower) if gates.leader == arms[0] else (follower, leader)
            curves.append(Curve(x, y, DANGER, "interlocks", "dashed"))
    if run.plan is not None:
        t = np.linspace(0, run.plan.duration, 1000 * min(cycles, 20))
        planned = [run.plan.trajectories[arm].law.s_at(t) for arm in arms]
        curves.append(Curve(*_break_at_cycle_ends(planned, cycles), colour(0), "planned", "wide"))
    if run.log is not None and len(run.log.t):
        achieved = [run.progress[arm] for arm in arms]
        curves.append(make_achieved_curve(run, regions))
        x, y = (_wrap_to_cycle(s, cycles) for s in achieved)
        plot = plot._replace(place=[x, y])
        if steps := [np.searchsorted(run.log.t, contact.start) for contact in run.log.contacts]:
            curves.append(Curve(x[steps], y[steps], DANGER, "contact", "crosses"))
    if run.scenario.task.has_steps:
        names = [f"{axis.name}'s cycle" for axis in regions.space.axes]
        plot = plot._replace(title=f"{plot.title}, without the parts", xlabel=names[0], ylabel=names[1])
    return plot._replace(curves=curves)


def make_achieved_curve(run: Run, regions: RegionMap) -> Curve:
    achieved = [run.progress[arm] for arm in regions.space.arms]
    return Curve(*_break_at_cycle_ends(achieved, run.scenario.task.cycles), INK, "achieved")


def _cut_first_cycle(path: JointPath, cycles: int) -> JointPath:
    if cycles == 1:
        return path
    u = np.linspace(0, 1, _CYCLE_SAMPLES)
    return JointPath.interpolating(u, path(u / cycles), "linear")


def _wrap_to_cycle(s: Array, cycles: int) -> Array:
    return s * cycles - np.minimum(np.floor(s * cycles), cycles - 1)


def _break_at_cycle_ends(both: list[Array], cycles: int) -> tuple[Array, Array]:
    """With a break wherever either arm begins another cycle."""
    x, y = (_wrap_to_cycle(s, cycles) for s in both)
    breaks = np.flatnonzero((np.minimum(np.diff(x), np.diff(y)) < -0.5) & (cycles > 1)) + 1
    return np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan)
