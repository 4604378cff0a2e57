"""The top of the page: a run's verdict and its main figures."""

from collections.abc import Iterator
from typing import NamedTuple

from experiments.report.comparison import LETTERS
from experiments.report.markup import Html, bullets, moment, tag
from experiments.report.moments import moment_of
from experiments.run.plant_summary import describe_plant
from experiments.run.running import Run
from experiments.run.wording import describe_duration, describe_touches, list_cycle_times

_VERDICTS = {
    "contact": ("bad", "Contact"),
    "missed": ("bad", "An expectation was missed"),
    "error": ("bad", "The run ended early"),
    "deadlock": ("wary", "No contact, but a deadlock"),
    "goal not reached": ("wary", "The goal was not reached"),
}
_WARNINGS_UNFOLDED = 3


class _Figure(NamedTuple):
    name: str
    value: str
    aside: str = ""


def list_telling_moments(run: Run) -> list[float]:
    """Return the times of the failures, and then that of the minimum distance, in seconds."""
    if run.log is None or not len(run.log.t):
        return []
    nearest = [run.log.nearest.time] if run.log.nearest else []
    return [*(moment_of(failure, run, run.log) for failure in run.summary["failures"]), *nearest]


def make_header(run: Run, letter: str = "") -> Html:
    """Where two runs are compared, each has a ``letter``."""
    summary, log = run.summary, run.log if run.log and len(run.log.t) else None
    fine = "Planned, not simulated" if run.log is None else "Contact, as expected" if run.log.contacts else "No contact"
    tone, verdict = _VERDICTS.get(run.outcome, ("good", fine))
    if log and log.pushes:
        tone, verdict = "wary" if tone == "good" else tone, f"{verdict} (disturbed)"
    about = f"{run.scenario.name}, with {summary['planner']}."
    about += f" In {run.folder.name}." if letter and run.folder else f" {run.scenario.keys.description}"
    failures = [moment(one, moment_of(one, run, log)) if log else one for one in summary["failures"]]
    figures = (
        tag("div", tag("dt", name), tag("dd", value, tag("small", aside))) for name, value, aside in _list_figures(run)
    )
    warnings, notes = summary.get("warnings", ()), summary.get("notes", ())
    is_short = len(warnings) <= _WARNINGS_UNFOLDED and not letter
    return tag(
        "header",
        tag("h1", f"{letter}: {verdict}" if letter else verdict),
        "" if letter == LETTERS[0] else tag("button", "Dark theme", type="button", id="theme"),
        tag("p", about.rstrip(". ")),
        bullets(failures, "failures"),
        tag("dl", *figures),
        tag("div", f"Plant: {describe_plant(run.scenario)}", class_="plant") if run.log else "",
        bullets((f"Warning: {one}" for one in warnings), "warnings") if is_short else _fold("Warnings", warnings),
        _fold("Notes", notes),
        class_=tone,
    )


def _fold(title: str, lines: list[str]) -> Html:
    if not lines:
        return Html()
    return tag("details", tag("summary", f"{title} ({len(lines)})"), bullets(lines, title.lower()))


def _list_figures(run: Run) -> Iterator[_Figure]:
    cycle_times = list_cycle_times(run) if run.scenario.task.cycles > 1 else []
    for figure in filter(None, (*cycle_times, describe_duration(run))):
        aside = "\n".join(f"{name} {seconds:.3f} s" for name, seconds in figure.beside.items())
        yield _Figure(figure.name.capitalize(), f"{figure.seconds:.3f} s", aside)
    if run.log and len(run.log.t):
        if least := run.log.nearest:
            where = f"at {least.time:.3f} s\n{least.link_a} and {least.link_b}"
            yield _Figure("Minimum distance", moment(f"{1000 * least.distance:.2f} mm", least.time), where)
        yield _Figure("Contacts", str(len(run.log.contacts)))
        if run.log.touches:
            yield _Figure(
                "Allowed touches", str(len(run.log.touches)), describe_touches(run).replace(" were ", "\nwere ")
            )
    parts = run.summary.get("parts", {}).values() if run.steps else ()
    if errors := [one["max_error"] for one in parts if one["places"]]:
        yield _Figure("Parts placed within", f"{1000 * max(errors):.3f} mm")
    for arm, estimate in run.summary.get("estimated", {}).items():
        yield _Figure(f"Estimated masses: {arm}", f"{estimate['total_mass']:.4g} kg")
    yield _Figure("Planning time", f"{run.summary['planning_seconds']:.2g} s")
