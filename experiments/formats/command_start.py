"""Remembers when a command began.

Its imports take a second or more before it first looks at its output, and another command may finish in that time.
This module imports nothing slow, so that the time can be noted before them.
"""

import contextlib
import time
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

_START_NS: ContextVar[int | None] = ContextVar("command_start_ns", default=None)


@contextlib.contextmanager
def note_command_start() -> Iterator[None]:
    token = _START_NS.set(time.time_ns())
    try:
        yield
    finally:
        _START_NS.reset(token)


def is_newer_than_command(file: Path) -> bool:
    """Whether a file was written since the command began. Outside a command, it never was."""
    start = _START_NS.get()
    try:
        # A time in the future comes from a file server whose clock is ahead, and says nothing.
        return start is not None and start < file.lstat().st_mtime_ns <= time.time_ns()
    except OSError:
        return False
