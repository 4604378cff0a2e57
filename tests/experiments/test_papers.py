"""``armduet reproduce`` from end to end. The planners' own tests hold each paper's numbers."""

import json
from pathlib import Path

import pytest

from experiments.papers import lee_won


@pytest.mark.parametrize(("paper", "pictures"), [("lee-bien", 5), ("park", 4), ("cho-suh", 2)])
def test_a_paper_is_drawn_and_its_figures_are_listed(paper, pictures, armduet):
    result = armduet("reproduce", paper, "--out", "out")
    assert result.returncode == 0 and len(list(Path("out").glob("*.png"))) == pictures
    figures = json.loads(Path("out/figures.json").read_text())
    assert figures and all(figure["name"] in result.stdout for figure in figures)


def test_lee_and_wons_tables_and_pictures_are_made(armduet, monkeypatch):
    """One run stands for all the gains and experiments, which would take most of a minute."""
    log = lee_won.experiment("sweep", lee_won.GAIN_SETS["no repulsion"])
    monkeypatch.setattr(lee_won, "experiment", lambda *_: log)
    assert armduet("reproduce", "lee-won", "--out", "out").returncode == 0
    assert len(list(Path("out").glob("*.png"))) == len(lee_won.EXPERIMENTS)
    assert "Table 2: total with two stages" in Path("out/figures.json").read_text()
