"""Hidden folders in which results are written before they are shown.

A command holds its draft's lock for as long as it lives. A draft whose lock is free was left by a command that was
killed, and the next command that writes there removes it.
"""

import contextlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from experiments.formats.locks import FOLDER_LOCK, lock_file, lock_folder
from experiments.formats.plain_files import require_plain, version_of
from sim.errors import InputError

_PREFIX = ".armduet-draft-"
_NAME = re.compile(re.escape(_PREFIX) + "[0-9a-f]{12}")
_LOCK, _NEW, _EARLIER, _MOVES = "lock", "new", "earlier", "moves.json"


class DraftFolder:
    """A hidden ``folder``. The results are written in ``files``, which is inside it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.files = folder / _NEW

    def exchange(self, old: Sequence[str], new: Sequence[str]) -> None:
        """Take the ``old`` files out of the folder that holds the draft, and put the ``new`` ones in, in that order.

        The caller holds that folder's lock. The moves are recorded first, so that they can be undone after a kill.
        """
        home = self.folder.parent
        record = {"old": list(old), "new": {name: version_of(self.files / name) for name in new}}
        (self.folder / _MOVES).write_text(json.dumps(record), encoding="utf-8")
        try:
            for name in old:
                _move(home / name, self.folder / _EARLIER / name)
            for name in new:
                _move(self.files / name, home / name)
        except BaseException:
            self.undo_exchange()
            raise
        (self.folder / _MOVES).unlink()
        _remove_empty_parents(home, old)

    def undo_exchange(self) -> None:
        """Put the earlier files back. The record may be a stranger's, so no name in it may leave the folder."""
        home = self.folder.parent
        try:
            record = json.loads(require_plain(self.folder, _MOVES).read_bytes())
            old, new = list(record["old"]), dict(record["new"])
            for name in (*old, *new):
                require_plain(home, name)
                require_plain(self.folder, Path(_EARLIER, name))
        except (InputError, ValueError, LookupError, TypeError):  # it was cut short before any move, or is not ours
            old, new = [], {}
        for name, version in reversed(new.items()):
            if version is not None and version_of(home / name) == version:
                (home / name).unlink()
        for name in reversed(old):
            if (self.folder / _EARLIER / name).is_file() and not os.path.lexists(home / name):
                _move(self.folder / _EARLIER / name, home / name)
        _remove_empty_parents(home, list(new))
        (self.folder / _MOVES).unlink()

    def is_mid_exchange(self) -> bool:
        """Whether it may hold the only copy of earlier results."""
        return os.path.lexists(self.folder / _MOVES)


@contextlib.contextmanager
def open_draft(home: Path) -> Iterator[DraftFolder]:
    """Yield a new draft in the folder ``home``, and remove it afterwards."""
    home.mkdir(parents=True, exist_ok=True)
    remove_abandoned_drafts(home)
    with contextlib.ExitStack() as cleanup:
        while True:
            draft = DraftFolder(home / f"{_PREFIX}{uuid.uuid4().hex[:12]}")
            cleanup.callback(_remove, draft)
            draft.folder.mkdir()
            # Until it is locked, another command may take it for abandoned and remove it.
            with contextlib.suppress(FileNotFoundError):
                cleanup.enter_context(lock_file(draft.folder / _LOCK))
                draft.files.mkdir()
                break
        yield draft


def remove_abandoned_drafts(home: Path) -> None:
    """Remove the drafts of killed commands from a folder, and put back any results that they had moved aside."""
    try:
        drafts = [DraftFolder(entry) for entry in home.iterdir() if _NAME.fullmatch(entry.name)]
    except OSError:  # there is no such folder yet, or it may not be listed
        return
    for draft in drafts:
        with contextlib.suppress(OSError):  # above all, because its command is alive and holds the lock
            if not draft.folder.is_symlink() and _is_owned_by_user(draft.folder):
                _remove_if_abandoned(draft)


def list_contents(folder: Path) -> set[str]:
    """Return the names in a folder, without drafts and its lock. A folder that does not exist has none."""
    names = {entry.name for entry in folder.iterdir()} if folder.is_dir() else set()
    return {name for name in names if name != FOLDER_LOCK and not _NAME.fullmatch(name)}


def _is_owned_by_user(folder: Path) -> bool:
    return hasattr(os, "getuid") and folder.lstat().st_uid == os.getuid()


def _remove_if_abandoned(draft: DraftFolder) -> None:
    with lock_file(draft.folder / _LOCK, wait=False) as is_locked:
        if not is_locked:
            return
        if draft.is_mid_exchange():
            with lock_folder(draft.folder.parent):
                draft.undo_exchange()
        _remove(draft)


def _remove(draft: DraftFolder) -> None:
    if not draft.is_mid_exchange():
        # The lock goes last, so that nobody can lock the draft anew and write in it while it is being emptied.
        for name in (_NEW, _EARLIER):
            shutil.rmtree(draft.folder / name, ignore_errors=True)
        with contextlib.suppress(OSError):
            (draft.folder / _LOCK).unlink()
        with contextlib.suppress(OSError):
            draft.folder.rmdir()


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)


def _remove_empty_parents(home: Path, names: Sequence[str]) -> None:
    for parent in {(home / name).parent for name in names} - {home}:
        with contextlib.suppress(OSError):
            parent.rmdir()
