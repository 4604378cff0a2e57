"""The phase plane of one timing, and its joints against their limits."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from experiments.plots.style import COLOURS, DANGER, INK, MUTED, picture
from planners.timing.nominal import Timing
from planners.timing.phase_plane import PhasePlane

_MOST_MARKS = 60


def draw_phase_plane(axes: Axes, plane: PhasePlane, title: str = "Phase plane") -> None:
    """The profile is coloured by the limit that binds."""
    top = 1.45 * np.percentile(plane.speed, 98)
    axes.set(title=title, xlabel="s", ylabel="ds/dt (1/s)", xlim=(0, 1), ylim=(0, top))
    limit = np.minimum(plane.limit, 2 * top)
    axes.fill_between(
        plane.limit_s, limit, 2 * top, color=MUTED, alpha=0.18, linewidth=0, label="beyond the limit curve"
    )
    labels = [f"{arc.kind} of {arc.subject}" for arc in plane.arcs]
    owner = np.searchsorted([arc.end for arc in plane.arcs], (plane.s[1:] + plane.s[:-1]) / 2)
    for label, colour in zip(sorted(set(labels)), itertools.cycle([*COLOURS, DANGER, INK]), strict=False):
        own = np.array([other == label for other in labels])[owner]
        shown = np.append(own, False) | np.append(False, own)
        axes.plot(plane.s, np.where(shown, plane.speed, np.nan), color=colour, linewidth=2, label=label)
    if 0 < len(plane.switches) <= _MOST_MARKS:
        speeds = np.interp(plane.switches, plane.s, plane.speed)
        axes.plot(plane.switches, speeds, "o", color=INK, markerfacecolor="white", markersize=5, label="switch")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2, labelspacing=0.3)


def save_timing(timing: Timing, joints: Sequence[str], file: Path) -> None:
    samples = timing.at(np.linspace(0, timing.duration, 3000))
    curves = {"Speeds": samples.v, "Accelerations": samples.a}
    if timing.profile and timing.profile.smooth:
        curves["Jerks"] = np.gradient(samples.a, samples.t, axis=0)
    with picture(file, 11, 4 + 2 * len(curves), f"Fastest timing: {timing.duration:.5g} s") as figure:
        plane, *below = figure.subplots(1 + len(curves), height_ratios=[2] + [1] * len(curves))
        if timing.phase_plane is not None:
            draw_phase_plane(plane, timing.phase_plane)
        for axes, (title, values) in zip(below, curves.items(), strict=True):
            lines = axes.plot(samples.t, values, linewidth=1.1)
            axes.set(title=title, xlabel="time (s)", xmargin=0)
        below[0].legend(lines, joints, loc="center left", bbox_to_anchor=(1, 0.5))
