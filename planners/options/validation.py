"""Turns pydantic's findings into a short message that names the key."""

import typing
from collections.abc import Iterator, Sequence

from pydantic import BaseModel, ValidationError

from sim.errors import unknown_name

_SHOWN = 3


def explain(error: ValidationError, model: type[BaseModel], root: str = "") -> str:
    lines: dict[str, str] = {}
    # A misspelt key is also a missing one, and the misspelling is the news.
    for finding in sorted(error.errors(), key=lambda finding: finding["type"] != "extra_forbidden"):
        steps = [step for step in finding["loc"] if isinstance(step, int) or step.isidentifier()]
        steps = [step for step in steps if step not in ("float", "int", "str", "bool")]  # the arms of a union
        if finding["type"] == "extra_forbidden":
            steps, name = list(finding["loc"][:-1]), str(finding["loc"][-1])
            lines[name] = _prefix_with_key(root, steps, unknown_name("key", name, _keys(model, steps)))
            continue
        if finding["type"] == "missing":
            problem = "it is missing"
        elif finding["type"] == "model_type":
            problem = f"it should be a table, as {{ key = value }}; found {_abbreviate(finding['input'])}"
        elif finding["type"] == "value_error":
            problem = str(finding["ctx"]["error"])
        else:
            wanted = finding["msg"].replace("Input should", "it should").replace("valid ", "")
            problem = f"{wanted[0].lower()}{wanted[1:]}; found {_abbreviate(finding['input'])}"
        lines.setdefault(_prefix_with_key(root, steps, ""), _prefix_with_key(root, steps, problem))
    more = f"\n(and {len(lines) - _SHOWN} more)" if len(lines) > _SHOWN else ""
    return "\n".join(list(lines.values())[:_SHOWN]) + more


def _prefix_with_key(root: str, steps: Sequence[str | int], problem: str) -> str:
    key = (root + "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)).lstrip(".")
    return f"{key}: {problem}" if key else problem


def _abbreviate(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _keys(model: type[BaseModel], steps: Sequence[str | int]) -> list[str]:
    for step in steps:
        if isinstance(step, str) and step in model.model_fields:
            model = next(_models_in(model.model_fields[step].annotation), model)
    return list(model.model_fields)


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)
