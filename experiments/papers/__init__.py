"""One script for each paper: ``armduet reproduce PAPER``, or ``python -m experiments.papers.lee_won``.

Each has a ``reproduce(folder)`` that saves its plots there and returns its figures.
"""

import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace

PAPERS = ["lee-bien", "cho-jeon", "park", "lee-won", "cho-suh"]


@dataclass(frozen=True)
class Figure:
    """One of our results in the paper's unit, beside the paper's own if it prints one.

    It is ``fitted`` if it rests on an input that the paper does not give, and that was chosen to match its results.
    """

    name: str
    paper: float | None
    ours: float
    unit: str
    note: str = ""
    fitted: bool = False


def on_a_fit(figures: Iterable[Figure]) -> list[Figure]:
    return [replace(figure, fitted=True, note="; ".join(filter(None, ("fitted", figure.note)))) for figure in figures]


def run_as_script(paper: str) -> None:
    """Hands over to ``armduet reproduce``, with this script's own flags."""
    sys.exit(subprocess.call([sys.executable, "-m", "experiments", "reproduce", paper, *sys.argv[1:]]))
