"""``armduet reproduce``."""

import importlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from experiments.commands.running import choose_output
from experiments.commands.terminal import notices, print_table, say
from experiments.formats.files import write_json
from experiments.formats.plain_files import require_plain
from experiments.papers import PAPERS, Figure
from sim.errors import InputError, unknown_name
from sim.text_files import read_text

FIGURES = "figures.json"


def reproduce(paper: str, out: Path | None, force: bool) -> None:
    if paper not in PAPERS:
        raise InputError(unknown_name("paper", paper, PAPERS))
    pictures: list[str] = []
    output = choose_output(out, paper, force, lambda folder: _list_own_files(folder, pictures))
    with notices(), output.stage() as draft:
        figures = importlib.import_module(f"experiments.papers.{paper.replace('-', '_')}").reproduce(draft)
        pictures += [file.name for file in draft.iterdir()]
        write_json(draft / FIGURES, [asdict(figure) for figure in figures])
    rows = [[f.name, "" if f.paper is None else f"{f.paper:.5g}", f"{f.ours:.5g}", f.unit, f.note] for f in figures]
    print_table(rows, ["", "paper", "ours", "", ""])
    if any(figure.fitted for figure in figures):
        say(
            "fitted:", "rests on inputs that the paper does not give, chosen to match it. Agreement proves less", "bold"
        )
    say("wrote", str(output.path), "bold")


def _list_own_files(folder: Path, pictures: Sequence[str]) -> list[str]:
    """The figures do not say which pictures went with them, so only the ``pictures`` just drawn count as ours."""
    figures = [Figure(**figure) for figure in json.loads(read_text(require_plain(folder, FIGURES)))]
    return [FIGURES, *pictures] if figures else []
