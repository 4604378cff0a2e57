"""``armduet sweep``."""

import contextlib
import hashlib
import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from experiments.files import staged, write_records
from experiments.overrides import parse_overrides
from experiments.run import FORMAT
from experiments.scenario import build_scenario, read_keys
from experiments.sweeps.design import cases
from experiments.sweeps.jobs import pack, refusal
from experiments.sweeps.journal import Journal
from experiments.sweeps.results import contact_rate, save_sweep
from experiments.sweeps.workers import Job, on_cluster, on_local_cores
from experiments.terminal import notices, say
from sim import InfeasibleError, InputError


def sweep(
    source: str,
    overrides: Sequence[str],
    design: tuple[Sequence[str], Sequence[str], int, int],
    out: Path | None,
    force: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """``design`` is the arguments of `cases`. The default folder is named for the inputs, so it resumes too."""
    common, swept = parse_overrides(overrides), cases(*design)
    first = read_keys(source, common | swept[0])
    # A misspelt key or a missing file should end the sweep now, not spoil every row.
    with notices(), contextlib.suppress(InfeasibleError):
        build_scenario(source, first.model_copy(deep=True))
    fingerprint = hashlib.sha256(repr((pack(first)[0].model_dump(), swept)).encode()).hexdigest()
    folder = out or Path("runs") / f"{Path(source).stem}-sweep-{fingerprint[:8]}"
    journal = Journal(folder, fingerprint, force)
    if journal.rows:
        say("resuming:", f"{len(journal.rows)} of {len(swept)} runs are done", "bold")

    jobs: list[Job] = []
    for number in (number for number in range(len(swept)) if number not in journal.rows):
        try:
            jobs.append((number, read_keys(source, common | swept[number])))
        except InputError as error:
            journal.record(number, refusal(error))
    results = on_cluster(jobs, scheduler) if scheduler else on_local_cores(jobs, workers or os.cpu_count() or 1)
    # It redraws only when told: a thread of its own could hold a lock just as a worker is forked.
    with Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True), auto_refresh=False
    ) as bar:
        task = bar.add_task("sweeping", total=len(swept), completed=len(journal.rows))
        for number, row in results:
            journal.record(number, row)
            bar.update(task, advance=1, refresh=True)
    _conclude(source, [{"run": k, **case, **journal.rows[k]} for k, case in enumerate(swept)], list(swept[0]), folder)


def _conclude(source: str, rows: list[dict], keys: list[str], folder: Path) -> None:
    rate, statuses = contact_rate(rows), Counter(row["status"] for row in rows)
    words = f"{rate.contacts} of {rate.runs} runs, {rate.rate:.1%} (95% interval {rate.low:.1%} to {rate.high:.1%})"
    summary = {"format": FORMAT, "statuses": statuses, "contact_rate": rate._asdict()}
    with (
        staged(folder / "sweep.csv") as table,
        staged(folder / "sweep.png") as plot,
        staged(folder / "sweep.json") as note,
    ):
        write_records(table, rows)
        save_sweep(rows, keys, f"{Path(source).stem}: contact in {rate.contacts} of {rate.runs} runs", plot)
        note.write_text(json.dumps(summary, indent=2) + "\n")
    say("contact in", words, "bold")
    say("statuses:", ", ".join(f"{count} {status}" for status, count in statuses.most_common()), "bold")
    say("wrote", str(folder), "bold")
