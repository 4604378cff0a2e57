"""Follows a page of the manual as its reader would, for the tests and the pictures.

A block with ``title="NAME"`` is added to that file. A ``console`` block has commands, and some of what each prints.
"""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple


class Command(NamedTuple):
    arguments: list[str]
    shown: list[str]


def commands(page: Path) -> Iterator[Command]:
    """Writes the page's files into the working folder as it comes to them."""
    for language, name, text in re.findall(r'```(\w+)(?: title="(.*?)")?\n(.*?)```', page.read_text("utf-8"), re.S):
        if name:
            with Path(name).open("a", encoding="utf-8") as file:
                file.write(text)
        elif language == "console":
            for part in text.split("$ armduet ")[1:]:
                command, *shown = part.splitlines()
                yield Command(shlex.split(command), shown)
