"""``armduet reproduce``."""

import importlib
import json
from dataclasses import asdict
from pathlib import Path

from experiments.commands.running import out_folder
from experiments.files import staged
from experiments.papers import PAPERS
from experiments.terminal import notices, print_table, say
from sim.errors import InputError, unknown_name

FIGURES = "figures.json"


def reproduce(paper: str, out: Path | None, force: bool) -> None:
    if paper not in PAPERS:
        raise InputError(unknown_name("paper", paper, PAPERS))
    folder = out_folder(out, paper, force, FIGURES)
    with notices(), staged(folder) as draft:
        draft.mkdir()
        figures = importlib.import_module(f"experiments.papers.{paper.replace('-', '_')}").reproduce(draft)
        listed = json.dumps([asdict(figure) for figure in figures], indent=2, ensure_ascii=False, default=float)
        (draft / FIGURES).write_text(listed + "\n", encoding="utf-8")
    rows = [[f.name, "" if f.paper is None else f"{f.paper:.5g}", f"{f.ours:.5g}", f.unit, f.note] for f in figures]
    print_table(rows, ["", "paper", "ours", "", ""])
    say("wrote", str(folder), "bold")
