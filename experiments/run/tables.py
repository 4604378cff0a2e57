"""Reads the CSV files of a run's folder. One that is cut short or damaged is named, with its line."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sim import InputError
from sim.arrays import Array
from sim.text_files import read_text

COPY_ADVICE = "Copy the run's folder again, or make the run again"


def read_numbers(file: Path) -> Array:
    header, *lines = read_text(file).splitlines() or [""]
    width, rows = len(next(csv.reader([header]))), [line.split(",") for line in lines]
    _require_whole_rows(file, rows, width)
    return parse_numbers(file, rows).reshape(len(rows), width)


def _require_whole_rows(file: Path, rows: Sequence[Sequence[str]], width: int) -> None:
    if not width:
        raise InputError(f"{file} is empty. {COPY_ADVICE}")
    for line, row in enumerate(rows, 2):
        if len(row) != width:
            cause = "it was cut short" if line == len(rows) + 1 else "it is damaged"
            raise InputError(f"{file}, line {line}, has {len(row)} values and not {width}, so {cause}. {COPY_ADVICE}")


def parse_numbers(file: Path, rows: Sequence[Sequence[str]]) -> Array:
    try:
        return np.array(rows, dtype=float)
    except ValueError:
        for line, row in enumerate(rows, 2):
            for text in row:
                try:
                    float(text)
                except ValueError:
                    raise InputError(f"{file}, line {line}: '{text[:40]}' is not a number. {COPY_ADVICE}") from None
        raise


def read_rows(file: Path) -> list[list[str]]:
    header, *rows = list(csv.reader(read_text(file).splitlines())) or [[]]
    _require_whole_rows(file, rows, len(header))
    return rows


def require_all_steps(file: Path, count: int, steps: int) -> None:
    if count != steps:
        raise InputError(f"{file} has {count} rows, but the run had {steps} steps. {COPY_ADVICE}")
