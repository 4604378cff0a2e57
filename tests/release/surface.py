"""What programs can rely on, as plain data. ``python -m tests.release.surface`` prints it, to pin a release."""

import dataclasses
import importlib
import inspect
import json

import typer
from pydantic import BaseModel

from experiments import load_scenario
from experiments.cli import app
from planners.registry import find_planner, planner_names

PACKAGES = ["sim", "planners", "experiments"]
PLAIN = (type(None), bool, int, float, str, tuple)


def parameters(function):
    """A word for each: ``name``, ``name=default``, and a leading ``*`` if it goes by keyword only."""
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        stars = {parameter.KEYWORD_ONLY: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        default = repr(parameter.default) if isinstance(parameter.default, PLAIN) else "..."
        words.append(stars + name + ("" if parameter.default is parameter.empty else f"={default}"))
    return words


def members(kind):
    """A class's own public names: a method's parameters, or None for an attribute."""
    own = [base for base in kind.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    found = {field.name: None for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    for name in {name for base in own for name in vars(base)}:
        if name in ("__init__", "__call__") or not name.startswith(("_", "model_")):
            member = getattr(kind, name)
            found[name] = parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
    return dict(sorted(found.items()))


def exports():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            calls = members(thing) if inspect.isclass(thing) else {"": parameters(thing)}
            found[f"{package.__name__}.{name}"] = {"module": thing.__module__, "members": calls}
    return found


def commands():
    """Each command's arguments in order, and its flags with their defaults."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        flags = [one for one in command.params if one.param_type_name == "option"]
        found[name] = {
            "arguments": [one.name for one in command.params if one not in flags],
            "required_arguments": sum(one.required for one in command.params if one not in flags),
            "flags": {flag: "required" if one.required else repr(one.default) for one in flags for flag in one.opts},
        }
    return found


def keys(model, prefix=""):
    """Every dotted key under a pydantic model, with its default."""

    def models_in(annotation):
        if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
            yield annotation
        for argument in getattr(annotation, "__args__", ()):
            yield from models_in(argument)

    found = {}
    for name, field in model.model_fields.items():
        found[prefix + name] = "required" if field.is_required() else repr(field.default)
        for inner in models_in(field.annotation):
            found |= keys(inner, f"{prefix}{name}.")
    return found


def surface():
    return {
        "exports": exports(),
        "commands": commands(),
        "scenario": keys(type(load_scenario("scara-crossing").keys)),
        "planners": {name: keys(find_planner(name).Options) for name in planner_names()},
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
