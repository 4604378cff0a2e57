"""Writes scenarios for people to keep and edit: with only the keys that were given, and a line for each step."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.loading import Scenario
from experiments.scenario.overrides import format_key, format_toml
from planners import Step
from planners.assignment.program import write_steps
from planners.targets import Assignment
from sim import Arm
from sim.geometry.poses import rpy_of

PROGRAM_MARK = "# The program that armduet chose for the targets."
_PROGRAM_ADVICE = "# Each goal is joint positions. The comment beside it has the tool's x y z roll pitch yaw there."
_STANDING_KEYS = ("after", "touch", "touch_depth", "approach", "uninterrupted")


def format_scenario(keys: ScenarioKeys, heading: str, steps: Mapping[str, Sequence[str]] | None = None) -> str:
    """``heading`` is a comment. ``steps`` has the lines of some arms' steps, by their names."""
    document = keys.model_dump(exclude_unset=True, exclude_none=True)
    lines = [heading, *_format_entries({key: text for key, text in document.items() if isinstance(text, str)})]
    for key, value in document.items():
        if isinstance(value, dict):
            lines += ["", f"[{key}]", *_format_entries(value)]
        for table in value if isinstance(value, list) else ():
            own = (steps or {}).get(table["name"]) if key == "arm" else None
            lines += ["", f"[[{key}]]", *_format_entries({k: v for k, v in table.items() if not (own and k == "step")})]
            lines += ["step = [", *(f"    {line}" for line in own), "]"] if own else []
    return "\n".join(lines) + "\n"


def format_program(scenario: Scenario, assignment: Assignment) -> str:
    """Return the scenario with steps in place of its targets."""
    jobs = write_steps(scenario.cell, scenario.task, assignment).jobs
    steps = {
        arm.name: [_format_step(arm, step) for step in job.steps or ()]
        for arm, job in zip(scenario.cell.arms, jobs, strict=True)
        if arm.name in assignment.visits
    }
    used = {move.frame for arm in scenario.keys.arm for move in (arm.path, *(arm.step or ())) if move}
    frames = [frame for frame in scenario.keys.frame or () if frame.name in used]
    keys = scenario.keys.model_copy(update={"target": None, "frame": frames or None})
    left_out = [f"# Target '{name}' is left out." for name in assignment.left_out]
    return format_scenario(keys, "\n".join([PROGRAM_MARK, _PROGRAM_ADVICE, *left_out]), steps)


def _format_entries(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            yield from (f"{format_key(key)} = [", *(f"    {format_toml(entry)}," for entry in value), "]")
        elif value != [] or key != "package_dirs":
            yield f"{format_key(key)} = {format_toml(value)}"


def _format_step(arm: Arm, step: Step) -> str:
    if step.goal is None:
        given = {key: getattr(step, key) for key in _STANDING_KEYS if getattr(step, key)}
        return format_toml({"name": step.name, "dwell": step.dwell, **given}) + ","
    pose = arm.link_pose(step.goal)
    where = " ".join(f"{round(value, 4) + 0.0:g}" for value in (*pose[:3, 3], *rpy_of(pose)))
    return f"{format_toml({'name': step.name, 'goal': step.goal})},  # {where}"
