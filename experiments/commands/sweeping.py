"""``armduet sweep``."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from experiments.commands.terminal import compile_missing, notices, say
from experiments.formats.files import write_json, write_records
from experiments.formats.plain_files import require_plain
from experiments.formats.staging import OutputFiles
from experiments.run.running import FORMAT
from experiments.scenario.overrides import parse_overrides
from experiments.sweeps.cases import COLUMNS, NO_RESULT, Case, Row, refusal
from experiments.sweeps.design import Design
from experiments.sweeps.journal import PICTURE, SUMMARY, TABLE, Journal, fingerprint_in
from experiments.sweeps.migration import first_release_fingerprint
from experiments.sweeps.results import Rate, contact_rate, save_sweep
from experiments.sweeps.sweep import FINGERPRINT_PREFIX, Sweep
from experiments.sweeps.workers import run_on_local_cores
from sim import InfeasibleError, InputError
from sim.errors import warn

_MOST_PLOTTED = 20_000


def sweep(
    source: str,
    overrides: Sequence[str],
    design: Design,
    out: Path | None,
    force: bool,
    workers: int | None,
    scheduler: str | None,
    patience: float,
) -> None:
    with notices(), ExitStack() as cleanup:
        runs = Sweep(source, parse_overrides(overrides), design)
        journal = _open_journal(runs, out, force, cleanup)

        def cases() -> Iterator[Case]:
            for number in range(len(design)):
                if not journal.done[number]:
                    try:
                        keys = runs.keys(number)
                        if runs.digest(number) is None:
                            runs.inputs.digest(keys)  # which says why
                    except InputError as error:
                        record(number, refusal(error))
                    else:
                        yield Case(number, keys)

        def record(number: int, row: Row) -> None:
            journal.record(number, row, runs.digest(number))
            bar.update(task, advance=1, refresh=True)

        if scheduler:
            from experiments.sweeps.cluster import run_on_cluster

            results = run_on_cluster(cases(), runs.inputs, scheduler, patience, warn)
        else:
            compile_missing()  # or else each worker would
            results = run_on_local_cores(cases(), workers or os.cpu_count() or 1)
        # It redraws only when told: a thread of its own could hold a lock just as a worker is forked.
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), auto_refresh=False) as bar, closing(results):
            task = bar.add_task("sweeping", total=len(design), completed=int(journal.done.sum()))
            for number, row in results:
                record(number, row)
        _conclude(runs, journal)


def _open_journal(runs: Sweep, out: Path | None, force: bool, cleanup: ExitStack) -> Journal:
    """Begin or resume a journal, which ``cleanup`` closes. The default folder is named for the fingerprint."""
    stem = f"{Path(runs.source).stem}-sweep-"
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
        warn("release 0.1 began this sweep, and did not judge goals, speeds or self-contact. --force begins it again")
    return journal


def _begun_by_first_release(runs: Sweep, folders: Sequence[Path]) -> Path | None:
    older = {found: folder for folder in folders if (found := fingerprint_in(folder))}
    if all(found.startswith(FINGERPRINT_PREFIX) for found in older):
        return None
    return older.get(first_release_fingerprint(runs) or "")


def _conclude(runs: Sweep, journal: Journal) -> None:
    folder, keys = journal.file.parent, list(runs.design.case(0))
    rate, statuses = contact_rate(journal.rows()), Counter(row["status"] for row in journal.rows())
    output = OutputFiles(*(require_plain(folder, name) for name in (TABLE, PICTURE, SUMMARY)))
    with output.stage() as (table, picture, summary):
        write_records(table, _table_rows(runs, journal), ["run", *keys, *COLUMNS])
        _plot(runs, journal, rate, picture)
        write_json(summary, {"format": FORMAT, "statuses": statuses, "contact_rate": rate._asdict()})
    if rate.runs:
        interval = f"95% interval {rate.low:.1%} to {rate.high:.1%}"
        say("contact in", f"{rate.contacts} of {rate.runs} runs, {rate.rate:.1%} ({interval})", "bold")
    say("statuses:", ", ".join(f"{count} {status}" for status, count in statuses.most_common()), "bold")
    say("wrote", str(folder), "bold")

    first_message = next((row["message"] for row in journal.rows() if row["status"] in NO_RESULT), None)
    if not rate.runs:
        cause = first_message or next(journal.rows())["message"]
        kind = InfeasibleError if set(statuses) == {"infeasible"} else InputError
        raise kind(f"none of the {len(runs.design)} runs has a result. The first says: {cause}")
    doubts = (row["message"] for row in journal.rows() if row["status"] == "ok" and row["message"])
    if first_doubt := next(doubts, None):
        warn(f"{1 + sum(1 for _ in doubts)} runs are ok, but with a doubt. The first says: {first_doubt}")
    if first_message is not None:
        count = sum(statuses[status] for status in NO_RESULT)
        warn(f"{count} runs have no result, and the same command tries them again. The first says: {first_message}")


def _table_rows(runs: Sweep, journal: Journal) -> Iterator[Row]:
    return ({"run": number, **runs.design.case(number), **row} for number, row in enumerate(journal.rows()))


def _plot(runs: Sweep, journal: Journal, rate: Rate, file: Path) -> None:
    total, title = len(runs.design), f"{Path(runs.source).stem}: contact in {rate.contacts} of {rate.runs} runs"
    shown = set(np.random.default_rng(0).choice(total, min(total, _MOST_PLOTTED), replace=False).tolist())
    if len(shown) < total:
        title += f" ({len(shown):,} drawn at random are plotted)"
    rows = [row for row in _table_rows(runs, journal) if row["run"] in shown]
    save_sweep(rows, list(runs.design.case(0)), title, file)
