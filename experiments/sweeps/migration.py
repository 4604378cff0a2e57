"""Recognises a sweep that release 0.1 began. Its fingerprint covers every run's overrides and the first run's files."""

import hashlib

from pydantic import BaseModel

from assets import builtin_models
from experiments.scenario.loading import map_paths
from experiments.sweeps.inputs import Inputs
from experiments.sweeps.sweep import Sweep
from sim import InputError

_SHAPE = "box sphere cylinder mesh scale decompose"
_KEYS_THEN = {
    "ScenarioKeys": "description arm obstacle payload planner sim plant expect",
    "ArmKeys": "name model package_dirs base root xacro_args tool joints held limits rotor_inertia viscous coulomb "
    "tool_load inertia decompose path",
    "PoseKeys": "xyz rpy unit",
    "LimitKeys": "torque velocity acceleration no_load_speed corner_speed tool_speed",
    "MassKeys": "mass centre moments",
    "PathKeys": "joints file tool start goal unit shape smooth duration",
    "ObstacleKeys": f"{_SHAPE} name pose ignore",
    "PayloadKeys": f"{_SHAPE} mass density centre inertia ignore grasp path",
    "GraspKeys": "xyz rpy unit start",
    "PayloadPathKeys": "poses unit shape duration",
    "PlannerKeys": "name",
    "SimKeys": "dt settle max_time",
    "PlantKeys": "seed mass_scale mass_spread payload_scale tool_mass friction_scale coulomb_share position_noise "
    "velocity_noise control_delay late_start",
    "ExpectKeys": "contact deadlock max_duration min_clearance max_torque_ratio max_tracking_error tolerance",
    "ToleranceKeys": "duration clearance torque_ratio tracking_error",
}
"""Each section's keys in release 0.1, in the order in which its fingerprint has them."""


def first_release_fingerprint(sweep: Sweep) -> str | None:
    """None if that release could not have run this sweep."""
    if len(sweep.sources) > 1:
        return None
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
    names = [*_KEYS_THEN.get(type(value).__name__, "").split(), *(value.model_extra or ())]
    if not value.model_fields_set.issubset(names):
        raise InputError("a later key is used")
    fields = dict(value)
    return {name: _as_then(fields[name]) for name in names}
