"""Puts the docstring under each of a planner's options into its JSON Schema.

pydantic can, but as each class is defined, which would cost every command a tenth of a second.
"""

import ast
import contextlib
import inspect
import itertools
import textwrap
from collections.abc import Iterator
from typing import Any


def describe_keys(schema: dict[str, Any], options: type) -> None:
    for owner in options.__mro__:
        with contextlib.suppress(OSError, TypeError, SyntaxError):  # it has no source to read
            for key, words in _attribute_docstrings(owner):
                schema["properties"].get(key, {}).setdefault("description", words)


def _attribute_docstrings(owner: type) -> Iterator[tuple[str, str]]:
    if owner.__module__.startswith("pydantic"):
        return
    definition = ast.parse(textwrap.dedent(inspect.getsource(owner))).body[0]
    for statements in itertools.pairwise(ast.iter_child_nodes(definition)):
        match statements:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(words))):
                yield key, inspect.cleandoc(words)
