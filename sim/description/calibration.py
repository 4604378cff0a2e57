"""The inertias and friction that were fitted to a robot's logs, and their file. See docs/calibration.md."""

import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sim.arrays import finite_array
from sim.description.records import CoupledMotor, Description, Inertia
from sim.errors import InputError, listed, located, unknown_name
from sim.text_files import read_text

FORMAT = 1
_INERTIA_KEYS = ("mass", "centre", "moments", "products")
_UPPER = np.triu_indices(3, 1)


class JointValues(NamedTuple):
    """At the joint, in SI units. ``offset`` is a constant that its measured torque has beyond the dynamics."""

    rotor_inertia: float = 0.0
    viscous: float = 0.0
    coulomb: float = 0.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """``links`` each stand for a whole rigid body, whose other links they ``include``. A ``payload`` is at the tool."""

    links: Mapping[str, Inertia]
    joints: Mapping[str, JointValues]
    includes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    coupled_motors: Sequence[CoupledMotor] = ()
    payload: Inertia | None = None

    def to_document(self) -> dict[str, Any]:
        """Return the tables of its TOML file."""
        links = {
            name: tabulate_inertia(inertia)
            | ({"includes": list(others)} if (others := self.includes.get(name)) else {})
            for name, inertia in self.links.items()
        }
        document = {
            "format": FORMAT,
            "joint": {name: one._asdict() for name, one in self.joints.items()},
            "link": links,
        }
        if self.coupled_motors:
            document["coupled_motor"] = [motor._asdict() for motor in self.coupled_motors]
        return document | ({"payload": tabulate_inertia(self.payload)} if self.payload else {})


def tabulate_inertia(inertia: Inertia) -> dict[str, Any]:
    values = (inertia.centre, inertia.tensor.diagonal(), inertia.tensor[_UPPER])
    return dict(zip(_INERTIA_KEYS, [float(inertia.mass), *(one.tolist() for one in values)], strict=True))


def build_tensor(moments: object, products: object) -> np.ndarray:
    """From Ixx, Iyy, Izz and from Ixy, Ixz, Iyz, which are the tensor's own entries as in URDF."""
    upper = np.zeros((3, 3))
    upper[_UPPER] = finite_array(products, "products", (3,))  # type: ignore[arg-type]
    return np.diag(finite_array(moments, "moments", (3,))) + upper + upper.T  # type: ignore[arg-type]


def read_calibration(file: Path) -> Calibration:
    with located(f"calibration {file}"):
        try:
            document = tomllib.loads(read_text(file))
        except (ValueError, RecursionError) as error:
            raise InputError(f"it is not valid TOML: {error}") from None
        if document.get("format") != FORMAT:
            raise InputError(f"it needs format = {FORMAT}, as armduet identify writes it, not {document.get('format')}")
        _require_keys(document, "it", ("format", "fit", "joint", "link", "coupled_motor", "payload"))
        links, joints = (_require_keys(document.get(key, {}), key) for key in ("link", "joint"))
        if not isinstance(motors := document.get("coupled_motor", []), list):
            raise InputError("each coupled motor goes under [[coupled_motor]]")
        return Calibration(
            {name: _read_inertia(table, f"link.{name}") for name, table in links.items()},
            {
                name: JointValues(**_read_numbers(one, f"joint.{name}", JointValues._fields))
                for name, one in joints.items()
            },
            {name: _read_names(table.get("includes", []), f"link.{name}.includes") for name, table in links.items()},
            list(map(_read_motor, motors)),
            _read_inertia(document["payload"], "payload") if "payload" in document else None,
        )


def apply_calibration(description: Description, calibration: Calibration, moving: Sequence[str]) -> Description:
    """Its rotor inertias and its payload are left to the caller. ``moving`` are the arm's joints."""
    links, joints = dict(description.links), {joint.name: joint for joint in description.joints}
    for kind, names, known in (("link", calibration.links, links), ("joint", calibration.joints, joints)):
        for name in names:
            if name not in known:
                raise InputError(f"the calibration is of another robot: {unknown_name(kind, name, known)}")
    for name, inertia in calibration.links.items():
        for other in links.keys() & set(calibration.includes.get(name, ())):
            if any(joint.kind != "fixed" for joint in description.ancestry(other)[len(description.ancestry(name)) :]):
                raise InputError(f"the calibration takes link '{other}' as fixed to '{name}', but here it moves")
            links[other] = replace(links[other], inertia=None)
        links[name] = replace(links[name], inertia=inertia)
    for name, (_, viscous, coulomb, offset) in calibration.joints.items():
        joints[name] = replace(joints[name], viscous=viscous, coulomb=coulomb, torque_offset=offset)
    for motor in calibration.coupled_motors:
        if unknown := [name for name in motor.gears if name not in joints]:
            raise InputError(f"the calibration has a coupled motor for {listed(unknown)}, which the arm lacks")
    motors = tuple(motor for motor in calibration.coupled_motors if motor.gears.keys() & set(moving))
    return replace(description, links=links, joints=tuple(joints.values()), coupled_motors=motors)


def _require_keys(table: object, place: str, known: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table")
    for key in () if known is None else table.keys() - set(known):
        raise InputError(f"{place}: {unknown_name('key', key, known or ())}")
    return table


def _read_numbers(table: object, place: str, known: Collection[str] | None, may_be_negative: bool = False) -> dict:
    numbers = {}
    for key, value in _require_keys(table, place, known).items():
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e30:
            raise InputError(f"{place}.{key} must be a finite number, not {value!r}")
        if value < 0 and key != "offset" and not may_be_negative:
            raise InputError(f"{place}.{key} must not be negative")
        numbers[key] = float(value)
    return numbers


def _read_names(names: object, place: str) -> list[str]:
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{place} must be a list of links")
    return names


def _read_inertia(given: object, place: str) -> Inertia:
    table, zeros = _require_keys(given, place, (*_INERTIA_KEYS, "includes")), [0.0] * 3
    if not _read_numbers({"mass": table.get("mass", 0)}, place, None)["mass"]:
        raise InputError(f"{place} needs a mass above 0")
    with located(place):
        tensor = build_tensor(table.get("moments", zeros), table.get("products", zeros))
        return Inertia(float(table["mass"]), finite_array(table.get("centre", zeros), "centre", (3,)), tensor)


def _read_motor(given: object) -> CoupledMotor:
    table = dict(_require_keys(given, "coupled_motor", CoupledMotor._fields))
    gears = _read_numbers(table.pop("gears", {}), "coupled_motor.gears", None, may_be_negative=True)
    if not gears or not all(gears.values()):
        raise InputError("a coupled_motor needs gears that are not 0, such as { joint_5 = 1, joint_6 = 1 }")
    return CoupledMotor(gears, **_read_numbers(table, "coupled_motor", None))
