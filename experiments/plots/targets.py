"""The targets of a run, coloured by the arm that takes each, and numbered in that arm's order."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from experiments.plots.plot import DANGER, Curve, Label, Plot, colour
from experiments.run.running import Run
from planners.targets import Target
from sim import Cell
from sim.arrays import Array

_MOST_NUMBERED = 80
_VIEWS = {(0, 1): "from above", (0, 2): "from the side", (1, 2): "from the end"}


class TargetMark(NamedTuple):
    """A target at a (3,) ``place`` in the world. One that is left out has the ``order`` 0, and no ``arm``."""

    name: str
    arm: str | None
    order: int
    colour: str
    place: Array


def list_target_marks(run: Run) -> list[TargetMark]:
    """Return them arm by arm, in order.

    A target whose frame is a link is shown where it is while the arm is at home, and is missing if it is left out.
    """
    assignment, cell, marks = run.solution.assignment, run.scenario.cell, []
    if assignment is None:
        return []
    task = run.scenario.task
    frames = {target.name: target.frame for target in task.targets if isinstance(target.frame, str)}
    for index, arm in enumerate(cell.arms):
        for order, (name, q, _) in enumerate(assignment.visits.get(arm.name, ()), 1):
            tool = arm.link_pose(q)
            if (link := frames.get(name, "").removeprefix(f"{arm.name}/")) in arm.mounts:
                home = np.asarray(task.jobs[index].start)
                tool = arm.link_pose(home, link) @ np.linalg.inv(arm.link_pose(q, link)) @ tool
            marks.append(TargetMark(name, arm.name, order, colour(index), tool[:3, 3]))
    height = marks[0].place[2] if marks else 0.0
    for target in task.targets:
        if target.name in assignment.left_out and (place := locate_target(cell, target, height)) is not None:
            marks.append(TargetMark(target.name, None, 0, DANGER, place))
    return marks


def locate_target(cell: Cell, target: Target, height: float) -> Array | None:
    """Return its (3,) position in the world, or None if its frame is a link. One that has no z gets that ``height``."""
    solids = {one.name: one.pose for one in cell.obstacles} | {one.name: one.pose for one in cell.workpieces}
    frame = np.eye(4) if target.frame is None else target.frame
    if isinstance(frame, str):
        if frame not in solids:
            return None
        frame = solids[frame]
    return (np.asarray(frame) @ [*np.append(target.tool_goal, height)[:3], 1.0])[:3]


def plot_targets(marks: list[TargetMark]) -> Plot:
    """Seen along the axis from which the fewest hide each other."""
    places = np.array([mark.place for mark in marks])
    axes = max(_VIEWS, key=lambda axes: _measure_spread(places[:, axes]))
    points, curves, labels = places[:, axes], [], []
    for arm, own in itertools.groupby(range(len(marks)), lambda index: marks[index].arm):
        indices = list(own)
        (x, y), shade = points[indices].T, marks[indices[0]].colour
        if arm is None:
            curves.append(Curve(x, y, shade, "left out", "crosses"))
            continue
        curves += [
            Curve(x, y, shade, arm, "thin"),
            Curve(x, y, shade, style="dots"),
            Curve(x[:1], y[:1], shade, style="rings"),
        ]
        labels += [Label(points[index, 0], points[index, 1], str(marks[index].order), shade) for index in indices]
    middle, half = (points.max(axis=0) + points.min(axis=0)) / 2, 0.58 * np.ptp(points, axis=0).max() + 0.01
    xlim, ylim = ((float(centre - half), float(centre + half)) for centre in middle)
    xlabel, ylabel = (f"{'xyz'[axis]} (m)" for axis in axes)
    title = f"Targets {_VIEWS[axes]}; each arm begins at its ring"
    labels = labels if len(labels) <= _MOST_NUMBERED else []
    return Plot(title, xlabel, ylabel, curves, xlim=xlim, ylim=ylim, is_square=True, labels=labels)


def _measure_spread(points: Array) -> float:
    if len(points) < 2:
        return 0.0
    return float(np.log(KDTree(points).query(points, 2)[0][:, 1] + 1e-3).mean().round(6))
