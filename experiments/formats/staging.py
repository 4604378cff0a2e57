"""Writes results so that they appear whole or not at all, and never at the cost of anyone else's files.

A command makes an `OutputFolder` or `OutputFiles` before its work, which notes what is there. If another command has
written there by the time that the work is done, the new results are kept beside, and an `InputError` says where.
"""

import contextlib
import filecmp
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from experiments.formats.command_start import is_newer_than_command
from experiments.formats.drafts import DraftFolder, list_contents, open_draft, remove_abandoned_drafts
from experiments.formats.locks import lock_folder
from experiments.formats.plain_files import NotPlainError, Version, require_plain, version_of
from sim.errors import InputError, listed

OwnFiles = Callable[[Path], Sequence[str]]
"""Lists the names of the results in a folder, the one that marks them first. It may raise if there are none."""


class OutputFolder:
    """The folder for a command's results. It is checked at once, so that a refusal wastes no time.

    Args:
        path: where they should go. Afterwards, this attribute says where they went.
        own_files: tells earlier results of this kind from other files.
        force: whether the results that are there now may be replaced.
        is_default: whether armduet chose the name. If such a name is taken, the next free one will do.
    """

    def __init__(self, path: Path, own_files: OwnFiles, force: bool = False, is_default: bool = False) -> None:
        self.path = path
        self._own_files = own_files
        self._is_default = is_default
        with writing_to(path):
            if is_default:
                require_writable(path.parent)
                return
            remove_abandoned_drafts(path)
            remove_abandoned_drafts(path.absolute().parent)
            # These are noted before the check, so that results which arrive just after it do not count as earlier.
            self._contents_at_start = list_contents(path)
            mark = self._find_mark()
            self._mark_at_start = _version_at_start(mark) if mark else None
            require_free(path, force, own_files)

    @contextlib.contextmanager
    def stage(self) -> Iterator[Path]:
        """Yield an empty hidden folder, whose files then replace the earlier results, and nothing else."""
        with writing_to(self.path):
            folder = self.path.absolute() if self._is_default else self.path.resolve()
            is_new = self._is_default or not folder.exists()
            with open_draft(folder.parent if is_new else folder) as draft:
                yield draft.files
                if self._is_default:
                    self.path = _move_to_free_name(draft.files, self.path)
                    return
                obstacle = _try_to_create(folder, draft) if is_new else self._try_to_replace(folder, draft)
                if obstacle:
                    raise InputError(f"{obstacle}. These results are kept in {_keep_beside(draft, folder)} instead")

    def _try_to_replace(self, folder: Path, draft: DraftFolder) -> str | None:
        """Return what prevented it, if anything did."""
        written = sorted(file.relative_to(draft.files).as_posix() for file in draft.files.rglob("*") if file.is_file())
        new = list(dict.fromkeys([*earlier_results(draft.files, self._own_files), *written]))
        remove_abandoned_drafts(folder)
        with lock_folder(folder):
            try:
                old = earlier_results(folder, self._own_files)
                self._require_unchanged(folder)
                for name in set(new) - set(old):
                    _require_room(folder, name)
            except InputError as error:
                return str(error)
            # The mark leaves first and arrives last, so a folder that has one is whole.
            draft.exchange(old, new[::-1])
        return None

    def _require_unchanged(self, folder: Path) -> None:
        if mark := self._find_mark():
            has_changed = version_of(mark) != self._mark_at_start
        else:
            has_changed = bool(list_contents(folder) - self._contents_at_start)
        if has_changed:
            raise InputError(_say_taken(self.path))

    def _find_mark(self) -> Path | None:
        """Return the file that marks the folder as holding whole results of this kind."""
        names = earlier_results(self.path, self._own_files)
        return self.path / names[0] if names else None


