"""A sweep's runs: their scenarios, the files that those read, and what tells this sweep from any other."""

import contextlib
import functools
import hashlib
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.loading import (
    build_scenario,
    builtin_scenarios,
    keys_of,
    map_paths,
    read_document,
    scenario_file,
)
from experiments.scenario.overrides import format_run_command
from experiments.sweeps.design import Design
from experiments.sweeps.inputs import Inputs, texts_in
from sim import ArmduetError, InfeasibleError, InputError

FINGERPRINT_PREFIX = "v2-"
"""Release 0.1's fingerprints have none."""


class Sweep:
    """The scenarios at ``sources``, with the ``common`` overrides and then each of the ``design``'s."""

    def __init__(self, sources: Sequence[str], common: Mapping[str, object], design: Design) -> None:
        self.sources, self.common, self.design = sources, common, design
        self.inputs = Inputs()
        self._documents = [read_document(source) for source in sources]
        self._digests: dict[str, str | None] = {}
        self._loaded = {self._describe_files(0, with_planner=False)}
        # A misspelt key or a missing file should end the sweep now, not spoil every row.
        first, *_ = self._list_first_keys()
        with contextlib.suppress(InfeasibleError):
            build_scenario(sources[0], first)

    @property
    def name(self) -> str:
        """The scenario's name; or for several, their number."""
        return Path(self.sources[0]).stem if len(self.sources) == 1 else f"{len(self.sources)} scenarios"

    def get_source(self, number: int) -> str:
        return self.sources[self.design.find_scenario(number)]

    def keys(self, number: int) -> ScenarioKeys:
        document = self._documents[self.design.find_scenario(number)]
        return keys_of(document, self.get_source(number), self._list_overrides(number))

    def format_command(self, number: int) -> str:
        """Return the command that makes a run again, with its full log."""
        return format_run_command(self.get_source(number), self._list_overrides(number))

    def has_typical_plant(self) -> bool:
        plants = [document.get("plant") for document in self._documents]
        return "typical" in texts_in([*plants, dict(self.common), self.design.axes])

    @functools.cached_property
    def fingerprint(self) -> str:
        """Of the keys and the design. The files are left to each run's `digest`, so they may be edited or moved."""
        all_keys = self._list_first_keys()
        for keys in all_keys:
            map_paths(keys, lambda _: "file.py")
        described = repr((*(keys.model_dump(exclude_defaults=True) for keys in all_keys), self.design))
        return FINGERPRINT_PREFIX + hashlib.sha256(described.encode()).hexdigest()

    def digest(self, number: int) -> str | None:
        """Of the files that a run reads, or None if they cannot be. New files' warnings are given here."""
        files = self._describe_files(number, with_planner=True)
        if files not in self._digests:
            try:
                self._digests[files] = self.compute_digest(number)
            except InputError:
                return None
        if (models := self._describe_files(number, with_planner=False)) not in self._loaded:
            self._loaded.add(models)
            with contextlib.suppress(ArmduetError):  # a worker's warnings are not shown
                build_scenario(self.get_source(number), self.keys(number), with_planner=False)
        return self._digests[files]

    def compute_digest(self, number: int) -> str:
        """`digest`, which raises `InputError` if a file cannot be read."""
        return self.inputs.digest(self.keys(number), scenario_file(self.get_source(number)).parent)

    def _list_overrides(self, number: int) -> dict[str, object]:
        return {**self.common, **self.design.case(number)}

    def _list_first_keys(self) -> list[ScenarioKeys]:
        """Those of each scenario's first run."""
        return [self.keys(number) for number in range(0, len(self.design), len(self.design) // len(self.sources))]

    def _describe_files(self, number: int, with_planner: bool) -> str:
        """Return a text that two runs share if they read the same files. A number names no file."""
        point = self.design.point(number)
        values = [value for key, value in point.items() if with_planner or not key.startswith(("planner", "plant"))]
        switches = [value for value in values if isinstance(value, bool)]  # collide_visuals chooses meshes
        return repr([self.design.find_scenario(number), *texts_in(values), *switches])


def list_sources(given: Sequence[str]) -> list[str]:
    """Return the scenarios that are given, with each folder replaced by the TOML files in it."""
    sources = []
    for name in given:
        if os.path.isdir(name) and name not in builtin_scenarios():  # noqa: PTH112  (pathlib's raises)
            if not (files := sorted(map(str, Path(name).glob("*.toml")))):
                raise InputError(f"the folder {name} has no .toml files")
            sources += files
        else:
            sources.append(name)
    for file, count in Counter(scenario_file(source).resolve() for source in sources).items():
        if count > 1:
            raise InputError(f"{file.name} is given {count} times. Give it once, and use --draws to repeat it")
    return sources
