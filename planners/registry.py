"""Finds planners, by entry point or by file. The built-in ones register just as anyone else's do."""

import functools
import hashlib
import importlib.util
import sys
from collections.abc import Mapping
from importlib.metadata import EntryPoints, entry_points
from pathlib import Path

from planners.protocol import Planner
from sim.errors import InputError, blame, unknown_name

GROUP = "armduet.planners"
PLUGIN_PREFIX = "armduet_plugin_"
"""Of the modules that users' files are loaded as."""


def planner_names() -> list[str]:
    return sorted(_list_entry_points(tuple(sys.path)).names)


@functools.lru_cache(maxsize=1)
def _list_entry_points(search_path: tuple[str, ...]) -> EntryPoints:
    """Reading every package's metadata takes longer than some planning does."""
    return entry_points(group=GROUP)


def find_planner(name: str) -> type[Planner]:
    """``name`` is a registered name, or ``file.py:Class``."""
    if name.rpartition(":")[0]:
        return load_plugin_class(name, Planner, "planner")
    if name not in planner_names():
        raise InputError(unknown_name("planner", name, planner_names()) + ", or file.py:Class")
    try:
        found = _list_entry_points(tuple(sys.path))[name].load()
    except Exception as error:  # a plugin can raise anything
        raise InputError(f"cannot load the planner '{name}': {blame(error)}") from error
    return _choose_subclass({name: found}, name, Planner, name)


def load_plugin_class(name: str, base: type, what: str) -> type:
    """Return the subclass of ``base`` that ``file.py:Class`` names. ``what`` is the word for it in a message."""
    file, _, attribute = name.rpartition(":")
    if not Path(file).is_file():
        raise InputError(f"the {what} file {file} does not exist")
    try:
        found = _run_file(Path(file))
    except Exception as error:  # a plugin can raise anything
        raise InputError(f"cannot load the {what} '{name}': {blame(error)}") from error
    return _choose_subclass(found, attribute, base, file)


def _choose_subclass(found: Mapping[str, object], name: str, base: type, source: str) -> type:
    classes = {
        key: one for key, one in found.items() if isinstance(one, type) and issubclass(one, base) and one is not base
    }
    if name not in classes:
        raise InputError(f"{source}: {unknown_name(f'subclass of planners.{base.__name__}', name, classes)}")
    return classes[name]


def _run_file(file: Path) -> dict[str, object]:
    name = f"{PLUGIN_PREFIX}{hashlib.sha256(bytes(file.resolve())).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, file)
    if spec is None or spec.loader is None:
        raise ImportError("a plugin's file must end in .py")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)  # dataclasses look their module up there
    spec.loader.exec_module(module)
    return vars(module)
