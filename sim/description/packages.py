"""Finds ROS packages, and the files that a URDF names in them."""

# pathlib raises at a folder that may not be read and keeps "..", so os.path is used.
# ruff: noqa: PTH100, PTH110, PTH112, PTH113, PTH116

import contextlib
import math
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from sim.errors import InputError, note, warn
from sim.xml_files import parse_xml

PACKAGE_SCHEME = "package://"
_MODEL_SCHEME = "model://"
_ABSOLUTE = re.compile(r"file://|[/\\]|[A-Za-z]:[/\\]")
_PACKAGE_HOLDERS = ("share", "src")
_SKIP_MARKERS = {"CATKIN_IGNORE", "COLCON_IGNORE", "AMENT_IGNORE"}
_WORKSPACE_MARKERS = (".git", ".catkin_workspace")
_MOST_UNASKED_FOLDERS = 5_000
"""The folders round a URDF may be someone's whole home, so a search that nobody asked for gives up."""


class Packages:
    """The packages that a robot's ``file`` can see, each by the name in its package.xml.

    They are looked for at any depth in ``package_dirs``, then round the file, then on ROS's own paths. An entry
    ``NAME=FOLDER`` says outright where one is. Failing all that, a folder of exactly that name will do.
    """

    def __init__(self, file: Path, package_dirs: Sequence[str | Path] = ()) -> None:
        self.folder = Path(os.path.abspath(file)).parent
        entries = [split_entry(str(entry)) for entry in package_dirs]
        self._given = [Path(folder).absolute() for name, folder in entries if not name]
        self._found: dict[str, Path | None] = {name: Path(folder).absolute() for name, folder in entries if name}
        self._stated = set(self._found)
        self._above = [self.folder, *self.folder.parents]
        self._ros = _folders_in("ROS_PACKAGE_PATH")
        self._ament = [prefix / "share" for prefix in _folders_in("AMENT_PREFIX_PATH")]
        self._gazebo = _folders_in("GZ_SIM_RESOURCE_PATH") + _folders_in("GAZEBO_MODEL_PATH")

    def existing(self, address: str) -> Path:
        """The file at a ``package://``, ``model://`` or ``file://`` address or a path, or else `InputError`."""
        try:
            file = self._resolve_address(address)
        except InputError as error:
            raise InputError(f"{address}: {error}{self._suggest_similar_file(address)}") from None
        if os.path.isfile(file):
            return file
        if not _ABSOLUTE.match(address):
            raise InputError(f"{address} was not found: there is no {file}{self._suggest_similar_file(address)}")
        return self._relocate_absolute_path(address)

    def _suggest_similar_file(self, address: str) -> str:
        """Such a file may be another robot's, so it is only pointed out."""
        name, _, inside = address.partition("://")[2].partition("/")
        near = (place for place in (*self._given, *self._above) if inside and os.path.isfile(place / unquote(inside)))
        if (place := next(near, None)) is None:
            return ""
        return f'. {place} has a file at that path: if that is the package, say package_dirs = ["{name}={place}"]'

    def _relocate_absolute_path(self, address: str) -> Path:
        """An absolute path from another machine, looked for in the package that it passes through."""
        steps = [step for step in unquote(address.removeprefix("file://")).replace("\\", "/").split("/") if step]
        likely = [depth for depth in range(1, len(steps) - 1) if steps[depth - 1] in _PACKAGE_HOLDERS]
        lacking = []
        for depth in reversed(range(len(steps) - 1)):
            # Any robot has a folder called meshes, so a folder's name alone counts only where a package's would stand.
            folder = self._find_package(steps[depth]) or (
                self._find_by_folder_name(steps[depth]) if depth in likely else None
            )
            if folder is not None and not (depth in likely or steps[depth] in self._stated or _manifest_name(folder)):
                continue
            if folder is None:
                continue
            if not os.path.isfile(file := folder.joinpath(*steps[depth + 1 :])):
                lacking.append(f" Nor is there {file}.")
            else:
                warn(f"meshes are named under /{'/'.join(steps[: depth + 1])}, which lacks them, so {folder} is used")
                return file
        name = steps[len(steps) - 2 if lacking else max(likely, default=len(steps) - 2)] if steps else "NAME"
        raise InputError(
            f"{address} was not found.{''.join(lacking[:1])} If it is in a package, add a folder that holds that to "
            f'package_dirs; or say where the folder {name} is now: package_dirs = ["{name}=FOLDER"]'
        )

    def _resolve_address(self, address: str) -> Path:
        if address.startswith("file://"):
            folder, inside = self.folder, address.removeprefix("file://")
        elif address.startswith((PACKAGE_SCHEME, _MODEL_SCHEME)):
            name, _, inside = address.partition("://")[2].partition("/")
            folder, inside = self.find(name), inside.lstrip("/")
        else:
            return self.folder / address.replace("\\", "/")
        return folder / (inside if os.path.exists(folder / inside) else unquote(inside))

    def find(self, name: str) -> Path:
        """The folder of a package. Raises `InputError` if there is none, or two that are equally near."""
        folder = self._found[name] = self._find_package(name) or self._find_by_folder_name(name)
        if folder is None:
            raise InputError(
                f"the package '{name}' was not found. Add a folder that holds it to package_dirs, or say which folder "
                f'it is: package_dirs = ["{name}=FOLDER"]'
            )
        return folder

    def plain_places(self) -> list[Path]:
        """The folders that may be or directly hold a package, nearest first."""
        return [*self._given, *self._above, *self._ros, *self._ament, *self._gazebo]

    def _find_package(self, name: str) -> Path | None:
        if name not in self._found:
            self._found[name] = self._search(name)
        return self._found[name]

    def _search(self, name: str) -> Path | None:
        for top in self._given:
            if found := self._choose_package_folder(name, _manifests_below(top)):
                return found
        if found := self._find_without_manifest(name, [folder for top in self._given for folder in (top / name, top)]):
            return found
        # Some packages install under another name than their package.xml's, and their own files use that.
        for folder in self._above:
            if _manifest_name(folder) == name or (folder.name == name and _manifest_name(folder)):
                return folder
        if found := self._find_without_manifest(name, self._above):
            return found
        tops = [(top, _MOST_UNASKED_FOLDERS) for top in self._workspace()] + [(top, math.inf) for top in self._ros]
        for top, most in tops:
            if found := self._choose_package_folder(name, _manifests_below(top, most)):
                return found
        for top in (*self._ament, *self._above):
            if found := self._choose_package_folder(name, map(Path, _list_folder(str(top)).folders)):
                return found
        return None

    def _find_without_manifest(self, name: str, folders: Iterable[Path]) -> Path | None:
        """The first that has this name and no package.xml; or the package of that name inside it, as in a checkout."""
        for folder in folders:
            if folder.name == name and os.path.isdir(folder) and not _manifest_name(folder):
                inside = self._choose_package_folder(name, _manifests_below(folder, _MOST_UNASKED_FOLDERS))
                if inside is None:
                    note(f"no package.xml has the name '{name}', so the folder of that name is used: {folder}")
                return inside or folder
        return None

    def _choose_package_folder(self, name: str, folders: Iterable[Path]) -> Path | None:
        """The one of ``folders`` that is this package. Of several, the one that holds the robot's file."""
        matches = list({folder.resolve(): folder for folder in folders if _manifest_name(folder) == name}.values())
        own = [folder for folder in matches if self.folder.resolve().is_relative_to(folder.resolve())]
        if len(matches) > 1 and not own:
            raise InputError(
                f"the package '{name}' is both {matches[0]} and {matches[1]}. Put the right one first in package_dirs"
            )
        return (own or matches)[-1] if matches else None

    def _workspace(self) -> list[Path]:
        """From the file's folder up to the nearest ``src`` or checkout above its package, or just past its package."""
        own = next((depth for depth, folder in enumerate(self._above) if _manifest_name(folder)), -1)
        roots = [depth for depth, folder in enumerate(self._above) if depth > own and _is_workspace(folder)]
        sources = [depth for depth in roots if self._above[depth].name == "src"]
        top = min(sources or roots, default=own + 1)
        return self._above[: top + 1]

    def _find_by_folder_name(self, name: str) -> Path | None:
        named = (folder for place in self.plain_places() for folder in (place / name, place) if folder.name == name)
        if (folder := next(filter(os.path.isdir, named), None)) is None:
            return None
        taken = f"no package.xml has the name '{name}', so the folder of that name is used: {folder}"
        if other := _manifest_name(folder):
            warn(f"{taken}. Its own package.xml calls it '{other}'")
        else:
            note(taken)
        return folder


