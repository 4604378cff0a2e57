"""Finds the table of numbers in a text file, however a person or a spreadsheet saved it."""

import csv
import itertools
import math
import re
import statistics
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from experiments.formats.array_cells import is_list, pack_lists, show_cell
from sim.errors import InputError, listed, note, warn
from sim.motion.path import MAX_WAYPOINTS
from sim.text_files import read_text

_DELIMITERS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d++)?°?")
_NOT_A_NUMBER = re.compile(r"[+-]?(nan|inf|infinity)|#[A-Z/0]+[!?]?", re.IGNORECASE)
_COMMENT = re.compile(r"(?<!\s)\s*+(#(?![A-Z/0]{3,}[!?]?(\W|$))|%|//)\s*")
"""A spreadsheet's #N/A or #REF! is no comment."""
_UNIT = re.compile(r"[\[(]?(degs?|degrees?|°|rad|radians?|s|sec|ms|m|cm|mm|-)?[\])]?", re.IGNORECASE)
_SAMPLE = 60
_LONGEST_NAME = 1000
_HINT = "Give every column one value, and use semicolons between numbers that have decimal commas"


class Line(NamedTuple):
    number: int
    cells: list[str]


class Lines(NamedTuple):
    """A file's numbered ``texts`` that are not blank; and their cells, ``above`` the numbers and in their ``rows``."""

    file: Path
    texts: list[tuple[int, str]]
    delimiter: str
    above: list[Line]
    rows: list[Line]


class Row(NamedTuple):
    """``cells`` are filled out to the table's width, of which the line itself has ``written``, blank ones included."""

    line: int
    cells: list[str]
    written: int


@dataclass(frozen=True)
class Table:
    """``header`` is None if the numbers have no row of names above them."""

    file: Path
    header: list[str] | None
    rows: list[Row]

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def column(self, index: int, may_be_blank: bool = False) -> list[float]:
        """A blank is NaN."""
        name = f"column '{self.header[index]}'" if self.header else f"column {index + 1}"
        values = []
        for row in self.rows:
            cell = row.cells[index]
            if index >= row.written:
                raise _explain_ragged_row(self.file, row.line, row.written, self.width)
            if may_be_blank and cell.casefold() in ("", "nan"):
                value = math.nan
            elif not _NUMBER.fullmatch(cell) or abs(value := float(cell.rstrip("°").replace(",", "."))) > 1e100:
                raise InputError(
                    f"{self.file}, line {row.line}, {name}: '{show_cell(cell)[:40]}' is not a number. Fix or delete "
                    "the row"
                )
            values.append(value)
        with_comma, with_point = ([row.line for row in self.rows if mark in row.cells[index]] for mark in ",.")
        if with_comma and with_point:
            raise InputError(
                f"{self.file}, {name}: line {with_comma[0]} has a comma in its number and line {with_point[0]} a "
                "point. Use one of them for decimals, and neither for thousands"
            )
        return values


def read_lines(file: Path, advice: str = "It needs a header of joint names, then a waypoint a row") -> Lines:
    """The ``advice`` is for a file that has no numbers."""
    text = unicodedata.normalize("NFKC", read_text(file)).replace("−", "-").replace("\u200b", "").replace("\ufeff", "")
    if text.count("\n") > MAX_WAYPOINTS + _SAMPLE:
        raise InputError(f"{file} has over {MAX_WAYPOINTS:,} rows, which is the most that a path may have. Thin it out")
    lines = [(number, line) for number, line in pack_lists(text) if line.strip(' \t;,"\x1a')]
    lines = [entry for entry in lines if not entry[1].lower().lstrip('"').startswith("sep=")]
    first, share = _find_first_numbers(file, [line for _, line in lines], advice)
    body = [entry for entry in lines[first:] if not _COMMENT.match(entry[1])]
    delimiter = _delimiter([line for _, line in body[:_SAMPLE]], [line for _, line in lines[:first]], share)
    # A comment may be a title, or the header itself, as numpy writes it.
    above = [Line(number, cells_of(_COMMENT.sub("", line), delimiter)) for number, line in lines[:first]]
    _require_short_names(file, above[-1:])
    return Lines(file, lines, delimiter, above, [Line(number, cells_of(line, delimiter)) for number, line in body])


def _require_short_names(file: Path, headers: list[Line]) -> None:
    """The patterns that recognise a column by its name would take minutes on a very long one."""
    for number, cells in headers:
        if max(map(len, cells), default=0) > _LONGEST_NAME:
            raise InputError(f"{file}, line {number}: a column's name has over {_LONGEST_NAME} characters. Shorten it")


