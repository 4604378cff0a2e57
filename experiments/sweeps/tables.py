"""A sweep's groups and pairs as tables: CSV for programs, and words for the terminal, the page and a paper."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from experiments.formats.files import write_records
from experiments.scenario.overrides import format_value
from experiments.sweeps.groups import Group, Groups, Pair

GROUPS_CAPTION = (
    "A run is a success if it reached its goal and its verdict passed. Its interval is Wilson's, at 95%. The other "
    "figures are medians: the duration of the successes, and the rest of all runs that were simulated."
)
PAIRS_CAPTION = (
    "Each row compares two groups that differ in one key, on the same scenarios and draws. p is from McNemar's exact "
    "test of the successes, with no correction for the number of rows. The ratio is the median of the second's "
    "duration over the first's, where both succeed, with its 95% interval."
)
_NONE = "–"


class TextTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]

    def to_markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)


def write_groups(file: Path, groups: Groups) -> None:
    rows = (groups.get_point(group) | groups.summarise(group)._asdict() for group in range(len(groups)))
    write_records(file, rows, [*groups.design.axes, *Group._fields])


def write_pairs(file: Path, groups: Groups) -> None:
    def make_row(pair: Pair) -> dict[str, object]:
        first, second = groups.get_point(pair.first), groups.get_point(pair.second)
        shared = {key: value for key, value in first.items() if key != pair.key}
        return shared | pair._asdict() | {"first": first[pair.key], "second": second[pair.key]}

    write_records(file, map(make_row, groups.compare_in_pairs()), [*groups.design.axes, *Pair._fields])


def label_point(point: dict[str, object], without: str = "") -> str:
    """Return a grid point in few words. A number means nothing without its key, but a name does."""
    return ", ".join(
        value if isinstance(value, str) else f"{key} = {format_value(value)}"
        for key, value in point.items()
        if key != without
    )


def tabulate_groups(groups: Groups, most: int) -> TextTable:
    """Return the first ``most`` groups. Columns that hold nothing for any of them are left out."""
    shown = [groups.summarise(group) for group in range(min(len(groups), most))]
    columns = {key: [format_value(groups.get_point(k)[key]) for k in range(len(shown))] for key in groups.design.axes}
    columns |= {
        "Successes": [f"{one.successes} of {one.runs}" for one in shown],
        "Rate (interval)": [
            f"{one.success_rate:.0%} ({one.success_low:.0%} to {one.success_high:.0%})" for one in shown
        ],
        "Goal reached": [str(one.goals_reached) for one in shown],
        "Contact": [str(one.contacts) for one in shown],
    }
    sometimes = {
        "No plan": [str(one.infeasible or _NONE) for one in shown],
        "No verdict": [str(one.unknown or _NONE) for one in shown],
        "Duration": [_format(one.median_duration, "{:.3f} s") for one in shown],
        "Cycle time": [_format(one.median_cycle_time, "{:.3f} s") for one in shown],
        "Min. distance": [_format(one.median_min_clearance, "{:.1f} mm", 1e3) for one in shown],
        "Planning": [_format(one.median_planning_seconds, "{:.3f} s") for one in shown],
        "Step": [_format(one.median_step_seconds, "{:.0f} µs", 1e6) for one in shown],
    }
    columns |= {title: cells for title, cells in sometimes.items() if set(cells) != {_NONE}}
    return TextTable(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def tabulate_pairs(groups: Groups, pairs: Iterable[Pair]) -> TextTable:
    def make_row(pair: Pair) -> list[str]:
        first, second = groups.get_point(pair.first), groups.get_point(pair.second)
        ratio = _format(pair.median_duration_ratio, "{:.2f}")
        if pair.ratio_low is not None:
            ratio += f" ({pair.ratio_low:.2f} to {pair.ratio_high:.2f})"
        return [
            *(label_point({pair.key: point[pair.key]}) for point in (first, second)),
            *([label_point(first, without=pair.key)] if len(first) > 1 else []),
            *map(str, (pair.both_succeed, pair.only_first, pair.only_second)),
            f"{pair.p_value:.2g}",
            ratio,
        ]

    shared: Sequence[str] = ["Both with"] if len(groups.design.axes) > 1 else []
    header = ["First", "Second", *shared, "Both succeed", "Only the first", "Only the second", "p", "Duration ratio"]
    return TextTable(header, list(map(make_row, pairs)))


def _format(value: float | None, form: str, scale: float = 1.0) -> str:
    return _NONE if value is None else form.format(scale * value)
