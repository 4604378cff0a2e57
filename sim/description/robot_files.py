"""Opens a URDF or xacro file, and finds the packages and meshes that it names."""

import contextlib
import os
import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote

from sim.errors import InputError


class MeshFinder:
    def __init__(self, urdf: Path, package_dirs: Sequence[Path]) -> None:
        self.folder = urdf.absolute().parent
        ros = [Path(entry) for entry in os.environ.get("ROS_PACKAGE_PATH", "").split(os.pathsep) if entry]
        ament = [Path(entry) for entry in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if entry]
        self.search = [*package_dirs, self.folder, *self.folder.parents, *ros, *(p / "share" for p in ament)]

    def packages(self) -> dict[str, str]:
        """Folders by name, for xacro's ``$(find NAME)``: those searched, and those directly inside them."""
        found: dict[str, str] = {}
        for folder in reversed(self.search):
            with contextlib.suppress(OSError):
                found |= {entry.name: str(entry) for entry in (*folder.iterdir(), folder) if entry.is_dir()}
        return found

    def __call__(self, address: str) -> Path | str:
        """The file at ``address``, or the address as it stands if no package holds it."""
        if not address.startswith("package://"):
            return self.folder / (unquote(address[7:]) if address.startswith("file://") else address.replace("\\", "/"))
        package, _, inside = address.removeprefix("package://").partition("/")
        # A package's folder is often renamed when it is downloaded, so its name is tried first and then left out.
        candidates = [
            folder / name / rest
            for name in (package, "")
            for folder in self.search
            for rest in (inside, unquote(inside))
        ]
        return next((file for file in candidates if file.is_file()), address)


def read_robot(
    file: Path, package_dirs: Sequence[Path] = (), xacro_args: Mapping[str, str] | None = None
) -> ET.Element:
    try:
        content = file.read_bytes()
        # UTF-16 that still declares UTF-8, and a blank first line, are not XML, but editors make them.
        wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        robot = ET.fromstring(
            content.decode("utf-16").lstrip() if wide else content.removeprefix(b"\xef\xbb\xbf").lstrip()
        )
    except (OSError, ValueError, LookupError) as error:
        raise InputError(f"cannot read {file}: {getattr(error, 'strerror', error)}") from None
    except ET.ParseError as error:
        raise InputError(f"{file} is not valid XML: {error}") from None
    if file.suffix == ".xacro" or any("xacro}" in element.tag for element in robot.iter()):
        return ET.fromstring(_expanded(file, MeshFinder(file, package_dirs), xacro_args or {}))
    return robot


def _expanded(file: Path, finder: MeshFinder, arguments: Mapping[str, str]) -> str:
    try:
        import xacrodoc
    except ImportError:
        raise InputError(f'{file} is a xacro file: install armduet with its "xacro" extra') from None
    try:
        xacrodoc.packages.reset()
        xacrodoc.packages.update_package_cache(finder.packages())
        return xacrodoc.XacroDoc.from_file(str(file), subargs=dict(arguments)).to_urdf_string(use_protocols=False)
    except Exception as error:  # xacro evaluates expressions, which can raise anything
        raise InputError(f"cannot expand {file}: {error}. See the arm's keys package_dirs and xacro_args") from error
