"""``armduet layout``."""

import contextlib
import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.commands.sweeping import Workers
from experiments.commands.terminal import notices, print_table, say
from experiments.formats.files import write_records
from experiments.formats.plain_files import require_plain
from experiments.formats.staging import OutputFiles
from experiments.plots.targets import locate_target
from experiments.run.running import describe_outcome
from experiments.scenario.keys import ProgramKeys, ScenarioKeys
from experiments.scenario.loading import build_scenario, keys_of, map_paths, read_keys, scenario_file
from experiments.scenario.overrides import look_up, parse_overrides
from experiments.scenario.writing import format_scenario
from experiments.sweeps.cases import LEFT_OUT, NO_RESULT, Case, Row, refusal
from experiments.sweeps.inputs import Inputs
from experiments.sweeps.journal import Journal, JournalKind, fingerprint_in
from experiments.sweeps.layout import Layout, LayoutSearch
from experiments.sweeps.layout_picture import draw_layouts
from experiments.sweeps.margins import read_range
from experiments.sweeps.sweep import FINGERPRINT_PREFIX
from sim import InfeasibleError, InputError
from sim.errors import note, silence, warn

MOST_RUNS = 10_000
BEST, TABLE, PICTURE = "scenario.toml", "layout.csv", "layout.png"
_LAYOUT = JournalKind("layout.jsonl", (BEST, TABLE, PICTURE))
_COLUMNS = ["status", "success", LEFT_OUT, "cycle_time", "duration", "min_clearance", "message"]


class _Cells:
    """The scenario at ``source`` with the ``common`` overrides, for any values of the keys that are ``varied``."""

    def __init__(self, source: str, common: dict[str, object], varied: Sequence[str]) -> None:
        if not varied:
            raise InputError("say which keys to search, as in --vary arm.left.base.xyz.0=-0.5:0.5")
        self.source, self.inputs, self._given = source, Inputs(), read_keys(source, common)
        # With its poses written out, one coordinate can be varied even if the scenario leaves them to their defaults.
        self._document = self._given.model_dump(exclude_unset=True, exclude_none=True)
        for kind, key in (("arm", "base"), ("obstacle", "pose"), ("part", "pose"), ("frame", "pose")):
            for table, keys in zip(self._document.get(kind, ()), getattr(self._given, kind) or (), strict=True):
                table[key] = getattr(keys, key).model_dump(exclude_none=True)
        self.ranges = [read_range(source, {}, text, self._document) for text in varied]
        self._names = [one.key for one in self.ranges]
        if len(set(self._names)) < len(self._names):
            raise InputError("a key is given to --vary twice. Give each one range")

    def make_keys(self, values: Sequence[float]) -> ScenarioKeys:
        return keys_of(self._document, self.source, dict(zip(self._names, values, strict=True)))

    def find_own_values(self) -> list[float] | None:
        """Return the scenario's own, if it has them all and they are within their ranges."""
        document = self._given.model_dump()
        document["program"] = document["program"] or ProgramKeys().model_dump()
        own = [look_up(document, name) for name in self._names]
        for one, value in zip(self.ranges, own, strict=True):
            if not (isinstance(value, int | float) and 0 <= one.compute_share(value) <= 1):
                note(f"the scenario is not run as it is given, since it has no {one.key} within that key's range")
                return None
        return own  # type: ignore[return-value]

    def compute_fingerprint(self, seed: int) -> str:
        keys = self._given.model_copy(deep=True)
        map_paths(keys, lambda _: "file.py")
        described = repr((keys.model_dump(exclude_defaults=True), self.ranges, seed))
        return FINGERPRINT_PREFIX + hashlib.sha256(described.encode()).hexdigest()

    def compute_digest(self, values: Sequence[float]) -> str:
        """Of a run's values and its files. After a change to a file, a number may stand for other values."""
        files = self.inputs.digest(self._given, scenario_file(self.source).parent)
        return hashlib.sha256(repr((files, values)).encode()).hexdigest()[:16]


def search_layouts(
    source: str,
    varied: Sequence[str],
    overrides: Sequence[str],
    runs: int,
    seed: int,
    out: Path | None,
    force: bool,
    workers: Workers,
) -> None:
    with notices(), contextlib.ExitStack() as cleanup:
        cells = _Cells(source, parse_overrides(overrides), varied)
        own, fingerprint = cells.find_own_values(), cells.compute_fingerprint(seed)
        search = LayoutSearch(cells.ranges, own, seed)
        with contextlib.suppress(InfeasibleError):  # this load is for its warnings, since a worker's are not shown
            build_scenario(source, cells.make_keys(own or [one.start for one in cells.ranges]))
        folder = out or Path("runs") / f"{Path(source).stem}-layout-{fingerprint.removeprefix(FINGERPRINT_PREFIX)[:8]}"
        if scenario_file(source).resolve() == (folder / BEST).resolve():
            raise InputError(f"the best cell would replace {source}. Choose another --out")
        journal = cleanup.enter_context(contextlib.closing(Journal(folder, MOST_RUNS, _LAYOUT)))
        if force or fingerprint_in(folder, _LAYOUT) != fingerprint:
            journal.begin(fingerprint, force)
        else:
            journal.resume(fingerprint, lambda *_: True)
            say("resuming:", f"{min(journal.done.sum(), runs)} of {runs} runs are done", "bold")
        _run_rounds(cells, search, journal, runs, workers)
        _write_results(cells, search, own is not None, folder)
        _conclude(search, own is not None, folder)


