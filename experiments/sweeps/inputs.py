"""The files that a run reads, as a digest that changes when any does."""

import ast
import contextlib
import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from importlib.metadata import entry_points
from pathlib import Path

from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.loading import map_paths
from experiments.scenario.packing import Packer
from planners.registry import GROUP

_OUR_PACKAGES = ("assets", "sim", "planners", "experiments")


class Inputs(Packer):
    def digest(self, keys: ScenarioKeys, folder: Path = Path()) -> str:
        """Of what `pack` takes, and of the plugins' modules and any file that a planner's key names in ``folder``."""
        names: list[str] = []
        map_paths(self.pack(keys).keys, lambda name: names.append(name) or name)  # type: ignore[func-returns-value]
        for text in texts_in([keys.planner.model_dump(), *(arm.servo.kind for arm in keys.arm if arm.servo)]):
            for file in (*_planner_sources(text, folder), *_list_named_files(text, folder)):
                names += self._file(file)
        return hashlib.sha256(" ".join(names).encode()).hexdigest()[:16]


def texts_in(value: object) -> Iterator[str]:
    """Every string inside a key's value."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from texts_in(entry)


def _list_named_files(text: str, folder: Path) -> list[Path]:
    return [file for file in (Path(text), folder / text) if os.path.isfile(file)]  # noqa: PTH113  (pathlib's raises)


def _planner_sources(name: str, folder: Path) -> list[Path]:
    """The file of a plugin, and those of the user's own modules that it imports, directly or not."""
    found = _list_named_files(name.rpartition(":")[0], folder)
    found += [file for entry in entry_points(group=GROUP, name=name) for file in _module_files(entry.module, folder)]
    for file in found:  # it grows
        with contextlib.suppress(SyntaxError, ValueError, OSError):
            for module in _imports(ast.parse(file.read_bytes()) if file.suffix == ".py" else ast.Module([], [])):
                found += [other for other in _module_files(module, file.parent) if other not in found]
    return found


def _imports(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module


def _module_files(module: str, beside: Path) -> list[Path]:
    """The sources of a module's whole package, unless it is Python's, ours or an installed library."""
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names or top in _OUR_PACKAGES:
        return []
    places = [beside / top, beside / f"{top}.py"]
    with contextlib.suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(top):
            places += [Path(place) for place in spec.submodule_search_locations or [spec.origin or ""]]
    own = [place for place in places if not {"site-packages", "dist-packages"} & set(place.parts) and place.name]
    return [file for place in own for file in ([place] if place.is_file() else sorted(place.rglob("*.py")))]
