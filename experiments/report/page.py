"""Builds the page. It may run only its own scripts, and may make no request."""

import base64
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from experiments.formats.files import Summary, plain
from experiments.plots.plot import Curve, Plot, thinned
from experiments.plots.targets import list_target_marks
from experiments.report.arrays import packed
from experiments.report.comparison import LETTERS, require_comparable
from experiments.report.header import list_telling_moments, make_header
from experiments.report.markup import Html, tag
from experiments.report.replay import describe_distances, frames_of, list_ghosts, replay_data
from experiments.report.sections import Sections
from experiments.report.series import SeriesStore
from experiments.report.three import three_js
from experiments.run.running import Run
from sim.arrays import Array

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SCRIPTS = ["data.js", "theme.js", "legend.js", "plots.js", "orbit.js", "painter.js", "scene.js", "page.js"]
_POINTS = 3000
"""Of a curve that does not have a value for each step."""
_IMPORTANCE = {"jerk": 0, "other": 1, "torque": 2, "distance": 3}


def report_html(run: Run, scenario_text: str, other: Run | None = None) -> str:
    """Return the page of a run. An ``other`` run of the same cell is shown with it."""
    if other:
        require_comparable(run, other)
    runs = dict(zip(LETTERS, (run, other), strict=True)) if other else {"": run}
    sections = Sections(run, other)
    details = tag("div", sections.make_details(scenario_text), id="details")
    data = json.dumps(plain(_gather_data(sections, {letter: one for letter, one in runs.items() if one})))
    scripts = [three_js()] * bool(sections.log) + ['"use strict";\n' + "\n".join(map(_static, _SCRIPTS))]
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    policy = f"{_POLICY}; script-src " + " ".join(f"'sha256-{digest}'" for digest in digests)
    main = [
        tag("div", *(make_header(one, letter) for letter, one in runs.items() if one), id="verdicts"),
        tag("div", Html(_static("replay.html") if sections.log else ""), details, id="columns"),
        tag("noscript", "The replay and the plots need JavaScript."),
    ]
    return "".join(
        [
            _make_head(run.scenario.name, policy),
            tag("main", *main),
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


def _gather_data(sections: Sections, runs: Mapping[str, Run]) -> Summary:
    """Return what the scripts need. ``runs`` are by their letters."""
    run, log, store = sections.run, sections.log, SeriesStore()
    logs = {letter: one.log for letter, one in runs.items() if one.log and log}
    steps = {id(one.log.t): one.scenario.keys.sim.dt for one in runs.values() if one.log and log}
    data: Summary = {"replay": None, "dt": min(steps.values(), default=None)}
    if log:
        moments = [time for one in runs.values() for time in list_telling_moments(one)]
        frames = frames_of(log, [*moments, *sections.moments])
        ghosts = list(list_ghosts(run, log.t[frames], sections.other.log if sections.other else None))
        data["replay"] = replay_data(run.scenario.cell, log, frames, run.scenario.options.clearance) | {
            "ghosts": ghosts,
            "targets": [mark._asdict() for mark in list_target_marks(run)],
        }
        data["runs"] = [
            describe_distances(one)
            | {"prefix": letter and f"{letter}: "}
            | {"distance": store.add(1000 * one.distance, steps[id(one.t)], _IMPORTANCE["distance"])}
            for letter, one in logs.items()
        ]
        data |= {"end": max(one.t[-1] for one in logs.values()), "opensAt": next(iter(moments), 0.0)}
    data["plots"] = [_pack_plot(plot, store, steps, run.scenario.keys.sim.dt) for plot in sections.plots]
    return data | {"series": list(store.pack())}


def _pack_plot(plot: Plot, store: SeriesStore, steps: Mapping[int, float], dt: float) -> Summary:
    """``steps`` has each log's step in seconds, by the id of its times. A plot's ``place`` has the step ``dt``."""
    is_timed = any(id(one) in steps for one in plot.place)
    return plot._asdict() | {
        "curves": [_pack_curve(curve, store, steps.get(id(curve.x))) for curve in plot.curves],
        "levels": [level._asdict() for level in plot.levels],
        "areas": [area._asdict() | {"outlines": list(map(packed, area.outlines))} for area in plot.areas],
        "bars": [bar._asdict() for bar in plot.bars],
        "labels": [label._asdict() for label in plot.labels],
        "legend": [[label, *entry] for label, entry in plot.legend.items()],
        "is_timed": is_timed,
        "place": [] if is_timed else [store.add(values, dt, _IMPORTANCE["other"]) for values in plot.place],
    }


def _pack_curve(curve: Curve, store: SeriesStore, dt: float | None) -> Summary:
    """``dt`` is given if the curve has a value for each step."""
    facts = {key: getattr(curve, key) for key in ("colour", "label", "style", "unit")}
    if dt is None:
        x, y, *_ = thinned(curve, _POINTS)
        return facts | {"x": packed(x), "y": packed(y), "isRising": _is_a_function(curve, x)}
    importance = _IMPORTANCE["torque" if curve.unit.startswith("N") else "jerk" if "³" in curve.unit else "other"]
    limit = None if curve.limit is None else store.add(curve.limit, dt, importance)
    return facts | {"series": store.add(curve.y, dt, importance), "limit": limit, "isRising": True}


def _is_a_function(curve: Curve, x: Array) -> bool:
    """Whether it is a line with one value at each x, which can be read at the cursor."""
    return len(x) > 1 and curve.style not in ("dots", "rings", "crosses", "bold") and bool((np.diff(x) >= 0).all())
