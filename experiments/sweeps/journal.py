"""The runs of a sweep that have ended, kept on disk so that it can resume."""

import contextlib
import json
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from experiments.formats.command_start import is_newer_than_command
from experiments.formats.drafts import remove_abandoned_drafts
from experiments.formats.files import read_json
from experiments.formats.locks import lock_file, lock_folder
from experiments.formats.plain_files import NotPlainError, require_plain
from experiments.formats.staging import earlier_results, require_free, writing_to
from experiments.sweeps.cases import COLUMNS, LEFT_OUT, NO_RESULT, SUCCESS_COLUMNS, TIME_COLUMNS, Row
from experiments.verdict.judge import tells_of_a_missed_goal
from sim import InputError

_File = TypeVar("_File", str, Path)


class ResultFiles(NamedTuple, Generic[_File]):
    """Releases up to 0.2 wrote only the first three."""

    runs: _File
    runs_picture: _File
    summary: _File
    groups: _File
    pairs: _File
    groups_picture: _File
    markdown: _File
    page: _File


JOURNAL = "journal.jsonl"
RESULTS = ResultFiles(
    "sweep.csv", "sweep.png", "sweep.json", "groups.csv", "pairs.csv", "groups.png", "groups.md", "sweep.html"
)
_NUMBER = int | float | None
_NEEDED_COLUMNS = {"status": str, "message": str, "contacts": _NUMBER, "duration": _NUMBER, "min_clearance": _NUMBER}


class JournalKind(NamedTuple):
    """The name of a command's ``journal``, and those of the ``results`` that it writes beside that."""

    journal: str
    results: Sequence[str]

    def list_files(self, folder: Path) -> list[str]:
        require_plain(folder, self.journal)
        return [self.journal, *self.results] if fingerprint_in(folder, self) else []


_SWEEP = JournalKind(JOURNAL, RESULTS)


def fingerprint_in(folder: Path, kind: JournalKind = _SWEEP) -> str | None:
    """That of the sweep whose journal is in ``folder``."""
    try:
        with require_plain(folder, kind.journal).open("rb") as stream:
            found = re.fullmatch(rb'"((?:v2-)?[0-9a-f]{64})"\n', stream.readline(100))
    except (OSError, NotPlainError):
        return None
    return found[1].decode() if found else None


def _refuse_users_own_results(folder: Path) -> None:
    """Beside the results of an earlier release, a file with one of the newer names is the user's own."""
    taken = [name for name in RESULTS[3:] if (folder / name).exists()]
    if taken and (folder / RESULTS.summary).is_file() and "groups" not in read_json(folder / RESULTS.summary):
        raise InputError(f"{folder / taken[0]} is in the way, and armduet did not write it. Rename it")