def _run_rounds(cells: _Cells, search: LayoutSearch, journal: Journal, runs: int, workers: Workers) -> None:
    proposed: list[tuple[float, ...]] = []

    def record(number: int, row: Row, is_new: bool = True) -> None:
        if is_new:
            journal.record(number, row, cells.compute_digest(proposed[number]))
        search.layouts.append(Layout(number, proposed[number], row))
        seconds = search.best.seconds
        words = "searching" if seconds is None else f"searching (the best takes {seconds:.3f} s)"
        bar.update(task, advance=1, description=words, refresh=True)

    with workers.show_progress() as bar:
        task = bar.add_task("searching", total=runs)
        while len(proposed) < runs and (more := search.propose_round()[: runs - len(proposed)]):
            first, cases = len(proposed), []
            proposed += more
            for number, values in enumerate(more, first):
                if row := journal.recall(number, cells.compute_digest(values)):
                    record(number, row, is_new=False)
                    continue
                if journal.done[number]:
                    note("the scenario's files or an earlier result have changed, so finished runs are made again")
                try:
                    cases.append(Case.of(number, cells.make_keys(values)))
                except InputError as error:
                    record(number, refusal(error))
            if cases:
                workers.run(cases, cells.inputs, record)
    search.layouts.sort(key=lambda layout: layout.number)


def _write_results(cells: _Cells, search: LayoutSearch, has_own: bool, folder: Path) -> None:
    best, names = search.best, [one.key for one in search.ranges]
    wanted = [TABLE, PICTURE, BEST] if best.row["success"] else [TABLE]
    with OutputFiles(*(require_plain(folder, name) for name in wanted)).stage() as (table, *others):
        rows = (
            {"run": number, **dict(zip(names, values, strict=True)), **{key: row.get(key) for key in _COLUMNS}}
            for number, values, row in search.layouts
        )
        write_records(table, rows, ["run", *names, *_COLUMNS])
        if not others:
            return
        heading = f"# The best of {len(search.layouts)} layouts, with a planned cycle time of {best.seconds:.4f} s."
        others[1].write_text(format_scenario(cells.make_keys(best.values), heading), encoding="utf-8")
        with silence():
            scenario = build_scenario("best", cells.make_keys(best.values), with_planner=False)
        places = [locate_target(scenario.cell, target, 0.0) for target in scenario.task.targets]
        targets = np.reshape([place for place in places if place is not None], (-1, 3))
        every = [
            cells.make_keys((layout if layout.row["status"] != "invalid" else best).values) for layout in search.layouts
        ]
        title = f"{Path(cells.source).stem}: the best of {len(search.layouts)} layouts takes {best.seconds:.3f} s"
        draw_layouts(search, every, has_own, targets, title, others[0])


def _conclude(search: LayoutSearch, has_own: bool, folder: Path) -> None:
    best, layouts = search.best, search.layouts
    if best.seconds is None:
        kind = InputError if all(layout.row["status"] in NO_RESULT for layout in layouts) else InfeasibleError
        raise kind(
            f"none of the {len(layouts)} layouts works. Try other ranges, or more --runs. {folder / TABLE} has each "
            f"one's reason. That of run {best.number} is: {best.row['message'] or best.row['status']}"
        )
    shown = {"as given": layouts[0]} if has_own else {}
    shown["best"] = best
    rows = [
        [one.key, f"{one.start:g} to {one.end:g}", *(f"{layout.values[index]:g}" for layout in shown.values())]
        for index, one in enumerate(search.ranges)
    ]
    print_table([*rows, ["planned cycle time", "", *map(_describe_result, shown.values())]], ["key", "range", *shown])
    if lost := [layout for layout in layouts if layout.row["status"] in NO_RESULT]:
        message = lost[0].row["message"]
        warn(f"{len(lost)} runs have no result, and the same command tries them again. The first says: {message}")
    if best.left_out:
        warn(f"no layout was found that does every target. The best leaves out {best.left_out:g} optional ones")
    works = sum(layout.row["success"] for layout in layouts)
    say("searched:", f"{len(layouts)} layouts, of which {works} work. More --runs go on from here", "bold")
    say("wrote", f"{folder}. The best cell is {BEST}, and {PICTURE} shows the search", "bold")


def _describe_result(layout: Layout) -> str:
    if layout.seconds is None:
        return describe_outcome(layout.row["status"], bool(layout.row["goal_reached"]))
    return f"{layout.seconds:.4f} s" + f", with {layout.left_out:g} left out" * bool(layout.left_out)