class OutputFiles:
    """Single files that a command writes together. They replace only the files that are there now.

    Args:
        paths: a link among them is followed. For a name that the user did not give, call `require_plain` first.
    """

    def __init__(self, *paths: Path) -> None:
        self._versions_at_start: dict[Path, Version | None] = {}
        for path in paths:
            with writing_to(path):
                if path.exists() and not path.is_file():
                    raise InputError(f"cannot write {path}: it is not an ordinary file. Give another name")
                target = Path(os.path.realpath(path))
                if target in self._versions_at_start:
                    raise InputError(f"{path} is named for two outputs. Give each its own file")
                self._versions_at_start[target] = _version_at_start(target)

    @contextlib.contextmanager
    def stage(self) -> Iterator[list[Path]]:
        """Yield a hidden path for each file. Those files then take their places."""
        targets = list(self._versions_at_start)
        with writing_to(listed(list(map(str, targets)))), contextlib.ExitStack() as cleanup:
            homes = sorted({target.parent for target in targets})  # one order for all commands, so none deadlock
            drafts = {home: cleanup.enter_context(open_draft(home)) for home in homes}
            files = {target: drafts[target.parent].files / target.name for target in targets}
            yield list(files.values())
            for home in homes:
                cleanup.enter_context(lock_folder(home))
            taken = [target for target, file in files.items() if self._is_taken(target, file)]
            if taken:
                kept = [str(_move_to_free_name(file, target, first=2)) for target, file in files.items()]
                raise InputError(f"{_say_taken(taken[0])}. These results are kept in {listed(kept)} instead")
            for target, file in files.items():
                file.replace(target)

    def _is_taken(self, target: Path, file: Path) -> bool:
        if version_of(target) in (None, self._versions_at_start[target]):
            return False
        return not filecmp.cmp(target, file, shallow=False)  # the same bytes again lose nothing


def earlier_results(folder: Path, own_files: OwnFiles) -> list[str]:
    """Return the names of those that exist. Raises `InputError` if one is a link or a special file."""
    try:
        return [name for name in own_files(folder) if require_plain(folder, name).is_file()]
    except NotPlainError as error:
        raise InputError(f"{error}. Remove it, or choose another --out") from None
    except (InputError, OSError, LookupError, TypeError, ValueError):  # the mark is missing, or is someone else's file
        return []


def require_free(folder: Path, force: bool, own_files: OwnFiles) -> None:
    """A folder that holds anything is used only with ``force``, and only if it holds earlier results of this kind."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but --out names a folder")
    require_writable(folder)
    if not (contents := list_contents(folder)):
        return
    if not earlier_results(folder, own_files):
        raise InputError(f"{folder} holds other files: {listed(sorted(contents))}. Give --out a new or empty folder")
    if not force:
        raise InputError(f"{folder} holds earlier results. Choose another --out, or replace them with --force")


def require_writable(folder: Path) -> None:
    """Checks a folder, or the place where it would be made, before the work that would be lost."""
    nearest = next(place for place in (folder.absolute(), *folder.absolute().parents) if os.path.exists(place))  # noqa: PTH110  (pathlib's raises)
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {folder}: {nearest} is read-only. Give --out a folder that is not")


@contextlib.contextmanager
def writing_to(target: Path | str) -> Iterator[None]:
    """Turns an `OSError` in the block into an `InputError` that names the target."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from None


def _version_at_start(file: Path) -> Version | None:
    """Return the version that a command may replace: none, if the file has appeared since the command began."""
    version = version_of(file)
    return None if is_newer_than_command(file) else version


def _say_taken(path: Path) -> str:
    return f"something else wrote to {path} while this command was working, and that is left as it is"


def _require_room(folder: Path, name: str) -> None:
    """Raise `InputError` if a new file of this name would replace something, or could not be made."""
    file = require_plain(folder, name)
    blocked = [parent for parent in file.parents if parent.is_file()]
    if blocked or file.exists():
        raise InputError(f"{blocked[0] if blocked else file} is in the way, and armduet did not write it")


def _try_to_create(folder: Path, draft: DraftFolder) -> str | None:
    """Return what prevented it, if anything did. The system refuses to rename onto a folder that holds anything."""
    try:
        draft.files.rename(folder)
    except OSError:
        if not os.path.lexists(folder):
            raise
        return _say_taken(folder)
    return None


def _keep_beside(draft: DraftFolder, folder: Path) -> Path:
    try:
        return _move_to_free_name(draft.files, folder, first=2)
    except (OSError, ValueError):  # the parent is read-only or on another disk, or there is none
        return _move_to_free_name(draft.files, folder / "kept")


def _move_to_free_name(source: Path, wanted: Path, first: int = 1) -> Path:
    """Move a file or folder to the first free name of ``wanted``, ``wanted-2``, ``wanted-3`` and so on."""
    is_folder = source.is_dir()
    stem, suffix = (wanted.name, "") if is_folder else (wanted.stem, wanted.suffix)
    for number in itertools.count(first):
        target = wanted.with_name(f"{stem}-{number}{suffix}") if number > 1 else wanted
        # Making it empty first claims the name in one step.
        with contextlib.suppress(FileExistsError):
            if is_folder:
                target.mkdir()
            else:
                target.touch(exist_ok=False)
            break
    try:
        return source.replace(target)
    except OSError:
        with contextlib.suppress(OSError):
            target.rmdir()
        raise