def split_entry(entry: str) -> tuple[str, str]:
    """The package that an entry of ``package_dirs`` names, or "", and its folder."""
    name, equals, folder = entry.partition("=")
    return (name, folder) if equals and not {"/", os.sep} & set(name) and not os.path.isdir(entry) else ("", entry)


def _folders_in(variable: str) -> list[Path]:
    return [Path(entry) for entry in os.environ.get(variable, "").split(os.pathsep) if entry]


def _is_workspace(folder: Path) -> bool:
    return folder.name == "src" or any(os.path.exists(folder / marker) for marker in _WORKSPACE_MARKERS)


def _manifest_name(folder: Path) -> str | None:
    try:
        return (parse_xml((folder / "package.xml").read_bytes()).findtext("name") or "").strip() or None
    except (OSError, ValueError):
        return None


class _Listing(NamedTuple):
    """A folder's ``folders`` that are not hidden, and the names of its ``files``."""

    folders: list[str]
    files: set[str]


def _list_folder(folder: str) -> _Listing:
    listing = _Listing([], set())
    with contextlib.suppress(OSError):
        for entry in os.scandir(folder):
            if not entry.is_dir():
                listing.files.add(entry.name)
            elif not entry.name.startswith("."):
                listing.folders.append(entry.path)
    return listing._replace(folders=sorted(listing.folders))


def _manifests_below(top: Path, most: float = math.inf) -> Iterator[Path]:
    """The folders from ``top`` down that have a package.xml, less those that ROS's build tools are told to skip.

    It looks in the shallowest ``most``. Links are followed, once.
    """
    waiting, seen = deque([str(top)]), set[tuple[int, int]]()
    while waiting and len(seen) < most:
        folder = waiting.popleft()
        with contextlib.suppress(OSError):
            status = os.stat(folder)
            if (identity := (status.st_dev, status.st_ino)) in seen:
                continue
            seen.add(identity)
            listing = _list_folder(folder)
            if folder == str(top) or not listing.files & _SKIP_MARKERS:
                waiting += listing.folders
                if "package.xml" in listing.files:
                    yield Path(folder)
