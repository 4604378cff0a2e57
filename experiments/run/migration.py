"""Opens the models of a run that release 0.1 recorded as that release did, so that the run is shown as it happened."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import unquote

from assets import builtin_models
from experiments.scenario.keys import ScenarioKeys
from sim.description.packages import PACKAGE_SCHEME, Packages
from sim.description.robot_files import read_robot
from sim.errors import InputError


def was_written_by_first_release(summary: Mapping[str, object]) -> bool:
    versions = summary.get("versions")
    return isinstance(versions, dict) and versions.get("armduet") == "0.1.0" and "models" not in summary


def keep_first_release_models(keys: ScenarioKeys) -> None:
    """Its visuals never collided, and it took a lost package's mesh from any folder nearby that had the same path."""
    for arm in keys.arm:
        if arm.model not in builtin_models():
            arm.collide_visuals = False
            packages = Packages(Path(arm.model), arm.package_dirs)
            with contextlib.suppress(InputError):  # loading the model says what is wrong
                for mesh in read_robot(Path(arm.model), packages, arm.xacro_args).iter("mesh"):
                    arm.package_dirs += _guess(mesh.get("filename", ""), packages)


def _guess(address: str, packages: Packages) -> list[str]:
    """An entry for ``package_dirs``, if the address needs one."""
    with contextlib.suppress(InputError):
        packages.existing(address)
        return []
    name, _, inside = address.removeprefix(PACKAGE_SCHEME).partition("/")
    places = packages.plain_places() if address.startswith(PACKAGE_SCHEME) else []
    return [f"{name}={place}" for place in places if (place / unquote(inside)).is_file()][:1]
