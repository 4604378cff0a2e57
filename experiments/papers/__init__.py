"""One script for each paper: ``armduet reproduce PAPER``, or ``python -m experiments.papers.lee_won``.

Each has a ``reproduce(folder)`` that saves its plots there and returns its figures.
"""

import subprocess
import sys
from dataclasses import dataclass

PAPERS = ["lee-bien", "cho-jeon", "park", "lee-won", "cho-suh"]


@dataclass(frozen=True)
class Figure:
    """One of our results in the paper's unit, beside the paper's own if it prints one."""

    name: str
    paper: float | None
    ours: float
    unit: str
    note: str = ""


def run_as_script(paper: str) -> None:
    """Hands over to ``armduet reproduce``, with this script's own flags."""
    sys.exit(subprocess.call([sys.executable, "-m", "experiments", "reproduce", paper, *sys.argv[1:]]))
