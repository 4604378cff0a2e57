"""``armduet check``."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from experiments.commands.terminal import notices, say
from experiments.formats.staging import OutputFiles
from experiments.regression import baseline_file, check_scenario, write_junit
from experiments.scenario.loading import scenario_file
from experiments.scenario.overrides import parse_overrides
from sim import InputError


def check(
    sources: Sequence[str], overrides: Sequence[str], junit: Path | None, baselines: Path | None, update: bool
) -> int:
    """Returns the worst of the scenarios' exit codes. One that fails does not stop the rest."""
    changes, checks = parse_overrides(overrides), []
    report = None if junit is None else OutputFiles(junit)
    if update:
        _require_separate_baselines(sources, baselines)
    for source in sources:
        with notices():
            checks.append(result := check_scenario(source, changes, baselines, update))
        if result.code:
            say("FAIL", "\n     ".join([source, *result.problems]), "bold red", error=result.code > 1)
        else:
            say("ok  ", source + (f" ({result.note})" if result.note else ""), "bold green")
    if report is not None:
        with report.stage() as (draft,):
            write_junit(checks, draft)
    failed = sum(bool(result.code) for result in checks)
    say(f"{len(checks) - failed} passed, {failed} failed", "", "bold")
    return max(result.code for result in checks)


def _require_separate_baselines(sources: Sequence[str], baselines: Path | None) -> None:
    """Two scenarios of one name, from different folders, would replace each other's baseline."""
    scenarios_by_baseline: dict[Path, set[Path]] = {}
    for source in sources:
        with contextlib.suppress(InputError):  # its own check says that it is unknown
            scenarios = scenarios_by_baseline.setdefault(baseline_file(source, baselines), set())
            scenarios.add(scenario_file(source).absolute())
    for baseline, scenarios in scenarios_by_baseline.items():
        if len(scenarios) > 1:
            names = " and ".join(sorted(map(str, scenarios)))
            raise InputError(f"{names} would share the baseline {baseline}. Rename one, or leave out --baselines")
