"""Draws a search for a layout: the bases that were tried, the progress, and the time against each key."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from experiments.plots.plot import COLOURS, DANGER, INK, MUTED, colour
from experiments.plots.style import picture
from experiments.scenario.keys import ScenarioKeys
from experiments.sweeps.layout import LayoutSearch
from sim.arrays import Array

_KEYS_ACROSS = 3
_TIME = "planned cycle time (s)"
_BEST = {"marker": "*", "markersize": 15, "markeredgecolor": "white", "linestyle": ""}
_GIVEN = {"marker": "o", "markersize": 10, "markerfacecolor": "none", "linestyle": ""}


def draw_layouts(
    search: LayoutSearch, cells: Sequence[ScenarioKeys], has_own: bool, targets: Array, title: str, file: Path
) -> None:
    """``cells`` has the keys of each run, of which the first is the scenario as given if it ``has_own``.

    ``targets`` is (n, 3) positions in the best one.
    """
    lines = math.ceil((len(search.ranges) + 1) / _KEYS_ACROSS)
    across = min(len(search.ranges) + 1, _KEYS_ACROSS)
    with picture(file, 6.5 + 3 * across, max(5.6, 1 + 2.4 * lines), title) as figure:
        halves = figure.add_gridspec(1, 2, width_ratios=[6, 3 * across])
        left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        _draw_bases(left.add_subplot(), search, cells, has_own, targets)
        columns = {"run": [layout.number for layout in search.layouts]}
        columns |= {one.key: [layout.values[k] for layout in search.layouts] for k, one in enumerate(search.ranges)}  # type: ignore[misc]
        for number, (label, values) in enumerate(columns.items()):
            axes = right.add_subplot(lines, across, number + 1)
            _draw_times(axes, search, np.array(values), has_own)
            axes.set(xlabel=label, ylabel="" if number % across else _TIME)
            if all(isinstance(value, int) for value in values):
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        marks = {
            "a success": {"marker": "o", "color": COLOURS[0], "linestyle": ""},
            "refused, failed, or with fewer targets": {"marker": "x", "color": DANGER, "linestyle": ""},
            **({"as given": _GIVEN | {"color": INK}} if has_own else {}),
            "the best": _BEST | {"color": INK},
            **({"a target": {"marker": "s", "markersize": 3, "color": MUTED, "linestyle": ""}} if len(targets) else {}),
        }
        handles = [Line2D([], [], **style) for style in marks.values()]  # type: ignore[arg-type]
        figure.legend(handles, list(marks), loc="outside lower right", ncols=len(marks))


def _list_times(search: LayoutSearch) -> Array:
    """NaN stands for a run that cannot be compared with the best."""
    least = search.best.left_out
    return np.array([layout.seconds if layout.left_out == least else None for layout in search.layouts], dtype=float)


def _draw_times(axes: Axes, search: LayoutSearch, x: Array, has_own: bool) -> None:
    seconds, best = _list_times(search), search.best.number
    axes.scatter(x, seconds, 16, COLOURS[0])
    failed = x[np.isnan(seconds)]
    axes.scatter(failed, np.full(len(failed), 0.97), 22, DANGER, marker="x", transform=axes.get_xaxis_transform())
    axes.update_datalim(np.column_stack([x, 0 * x]), updatey=False)
    axes.plot(x[: int(has_own)], seconds[: int(has_own)], color=INK, **_GIVEN)  # type: ignore[arg-type]
    axes.plot(x[best], seconds[best], color=INK, **_BEST)  # type: ignore[arg-type]
    axes.margins(0.08, 0.12)


def _draw_bases(axes: Axes, search: LayoutSearch, cells: Sequence[ScenarioKeys], has_own: bool, targets: Array) -> None:
    works, best = ~np.isnan(_list_times(search)), search.best.number
    axes.scatter(targets[:, 0], targets[:, 1], 8, MUTED, marker="s")
    for index, arm in enumerate(cells[best].arm):
        bases, shade = np.array([cell.arm[index].base.xyz[:2] for cell in cells]), colour(index)
        if np.ptp(bases, axis=0).any():
            axes.scatter(bases[works, 0], bases[works, 1], 14, shade, alpha=0.45, linewidths=0)
            axes.scatter(bases[~works, 0], bases[~works, 1], 18, DANGER, marker="x", alpha=0.5)
        axes.plot(*bases[: int(has_own)].T, color=shade, **_GIVEN)  # type: ignore[arg-type]
        axes.plot(*bases[best], color=shade, **_BEST)  # type: ignore[arg-type]
        axes.annotate(arm.name, bases[best], (0, 11), textcoords="offset points", ha="center", color=shade)
    axes.set(title="The bases from above", xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect(1, "datalim")
    axes.margins(0.12)
