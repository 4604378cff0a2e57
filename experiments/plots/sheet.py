"""Several plots in one picture. Every run waits for one, so its layout is worked out here and not searched for."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from experiments.plots.drawing import draw
from experiments.plots.plot import MUTED, Plot, Sheet
from experiments.plots.style import picture

_WIDTH, _LETTER = 13.0, 0.07
"""Inches."""
_LETTERS_IN_A_FOOTNOTE = 185


def save_sheet(sheet: Sheet, file: Path) -> None:
    heights = [0.7 + 0.6 * len(plot.rows) if plot.rows else 2.2 for plot in sheet.right]
    footnote = textwrap.wrap(sheet.footnote, _LETTERS_IN_A_FOOTNOTE)
    foot = 0.55 + 0.15 * len(footnote[1:])
    height = foot - 0.05 + sum(heights)
    with picture(file, _WIDTH, height, sheet.title) as figure:
        figure.set_layout_engine(None)
        figure.text(0.008, 0.06 / height, "\n".join(footnote), color=MUTED, fontsize=8.5)
        names = [line for plot in sheet.right for row in plot.rows for line in row.splitlines()]
        left, right = max(0.8, 0.3 + _inches(names)), _WIDTH - _legend_width(sheet.right)
        margins = {"top": 1 - 0.75 / height, "bottom": foot / height}
        if sheet.left:
            is_square = sheet.left[0].is_square
            ends = {"left": left / _WIDTH, "right": (5.8 - (not is_square) * _legend_width(sheet.left)) / _WIDTH}
            lower = margins | {"bottom": (foot + 0.5 * is_square) / height}
            grid = figure.add_gridspec(len(sheet.left), 1, hspace=0.36, **ends, **lower)
            for index, plot in enumerate(sheet.left):
                draw(figure.add_subplot(grid[index]), plot)
            left = 6.7
        ends = {"left": left / _WIDTH, "right": right / _WIDTH}
        grid = figure.add_gridspec(len(heights), 1, hspace=0.36, height_ratios=heights, **ends, **margins)
        for index, plot in enumerate(sheet.right):
            draw(figure.add_subplot(grid[index]), plot if plot is sheet.right[-1] else plot._replace(xlabel=""))


def _inches(words: Sequence[str]) -> float:
    return _LETTER * min(max(map(len, words), default=0), 44)


def _legend_width(plots: Sequence[Plot]) -> float:
    return 0.6 + _inches([label for plot in plots for label in plot.legend])
