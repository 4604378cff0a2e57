"""Locks on files. The system releases one when its process ends, however that happens, so none goes stale."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

if os.name == "posix":
    import fcntl

FOLDER_LOCK = ".armduet-lock"
"""The file that a folder holds while its results change."""
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextlib.contextmanager
def lock_file(file: Path, wait: bool = True) -> Iterator[bool]:
    """Hold the lock of a file, which is made if it is missing.

    Args:
        file: it is never opened through a link.
        wait: whether to wait for another holder.

    Yields:
        False if the system has no locks, so that nothing is known about other processes.

    Raises:
        BlockingIOError: if another holds the lock, and ``wait`` is false.
    """
    if os.name != "posix":
        yield False
        return
    while True:
        with contextlib.ExitStack() as release:
            descriptor = _open(file)
            release.callback(os.close, descriptor)
            if not _acquire(descriptor, wait):
                yield False
                return
            # A forked child shares the lock, so closing the file would not be enough.
            release.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)
            if _is_still_named(descriptor, file):  # the last holder may have removed it
                yield True
                return


@contextlib.contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Wait until no other command is changing the results in a folder, and keep the others waiting."""
    file = folder / FOLDER_LOCK
    if file.is_symlink():  # it came with a stranger's folder
        file.unlink(missing_ok=True)
    with lock_file(file):
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                file.unlink()


def _open(file: Path) -> int:
    flags = os.O_NOFOLLOW | os.O_NONBLOCK
    try:
        return os.open(file, flags | os.O_RDWR | os.O_CREAT, 0o666)  # NFS locks only a file that is open for writing
    except PermissionError:
        if not file.exists():
            raise
        return os.open(file, flags | os.O_RDONLY)  # it is another user's


def _acquire(descriptor: int, wait: bool) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return False
    return True


def _is_still_named(descriptor: int, file: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), file.lstat())
    except FileNotFoundError:
        return False
