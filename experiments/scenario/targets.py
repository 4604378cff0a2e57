"""Makes a task's targets from a scenario's ``[[target]]`` tables."""

from collections.abc import Iterator
from pathlib import Path

from experiments.formats.columns import DEGREE
from experiments.formats.target_table import read_target_table
from experiments.scenario.jobs import Setting, poses_of, read_tolerance
from experiments.scenario.keys import ScenarioKeys, TargetKeys
from planners import Target
from sim.errors import InputError, located

_CONVERTED_KEYS = {"tool_goal", "unit", "tolerance", "frame"}


def load_targets(keys: ScenarioKeys, setting: Setting) -> list[Target]:
    """Files are read into the ``keys``, in SI, which are then enough to run it again."""
    if not keys.target:
        return []
    keys.target = [one for given in keys.target for one in (_read_file(given) if given.file else [given])]
    for number, target in enumerate(keys.target, 1):
        target.name = target.name or f"target{number}"
    return [_make_target(target, setting) for target in keys.target]


def _read_file(given: TargetKeys) -> Iterator[TargetKeys]:
    """A ``name`` beside the file goes before each row's own name or number, in the table's ``after`` too."""
    common = given.model_dump(exclude={"name", "file", "unit"}, exclude_none=True)
    if given.tolerance and given.unit == "deg":
        common["tolerance"]["angle"] *= DEGREE
    rows, prefix = read_target_table(Path(str(given.file)), given.unit), given.name or ""
    names = [row.name or str(number) for number, row in enumerate(rows, 1)]
    for name, row in zip(names, rows, strict=True):
        own = {"name": prefix + name if prefix or row.name else None, "tool_goal": row.pose}
        target = TargetKeys.model_validate(common | row.keys | own)
        if target.after and "after" in row.keys:
            target.after = [prefix + other if other in names else other for other in target.after]
        yield target


def _make_target(keys: TargetKeys, setting: Setting) -> Target:
    with located(f"target '{keys.name}'"):
        pose = poses_of([keys.tool_goal or []], keys.unit, "tool_goal")[0]
        is_fixed = keys.frame in setting.frames
        if is_fixed and any(keys.frame in arm.mounts for arm in setting.cell.arms):
            raise InputError(f"frame '{keys.frame}' is also a link of an arm. Rename one of them")
    return Target(
        tool_goal=pose,
        tolerance=read_tolerance(keys.tolerance, keys.unit),
        frame=setting.frames[str(keys.frame)] if is_fixed else keys.frame,
        **keys.model_dump(exclude=_CONVERTED_KEYS, exclude_none=True),
    )
