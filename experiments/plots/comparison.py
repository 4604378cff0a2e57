"""Several runs of one cell, overlaid."""

import itertools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from experiments.plots.drawing import draw
from experiments.plots.plot import COLOURS, MUTED
from experiments.plots.regions import region_maps
from experiments.plots.style import picture
from experiments.run.running import Run
from sim.motion.projection import project


def save_comparison(runs: Mapping[str, Run], file: Path) -> None:
    """The collision region is the first run's that is no replay, whose s is a share of its time."""
    first = min(runs.values(), key=_is_replay)
    regions = None if first.scenario.task.has_steps else next(iter(region_maps(first)), None)
    limited = all(np.isfinite(arm.limits.torque).any() for run in runs.values() for arm in run.scenario.cell.arms)
    with picture(file, 13, 6.8, f"{first.scenario.name}, compared") as figure:
        plots = figure.subplot_mosaic([["curve", "distance"], ["curve", "torque"]], width_ratios=[5, 6])
        plots["curve"].set(title="Progress", xlabel="time (s)", ylabel="s of the first arm")
        if regions is not None:
            draw(plots["curve"], regions.plot._replace(title="Coordination achieved"), legend=False)
        for (label, run), colour in zip(runs.items(), itertools.cycle(COLOURS), strict=False):
            log, cell = run.log, run.scenario.cell
            assert log is not None
            progress = run.progress
            if _is_replay(run) and not _is_replay(first):
                progress = [project(path, log.q[:, own]) for path, own in zip(first.paths, cell.slices, strict=True)]
            curve = [progress[arm] for arm in regions.space.arms] if regions else [log.t, progress[0]]
            plots["curve"].plot(*curve, color=colour, label=label if run.success else f"{label} ({run.outcome})")
            plots["distance"].plot(log.t, 1000 * log.distance, color=colour)
            shares = [
                100 * arm.limits.torque_ratio(log.tau[:, own], log.v[:, own])
                for arm, own in zip(cell.arms, cell.slices, strict=True)
            ]
            loads = np.hstack(shares) if limited else np.abs(log.tau)
            plots["torque"].plot(log.t, loads.max(axis=1), color=colour, linewidth=1)
        plots["distance"].axhline(0, color=MUTED, linewidth=0.8)
        plots["distance"].set(title="Minimum distance", ylabel="mm")
        plots["torque"].set(
            title="The most loaded joint", xlabel="time (s)", ylabel="% of limit" if limited else "N·m or N"
        )
        plots["curve"].legend(loc="best")


def _is_replay(run: Run) -> bool:
    return any(job.trajectory for job in run.scenario.task.jobs)
