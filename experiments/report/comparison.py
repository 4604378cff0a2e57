"""What a page needs in order to show two runs of one cell together."""

from collections.abc import Iterator, Sequence

import numpy as np

from experiments.plots.plot import Plot
from experiments.report.markup import Html, table, tag
from experiments.run.running import Run
from experiments.scenario.loading import map_paths
from experiments.scenario.overrides import format_value
from sim import InputError, RunLog
from sim.arrays import Array
from sim.errors import listed, warn

LETTERS = "AB"
_LONGEST_VALUE, _MOST_KEYS = 60, 40
_SAME_PLACE = 1e-4
"""Metres."""


def require_comparable(first: Run, second: Run) -> None:
    """The replay has one cell, so both runs must have the same arms in the same places."""
    for run in (first, second):
        if run.log is None or not len(run.log.t):
            raise InputError(f"{run.folder} has no log to compare: make one with armduet run")
    arms = [{arm.name: arm for arm in run.scenario.cell.arms} for run in (first, second)]
    cause = None
    if list(arms[0]) != list(arms[1]):
        cause = f"one has the arms {listed(list(arms[0]))}, and the other {listed(list(arms[1]))}"
    for own, other in zip(*(one.values() for one in arms), strict=False) if cause is None else ():
        q = np.linspace(0.1, 0.4, own.dof)
        if own.joints != other.joints or np.abs(own.link_pose(q) - other.link_pose(q)).max() > _SAME_PLACE:
            cause = f"arm '{own.name}' has other joints, another tool or another base"
    if cause:
        raise InputError(f"{first.folder} and {second.folder} are not runs of one cell: {cause}. Report each alone")
    if any(key.startswith("obstacle") for key, _, _ in _list_differences(first, second)):
        warn(f"the two runs have different obstacles, and the replay shows those of {first.folder}")


def tabulate_differences(first: Run, second: Run) -> Html:
    rows = [[key, *map(_shorten, values)] for key, *values in _list_differences(first, second)]
    if not rows:
        return tag("p", "The two scenarios have the same keys. Their files, or armduet's versions, may differ.")
    rest = [[f"and {len(rows) - _MOST_KEYS} more", "", ""]] if len(rows) > _MOST_KEYS else []
    return table(["key", *LETTERS], rows[:_MOST_KEYS] + rest)


def overlay(first: Plot, second: Plot, title: str) -> Plot:
    """Return one plot against time, in which the second run's curves are dashed."""
    dashed = [curve._replace(style="rings" if curve.style == "dots" else "dashed") for curve in second.curves]
    curves = [
        curve._replace(label=f"{letter}: {curve.label}")
        for letter, own in zip(LETTERS, (first.curves, dashed), strict=True)
        for curve in own
    ]
    return first._replace(title=title, curves=curves, bands=[*first.bands, *second.bands])


def resample(log: RunLog, t: Array) -> Array:
    """Return the positions at other times. After its end, a run keeps its last."""
    return np.column_stack([np.interp(t, log.t, column) for column in log.q.T])


def have_same_paths(first: Run, second: Run) -> bool:
    """Whether an s means the same pose in both."""
    samples = [s[:: 1 + len(s) // 200] for s in second.progress]
    return all(
        np.abs(own(s) - other(s)).max() < 0.01 for own, other, s in zip(first.paths, second.paths, samples, strict=True)
    )


def _list_differences(first: Run, second: Run) -> list[tuple[str, object, object]]:
    a, b = (dict(_flatten("", _dump_keys(run))) for run in (first, second))
    return [(key, a.get(key), b.get(key)) for key in a | b if a.get(key) != b.get(key)]


def _dump_keys(run: Run) -> dict[str, object]:
    """Each folder has its own copies of the files, which are named by their contents."""
    keys = run.scenario.keys.model_copy(deep=True)
    map_paths(keys, lambda path: path.rpartition("/")[2])
    return keys.model_dump(exclude_none=True, exclude={"description"})


def _flatten(key: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, Sequence) and value and all(isinstance(entry, dict) for entry in value):
        value = {entry.get("name", index): entry for index, entry in enumerate(value)}
    if isinstance(value, dict):
        for name, entry in value.items():
            yield from _flatten(f"{key}.{name}".removeprefix("."), entry)
    elif value != []:
        yield key, value


def _shorten(value: object) -> str:
    text = "–" if value is None else format_value(value)
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"
