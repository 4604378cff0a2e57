"""Several runs of one cell, overlaid."""

import itertools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from experiments.plots.run_plots import collision_maps, draw_regions
from experiments.plots.style import COLOURS, MUTED, picture
from experiments.run.running import Run


def save_comparison(runs: Mapping[str, Run], file: Path) -> None:
    """The collision region is the first run's."""
    first = next(iter(runs.values()))
    space = next(iter(collision_maps(first)), None)
    with picture(file, 13, 6.8, f"{first.scenario.name}, compared") as figure:
        plots = figure.subplot_mosaic([["curve", "distance"], ["curve", "torque"]], width_ratios=[5, 6])
        plots["curve"].set(title="Progress", xlabel="time (s)", ylabel="s of the first arm")
        if space is not None:
            draw_regions(plots["curve"], space)
            plots["curve"].set_title("Coordination achieved")
        for (label, run), colour in zip(runs.items(), itertools.cycle(COLOURS), strict=False):
            log, cell = run.log, run.scenario.cell
            assert log is not None
            curve = [run.progress[arm] for arm in space.arms] if space else [log.t, run.progress[0]]
            plots["curve"].plot(*curve, color=colour, label=label)
            plots["distance"].plot(log.t, 1000 * log.distance, color=colour)
            ratios = [
                arm.limits.torque_ratio(log.tau[:, own], log.v[:, own])
                for arm, own in zip(cell.arms, cell.slices, strict=True)
            ]
            plots["torque"].plot(log.t, 100 * np.hstack(ratios).max(axis=1), color=colour, linewidth=1)
        plots["distance"].axhline(0, color=MUTED, linewidth=0.8)
        plots["distance"].set(title="Least distance", ylabel="mm")
        plots["torque"].set(title="The most loaded joint", xlabel="time (s)", ylabel="% of limit")
        plots["curve"].legend(loc="best")
