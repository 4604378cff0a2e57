"""``armduet sweep``."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from experiments.commands.terminal import compile_missing, notices, print_table, say
from experiments.run.running import describe_outcome
from experiments.scenario.overrides import parse_overrides
from experiments.sweeps.cases import NO_RESULT, Case, Row, refusal
from experiments.sweeps.design import Design
from experiments.sweeps.inputs import Inputs
from experiments.sweeps.journal import RESULTS, Journal, fingerprint_in
from experiments.sweeps.migration import first_release_fingerprint
from experiments.sweeps.results import Results
from experiments.sweeps.sweep import FINGERPRINT_PREFIX, Sweep
from experiments.sweeps.tables import tabulate_groups
from experiments.sweeps.workers import run_on_local_cores
from sim import InfeasibleError, InputError
from sim.errors import warn

_MOST_GROUPS_PRINTED = 30


class Workers(NamedTuple):
    """So many ``local`` processes; or a Dask ``scheduler``, which may have no workers for ``patience`` seconds."""

    local: int | None
    scheduler: str | None
    patience: float

    def run(self, cases: Iterable[Case], inputs: Inputs, record: Callable[[int, Row], None]) -> None:
        """Pass each case's number and row to ``record`` as it ends."""
        if self.scheduler:
            from experiments.sweeps.cluster import run_on_cluster

            results = run_on_cluster(cases, inputs, self.scheduler, self.patience, warn)
        else:
            results = run_on_local_cores(cases, self.local or os.cpu_count() or 1)
        with closing(results):
            for number, row in results:
                record(number, row)

    def show_progress(self) -> Progress:
        """Return a bar that redraws only when told: a thread of its own could hold a lock as a worker is forked."""
        if not self.scheduler:
            compile_missing()  # before the bar appears, or else each worker would
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        return Progress(*columns, console=Console(stderr=True), auto_refresh=False)


def sweep(
    sources: Sequence[str], overrides: Sequence[str], design: Design, out: Path | None, force: bool, workers: Workers
) -> None:
    with notices(), ExitStack() as cleanup:
        runs = Sweep(sources, parse_overrides(overrides), design)
        journal = _open_journal(runs, out, force, cleanup)

        def cases() -> Iterator[Case]:
            for number in range(len(design)):
                if not journal.done[number]:
                    try:
                        keys = runs.keys(number)
                        if runs.digest(number) is None:
                            runs.compute_digest(number)  # which says why
                    except InputError as error:
                        record(number, refusal(error))
                    else:
                        yield Case.of(number, keys)

        def record(number: int, row: Row) -> None:
            journal.record(number, row, runs.digest(number))
            bar.update(task, advance=1, refresh=True)

        with workers.show_progress() as bar:
            task = bar.add_task("sweeping", total=len(design), completed=int(journal.done.sum()))
            workers.run(cases(), runs.inputs, record)
        results = Results(runs, journal)
        results.write()
        _print_results(runs, journal, results)
        _complain_of_runs(journal, results)


def _open_journal(runs: Sweep, out: Path | None, force: bool, cleanup: ExitStack) -> Journal:
    """Begin or resume a journal, which ``cleanup`` closes. The default folder is named for the fingerprint."""
    stem = f"{runs.name.replace(' ', '-')}-sweep-"
    folder = out or Path("runs") / (stem + runs.fingerprint.removeprefix(FINGERPRINT_PREFIX)[:8])
    older = None
    if fingerprint_in(folder) != runs.fingerprint and not force:
        older = _begun_by_first_release(runs, [out] if out else sorted(Path("runs").glob("*-sweep-*")))
    journal = cleanup.enter_context(closing(Journal(older or folder, len(runs.design))))
    if older is None and (force or fingerprint_in(folder) != runs.fingerprint):
        journal.begin(runs.fingerprint, force)
        return journal

    fingerprint = (older and fingerprint_in(older)) or runs.fingerprint
    # A row with no digest is release 0.1's, whose fingerprint vouches for the first run's files alone.
    journal.resume(fingerprint, lambda number, recorded: (recorded or runs.digest(0)) == runs.digest(number))
    say("resuming:", f"{journal.done.sum()} of {len(runs.design)} runs are done", "bold")
    if journal.outdated:
        say("note:", f"{journal.outdated} more are made again, since their input files may have changed", "bold")
    if older:
        warn(
            "release 0.1 began this sweep, and did not judge goals, speeds or self-contact. So none of its runs counts "
            "as a success. --force begins it again"
        )
    return journal


def _begun_by_first_release(runs: Sweep, folders: Sequence[Path]) -> Path | None:
    older = {found: folder for folder in folders if (found := fingerprint_in(folder))}
    if all(found.startswith(FINGERPRINT_PREFIX) for found in older):
        return None
    return older.get(first_release_fingerprint(runs) or "")


def _print_results(runs: Sweep, journal: Journal, results: Results) -> None:
    """No rate is pooled over several groups, where it would describe none of them."""
    table, rate = tabulate_groups(results.groups, _MOST_GROUPS_PRINTED), results.contact_rate
    print_table(table.rows, table.header)
    if len(results.groups) > _MOST_GROUPS_PRINTED:
        say("note:", f"those are the first of {len(results.groups)} groups, and {RESULTS.groups} has all", "bold")
    if rate.runs and len(results.groups) == 1:
        interval = f"95% interval {rate.low:.1%} to {rate.high:.1%}"
        say("contact in", f"{rate.contacts} of {rate.runs} runs, {rate.rate:.1%} ({interval})", "bold")
    outcomes = Counter(describe_outcome(row["status"], row["goal_reached"] is not False) for row in journal.rows())
    say("statuses:", ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()), "bold")
    number, _ = next(results.list_failures(), (None, None))
    which = "run 0" if number is None else f"run {number}, the first that was no success,"
    say(f"to repeat {which} with a full log:", runs.format_command(number or 0), "bold")
    say("wrote", f"{journal.file.parent}. Open {RESULTS.page}; {RESULTS.runs} has each run's command", "bold")


def _complain_of_runs(journal: Journal, results: Results) -> None:
    statuses = results.statuses
    first_message = next((row["message"] for row in journal.rows() if row["status"] in NO_RESULT), None)
    if not results.contact_rate.runs:
        cause = first_message or next(journal.rows())["message"]
        kind = InfeasibleError if set(statuses) == {"infeasible"} else InputError
        raise kind(f"none of the {statuses.total()} runs has a result. The first says: {cause}")
    passed = (row for row in journal.rows() if row["status"] == "ok" and row["goal_reached"] is not False)
    doubts = (row["message"] for row in passed if row["message"])
    if first_doubt := next(doubts, None):
        warn(f"{1 + sum(1 for _ in doubts)} runs are ok, but with a doubt. The first says: {first_doubt}")
    if first_message is not None:
        count = sum(statuses[status] for status in NO_RESULT)
        warn(f"{count} runs have no result, and the same command tries them again. The first says: {first_message}")
