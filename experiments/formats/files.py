"""Text, JSON and CSV files, in and out."""

import codecs
import csv
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from sim.arrays import Array
from sim.errors import InputError

Summary = dict[str, Any]
"""A JSON object that may hold a plugin's figures, so anything."""

MAX_FILE_BYTES = 1_000_000_000
_ROWS_AT_ONCE = 4096
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(file: Path) -> str:
    """Decodes by the byte-order mark, or as UTF-8, or else as the Windows code page. Lines end in "\\n"."""
    try:
        if file.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{file} is over {MAX_FILE_BYTES // 10**6} MB, which is the most that is read")
        content = file.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {getattr(error, 'strerror', error)}") from None
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:200]:  # UTF-16 with no mark: its ASCII has a zero on one side
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[0:200:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{file} is not text. Save a spreadsheet as CSV first") from None
        # Numbers are the same in every code page. Only a run of high bytes suggests a two-byte one, where the second
        # byte of a letter may look like a backslash.
        text = content.decode("cp932" if re.search(rb"[\x81-\xff]{3}", content) else "cp1252", errors="replace")
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_json(file: Path) -> Summary:
    try:
        content = json.loads(read_text(file))
    except json.JSONDecodeError as error:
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
