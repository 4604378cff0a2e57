"""``armduet check``."""

from collections.abc import Sequence
from pathlib import Path

from experiments.commands.terminal import notices, say
from experiments.regression import check_scenario, write_junit
from experiments.scenario.overrides import parse_overrides


def check(
    sources: Sequence[str], overrides: Sequence[str], junit: Path | None, baselines: Path | None, update: bool
) -> int:
    """Returns the worst of the scenarios' exit codes. One that fails does not stop the rest."""
    changes, checks = parse_overrides(overrides), []
    for source in sources:
        with notices():
            checks.append(result := check_scenario(source, changes, baselines, update))
        if result.code:
            say("FAIL", "\n     ".join([source, *result.problems]), "bold red", error=result.code > 1)
        else:
            say("ok  ", source + (f" ({result.note})" if result.note else ""), "bold green")
    if junit is not None:
        write_junit(checks, junit)
    failed = sum(bool(result.code) for result in checks)
    say(f"{len(checks) - failed} passed, {failed} failed", "", "bold")
    return max(result.code for result in checks)
