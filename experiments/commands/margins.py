"""``armduet margins``."""

import contextlib
import textwrap
import warnings
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from experiments.commands.running import choose_output
from experiments.commands.sweeping import Workers
from experiments.commands.terminal import notices, print_table, say
from experiments.formats.files import write_json
from experiments.formats.plain_files import require_plain
from experiments.formats.staging import earlier_results
from experiments.run.running import run_scenario
from experiments.run.writing import run_files
from experiments.scenario.loading import keys_of, load_scenario, read_document
from experiments.scenario.overrides import format_run_command, parse_overrides
from experiments.sweeps.cases import NO_RESULT, Case, Row
from experiments.sweeps.inputs import Inputs
from experiments.sweeps.margins import Search, list_default_ranges, read_range
from experiments.sweeps.pictures import draw_margins
from sim import ArmduetWarning, InfeasibleError, InputError
from sim.errors import note, warn
from sim.text_files import read_text

TABLE, PICTURE, FAILING = "margins.json", "margins.png", "failing"
_LONGEST_REASON = 90


class _Queue:
    """The cases that are ready to run. Unlike a generator, it can have more after it has run dry."""

    def __init__(self, source: str, common: Mapping[str, object]) -> None:
        self._source, self._common, self._document = source, common, read_document(source)
        self._ready: deque[Case] = deque()
        self.asked: list[tuple[Search, float]] = []
        """By each case's number."""

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Case:
        if not self._ready:
            raise StopIteration
        return self._ready.popleft()

    def add_next_round(self, search: Search) -> None:
        for value in search.propose_values():
            keys = keys_of(self._document, self._source, {**self._common, search.range.key: value})
            self._ready.append(Case.of(len(self.asked), keys))
            self.asked.append((search, value))


def find_margins(
    source: str,
    varied: Sequence[str],
    overrides: Sequence[str],
    intervals: int,
    out: Path | None,
    force: bool,
    workers: Workers,
) -> None:
    output = choose_output(out, f"{Path(source).stem}-margins", force, _list_own_files)
    common = parse_overrides(overrides)
    with notices():
        searches = _set_up_searches(source, common, varied, intervals)
        _run_searches(searches, _Queue(source, common), workers)
        weakest = _find_weakest(searches)
        entries = [search.summarise() | {"weakest": search is weakest} for search in searches]
        for search, entry in zip(searches, entries, strict=True):
            failing = {**common, search.range.key: entry["fails"]}
            entry["command"] = None if entry["fails"] is None else format_run_command(source, failing)
        with output.stage() as draft:
            write_json(draft / TABLE, entries)
            draw_margins(searches, f"{Path(source).stem}: margins", draft / PICTURE)
            is_kept = weakest is not None and _keep_failing_run(source, common, weakest, draft / FAILING)
    _print_margins(searches, weakest)
    say("wrote", str(output.path) + f", with the weakest key's failing run in {FAILING}/" * is_kept, "bold")


def _set_up_searches(source: str, common: Mapping[str, object], varied: Sequence[str], intervals: int) -> list[Search]:
    if varied:
        ranges = [read_range(source, common, text) for text in varied]
        with contextlib.suppress(InfeasibleError):  # this load is for its warnings, since a worker's are not shown
            load_scenario(source, {**common, ranges[0].key: ranges[0].start})
        return [Search(one, intervals) for one in ranges]
    run = run_scenario(load_scenario(source, common))
    if not run.success:
        warn(f"the scenario fails as it stands ({run.outcome}), so it has no margin. Search for a pass with --vary")
    return [Search(one, intervals if run.success else 0) for one in list_default_ranges(run)]


def _run_searches(searches: Sequence[Search], queue: _Queue, workers: Workers) -> None:
    def record(number: int, row: Row) -> None:
        search, value = queue.asked[number]
        search.record(value, row)
        queue.add_next_round(search)
        bar.update(task, advance=1, total=len(queue.asked), refresh=True)

    for search in searches:
        queue.add_next_round(search)
    with workers.show_progress() as bar:
        task = bar.add_task("searching", total=len(queue.asked))
        workers.run(queue, Inputs(), record)
    trials = [(search.range.key, trial) for search in searches for trial in search.trials]
    if lost := [(key, trial) for key, trial in trials if trial.outcome in NO_RESULT]:
        key, trial = lost[0]
        cause = f"The first, with {key} = {trial.value:g}, says: {trial.message}"
        if len(lost) == len(trials):
            raise InputError(f"none of the {len(trials)} runs has a result. {cause}")
        warn(f"{len(lost)} runs have no result, and count as failures. {cause}")


def _find_weakest(searches: Sequence[Search]) -> Search | None:
    """Keys have different units, so the weakest is the one that fails at the least share of its range."""
    shares = {one: one.range.compute_share(failure.value) for one in searches if (failure := one.first_failure)}
    return min(shares, key=shares.__getitem__, default=None)


def _keep_failing_run(source: str, common: Mapping[str, object], search: Search, folder: Path) -> bool:
    failure = search.first_failure
    assert failure is not None
    if failure.outcome in (*NO_RESULT, "infeasible"):
        note(f"no failing run is kept, since with {search.range.key} = {failure.value:g} nothing is simulated")
        return False
    with warnings.catch_warnings(action="ignore", category=ArmduetWarning):  # they go into its folder
        run = run_scenario(load_scenario(source, {**common, search.range.key: failure.value}))
    if run.success:
        warn("the failing run passed when it was made again, so this planner or controller does not repeat itself")
    run.save(folder)
    return True


def _print_margins(searches: Sequence[Search], weakest: Search | None) -> None:
    rows = []
    for search in searches:
        passed, failed, again = search.last_pass, search.first_failure, search.later_pass
        reason = textwrap.shorten(failed.message or failed.outcome, _LONGEST_REASON, placeholder=" …") if failed else ""
        rows.append(
            [
                search.range.key,
                f"{search.range.start:g} to {search.range.end:g}",
                str(len(search.trials)),
                *(f"{trial.value:g}" if trial else "–" for trial in (passed, failed, again)),
                reason,
            ]
        )
    print_table(rows, ["key", "range", "runs", "passes", "fails", "passes again", "why it fails"])
    if weakest is None or weakest.first_failure is None:
        say("no run failed.", "A failure between two of the values that were tried would not be seen", "bold")
        return
    value, share = weakest.first_failure.value, weakest.range.compute_share(weakest.first_failure.value)
    say("weakest:", f"{weakest.range.key}, which fails at {value:g}, {share:.1%} of the way through its range", "bold")


def _list_own_files(folder: Path) -> list[str]:
    if '"passes_again"' not in read_text(require_plain(folder, TABLE)):
        return []
    return [TABLE, PICTURE, *(f"{FAILING}/{name}" for name in earlier_results(folder / FAILING, run_files))]
