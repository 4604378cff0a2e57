"""What a plot shows, as plain records. `drawing` makes a picture of one, and the report draws it in the browser."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

INK, MUTED, DANGER, REGION = "#1f2933", "#7b8794", "#c62f3e", "#f2b8b5"
COLOURS = ["#1565a8", "#e07b00", "#2a8c55", "#8a4fb0", "#0f9aa8", "#8c6239", "#d1579a", "#59636e"]

Style = Literal["line", "thin", "bold", "wide", "dashed", "dotted", "dots", "rings", "crosses"]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


class Curve(NamedTuple):
    """NaN breaks it. One with a ``label`` is in the legend.

    If y is a percentage of a limit, ``limit`` has that limit's size at each x, in the given ``unit``.
    """

    x: np.ndarray
    y: np.ndarray
    colour: str
    label: str = ""
    style: Style = "line"
    limit: np.ndarray | None = None
    unit: str = ""


class Level(NamedTuple):
    """A line right across."""

    y: float
    colour: str
    label: str = ""
    style: Style = "thin"


class Area(NamedTuple):
    """Filled ``outlines``, each (n, 2). One that is inside another is a hole in it."""

    outlines: Sequence[np.ndarray]
    colour: str
    label: str = ""


class Bar(NamedTuple):
    """From ``start`` to ``end`` along x, and ``top`` to ``bottom``. Its ``text`` is shown if it fits.

    ``words`` describe it at the cursor, if they are more than its label.
    """

    start: float
    end: float
    top: float
    bottom: float
    colour: str
    label: str = ""
    text: str = ""
    words: str = ""


class Label(NamedTuple):
    """A short ``text`` beside a point."""

    x: float
    y: float
    text: str
    colour: str


class Plot(NamedTuple):
    """Limits that are None fit the data.

    Attributes:
        bands: stretches of x that are marked.
        rows: names for y = 0, 1 and so on, downwards.
        place: x, and perhaps y, at each step of the run: where its cursor is. It is empty if x is no such thing.
        spans: values that the report's y axis takes in, besides the data.
    """

    title: str
    xlabel: str
    ylabel: str
    curves: Sequence[Curve] = ()
    levels: Sequence[Level] = ()
    areas: Sequence[Area] = ()
    bars: Sequence[Bar] = ()
    bands: Sequence[tuple[float, float]] = ()
    rows: Sequence[str] = ()
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    is_square: bool = False
    place: Sequence[np.ndarray] = ()
    spans: Sequence[float] = ()
    labels: Sequence[Label] = ()

    @property
    def legend(self) -> dict[str, tuple[str, str]]:
        """By label: a colour, and a `Style` or else "fill"."""
        fills = [(one.label, one.colour) for one in self.areas] + [(one.label, one.colour) for one in self.bars]
        entries = {label: (shade, "fill") for label, shade in fills}
        for lines in (self.levels, self.curves):
            entries |= {one.label: (one.colour, one.style) for one in lines}
        return {label: entry for label, entry in entries.items() if label}


class Sheet(NamedTuple):
    """Two columns of plots under a ``title``. The ``left`` may be empty, and the ``right`` all have time for x."""

    title: str
    left: Sequence[Plot]
    right: Sequence[Plot]
    footnote: str = ""


def thinned(curve: Curve, most: int) -> Curve:
    """With about so many points at most. It keeps every peak, and every break."""
    x, y = np.asarray(curve.x, dtype=float), np.asarray(curve.y, dtype=float)
    if len(x) <= most:
        return curve._replace(x=x, y=y)
    size = -(-2 * len(x) // most)
    runs = np.pad(np.nan_to_num(y), (0, -len(y) % size), "edge").reshape(-1, size)
    peaks = np.array([runs.argmin(axis=1), runs.argmax(axis=1)]) + size * np.arange(len(runs))
    breaks = np.flatnonzero(np.diff(np.isfinite(x + y)))[:most]
    kept = np.unique(np.concatenate([[0, len(x) - 1], peaks.ravel().clip(max=len(x) - 1), breaks, breaks + 1]))
    return curve._replace(x=x[kept], y=y[kept])
