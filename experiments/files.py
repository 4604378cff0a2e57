"""Reading users' files, and writing results so that they appear whole or not at all."""

import codecs
import contextlib
import csv
import json
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from sim.arrays import Array
from sim.errors import InputError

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


def read_json(file: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(file))
    except json.JSONDecodeError as error:
        raise InputError(f"{file} is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{file} must hold a JSON object")
    return content


def write_records(file: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """CSV with a column for every key."""
    with file.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(stream, list({key: None for row in rows for key in row}), lineterminator="\n")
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


def require_free(folder: Path, force: bool, marker: str) -> None:
    """A folder that holds anything is replaced only with ``force``, and only if its ``marker`` shows it is ours."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but --out names a folder")
    if not folder.exists() or not any(folder.iterdir()):
        return
    if not (folder / marker).is_file():
        raise InputError(f"{folder} holds other files. Give --out a new or empty folder")
    if not force:
        raise InputError(f"{folder} holds earlier results. Choose another --out, or replace them with --force")


@contextlib.contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Yields a hidden path beside ``target`` to make a file or folder at, which then takes the target's place."""
    target = target.resolve()
    draft, earlier = (target.with_name(f".{target.name[:64]}.{uuid.uuid4().hex[:8]}{target.suffix}") for _ in range(2))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        if draft.is_dir() and target.is_dir() and any(target.iterdir()):
            target.rename(earlier)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from None
    finally:
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        for leftover in (draft, earlier):
            if leftover.is_dir():
                shutil.rmtree(leftover, ignore_errors=True)
            elif leftover.exists():
                leftover.unlink()
