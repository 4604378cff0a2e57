"""Builds the page. It may run only its own scripts, and may make no request."""

import base64
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from experiments.formats.files import Summary, plain
from experiments.plots.plot import Plot, thinned
from experiments.report.arrays import packed
from experiments.report.markup import Html, tag
from experiments.report.replay import frames_of, replay_data
from experiments.report.sections import Sections
from experiments.report.three import three_js
from experiments.run.running import Run
from sim.arrays import Array

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SCRIPTS = ["data.js", "plots.js", "orbit.js", "painter.js", "scene.js", "page.js"]
_POINTS = 1600
"""Of a curve: about two for each pixel."""


def report_html(run: Run, scenario_text: str) -> str:
    sections = Sections(run)
    verdict, details = sections.verdict(), sections.details(scenario_text)
    log, frames, replay = sections.log, None, None
    scripts = ['"use strict";\n' + "\n".join(map(_static, _SCRIPTS))]
    if log:
        frames = frames_of(log, sections.moments)
        replay = replay_data(run.scenario.cell, log, frames, run.scenario.options.clearance)
        scripts.insert(0, three_js())
    plots = [
        _plot_data(plot, frames, log is not None and any(one is log.t for one in plot.place)) for plot in sections.plots
    ]
    data = json.dumps(plain({"plots": plots, "replay": replay, "opensAt": next(iter(sections.moments), 0.0)}))
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    policy = f"{_POLICY}; script-src " + " ".join(f"'sha256-{digest}'" for digest in digests)
    body = tag("div", Html(_static("replay.html") if log else ""), tag("div", details, id="details"), id="columns")
    return "".join(
        [
            _make_head(run.scenario.name, policy),
            tag("main", verdict, body, tag("noscript", "The replay and the plots need JavaScript.")),
            tag("script", Html(data.replace("<", "\\u003c")), type="application/json", id="data"),
            *(tag("script", Html(script)) for script in scripts),
            "</html>\n",
        ]
    )


def make_static_page(title: str, subtitle: str, sections: Mapping[str, Html]) -> str:
    """Return a page in the report's style that has no scripts, with ``sections`` by their headings."""
    body = [tag("section", tag("h2", heading), content) for heading, content in sections.items()]
    header = tag("header", tag("h1", title), tag("p", subtitle))
    return f"{_make_head(title, _POLICY)}{tag('main', header, *body, class_='static')}</html>\n"


def _make_head(title: str, policy: str) -> str:
    return "".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            tag("title", title),
            tag("style", Html(_static("style.css"))),
        ]
    )


def _static(name: str) -> str:
    return (Path(__file__).parent / "static" / name).read_text(encoding="utf-8")


def _plot_data(plot: Plot, frames: Array | None, is_timed: bool) -> Summary:
    curves = (thinned(curve, _POINTS) for curve in plot.curves)
    return plot._asdict() | {
        "curves": [curve._asdict() | {"x": packed(curve.x), "y": packed(curve.y)} for curve in curves],
        "levels": [level._asdict() for level in plot.levels],
        "areas": [area._asdict() | {"outlines": list(map(packed, area.outlines))} for area in plot.areas],
        "bars": [bar._asdict() for bar in plot.bars],
        "legend": [[label, *entry] for label, entry in plot.legend.items()],
        "is_timed": is_timed,
        "place": [] if is_timed else [packed(values[frames]) for values in plot.place],
    }
