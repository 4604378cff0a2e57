"""Reading users' files, and writing results so that they appear whole or not at all."""

import contextlib
import csv
import json
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from sim.arrays import Array
from sim.errors import InputError

_ROWS_AT_ONCE = 4096


def read_text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text") from None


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
