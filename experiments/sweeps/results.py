"""Writes a finished sweep's files: its tables, its pictures and its page."""

import base64
import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments.formats.files import write_json, write_records
from experiments.formats.plain_files import require_plain
from experiments.formats.staging import OutputFiles
from experiments.report.markup import Html, joined, table, tag
from experiments.report.page import make_static_page
from experiments.run.running import FORMAT, describe_outcome
from experiments.sweeps.cases import COLUMNS, SUCCESS_COLUMNS, Row
from experiments.sweeps.groups import Groups, measure_contact_rate
from experiments.sweeps.journal import RESULTS, Journal, ResultFiles
from experiments.sweeps.pictures import draw_groups, draw_runs
from experiments.sweeps.sweep import Sweep
from experiments.sweeps.tables import (
    GROUPS_CAPTION,
    PAIRS_CAPTION,
    TextTable,
    label_point,
    tabulate_groups,
    tabulate_pairs,
    write_groups,
    write_pairs,
)

_MOST_PLOTTED, _MOST_ROWS_SHOWN = 20_000, 200
_ASSUMED_PLANT = "The typical plant's drives, friction and errors of mass are assumed, not measured."


class Results:
    """Of a ``sweep`` whose runs are all in its ``journal``."""

    def __init__(self, sweep: Sweep, journal: Journal) -> None:
        self._sweep, self._journal = sweep, journal
        self.groups = Groups(sweep.design, journal.rows())
        self.contact_rate = measure_contact_rate(journal.rows())
        self.statuses = Counter(row["status"] for row in journal.rows())

    def write(self) -> None:
        output = OutputFiles(*(require_plain(self._journal.file.parent, name) for name in RESULTS))
        with output.stage() as drafts:
            files = ResultFiles(*drafts)
            self._write_runs(files.runs)
            write_groups(files.groups, self.groups)
            write_pairs(files.pairs, self.groups)
            draw_groups(self.groups, self._sweep.name, files.groups_picture)
            self._draw_runs(files.runs_picture)
            tables = self._make_tables()
            markdown = "\n".join(f"{one.to_markdown()}\n{caption}\n" for one, caption in tables.values())
            files.markdown.write_text(markdown, encoding="utf-8")
            files.page.write_bytes(self._make_page(tables, files).encode(errors="replace"))
            summary = {"format": FORMAT, "statuses": self.statuses, "contact_rate": self.contact_rate._asdict()}
            write_json(files.summary, summary | {"groups": len(self.groups)})

    def list_failures(self) -> Iterator[tuple[int, Row]]:
        """Yield the number and row of each run that is known to be no success."""
        return ((number, row) for number, row in enumerate(self._journal.rows()) if row["success"] is False)

    def _list_rows(self) -> Iterator[Row]:
        return ({"run": n, **self._sweep.design.case(n), **row} for n, row in enumerate(self._journal.rows()))

    def _write_runs(self, file: Path) -> None:
        """Compute times are left out, so that this table is the same wherever the runs were made."""
        sweep = self._sweep
        columns = ["run", *sweep.design.case(0), *COLUMNS, *SUCCESS_COLUMNS]
        rows = (
            {column: row.get(column) for column in columns}
            | {"scenario": sweep.get_source(row["run"]), "command": sweep.format_command(row["run"])}
            for row in self._list_rows()
        )
        write_records(file, rows, [*columns, "scenario", "command"])

    def _draw_runs(self, file: Path) -> None:
        design, rate, title = self._sweep.design, self.contact_rate, self._sweep.name
        if len(self.groups) == 1:
            title += f": contact in {rate.contacts} of {rate.runs} runs"
        shown = set(np.random.default_rng(0).choice(len(design), min(len(design), _MOST_PLOTTED), False).tolist())
        if len(shown) < len(design):
            title += f" ({len(shown):,} runs drawn at random are plotted)"
        rows = [row for row in self._list_rows() if row["run"] in shown]
        draw_runs(rows, list(design.case(0)), list(design.axes), title, file)

    def _make_tables(self) -> dict[str, tuple[TextTable, str]]:
        """Return each table and its caption, by its heading."""
        caption = GROUPS_CAPTION + f" {_ASSUMED_PLANT}" * self._sweep.has_typical_plant()
        if len(self.groups) > _MOST_ROWS_SHOWN:
            caption += f" These are the first {_MOST_ROWS_SHOWN} groups, and {RESULTS.groups} has all."
        tables = {"Groups": (tabulate_groups(self.groups, _MOST_ROWS_SHOWN), caption)}
        if pairs := list(itertools.islice(self.groups.compare_in_pairs(), _MOST_ROWS_SHOWN + 1)):
            rest = f" These are the first {_MOST_ROWS_SHOWN} pairs, and {RESULTS.pairs} has all."
            caption = PAIRS_CAPTION + rest * (len(pairs) > _MOST_ROWS_SHOWN)
            tables["Groups in pairs"] = (tabulate_pairs(self.groups, pairs[:_MOST_ROWS_SHOWN]), caption)
        return tables

    def _make_page(self, tables: dict[str, tuple[TextTable, str]], files: ResultFiles[Path]) -> str:
        design = self._sweep.design
        sizes = f"{len(design):,} runs. Scenarios: {design.scenarios}. Groups: {design.groups}. Draws: {design.draws}."
        sections = {heading: joined([table(*one), tag("p", caption)]) for heading, (one, caption) in tables.items()}
        sections["Groups"] = joined([sections["Groups"], _embed(files.groups_picture, "The groups side by side")])
        sections["Runs against each key"] = _embed(files.runs_picture, "Contact rate, distance and duration")
        sections["Runs that were no success"] = self._describe_failures()
        return make_static_page(f"Sweep of {self._sweep.name}", sizes, sections)

    def _describe_failures(self) -> Html:
        rows = [
            [
                str(number),
                label_point(self._sweep.design.point(number)),
                describe_outcome(row["status"], bool(row["goal_reached"])),
                joined([row["message"], tag("pre", self._sweep.format_command(number))]),
            ]
            for number, row in itertools.islice(self.list_failures(), _MOST_ROWS_SHOWN)
        ]
        if not rows:
            return tag("p", "None.")
        words = f"Up to {_MOST_ROWS_SHOWN} are shown. {RESULTS.runs} has every run, with the command that repeats it."
        return joined([tag("p", words), table(["Run", "Group", "Outcome", "Why, and how to repeat it"], rows)])


def _embed(picture: Path, description: str) -> Html:
    content = base64.b64encode(picture.read_bytes()).decode()
    return Html(tag("img", src=f"data:image/png;base64,{content}", alt=description).removesuffix("</img>"))
