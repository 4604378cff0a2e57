"""Writes results so that they appear whole or not at all, and never at the cost of a file that is not ours."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from sim.errors import InputError

OwnFiles = Callable[[Path], Sequence[str]]
"""The names of the earlier results in a folder, the one that marks them first. It may raise if there are none."""


def earlier_results(folder: Path, own_files: OwnFiles) -> list[str]:
    try:
        return [name for name in own_files(folder) if (folder / name).is_file()]
    except (InputError, OSError, LookupError, TypeError, ValueError):  # the mark is missing, or is someone else's file
        return []


def require_free(folder: Path, force: bool, own_files: OwnFiles) -> None:
    """A folder that holds anything is used only with ``force``, and only if it holds earlier results of this kind."""
    with writing_to(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, but --out names a folder")
        require_writable(folder)
        if not folder.exists() or not any(folder.iterdir()):
            return
    if not earlier_results(folder, own_files):
        raise InputError(f"{folder} holds other files. Give --out a new or empty folder")
    if not force:
        raise InputError(f"{folder} holds earlier results. Choose another --out, or replace them with --force")


def require_writable(folder: Path) -> None:
    """Checks a folder, or the place where it would be made, before the work that would be lost."""
    nearest = next(place for place in (folder.absolute(), *folder.absolute().parents) if os.path.exists(place))  # noqa: PTH110  (pathlib's raises)
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {folder}: {nearest} is read-only. Give --out a folder that is not")


@contextlib.contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Yields a hidden path beside ``target`` to make a file at, which then takes the target's place."""
    target = target.resolve()
    draft = _hidden(target.parent, target.name[:64], target.suffix)
    try:
        with writing_to(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def staged_results(folder: Path, own_files: OwnFiles) -> Iterator[Path]:
    """Yields an empty hidden folder, whose files then replace the earlier results in ``folder``, and nothing else."""
    folder = folder.resolve()
    with writing_to(folder):
        is_new = not folder.exists()
        draft = _hidden(folder.parent if is_new else folder, folder.name[:64])
        try:
            draft.mkdir(parents=True)
            yield draft
            if is_new:
                draft.rename(folder)
            else:
                _exchange(folder, draft, own_files)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _exchange(folder: Path, draft: Path, own_files: OwnFiles) -> None:
    """The mark leaves first and arrives last, so a folder that has one is whole. A mishap undoes every move."""
    old = earlier_results(folder, own_files)
    written = sorted(file.relative_to(draft).as_posix() for file in draft.rglob("*") if file.is_file())
    new = list(dict.fromkeys([*earlier_results(draft, own_files), *written]))[::-1]
    for name in new:
        if name not in old and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} is in the way, and armduet did not write it. Move it, or choose another --out"
            )
    aside = draft / ".earlier"
    moves = [(folder / name, aside / name) for name in old] + [(draft / name, folder / name) for name in new]
    with contextlib.ExitStack() as undo:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            undo.callback(_move_back, target, source)
            shutil.move(source, target)
        undo.pop_all()
    _remove_if_empty((folder / name).parent for name in old)


def _move_back(target: Path, source: Path) -> None:
    if not os.path.lexists(source):
        shutil.move(target, source)


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()


def _hidden(folder: Path, stem: str, suffix: str = "") -> Path:
    return folder / f".{stem}.{uuid.uuid4().hex[:8]}{suffix}"


@contextlib.contextmanager
def writing_to(target: Path) -> Iterator[None]:
    """Turns an `OSError` in the block into an `InputError` that names the target."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from None
