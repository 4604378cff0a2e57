"""Text, JSON and CSV files, in and out."""

import csv
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from sim.arrays import Array
from sim.errors import InputError
from sim.text_files import read_text

Summary = dict[str, Any]
"""A JSON object that may hold a plugin's figures, so anything."""

_ROWS_AT_ONCE = 4096


def read_json(file: Path) -> Summary:
    try:
        content = json.loads(read_text(file))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{file} must hold a JSON object")
    return content


def plain(value: object) -> object:
    """``value`` in JSON's own types. A plugin's figures may be numpy's, or not finite, or anything else."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def write_json(file: Path, content: object) -> None:
    file.write_text(json.dumps(plain(content), indent=2) + "\n", encoding="utf-8")


def write_records(file: Path, rows: Iterable[Mapping[str, object]], columns: Iterable[str]) -> None:
    """CSV, blank where a row lacks a column."""
    with file.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(stream, list(dict.fromkeys(columns)), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def write_table(file: Path, header: Sequence[str], rows: Array) -> None:
    """CSV, with every digit needed to read the same numbers back."""
    file.parent.mkdir(exist_ok=True)
    with file.open("w", encoding="utf-8") as stream:
        stream.write(",".join(map(csv_field, header)) + "\n")
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            block = (rows[start : start + _ROWS_AT_ONCE] + 0.0).tolist()  # adding zero turns -0.0 into 0.0
            # pydantic's JSON writer gives the same shortest digits as repr, five times sooner.
            stream.write(to_json(block)[2:-2].replace(b"],[", b"\n").decode() + "\n")


def csv_field(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\n') else text
