"""``--set key=value``."""

import math
import re
import shlex
from collections.abc import Mapping, Sequence

import numpy as np
import tomli_w

from experiments.scenario.documents import MAX_DEPTH, parse_toml
from sim.errors import InputError, located, unknown_name


def parse_override(assignment: str) -> tuple[str, object]:
    """The value is TOML, and a bare word is a string."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"an override is key=value, such as planner.clearance=0.03, not '{assignment}'")
    return key.strip(), _value(text)


def _value(text: str) -> object:
    try:
        with located("an override's value"):
            return parse_toml(f"value = {text}")["value"]
    except ValueError:
        return text.strip()


def parse_overrides(assignments: Sequence[str]) -> dict[str, object]:
    return dict(map(parse_override, assignments))


def format_value(value: object) -> str:
    """Return the text that `parse_override` reads as this value."""
    return value if isinstance(value, str) and _value(value) == value else format_toml(value)


def format_toml(value: object) -> str:
    """Return a TOML value on one line."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(format_toml, value))}]"
    if isinstance(value, dict):
        entries = (f"{format_key(key)} = {format_toml(entry)}" for key, entry in value.items())
        return f"{{ {', '.join(entries)} }}" if value else "{}"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").rstrip("\n")


def format_key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def format_run_command(source: str, overrides: Mapping[str, object]) -> str:
    """Return the shell command that runs a scenario with these overrides."""
    flags = [word for key, value in overrides.items() for word in ("--set", f"{key}={format_value(value)}")]
    return shlex.join(["armduet", "run", source, *flags])


def override(document: dict[str, object], key: str, value: object) -> None:
    """Sets a dotted key. An entry of a list goes by its index from 0, or by its name: ``arm.left.base.xyz.0``."""
    *parents, last = _split_key(key)
    if len(parents) >= MAX_DEPTH:
        raise InputError(f"an override's key may have at most {MAX_DEPTH} parts, not {len(parents) + 1}")
    here: object = document
    with located(f"--set {key}"):
        for step in parents:
            here = here.setdefault(step, {}) if isinstance(here, dict) else _list(here, step)[_index(here, step)]
        if isinstance(here, dict):
            here[last] = value
        else:
            _list(here, last)[_index(here, last)] = value


def look_up(document: object, key: str) -> object:
    """Return the value of a dotted key, or None if it has none."""
    try:
        for step in _split_key(key):
            document = (
                document.get(step) if isinstance(document, dict) else _list(document, step)[_index(document, step)]
            )
    except InputError:
        return None
    return document


def _split_key(key: str) -> list[str]:
    return re.sub(r"\[([^\[\].]+)\]", r".\1", key).split(".")


def _list(entries: object, step: str) -> list[object]:
    if not isinstance(entries, list):
        raise InputError(f"{entries!r} is a value, and has no '{step}' inside it")
    return entries


def _index(entries: object, step: str) -> int:
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in _list(entries, step)]
    if step in names:
        return names.index(step)
    if step.isdecimal() and int(step) < len(names):
        return int(step)
    raise InputError(unknown_name("entry", step, [*map(str, range(len(names))), *map(str, filter(None, names))]))


def parse_values(assignment: str) -> tuple[str, list[object]]:
    """``key=a,b,c``, or ``key=first:last:count`` for evenly spaced numbers."""
    key, _ = parse_override(assignment)
    text = assignment.partition("=")[2].strip()
    if spaced := re.fullmatch(r"(-?[\d.e+-]+):(-?[\d.e+-]+):(\d{1,6})", text):
        try:
            return key, [float(f"{x:.12g}") for x in np.linspace(float(spaced[1]), float(spaced[2]), int(spaced[3]))]
        except ValueError:
            raise InputError(f"'{text}' is not first:last:count") from None
    values = _value(f"[{text}]")
    return key, values if isinstance(values, list) else [_value(word) for word in text.split(",")]


def parse_range(assignment: str) -> tuple[str, float, float]:
    """``key=from:to``. An end that is written as a whole number is an int."""
    key, _, text = assignment.partition("=")
    try:
        start, end = (int(word) if re.fullmatch(r"\s*-?\d+\s*", word) else float(word) for word in text.split(":"))
        if key.strip() and 0 < abs(end - start) < math.inf:
            return key.strip(), start, end
    except (ValueError, OverflowError):
        pass
    raise InputError(f"--vary takes a key and two different numbers, such as plant.mass_scale=1:2, not '{assignment}'")
