"""``armduet init`` and ``armduet schema``."""

import json
import os
from pathlib import Path

from experiments.commands.terminal import say
from experiments.formats.staging import OutputFiles
from experiments.scenario import templates
from experiments.scenario.keys import ScenarioKeys
from planners.registry import find_planner, planner_names
from sim import InputError
from sim.text_files import read_text


def init(folder: Path) -> None:
    files = {name: read_text(Path(templates.__file__).with_name(name)) for name in ("scenario.toml", "my_planner.py")}
    files["scenario.schema.json"] = schema_text()
    output = OutputFiles(*(folder / name for name in files))
    for name in files:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} already exists. Give init another folder")
    with output.stage() as drafts:
        for draft, text in zip(drafts, files.values(), strict=True):
            draft.write_text(text, encoding="utf-8")
    for name in files:
        say("wrote", str(folder / name), "bold")
    say("next:", f"armduet run {folder / 'scenario.toml'}", "bold")


def schema_text() -> str:
    """The scenario's JSON Schema, with each installed planner's keys applying when it is named."""
    schema, cases = ScenarioKeys.model_json_schema(), []
    for name in planner_names():
        options: dict = find_planner(name).Options.model_json_schema()
        schema["$defs"] |= options.pop("$defs", {})
        options["properties"]["name"] = {"const": name}
        cases.append({"if": {"properties": {"name": {"const": name}}, "required": ["name"]}, "then": options})
    schema["$defs"]["PlannerKeys"]["allOf"] = cases
    schema["$defs"]["PlannerKeys"]["properties"]["name"]["examples"] = planner_names()
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "armduet scenario"}
    return json.dumps(schema | header, indent=2, ensure_ascii=False) + "\n"
