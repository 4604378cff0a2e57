"""A sweep's statistics. A group is one point of the grid, with all its scenarios and draws."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from experiments.sweeps.cases import NO_RESULT, Row
from experiments.sweeps.design import Design
from sim.arrays import Array

_Z = 1.959963984540054
"""Standard deviations that hold 95%."""
_MOST_VALUES_ALL_PAIRED = 8
"""Along a key with more values, each group is compared only with the next."""
_NUMBERS = ("duration", "cycle_time", "min_clearance", "planning_seconds", "step_seconds")


class Rate(NamedTuple):
    """The share of the simulated ``runs`` with a contact, and Wilson's 95% confidence interval."""

    runs: int
    contacts: int
    rate: float
    low: float
    high: float


class Samples(NamedTuple):
    """One group's runs, each (runs,). The same index is the same scenario and draw in every group.

    A number that a run lacks is NaN, and so are the times of a run that was no success.
    """

    success: Array
    goal_reached: Array
    contact: Array
    infeasible: Array
    unknown: Array
    duration: Array
    cycle_time: Array
    min_clearance: Array
    planning_seconds: Array
    step_seconds: Array


class Group(NamedTuple):
    """A row of ``groups.csv``, after its keys. docs/experiments.md defines the columns."""

    runs: int
    successes: int
    success_rate: float
    success_low: float
    success_high: float
    goals_reached: int
    contacts: int
    infeasible: int
    unknown: int
    median_duration: float | None
    duration_low: float | None
    duration_high: float | None
    median_cycle_time: float | None
    median_min_clearance: float | None
    worst_min_clearance: float | None
    median_planning_seconds: float | None
    median_step_seconds: float | None


class Pair(NamedTuple):
    """Two groups, by their numbers, that differ only in one ``key``. The rest is a row of ``pairs.csv``."""

    key: str
    first: int
    second: int
    runs: int
    both_succeed: int
    only_first: int
    only_second: int
    p_value: float
    median_duration_ratio: float | None
    ratio_low: float | None
    ratio_high: float | None
    median_clearance_difference: float | None


class Groups:
    """The ``rows`` of all the runs of a ``design``, sorted into its groups."""

    def __init__(self, design: Design, rows: Iterable[Row]) -> None:
        self.design = design
        table = np.fromiter(map(_list_figures, rows), np.dtype((float, len(Samples._fields))), len(design))
        by_scenario = table.reshape(design.scenarios, design.groups, design.draws, -1)
        self._table = by_scenario.transpose(1, 3, 0, 2).reshape(design.groups, len(Samples._fields), -1)

    def __len__(self) -> int:
        return self.design.groups

    def get_point(self, group: int) -> dict[str, object]:
        return self.design.point(group * self.design.draws)

    def get_samples(self, group: int) -> Samples:
        return Samples(*self._table[group])

    def summarise(self, group: int) -> Group:
        samples = self.get_samples(group)
        runs, successes = len(samples.success), int(samples.success.sum())
        success_low, success_high = compute_wilson_interval(successes, runs)
        duration_low, duration_high = compute_median_interval(samples.duration)
        return Group(
            runs=runs,
            successes=successes,
            success_rate=successes / runs,
            success_low=success_low,
            success_high=success_high,
            goals_reached=int(samples.goal_reached.sum()),
            contacts=int(samples.contact.sum()),
            infeasible=int(samples.infeasible.sum()),
            unknown=int(samples.unknown.sum()),
            median_duration=_find_median(samples.duration),
            duration_low=duration_low,
            duration_high=duration_high,
            median_cycle_time=_find_median(samples.cycle_time),
            median_min_clearance=_find_median(samples.min_clearance),
            worst_min_clearance=min(_sort_known(samples.min_clearance), default=None),
            median_planning_seconds=_find_median(samples.planning_seconds),
            median_step_seconds=_find_median(samples.step_seconds),
        )

    def compare_in_pairs(self) -> Iterator[Pair]:
        """Groups of one run each are not compared: ``groups.csv`` says all that there is to say of them."""
        if self.design.scenarios * self.design.draws == 1:
            return
        numbers = np.arange(len(self)).reshape([len(values) for values in self.design.axes.values()])
        for axis, (key, values) in enumerate(self.design.axes.items()):
            for line in np.moveaxis(numbers, axis, -1).reshape(-1, len(values)).tolist():
                is_short = len(line) <= _MOST_VALUES_ALL_PAIRED
                for first, second in itertools.combinations(line, 2) if is_short else itertools.pairwise(line):
                    yield self._compare(key, first, second)

    def _compare(self, key: str, first: int, second: int) -> Pair:
        a, b = self.get_samples(first), self.get_samples(second)
        only_first, only_second = int((a.success > b.success).sum()), int((b.success > a.success).sum())
        ratios = np.divide(b.duration, a.duration, out=np.full(len(a.duration), np.nan), where=a.duration > 0)
        return Pair(
            key,
            first,
            second,
            len(a.success),
            int(a.success @ b.success),
            only_first,
            only_second,
            compute_mcnemar_p(only_first, only_second),
            _find_median(ratios),
            *compute_median_interval(ratios),
            _find_median(b.min_clearance - a.min_clearance),
        )


def measure_contact_rate(rows: Iterable[Row]) -> Rate:
    touched = Counter(row["contacts"] > 0 for row in rows if row["contacts"] is not None and row["status"] != "error")
    runs, contacts = touched.total(), touched[True]
    if not runs:
        return Rate(0, 0, 0.0, 0.0, 1.0)
    return Rate(runs, contacts, contacts / runs, *compute_wilson_interval(contacts, runs))


def compute_wilson_interval(count: int, runs: int) -> tuple[float, float]:
    """Return the 95% confidence interval of a share."""
    centre = (count + _Z**2 / 2) / (runs + _Z**2)
    half = _Z * math.sqrt(count * (runs - count) / runs + _Z**2 / 4) / (runs + _Z**2)
    return 0.0 if count == 0 else centre - half, 1.0 if count == runs else centre + half


def compute_median_interval(values: Array) -> tuple[float | None, float | None]:
    """Return two of the values, which hold the median between them with 95% confidence or more. That takes six."""
    known = _sort_known(values)
    rank = int((bdtr(np.arange(len(known)), len(known), 0.5) <= 0.025).sum())
    return (known[rank - 1], known[-rank]) if rank else (None, None)


def compute_mcnemar_p(only_first: int, only_second: int) -> float:
    """Return the exact two-sided chance of so uneven a split, if both groups were equally likely to succeed."""
    return min(2 * float(bdtr(min(only_first, only_second), only_first + only_second, 0.5)), 1.0)


def _list_figures(row: Row) -> tuple[float, ...]:
    """In the order of `Samples`."""
    numbers = {key: math.nan if row.get(key) is None else row[key] for key in _NUMBERS}
    if not row["success"]:  # a run that gives up early is not a quick one
        numbers |= {"duration": math.nan, "cycle_time": math.nan}
    is_unknown = row["status"] in NO_RESULT or row["success"] is None
    flags = [row["success"], row["goal_reached"], row["contacts"], row["status"] == "infeasible", is_unknown]
    return (*map(bool, flags), *numbers.values())


def _sort_known(values: Array) -> list[float]:
    return np.sort(values[~np.isnan(values)]).tolist()


def _find_median(values: Array) -> float | None:
    known = _sort_known(values)
    return (known[(len(known) - 1) // 2] + known[len(known) // 2]) / 2 if known else None
