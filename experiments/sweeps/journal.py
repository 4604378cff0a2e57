"""The runs of a sweep that have ended, kept on disk so that it can resume."""

import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from experiments.formats.staging import earlier_results, require_free, writing_to
from experiments.sweeps.cases import NO_RESULT, Row
from sim import InputError

JOURNAL = "journal.jsonl"
TABLE, PICTURE, SUMMARY = "sweep.csv", "sweep.png", "sweep.json"


def fingerprint_in(folder: Path) -> str | None:
    """That of the sweep whose journal is in ``folder``."""
    try:
        with (folder / JOURNAL).open("rb") as stream:
            found = re.fullmatch(rb'"((?:v2-)?[0-9a-f]{64})"\n', stream.readline(100))
    except OSError:
        return None
    return found[1].decode() if found else None


def sweep_files(folder: Path) -> list[str]:
    return [JOURNAL, TABLE, PICTURE, SUMMARY] if fingerprint_in(folder) else []


class Journal:
    """Its first line is the sweep's fingerprint. Each other has a run's number and row, with the digest of its inputs.

    A later line for a run outdates an earlier one. Only each run's place in the file is held in memory.

    Attributes:
        done: for each run, whether it has a result from the input files as they are now.
        outdated: how many have a result from other files.
    """

    def __init__(self, folder: Path, runs: int) -> None:
        self.file = folder / JOURNAL
        self.done, self.outdated = np.zeros(runs, dtype=bool), 0
        self._offsets = np.zeros(runs, dtype=np.int64)

    def begin(self, fingerprint: str, force: bool) -> None:
        folder = self.file.parent
        require_free(folder, force, sweep_files)
        with writing_to(self.file):
            for name in reversed(earlier_results(folder, sweep_files)):
                (folder / name).unlink()
            folder.mkdir(parents=True, exist_ok=True)
            self._append(fingerprint)

    def resume(self, is_current: Callable[[int, str | None], bool]) -> None:
        """``is_current`` says whether a run's number and recorded digest go with today's input files."""
        has_result = np.zeros_like(self.done)
        try:
            with self.file.open("r+b") as stream:
                offset = len(stream.readline())
                while (line := stream.readline()).endswith(b"\n"):  # a last line with no end was cut short
                    number, row = json.loads(line)
                    has_result[number] = row["status"] not in NO_RESULT
                    self.done[number] = has_result[number] and is_current(number, row.get("inputs"))
                    self._offsets[number], offset = offset, offset + len(line)
                stream.truncate(offset)
            if not self.done.all():
                for name in (TABLE, PICTURE, SUMMARY):  # they would outlive the results that they show
                    (self.file.parent / name).unlink(missing_ok=True)
        except (OSError, ValueError, TypeError, LookupError) as error:
            raise InputError(f"cannot use {self.file}: {error}. Start again with --force") from None
        self.outdated = int(np.count_nonzero(has_result & ~self.done))

    def record(self, number: int, row: Row, inputs: str | None) -> None:
        try:
            self._offsets[number] = self._append([number, row | {"inputs": inputs}])
        except OSError as error:
            raise InputError(f"cannot write {self.file}: {error.strerror}. Run the same command to resume") from None

    def rows(self) -> Iterator[Row]:
        """Every run's latest row, in order."""
        with self.file.open("rb") as stream:
            for offset in self._offsets:
                stream.seek(int(offset))
                _, row = json.loads(stream.readline())
                row.pop("inputs", None)
                yield row

    def _append(self, entry: object) -> int:
        with self.file.open("ab") as stream:
            offset = stream.tell()
            stream.write(json.dumps(entry).encode() + b"\n")
        return offset
