"""Forbids xacro while files from a stranger are read. Expanding a xacro file runs the Python expressions in it."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from sim.errors import InputError

_IS_FORBIDDEN = ContextVar("xacro_is_forbidden", default=False)


class XacroForbiddenError(InputError):
    """A xacro file was met inside `forbid_xacro`."""


@contextlib.contextmanager
def forbid_xacro() -> Iterator[None]:
    token = _IS_FORBIDDEN.set(True)
    try:
        yield
    finally:
        _IS_FORBIDDEN.reset(token)


def require_xacro_allowed(file: Path) -> None:
    if _IS_FORBIDDEN.get():
        raise XacroForbiddenError(f"{file} is a xacro file, and expanding it would run the code in it")
