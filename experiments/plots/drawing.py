"""Draws a `Plot` with matplotlib."""

import functools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from experiments.plots.plot import INK, REGION, Area, Plot, thinned

_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "thin": {"linewidth": 1},
    "bold": {"linewidth": 2},
    "wide": {"linewidth": 5, "alpha": 0.35},
    "dashed": {"linewidth": 1, "linestyle": "--"},
    "dotted": {"linewidth": 1, "linestyle": ":"},
    "dots": {"linestyle": "", "marker": "o", "markersize": 5},
    "rings": {"linestyle": "", "marker": "o", "markersize": 5, "markerfacecolor": "white"},
    "crosses": {"linestyle": "", "marker": "X", "markersize": 9},
}
_POINTS = 3000
_LETTERS_AN_INCH = 15
_TITLE_SIZE, _LETTER_WIDTH = 11, 0.61
"""Points; and a bold letter's mean width, as a share of that."""


def draw(axes: Axes, plot: Plot, legend: bool = True) -> None:
    """The legend goes to its right; or under it, if it is square."""
    axes.set(xlabel=plot.xlabel, ylabel=plot.ylabel)
    points_to_the_edge = 72 * (axes.figure.bbox.x1 - axes.bbox.x0) / axes.figure.dpi
    axes.set_title(plot.title, fontsize=min(_TITLE_SIZE, points_to_the_edge / (_LETTER_WIDTH * len(plot.title) + 1)))
    for area in plot.areas:
        draw_area(axes, area)
    for start, end in plot.bands:
        axes.axvspan(start, end, color=REGION, zorder=0)
    for level in plot.levels:
        axes.axhline(level.y, color=level.colour, **_STYLES[level.style])
    for curve in (thinned(curve, _POINTS) for curve in plot.curves):
        axes.plot(curve.x, curve.y, color=curve.colour, **_STYLES[curve.style])
    for x, y, text, shade in plot.labels:
        axes.annotate(text, (x, y), (4, 4), textcoords="offset points", color=shade, fontsize=8.5)
    axes.set(**{key: limits for key, limits in (("xlim", plot.xlim), ("ylim", plot.ylim)) if limits})
    if plot.rows:
        _draw_bars(axes, plot)
    handles = [
        Patch(color=shade, label=label)
        if style == "fill"
        else Line2D([], [], color=shade, label=label, **_STYLES[style])
        for label, (shade, style) in plot.legend.items()
    ]
    if plot.is_square:
        axes.set_aspect(1)
    if handles and legend:
        add = functools.partial(axes.legend, handles=handles, handlelength=1.3)
        if plot.is_square:
            add(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, ncols=3, columnspacing=1)
        else:
            add(loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.3)


def draw_area(axes: Axes, area: Area) -> None:
    if area.outlines:
        axes.add_artist(PathPatch(Path.make_compound_path(*map(Path, area.outlines)), color=area.colour, linewidth=0))


def _draw_bars(axes: Axes, plot: Plot) -> None:
    corners = [[(a, top), (b, top), (b, bottom), (a, bottom)] for a, b, top, bottom, *_ in plot.bars]
    shades = [bar.colour for bar in plot.bars]
    axes.add_collection(PolyCollection(corners, facecolors=shades, edgecolors="white", linewidths=0.6), autolim=False)
    letters = _LETTERS_AN_INCH * axes.bbox.width / axes.figure.dpi / np.ptp(axes.get_xlim())
    for bar in plot.bars:
        if 0 < len(bar.text) <= letters * (bar.end - bar.start):
            middle = ((bar.start + bar.end) / 2, (bar.top + bar.bottom) / 2)
            axes.text(*middle, bar.text, ha="center", va="center", fontsize=7, color=INK)
    axes.set_yticks(range(len(plot.rows)), plot.rows)
    axes.grid(visible=False, axis="y")
