"""The phase plane of one timing."""

import itertools

import numpy as np

from experiments.plots.plot import COLOURS, DANGER, INK, Area, Curve, Plot
from planners.timing.phase_plane import PhasePlane

_BEYOND = "#e7e9ec"
_MOST_MARKS = 60


def phase_plane_plot(plane: PhasePlane, title: str = "Phase plane") -> Plot:
    """The profile is coloured by the limit that binds."""
    top = float(1.45 * np.percentile(plane.speed, 98))
    beyond = np.vstack(
        [np.column_stack([plane.limit_s, np.minimum(plane.limit, 2 * top)]), [[1, 2 * top], [0, 2 * top]]]
    )
    labels, curves = [f"{arc.kind} of {arc.subject}" for arc in plane.arcs], []
    owner = np.searchsorted([arc.end for arc in plane.arcs], (plane.s[1:] + plane.s[:-1]) / 2)
    for label, colour in zip(sorted(set(labels)), itertools.cycle([*COLOURS, DANGER, INK]), strict=False):
        own = np.array([other == label for other in labels])[owner]
        shown = np.append(own, False) | np.append(False, own)
        curves.append(Curve(plane.s, np.where(shown, plane.speed, np.nan), colour, label, "bold"))
    if 0 < len(plane.switches) <= _MOST_MARKS:
        curves.append(
            Curve(np.array(plane.switches), np.interp(plane.switches, plane.s, plane.speed), INK, "switch", "rings")
        )
    areas = [Area([beyond], _BEYOND, "beyond the limit curve")]
    return Plot(title, "s", "ds/dt (1/s)", curves, areas=areas, xlim=(0, 1), ylim=(0, top))
