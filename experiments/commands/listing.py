"""``armduet list``."""

import inspect
import tomllib

from assets import builtin_models
from experiments.commands.terminal import print_table, say
from experiments.scenario.loading import builtin_scenarios
from experiments.suites.families import FAMILIES
from planners.registry import find_planner, planner_names
from sim import InputError
from sim.model.loading import model_notes
from sim.text_files import read_text


def list_builtins() -> None:
    sections = {
        "Scenarios": {
            name: tomllib.loads(read_text(file))["description"] for name, file in builtin_scenarios().items()
        },
        "Robots": {name: model_notes(urdf).description for name, urdf in builtin_models().items()},
        "Planners": {name: _describe_planner(name) for name in planner_names()},
        "Suites": {name: draw.__doc__ or "" for name, draw in FAMILIES.items()},
    }
    for title, entries in sections.items():
        say(title, "", "bold")
        print_table(list(entries.items()))


def _describe_planner(name: str) -> str:
    try:
        return inspect.cleandoc(find_planner(name).__doc__ or "").partition("\n")[0]
    except InputError as error:  # one broken plugin should not hide the rest
        return str(error)
