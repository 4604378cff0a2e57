"""An arm from the command line, with the keys that it would have in a scenario."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from pydantic import ValidationError

from experiments.scenario.keys import ArmKeys
from experiments.scenario.loading import arm_of
from experiments.scenario.overrides import override, parse_overrides
from planners.options.validation import explain
from sim import Arm, InputError
from sim.description.chains import chains
from sim.description.packages import Packages
from sim.description.records import Description
from sim.description.selection import ChoiceError
from sim.description.srdf import Srdf
from sim.description.urdf import read_urdf
from sim.model.loading import model_file


def arm_keys(
    model: str,
    flags: Mapping[str, object],
    package_dirs: Sequence[Path] | None,
    xacro_args: Sequence[str] | None,
    overrides: Sequence[str] | None,
) -> ArmKeys:
    """``flags`` are by key, and None where they were not given."""
    document: dict[str, object] = {"name": re.sub(r"\W", "_", model_file(model).stem)[:64], "model": model}
    document |= {key: value for key, value in flags.items() if value is not None}
    document["package_dirs"] = list(map(str, package_dirs or ()))
    for assignment in xacro_args or ():
        name, equals, value = assignment.replace(":=", "=", 1).partition("=")
        if not equals:
            raise InputError(f"--xacro-arg takes NAME=VALUE, not '{assignment}'")
        override(document, f"xacro_args.{name}", value)
    for key, setting in parse_overrides(overrides or ()).items():
        override(document, re.sub(r"^arm\.(0\.)?", "", key), setting)
    try:
        return ArmKeys.model_validate(document)
    except ValidationError as error:
        raise InputError(f"--set: {explain(error, ArmKeys)}") from None


def load_any_arm(keys: ArmKeys) -> tuple[Arm, bool]:
    """The arm; or the first of several, if nothing says which, and then True."""
    try:
        return arm_of(keys.model_copy()), False
    except ChoiceError:
        first = max(chains(description_of(keys)), key=len)
        return arm_of(keys.model_copy(update={"joints": list(first)})), True


def description_of(keys: ArmKeys) -> Description:
    """With every joint as the file has it."""
    file = model_file(keys.model)
    return read_urdf(file, Packages(file, keys.package_dirs), keys.root, keys.xacro_args)


def srdf_of(keys: ArmKeys) -> Srdf | None:
    return Srdf(Path(keys.srdf), Packages(Path(keys.srdf), keys.package_dirs), keys.xacro_args) if keys.srdf else None
