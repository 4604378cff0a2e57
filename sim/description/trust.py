"""Forbids xacro and MJCF while files from a stranger are read.

Expanding a xacro file runs the Python expressions in it, and MuJoCo opens whatever an MJCF file names.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

from sim.errors import InputError

_IS_DISTRUSTED = ContextVar("files_are_distrusted", default=False)


class UntrustedFileError(InputError):
    """Such a file was met inside `distrust_files`."""


@contextlib.contextmanager
def distrust_files() -> Iterator[None]:
    token = _IS_DISTRUSTED.set(True)
    try:
        yield
    finally:
        _IS_DISTRUSTED.reset(token)


def require_trust(reason: str) -> None:
    if _IS_DISTRUSTED.get():
        raise UntrustedFileError(reason)
