"""A finished sweep's contact rate and plot."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.plots.plot import COLOURS, DANGER
from experiments.plots.style import picture
from experiments.sweeps.cases import Row

_Z = 1.959963984540054
_MOST_GROUPS = 8


class Rate(NamedTuple):
    """The share of the simulated ``runs`` with a contact, and Wilson's 95% confidence interval."""

    runs: int
    contacts: int
    rate: float
    low: float
    high: float


def contact_rate(rows: Iterable[Row]) -> Rate:
    touched = Counter(row["contacts"] > 0 for row in rows if row["contacts"] is not None and row["status"] != "error")
    n, k = touched.total(), touched[True]
    if not n:
        return Rate(0, 0, 0.0, 0.0, 1.0)
    centre, half = (k + _Z**2 / 2) / (n + _Z**2), _Z * np.sqrt(k * (n - k) / n + _Z**2 / 4) / (n + _Z**2)
    return Rate(n, k, k / n, max(centre - float(half), 0.0), min(centre + float(half), 1.0))


def save_sweep(rows: Sequence[Row], keys: Sequence[str], title: str, file: Path) -> None:
    """A column for each swept key: the contact rate and its interval, the minimum distance and the duration."""
    keys = [key for key in keys if key != "plant.seed"] or ["run"]
    with picture(file, 2 + 4.5 * len(keys), 8.5, title) as figure:
        for key, (rates, distances, durations) in zip(
            keys, figure.subplots(3, len(keys), squeeze=False, sharex="col").T, strict=True
        ):
            numeric = all(isinstance(row[key], int | float) and not isinstance(row[key], bool) for row in rows)
            x = np.array([row[key] if numeric else str(row[key]) for row in rows])
            groups = [np.flatnonzero(x == value) for value in dict.fromkeys(x)]
            if numeric and len(groups) > 2 * _MOST_GROUPS:
                groups = np.array_split(x.argsort(), _MOST_GROUPS)
            _, _, rate, low, high = (
                100 * np.array([contact_rate([rows[k] for k in group.tolist()]) for group in groups]).T
            )
            places = [x[group].mean() if numeric else x[group[0]] for group in groups]
            rates.errorbar(places, rate, np.maximum([rate - low, high - rate], 0), fmt="o", color=DANGER, capsize=4)
            rates.set(ylabel="contact rate (%)", ylim=(-4, 104))
            colours = [DANGER if row["contacts"] else COLOURS[0] for row in rows]
            for axes, column, scale in ((distances, "min_clearance", 1000), (durations, "duration", 1)):
                axes.scatter(x, scale * np.array([row[column] for row in rows], dtype=float), 14, colours, alpha=0.6)
            distances.set_ylabel("minimum distance (mm)")
            durations.set(ylabel="duration (s)", xlabel=key)
