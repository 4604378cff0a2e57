"""Pictures of many runs: a sweep's groups side by side, its runs against each key, and a search for margins."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.plots.plot import COLOURS, DANGER, INK
from experiments.plots.style import picture
from experiments.scenario.overrides import format_value
from experiments.sweeps.cases import Row
from experiments.sweeps.groups import Groups, measure_contact_rate
from experiments.sweeps.margins import Search
from experiments.sweeps.tables import label_point
from sim.arrays import Array

_MOST_GROUPS, _MOST_DOTS, _BINS, _LETTERS_ACROSS = 40, 400, 8, 52
_SERIES_COLOURS = COLOURS[:6]
_RUN_MARKS = {"a success": ("o", COLOURS[0]), "no success": ("o", DANGER)}
_PANELS = {
    "duration": ("duration of successes (s)", 1.0),
    "min_clearance": ("minimum distance (mm)", 1e3),
    "planning_seconds": ("planning time (s)", 1.0),
    "step_seconds": ("step time (µs)", 1e6),
}


def draw_groups(groups: Groups, title: str, file: Path) -> None:
    """A line for each group: its success rate and interval, and a dot for each run, with a bar at the median."""
    count = min(len(groups), _MOST_GROUPS)
    title += f" (the first {count} of {len(groups):,} groups)" if count < len(groups) else ""
    labels = [textwrap.fill(label_point(groups.get_point(group)) or "all runs", 44) for group in range(count)]
    lines = max(label.count("\n") + 1 for label in labels)
    with picture(file, 14, 1.4 + count * (0.24 + 0.14 * lines), title) as figure:
        rates, *panels = figure.subplots(1, 1 + len(_PANELS), sharey=True)
        for group in range(count):
            summary, samples = groups.summarise(group), groups.get_samples(group)
            rates.plot([100 * summary.success_low, 100 * summary.success_high], [group, group], color=COLOURS[0])
            rates.plot(100 * summary.success_rate, group, "o", color=COLOURS[0])
            for axes, (column, (_, scale)) in zip(panels, _PANELS.items(), strict=True):
                _draw_dots(axes, group, scale * getattr(samples, column), samples.success)
        rates.set(xlabel="success (%), with its 95% interval", xlim=(-4, 104), ylim=(count - 0.5, -0.5))
        rates.set_yticks(range(count), labels)
        for axes, (label, _) in zip(panels, _PANELS.values(), strict=True):
            axes.set_xlabel(label)
        _add_legend(figure, _RUN_MARKS | {"median": ("|", INK)})


def _draw_dots(axes: Axes, line: int, values: Array, successes: Array) -> None:
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return
    generator = np.random.default_rng(0)
    shown = generator.permutation(known)[:_MOST_DOTS]
    heights = line + generator.uniform(-0.25, 0.25, len(shown))
    axes.scatter(values[shown], heights, 12, np.where(successes[shown], COLOURS[0], DANGER), alpha=0.55, linewidths=0)
    axes.vlines(np.median(values[known]), line - 0.38, line + 0.38, INK, linewidth=1.6)


def draw_runs(rows: Sequence[Row], keys: Sequence[str], grid_keys: Sequence[str], title: str, file: Path) -> None:
    """A column for each swept key: the contact rate and its interval, the minimum distance and the duration."""
    keys = [key for key in keys if key != "plant.seed" or key in grid_keys] or ["run"]
    with picture(file, 2 + 4.5 * len(keys), 8.5, title) as figure:
        columns = figure.subplots(3, len(keys), squeeze=False, sharex="col").T
        for key, (rates, distances, durations) in zip(keys, columns, strict=True):
            x = _place_rows(rows, key, durations)
            _draw_contact_rates(rates, rows, x, [other for other in grid_keys if other != key])
            colours = [COLOURS[0] if row["success"] else DANGER for row in rows]
            least = np.array([row["min_clearance"] for row in rows], dtype=float)
            distances.scatter(x, 1000 * least, 14, colours, alpha=0.6)
            distances.set_ylabel("minimum distance (mm)")
            times = np.array([row["duration"] if row["success"] else None for row in rows], dtype=float)
            durations.scatter(x, times, 14, COLOURS[0], alpha=0.6)
            durations.set(ylabel="duration of successes (s)", xlabel=key)
        _add_legend(figure, _RUN_MARKS)


def _place_rows(rows: Sequence[Row], key: str, axes: Axes) -> Array:
    """Return each row's place along the axis. Values that are not numbers are given ticks."""
    values = [row[key] for row in rows]
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return np.array(values, dtype=float)
    texts = list(map(format_value, values))
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    axes.set_xticks(range(len(places)), [textwrap.fill(text, 28) for text in places])
    if max(map(len, places)) * len(places) > _LETTERS_ACROSS:
        axes.tick_params(axis="x", labelrotation=30)
    axes.set_xlim(-0.5, len(places) - 0.5)
    return np.array([places[text] for text in texts], dtype=float)


