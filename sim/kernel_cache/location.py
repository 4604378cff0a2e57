"""Chooses the folder of the cache."""

import contextlib
import functools
import os
import stat
import tempfile
from pathlib import Path


@functools.cache
def cache_root() -> Path | None:
    """Return the first place that can be written: the user's cache, or else a private temporary folder."""
    for find_place in (_user_cache, _private_cache):
        with contextlib.suppress(OSError, RuntimeError):  # the latter if there is no home
            folder = find_place()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _user_cache() -> Path:
    # numba.config is not asked. It obeys a file in the working directory, which may be a folder from a stranger.
    if configured := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(configured).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "armduet"


def _private_cache() -> Path:
    """What is cached gets executed, so nobody else may be able to write there."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"armduet-cache-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if os.name == "posix" and (status.st_uid != user or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)):
        raise PermissionError(f"{folder} is not private")
    return folder
