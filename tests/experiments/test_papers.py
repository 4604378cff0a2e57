"""``armduet reproduce`` from end to end. The planners' own tests hold each paper's numbers."""

import json
from pathlib import Path

import pytest


@pytest.mark.parametrize(("paper", "pictures"), [("lee-bien", 5), ("park", 4), ("cho-suh", 2)])
def test_a_paper_is_drawn_and_its_figures_are_listed(paper, pictures, armduet):
    result = armduet("reproduce", paper, "--out", "out")
    assert result.returncode == 0 and len(list(Path("out").glob("*.png"))) == pictures
    figures = json.loads(Path("out/figures.json").read_text())
    assert figures and all(figure["name"] in result.stdout for figure in figures)