class Journal:
    """Its first line is the sweep's fingerprint. Each other has a run's number and row, with the digest of its inputs.

    A later line for a run outdates an earlier one. Only each run's place in the file is held in memory.

    A sweep holds the journal's lock from `begin` or `resume` until `close`, so that no other can write in its folder.

    Attributes:
        done: for each run, whether it has a result from the input files as they are now.
        outdated: how many have a result from other files.
    """

    def __init__(self, folder: Path, runs: int, kind: JournalKind = _SWEEP) -> None:
        self.file, self._kind = folder / kind.journal, kind
        self.done, self.outdated = np.zeros(runs, dtype=bool), 0
        self._offsets = np.zeros(runs, dtype=np.int64)
        self._locks = contextlib.ExitStack()

    def begin(self, fingerprint: str, force: bool) -> None:
        """Start an empty journal. With ``force``, an earlier sweep's files are removed first."""
        folder = self.file.parent
        with writing_to(self.file):
            if not fingerprint_in(folder, self._kind):  # refuse a folder of other files without making anything in it
                require_free(folder, force, self._kind.list_files)
            folder.mkdir(parents=True, exist_ok=True)
            remove_abandoned_drafts(folder)
            with lock_folder(folder):
                if fingerprint_in(folder, self._kind):
                    self._lock()
                    if is_newer_than_command(self.file):
                        raise InputError(f"another sweep wrote to {folder} since this one began. Choose another --out")
                require_free(folder, force, self._kind.list_files)
                _refuse_users_own_results(folder)
                for name in reversed(earlier_results(folder, self._kind.list_files)):
                    (folder / name).unlink()
                self._lock()
                self._append(fingerprint)

    def resume(self, fingerprint: str, is_current: Callable[[int, str | None], bool]) -> None:
        """``is_current`` says whether a run's number and recorded digest go with today's input files."""
        folder = self.file.parent
        with writing_to(self.file), lock_folder(folder):
            earlier_results(folder, self._kind.list_files)  # which refuses links and special files
            _refuse_users_own_results(folder)
            self._lock()
            if fingerprint_in(folder, self._kind) != fingerprint:
                raise InputError(f"another sweep has just replaced the one in {folder}. Choose another --out")
        has_result = np.zeros_like(self.done)
        try:
            with self.file.open("r+b") as stream:
                offset = len(stream.readline())
                while (line := stream.readline()).endswith(b"\n"):  # a last line with no end was cut short
                    number, row = _parse_entry(line, len(self.done))
                    has_result[number] = row["status"] not in NO_RESULT
                    self.done[number] = has_result[number] and is_current(number, row.get("inputs"))
                    self._offsets[number], offset = offset, offset + len(line)
                stream.truncate(offset)
            if not self.done.all():
                for name in self._kind.results:  # they would outlive the results that they show
                    (folder / name).unlink(missing_ok=True)
        except (OSError, ValueError, TypeError, LookupError, RecursionError) as error:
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
                yield row if "success" in row else row | _judge_earlier_row(row)

    def recall(self, number: int, inputs: str) -> Row | None:
        """Return a run's row, if it was `done` on resuming and had those ``inputs``."""
        if not self.done[number]:
            return None
        with self.file.open("rb") as stream:
            stream.seek(int(self._offsets[number]))
            _, row = json.loads(stream.readline())
        return row if row.pop("inputs", None) == inputs and "success" in row else None

    def close(self) -> None:
        self._locks.close()

    def _lock(self) -> None:
        try:
            self._locks.enter_context(lock_file(self.file, wait=False))
        except BlockingIOError:
            raise InputError(
                f"another sweep is running in {self.file.parent}. Wait for it to end, or choose another --out"
            ) from None

    def _append(self, entry: object) -> int:
        with self.file.open("ab") as stream:
            offset = stream.tell()
            stream.write(json.dumps(entry).encode() + b"\n")
        return offset


def _parse_entry(line: bytes, runs: int) -> tuple[int, Row]:
    """Return a run's number and row. The journal may be damaged or a stranger's, so anything odd is a `ValueError`."""
    number, row = json.loads(line)
    if type(number) is not int or not 0 <= number < runs:
        raise ValueError(f"this sweep has no run {number!r}")
    if not isinstance(row, dict) or not row.keys() <= {*COLUMNS, *SUCCESS_COLUMNS, *TIME_COLUMNS, LEFT_OUT, "inputs"}:
        raise ValueError(f"run {number} has unknown columns")
    for column, kind in _NEEDED_COLUMNS.items():
        if column not in row or not isinstance(row[column], kind):  # type: ignore[arg-type]
            raise ValueError(f"run {number} has no valid {column}")
    for column in ("cycle_time", LEFT_OUT, *TIME_COLUMNS):
        if not isinstance(row.get(column), _NUMBER):
            raise ValueError(f"run {number} has no valid {column}")
    if ("success" in row) != ("goal_reached" in row):
        raise ValueError(f"run {number} has only half of a verdict")
    return number, row


def _judge_earlier_row(row: Row) -> Row:
    """Return the columns that a row of release 0.1 or 0.2 lacks. What it does not tell is None."""
    if row["status"] != "ok":
        return {"goal_reached": None, "success": False}
    is_from_first_release = "goal_error" not in row
    return dict.fromkeys(SUCCESS_COLUMNS, None if is_from_first_release else not tells_of_a_missed_goal(row["message"]))
