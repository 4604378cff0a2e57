"""Opens a robot's XML files, and expands those that are xacro."""

import re
import xml.etree.ElementTree as ET
from collections.abc import Mapping
from pathlib import Path

from sim.description.packages import Packages
from sim.description.xacro_permission import require_xacro_allowed
from sim.errors import InputError, warn


def read_robot(
    file: Path, packages: Packages, xacro_args: Mapping[str, str] | None = None, shared_args: bool = False
) -> ET.Element:
    """The root element of a URDF or SRDF. With ``shared_args``, some of the arguments may be for another file."""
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
        require_xacro_allowed(file)
        return ET.fromstring(_expanded(file, packages, xacro_args or {}, shared_args))
    return robot


def _expanded(file: Path, packages: Packages, arguments: Mapping[str, str], shared: bool) -> str:
    try:
        import xacro
        from xacro import substitution_args
    except ImportError:
        raise InputError(f'{file} is a xacro file: install armduet with its "xacro" extra') from None

    def find(name: str) -> str:
        return str(packages.find(name))

    # xacro has no hook for $(find), and would ask a ROS installation.
    original = substitution_args._eval_find
    substitution_args._eval_find = substitution_args._eval_dict["find"] = find
    try:
        text = xacro.process_file(str(file.absolute()), mappings=dict(arguments)).toprettyxml(indent="  ")
    except Exception as error:  # xacro evaluates expressions, which can raise anything
        if isinstance(cause := _first_cause(error), InputError):
            raise InputError(f"cannot expand {file}: {cause}") from None
        if unset := re.search(r"Undefined substitution argument (\w+)", str(error)):
            raise InputError(
                f"cannot expand {file}: it needs the argument '{unset[1]}'. Say xacro_args.{unset[1]} = \"VALUE\""
            ) from None
        raise InputError(f"cannot expand {file}: {error}. See the arm's keys package_dirs and xacro_args") from error
    finally:
        substitution_args._eval_find = substitution_args._eval_dict["find"] = original
    sources = "".join(Path(source).read_text("utf-8", "replace") for source in {file, *xacro.all_includes})
    for name in arguments:
        if name not in sources and not shared:
            warn(f"{file.name} has no xacro argument '{name}', so its value is not used")
    return text


def _first_cause(error: BaseException) -> BaseException:
    while error.__context__ is not None and not isinstance(error, InputError):
        error = error.__context__
    return error
