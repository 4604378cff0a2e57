"""One look for every picture."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from experiments.plots.lettering import USUAL_FONT, find_font, spell
from experiments.plots.plot import COLOURS, INK, MUTED

_SETTINGS = {
    "axes.edgecolor": MUTED,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.labelcolor": INK,
    "axes.prop_cycle": f"cycler(color={[colour[1:] for colour in COLOURS]})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titley": 1.0,  # spares a search for the place
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "font.size": 9.5,
    "grid.color": "#e8ebee",
    "legend.fontsize": 8.5,
    "legend.framealpha": 0.9,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.4,
    "text.color": INK,
    "text.parse_math": False,  # names come from users' files
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}


@contextlib.contextmanager
def picture(file: Path, width: float, height: float, title: str = "", dpi: int = 110) -> Iterator[Figure]:
    """A figure of this size in inches, saved on leaving the block."""
    if file.suffix.lower() not in (".png", ".svg", ".pdf"):
        from sim.errors import InputError  # the drawing process should not have to import all of sim

        raise InputError(f"a picture is a .png, .svg or .pdf file, not '{file.suffix}'")
    with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
        figure = Figure(figsize=(width, height), dpi=dpi, layout="constrained")
        if title:
            figure.suptitle(title, x=0.008, ha="left", fontsize=13, fontweight="bold")
        yield figure
        _choose_fonts(figure)
        figure.savefig(file)


def _choose_fonts(figure: Figure) -> None:
    """Texts that the usual font cannot draw take other fonts too."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_locator(), FixedLocator):  # its labels were given, and are drawn afresh
                axis.set_ticklabels([spell(label.get_text()) for label in axis.get_ticklabels()])
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            text.set_text(spell(text.get_text()))
            text.set_fontfamily(list(dict.fromkeys([USUAL_FONT, *filter(None, map(find_font, text.get_text()))])))
