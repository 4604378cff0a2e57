"""Recognises a sweep that release 0.1 began. Its fingerprint covers every run's overrides and the first run's files."""

import hashlib

from pydantic import BaseModel

from assets import builtin_models
from experiments.scenario.loading import map_paths
from experiments.sweeps.inputs import Inputs
from experiments.sweeps.sweep import Sweep
from sim import InputError

_LAST_KEY_THEN = {
    "ScenarioKeys": "expect",
    "ArmKeys": "path",
    "LimitKeys": "tool_speed",
    "PathKeys": "duration",
    "PlantKeys": "late_start",
    "ExpectKeys": "tolerance",
}
"""A section's later keys come after these."""


def first_release_fingerprint(sweep: Sweep) -> str | None:
    """None if that release could not have run this sweep."""
    keys, inputs = sweep.keys(0), Inputs(convert_meshes=False)
    try:
        for arm in keys.arm:
            if arm.model not in builtin_models():
                arm.model = next(reversed(inputs.flattened(arm, keep_bare_visuals=False)))
            arm.package_dirs = []
        models = {arm.model for arm in keys.arm}
        map_paths(keys, lambda path: path if path in models else inputs.name_of(path))
        digest = hashlib.sha256(f"({_as_then(keys)!r}, [".encode())
    except InputError:
        return None
    for number in range(len(sweep.design)):
        digest.update(f"{', ' * bool(number)}{sweep.design.case(number)!r}".encode())
    digest.update(b"])")
    return digest.hexdigest()


def _as_then(value: object) -> object:
    """What ``model_dump`` gave then."""
    if isinstance(value, list):
        return list(map(_as_then, value))
    if isinstance(value, dict):
        return {key: _as_then(entry) for key, entry in value.items()}
    if not isinstance(value, BaseModel):
        return value
    names = [name for name, _ in value]
    count = names.index(last) + 1 if (last := _LAST_KEY_THEN.get(type(value).__name__)) else len(names)
    if value.model_fields_set.intersection(names[count:]):
        raise InputError("a later key is used")
    return {name: _as_then(getattr(value, name)) for name in names[:count]}
