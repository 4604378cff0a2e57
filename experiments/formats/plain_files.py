"""Checks that a name in a folder of results leads to an ordinary file in that folder, and nowhere else."""

import os
import stat
from pathlib import Path, PurePath

from sim.errors import InputError

Version = list[int]
"""A file's inode, size and time of change. Moving the file keeps them, and writing or replacing it does not."""


class NotPlainError(InputError):
    """A name leads out of its folder, or to a special file."""


def require_plain(folder: Path, name: str | PurePath) -> Path:
    """Return ``folder / name``, which need not exist. The folder itself may be a link, since the user named it.

    Raises:
        NotPlainError: if the name leaves the folder, or passes through a link, or is a pipe, socket or device.
    """
    relative = PurePath(name)
    if relative.anchor or ".." in relative.parts:
        raise NotPlainError(f"{name} is outside {folder}")
    path = folder
    for part in relative.parts:
        path /= part
        try:
            mode = path.lstat().st_mode
        except (OSError, ValueError):  # whoever opens it says what is wrong
            break
        if stat.S_ISLNK(mode):
            raise NotPlainError(f"{path} is a symbolic link, which armduet does not follow in a folder of results")
        if not stat.S_ISREG(mode) and not stat.S_ISDIR(mode):
            raise NotPlainError(f"{path} is a pipe, socket or device, not an ordinary file")
    return folder / relative


def require_plain_tree(folder: Path, name: str) -> None:
    """Apply `require_plain` to a name, and to everything below it."""
    for parent, folders, files in os.walk(require_plain(folder, name)):
        for entry in (*folders, *files):
            require_plain(Path(parent), entry)


def version_of(file: Path) -> Version | None:
    """Return None if no such file can be seen. A link is not followed."""
    try:
        status = file.lstat()
    except OSError:
        return None
    return [status.st_ino, status.st_size, status.st_mtime_ns]
