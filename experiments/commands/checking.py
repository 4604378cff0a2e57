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
    changes, verdicts = parse_overrides(overrides), []
    for source in sources:
        with notices():
            verdicts.append(verdict := check_scenario(source, changes, baselines, update))
        if verdict.code:
            say("FAIL", "\n     ".join([source, *verdict.problems]), "bold red", error=verdict.code > 1)
        else:
            say("ok  ", source + (f" ({verdict.note})" if verdict.note else ""), "bold green")
    if junit is not None:
        write_junit(verdicts, junit)
    failed = sum(bool(verdict.code) for verdict in verdicts)
    say(f"{len(verdicts) - failed} passed, {failed} failed", "", "bold")
    return max(verdict.code for verdict in verdicts)
