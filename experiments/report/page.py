"""Builds the page. Whatever came from a user's files is escaped, and the page allows no script and no request."""

import base64
import functools
import io
import json
from collections.abc import Callable, Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from experiments.plots import run_plots
from experiments.plots.style import picture
from experiments.report.animation import animation
from experiments.run.running import Run

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_VERDICTS = {
    "contact": ("bad", "Contact"),
    "missed": ("bad", "An expectation was missed"),
    "error": ("bad", "The run ended early"),
    "deadlock": ("wary", "No contact, but a deadlock"),
}
_ARM_COLUMNS = {
    "start_time": ("starts", "{:.3f} s"),
    "finish_time": ("finishes", "{:.3f} s"),
    "max_late_start": ("may start late by", "{:.2g} s"),
    "peak_torque_ratio": ("peak torque", "{:.1%}"),
    "peak_speed_ratio": ("peak speed", "{:.1%}"),
    "max_tracking_error": ("tracking error", "{:.2g} rad"),
    "goal_error": ("goal error", "{:.2g} rad"),
}


def report_html(run: Run, scenario_text: str) -> str:
    style = (Path(__file__).parent / "style.css").read_text(encoding="utf-8")
    sections = [
        f"<section><h2>{title}</h2><div class=pictures>{''.join(items)}</div></section>"
        for title, items in _sections(run)
        if items
    ]
    files = {"scenario.toml": scenario_text, "summary.json": json.dumps(run.summary, indent=2, ensure_ascii=False)}
    sources = "".join(
        f"<details><summary>{name}</summary><pre>{escape(text)}</pre></details>" for name, text in files.items()
    )
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><title>{escape(run.scenario.name)}</title>'
        f"<style>{style}</style><main>{_header(run)}{''.join(sections)}<section>{sources}</section></main></html>\n"
    )


def _header(run: Run) -> str:
    summary = run.summary
    fine = "Planned, not simulated" if run.log is None else "Contact, as expected" if run.log.contacts else "No contact"
    tone, verdict = _VERDICTS.get(summary["status"], ("good", fine))
    least = run.number("min_clearance")
    figures = {
        "Duration": (run.duration, "{:.4f} s"),
        **{words.capitalize(): (seconds, "{:.4f} s") for words, seconds in run.yardsticks.items()},
        "Least distance": (None if least is None else 1000 * least, "{:.2f} mm"),
        "Contacts": (run.number("contacts"), "{:.0f}"),
        **{
            f"Estimated masses: {escape(arm)}": (estimate["total_mass"], "{:.4g} kg")
            for arm, estimate in summary.get("estimated", {}).items()
        },
        "Planning": (summary["planning_seconds"], "{:.3g} s"),
    }
    cards = "".join(
        f"<div><dt>{name}<dd>{form.format(value)}</div>" for name, (value, form) in figures.items() if value is not None
    )
    notes = [*summary["failures"], *(f"Warning: {warning}" for warning in summary.get("warnings", ()))]
    notes += [f"Note: {note}" for note in summary.get("notes", ())]
    about = [f"{run.scenario.name}, with {summary['planner']}", run.scenario.keys.description]
    return (
        f"<header class={tone}><h1>{verdict}</h1>{''.join(f'<p>{escape(line)}</p>' for line in about)}"
        + (f"<ul>{''.join(f'<li>{escape(note)}' for note in notes)}</ul>" if notes else "")
        + f"<dl>{cards}</dl></header>"
    )


def _sections(run: Run) -> Iterator[tuple[str, Sequence[str]]]:
    log, arms = run.log if run.log and len(run.log.t) else None, range(len(run.scenario.cell.arms))
    rows = [
        [
            name,
            *("" if figures.get(key) is None else form.format(figures[key]) for key, (_, form) in _ARM_COLUMNS.items()),
        ]
        for name, figures in run.summary["arms"].items()
    ]
    table = _table(["arm", *(title for title, _ in _ARM_COLUMNS.values())], rows)
    yield (
        "The motion",
        [_image(animation(run.scenario.cell, log, 620), "gif", "An animation of the run"), table] if log else [table],
    )
    if log and log.contacts:
        events = [
            [
                f"{c.link_a} and {c.link_b}",
                f"{c.start:.3f} s",
                f"{c.end:.3f} s",
                f"{1000 * c.depth:.2f} mm",
                f"{c.force:.0f} N",
            ]
            for c in log.contacts[:50]
        ]
        yield "Contacts", [_table(["links", "from", "to", "depth", "force"], events)]
    if log and run.solution.interlocks is not None:
        waits = [
            [wait["arm"], wait["waits_for"], *(f"{wait[key]:.3f} s" for key in ("start", "end", "seconds"))]
            for wait in run.summary.get("waits", ())
        ]
        chart = _plot(functools.partial(run_plots.draw_waits, run=run), 6.5, 1.2 + 0.45 * len(arms))
        yield "Waits", [chart, _table(["arm", "waited for", "from", "to", "time lost"], waits)]
    spaces = run_plots.collision_maps(run)
    shown = [space for space in spaces if space.labels.any()] or spaces[:1]
    yield (
        "Coordination",
        [_plot(functools.partial(run_plots.draw_coordination, run=run, collisions=space), 4.8, 4.8) for space in shown],
    )
    charts = run.solution.charts
    yield (
        "Phase planes",
        [_plot(functools.partial(run_plots.draw_chart, chart=c)) for c in charts if c.title.startswith("Phase plane")],
    )
    if log:
        yield "Torques", [_plot(functools.partial(run_plots.draw_torques, run=run, log=log, index=arm)) for arm in arms]
        limited = [arm for arm in arms if np.isfinite(run.scenario.cell.arms[arm].limits.jerk).any()]
        yield "Jerks", [_plot(functools.partial(run_plots.draw_jerks, run=run, log=log, index=arm)) for arm in limited]
        clearance = run.scenario.options.clearance
        drawers = [
            lambda axes: run_plots.draw_distance(axes, log, clearance),
            lambda axes: run_plots.draw_tracking(axes, run, log),
        ]
        if log.payload:
            drawers.append(lambda axes: run_plots.draw_wrenches(axes, run, log))
        yield "Distance and tracking", [_plot(draw) for draw in drawers]
    yield (
        "From the planner",
        [
            _plot(functools.partial(run_plots.draw_chart, chart=c))
            for c in charts
            if not c.title.startswith("Phase plane")
        ],
    )


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [
        "".join(f"<th>{title}" for title in header),
        *("".join(f"<td>{escape(cell)}" for cell in row) for row in rows),
    ]
    return f"<table>{''.join(f'<tr>{line}' for line in lines)}</table>"


def _plot(draw: Callable[[Axes], object], width: float = 5.5, height: float = 3.2) -> str:
    with picture(stream := io.BytesIO(), width, height, dpi=170) as figure:
        draw(axes := figure.subplots())
    return _image(stream.getvalue(), "png", axes.get_title("left"), round(96 * width))


def _image(content: bytes, kind: str, description: str, width: int = 620) -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    return f'<img width={width} alt="{escape(description)}" src="{source}">'
