"""Opens a robot's XML files, expands those that are xacro, and converts those that are MJCF."""

import xml.etree.ElementTree as ET
from collections.abc import Mapping
from pathlib import Path

from sim.description.packages import Packages
from sim.description.trust import require_trust
from sim.description.xacro_expansion import expand_xacro
from sim.errors import InputError, warn
from sim.xml_files import parse_xml

MAX_ROBOT_FILE_BYTES = 20_000_000
MAX_ROBOT_ELEMENTS = 200_000


def read_robot(
    file: Path, packages: Packages, xacro_args: Mapping[str, str] | None = None, shared_args: bool = False
) -> ET.Element:
    """The root element of a URDF or SRDF. With ``shared_args``, some of the arguments may be for another file."""
    robot = _read_xml(file)
    if robot.tag == "mujoco" and not shared_args:
        if xacro_args:
            warn(f"xacro_args has no effect on {file.name}, since it is MJCF")
        return _convert_mjcf(file)
    if file.suffix == ".xacro" or any(element.tag.startswith("xacro:") for element in robot.iter()):
        require_trust(f"{file} is a xacro file, and expanding it would run the code in it")
        return _expand(file, packages, xacro_args or {}, shared_args)
    if xacro_args and not shared_args:
        warn(f"xacro_args has no effect on {file.name}, since it is plain URDF")
    return robot


def _read_xml(file: Path) -> ET.Element:
    try:
        with file.open("rb") as stream:
            content = stream.read(MAX_ROBOT_FILE_BYTES + 1)
        if len(content) > MAX_ROBOT_FILE_BYTES:
            raise ValueError(f"it is over the limit of {MAX_ROBOT_FILE_BYTES // 10**6} MB for a robot's file")
        return parse_xml(content, MAX_ROBOT_ELEMENTS)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {getattr(error, 'strerror', error)}") from None


def _convert_mjcf(file: Path) -> ET.Element:
    require_trust(f"{file} is an MJCF file, which may name any other file for MuJoCo to read")
    try:
        from sim.description.mjcf.conversion import convert_mjcf
    except ImportError as error:
        raise InputError(f'{file} is MJCF, which needs an extra: pip install "armduet[mujoco]" ({error})') from None
    return convert_mjcf(file)


def _expand(file: Path, packages: Packages, arguments: Mapping[str, str], shared: bool) -> ET.Element:
    try:
        expansion = expand_xacro(file, arguments, packages.find, _read_xml, MAX_ROBOT_FILE_BYTES)
        robot = parse_xml(expansion.text.encode(errors="replace"), MAX_ROBOT_ELEMENTS)
    except (InputError, ValueError) as error:
        raise InputError(f"cannot expand {file}: {error}") from None
    if arguments and not shared:
        sources = "".join(source.read_text("utf-8", "replace") for source in expansion.sources if source.is_file())
        for name in arguments:
            if name not in sources:
                warn(f"{file.name} has no xacro argument '{name}', so its value is not used")
    return robot