def table_of(found: Lines) -> Table:
    file, lines, delimiter, first = found.file, found.texts, found.delimiter, len(found.above)
    above, rows = list(found.above), list(found.rows)
    # Above the numbers may stand rows whose values are bad. They are reported as that, and not taken for a header.
    while len(above) > 1 and len(above[-1][1]) == len(above[-2][1]) and any(map(is_value, above[-1][1])):
        rows.insert(0, above.pop())
    width, remarks = len(rows[0][1]), []
    while _ends_in_a_remark([cells for _, cells in above], width):
        remarks.append(above.pop()[0])
    header = _header([cells for _, cells in above])
    if header and len(header) < width:
        if len(header) > 1 and delimiter != " " and not _COMMENT.match(lines[len(above) - 1][1]):
            raise InputError(f"{file}, line {rows[0][0]}: {width} values under a header of {len(header)}. {_HINT}")
        header = None  # only a title
    elif header and any(map(is_value, header)) and len(header) == width:
        header, rows = None, [above[-1], *rows]
    titles = [number for number, _ in above[: len(above) - (header is not None)] if number < rows[0][0]]
    titles = titles[:-1] if header and header != above[-1][1] else titles  # its units are on a line of their own
    repeats = [number for number, cells in rows if cells == header]  # files that were joined repeat their header
    comments = [number for number, line in lines[first:] if _COMMENT.match(line)]
    if skipped := sorted(titles + remarks + repeats + comments):
        note(f"{file.name}: lines taken for titles or comments: {listed(list(map(str, skipped)))}")
    if doubtful := [str(number) for number, line in lines[first:] if _may_be_a_row(line, delimiter, width)]:
        warn(
            f"{file.name}: these lines look like rows, but begin as comments do and are not used: {listed(doubtful)}. "
            "Fix them, or put a space after the mark"
        )
    written = {number: len(_split(line, delimiter)) for number, line in lines if delimiter != " "}
    kept = [Row(number, cells, written.get(number, len(cells))) for number, cells in rows if cells != header]
    width = len(header) if header else statistics.mode(len(row.cells) for row in kept)
    return Table(file, header, _pad_short_rows(file, kept, width))


def _find_first_numbers(file: Path, lines: list[str], advice: str) -> tuple[int, float]:
    """The first row of numbers, and the share of a row that they exceed: a half, unless every row has more labels."""
    for share, marks in ((0.5, _DELIMITERS), (0.0, _DELIMITERS[:-1])):  # any title with a number has spaces
        for index, line in enumerate(lines):
            if not _COMMENT.match(line) and any(_is_data(cells_of(line, mark), share) for mark in marks):
                return index, share
    raise InputError(f"{file} has no row of numbers. {advice}")


def _ends_in_a_remark(above: list[list[str]], width: int) -> bool:
    """Whether the line over the numbers is too short to be their header, and one further up is not."""
    if len(above) < 2 or len(above[-1]) >= width or _gives_units(above[-1]):
        return False
    return any(len(cells) == width for cells in above)


def _may_be_a_row(line: str, delimiter: str, width: int) -> bool:
    """A spreadsheet's errors in other languages, such as #NV, and labels such as #1, begin as comments do."""
    if not _COMMENT.match(line) or not re.match(r"\s*#\S", line):
        return False
    cells = cells_of(line, delimiter)
    return len(cells) == width and any(map(is_value, cells))


def _gives_units(cells: list[str]) -> bool:
    return bool(cells) and all(_UNIT.fullmatch(cell) for cell in cells)


def _pad_short_rows(file: Path, rows: list[Row], width: int) -> list[Row]:
    """A short row may lack a remark at its end. If it lacks a number, the others may have shifted."""
    ends_in_numbers = any(len(row.cells) == width and _NUMBER.fullmatch(row.cells[-1]) for row in rows)
    for row in rows:
        if len(row.cells) > width or (row.written < width and ends_in_numbers):
            raise _explain_ragged_row(file, row.line, len(row.cells), width)
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def _explain_ragged_row(file: Path, line: int, count: int, width: int) -> InputError:
    return InputError(f"{file}, line {line}: {count} value{'s' * (count != 1)} where {width} are expected. {_HINT}")


def _header(above: list[list[str]]) -> list[str] | None:
    """The last row above the numbers; or the two last, if that one only gives units."""
    if len(above) > 1 and len(above[-2]) >= len(above[-1]) and _gives_units(above[-1]):
        return [
            f"{name} ({unit.strip('[]()')})" if (unit or "").strip("[]()-") else name
            for name, unit in itertools.zip_longest(*above[-2:])
        ]
    return above[-1] if above else None


def is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NOT_A_NUMBER.fullmatch(cell))


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            return next(csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    if delimiter == " ":
        return re.sub(r"(?<!\s)\s++(?=[(\[])", "", line).split()  # a unit in brackets belongs to the name before it
    return line.split(delimiter)


def cells_of(line: str, delimiter: str) -> list[str]:
    """Without the blanks at its end."""
    cells = [cell.strip().strip("'").strip() for cell in _split(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str], share: float) -> bool:
    """Over ``share`` of it is numbers: a row may also have a label or a time of day."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) or is_list(cell) for cell in cells)
    return numbers > share * len([cell for cell in cells if cell])


def _delimiter(sample: list[str], above: list[str], share: float) -> str:
    """The first that parts most rows into numbers. One column with decimal commas is told by its one-word header."""
    last = above[-1].strip() if above else ""
    names_two = any(re.fullmatch(r"[^,]+,[^\s,][^,]*", line) for line in above)
    for mark in _DELIMITERS:
        parted = sum(len(cells := cells_of(line, mark)) > 1 and _is_data(cells, share) for line in sample)
        lone_column = mark == "," and last and not re.search(r"[,\s]", last) and not names_two
        if parted > len(sample) / 2 and not (lone_column and all(_NUMBER.fullmatch(line.strip()) for line in sample)):
            return mark
    return next((mark for mark in _DELIMITERS if mark in last and mark in sample[0]), ";")