def _draw_contact_rates(axes: Axes, rows: Sequence[Row], x: Array, other_keys: Sequence[str]) -> None:
    """Each combination of the other grids has a series of its own, unless there are too many to tell apart."""
    series: dict[str, list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        series[label_point({key: row[key] for key in other_keys})].append(index)
    if len(series) > len(_SERIES_COLOURS):
        series = {f"pooled over {len(series)} groups": list(range(len(rows)))}
    values = np.unique(x)
    gap = 0.08 * np.diff(values).min() if 1 < len(values) <= 2 * _BINS else 0.0
    for number, (label, members) in enumerate(series.items()):
        ordered = np.array(members)[x[members].argsort(kind="stable")]
        bins = [ordered[x[ordered] == value] for value in values] if len(values) <= 2 * _BINS else None
        found = [
            (x[own].mean(), measure_contact_rate(rows[index] for index in own))
            for own in bins or np.array_split(ordered, _BINS)
            if len(own)
        ]
        points = [(place, one.rate, one.rate - one.low, one.high - one.rate) for place, one in found if one.runs]
        places, rate, *spread = np.reshape(points, (-1, 4)).T
        places = places + gap * (number - (len(series) - 1) / 2)
        colour = _SERIES_COLOURS[number]
        axes.errorbar(places, 100 * rate, 100 * np.array(spread), fmt="o", color=colour, capsize=3, label=label)
    if any(series):
        axes.legend()
    axes.set(ylabel="contact rate (%)", ylim=(-4, 104))


def draw_margins(searches: Sequence[Search], title: str, file: Path) -> None:
    """A plot for each search, of the minimum distance at every value that was tried."""
    columns = min(len(searches), 4)
    lines = math.ceil(len(searches) / columns)
    with picture(file, 1.5 + 3.4 * columns, 1 + 2.6 * lines, title) as figure:
        for number, search in enumerate(searches, 1):
            axes, trials = figure.add_subplot(lines, columns, number), search.trials
            values, passes = np.array([one.value for one in trials]), np.array([one.passes for one in trials])
            distances = 1000 * np.array([one.min_clearance for one in trials], dtype=float)
            colours, unmeasured = np.where(passes, COLOURS[0], DANGER), np.isnan(distances)
            axes.scatter(values, distances, 16, colours)
            foot = np.full(unmeasured.sum(), 0.04)
            axes.scatter(
                values[unmeasured], foot, 24, colours[unmeasured], marker="x", transform=axes.get_xaxis_transform()
            )
            if failure := search.first_failure:
                axes.axvline(failure.value, color=DANGER, linewidth=0.8)
            low, high = np.nanmin(distances, initial=0.0), np.nanmax(distances, initial=1.0)
            axes.set_ylim(low - 0.12 * (high - low), high + 0.08 * (high - low))
            axes.set(xlabel=search.range.key, ylabel="minimum distance (mm)")
        marks = {"passes": ("o", COLOURS[0]), "fails": ("o", DANGER), "no distance measured": ("x", INK)}
        _add_legend(figure, marks)


def _add_legend(figure: Figure, marks: Mapping[str, tuple[str, str]]) -> None:
    """``marks`` has a marker and a colour for each label."""
    handles = [Line2D([], [], marker=mark, color=colour, linestyle="") for mark, colour in marks.values()]
    figure.legend(handles, list(marks), loc="outside lower right", ncols=len(marks))
