"""``--set key=value``."""

import re
import tomllib
from collections.abc import Sequence
from typing import Any

import numpy as np

from sim.errors import InputError, unknown_name


def parse_override(assignment: str) -> tuple[str, Any]:
    """The value is TOML, and a bare word is a string."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"an override is key=value, such as planner.clearance=0.03, not '{assignment}'")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), text.strip()


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    return dict(map(parse_override, assignments))


def override(document: dict[str, Any], key: str, value: Any) -> None:
    """Sets a dotted key. An entry of a list goes by its index from 0, or by its name: ``arm.left.base.xyz.0``."""
    *parents, last = re.sub(r"\[(\w+)\]", r".\1", key).split(".")
    here: Any = document
    try:
        for step in parents:
            here = here.setdefault(step, {}) if isinstance(here, dict) else here[_index(here, step)]
        here[last if isinstance(here, dict) else _index(here, last)] = value
    except InputError as error:
        raise InputError(f"--set {key}: {error}") from None


def _index(entries: Any, step: str) -> int:
    if not isinstance(entries, list):
        raise InputError(f"{entries!r} is a value, and has no '{step}' inside it")
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    if step in names:
        return names.index(step)
    if step.isdecimal() and int(step) < len(entries):
        return int(step)
    raise InputError(unknown_name("entry", step, [*map(str, range(len(entries))), *map(str, filter(None, names))]))


def parse_values(assignment: str) -> tuple[str, list[Any]]:
    """``key=a,b,c``, or ``key=first:last:count`` for evenly spaced numbers."""
    key, _ = parse_override(assignment)
    text = assignment.partition("=")[2].strip()
    if spaced := re.fullmatch(r"(-?[\d.e+-]+):(-?[\d.e+-]+):(\d{1,6})", text):
        try:
            return key, [float(f"{x:.12g}") for x in np.linspace(float(spaced[1]), float(spaced[2]), int(spaced[3]))]
        except ValueError:
            raise InputError(f"'{text}' is not first:last:count") from None
    values = parse_override(f"{key}=[{text}]")[1]
    return key, values if isinstance(values, list) else [parse_override(f"{key}={word}")[1] for word in text.split(",")]
