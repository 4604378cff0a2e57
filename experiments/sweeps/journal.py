"""The runs of a sweep that have ended, kept on disk so that it can resume."""

import json
import shutil
from pathlib import Path

from experiments.files import read_text, require_free
from experiments.sweeps.jobs import Row
from sim import InputError

JOURNAL = "journal.jsonl"


class Journal:
    """Its first line is a ``fingerprint`` of the sweep's inputs, and each other line a run's number and row."""

    def __init__(self, folder: Path, fingerprint: str, force: bool) -> None:
        self.file, self.rows = folder / JOURNAL, dict[int, Row]()
        lines = read_text(self.file).split("\n") if self.file.is_file() else [""]
        try:
            if lines[0] == json.dumps(fingerprint) and not force:
                self.rows = dict(map(json.loads, lines[1:-1]))  # a last line with no end was cut short
                with self.file.open("r+b") as stream:
                    stream.truncate(sum(len(line) + 1 for line in lines[:-1]))
                return
            require_free(folder, force, JOURNAL)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
            self._append(fingerprint)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot use {self.file}: {error}. Start again with --force") from None

    def record(self, number: int, row: Row) -> None:
        try:
            self._append([number, row])
        except OSError as error:
            raise InputError(f"cannot write {self.file}: {error.strerror}. Run the same command to resume") from None
        self.rows[number] = row

    def _append(self, entry: object) -> None:
        with self.file.open("ab") as stream:
            stream.write(json.dumps(entry).encode() + b"\n")
