"""A sweep's runs: their scenarios, the files that those read, and what tells this sweep from any other."""

import contextlib
import functools
import hashlib
from collections.abc import Mapping

from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.loading import build_scenario, keys_of, map_paths, read_document, scenario_file
from experiments.sweeps.design import Design
from experiments.sweeps.inputs import Inputs, texts_in
from sim import ArmduetError, InfeasibleError, InputError

FINGERPRINT_PREFIX = "v2-"
"""Release 0.1's fingerprints have none."""


class Sweep:
    """The scenario at ``source``, with the ``common`` overrides and then each of the ``design``'s."""

    def __init__(self, source: str, common: Mapping[str, object], design: Design) -> None:
        self.source, self.common, self.design = source, common, design
        self.inputs = Inputs(scenario_file(source).parent)
        self._document = read_document(source)
        self._digests: dict[str, str | None] = {}
        # A misspelt key or a missing file should end the sweep now, not spoil every row.
        with contextlib.suppress(InfeasibleError):
            build_scenario(source, self.keys(0))

    def keys(self, number: int) -> ScenarioKeys:
        return keys_of(self._document, self.source, {**self.common, **self.design.case(number)})

    @functools.cached_property
    def fingerprint(self) -> str:
        """Of the keys and the design. The files are left to each run's `digest`, so they may be edited or moved."""
        keys = self.keys(0)
        map_paths(keys, lambda _: "file.py")
        described = repr((keys.model_dump(exclude_defaults=True), self.design))
        return FINGERPRINT_PREFIX + hashlib.sha256(described.encode()).hexdigest()

    def digest(self, number: int) -> str | None:
        """Of the files that a run reads, or None if they cannot be. New files' warnings are given here."""
        point = self.design.point(number)
        switches = [value for value in point.values() if isinstance(value, bool)]  # collide_visuals chooses meshes
        naming_files = repr([*texts_in(point), *switches])  # a number names none
        if naming_files not in self._digests:
            try:
                keys = self.keys(number)
                self._digests[naming_files] = self.inputs.digest(keys)
            except InputError:
                return None
            with contextlib.suppress(ArmduetError):
                if number:  # a worker's warnings are not shown
                    build_scenario(self.source, keys, with_planner=False)
        return self._digests[naming_files]
