"""One timing's picture: its phase plane, and its joints in time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.plots.drawing import draw
from experiments.plots.phase_plane import phase_plane_plot
from experiments.plots.style import picture
from planners.timing.nominal import Timing


def save_timing(timing: Timing, joints: Sequence[str], file: Path) -> None:
    samples = timing.at(np.linspace(0, timing.duration, 3000))
    curves = {"Speeds": samples.v, "Accelerations": samples.a}
    if timing.profile and timing.profile.smooth:
        curves["Jerks"] = np.gradient(samples.a, samples.t, axis=0)
    with picture(file, 11, 4 + 2 * len(curves), f"Fastest timing: {timing.duration:.5g} s") as figure:
        plane, *below = figure.subplots(1 + len(curves), height_ratios=[2] + [1] * len(curves))
        if timing.phase_plane is not None:
            draw(plane, phase_plane_plot(timing.phase_plane))
        for axes, (title, values) in zip(below, curves.items(), strict=True):
            lines = axes.plot(samples.t, values, linewidth=1.1)
            axes.set(title=title, xlabel="time (s)", xmargin=0)
        below[0].legend(lines, joints, loc="center left", bbox_to_anchor=(1, 0.5))
