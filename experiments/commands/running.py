"""``armduet plan`` and ``armduet run``. Each returns its exit code."""

import functools
import time
from collections.abc import Sequence
from pathlib import Path

from experiments.commands.terminal import notices, print_run, say
from experiments.formats.staging import OutputFolder, OwnFiles
from experiments.plots.drawing_process import SaveSheet, save_sheet_here
from experiments.plots.overview import save_overview
from experiments.run.running import Run, limit_run, plan_scenario, run_scenario, simulate_plan
from experiments.run.writing import run_files, warn_of_efforts, write_run
from experiments.scenario.loading import Scenario, load_scenario
from experiments.scenario.overrides import parse_overrides
from experiments.verdict.idle_keys import list_keys_for_a_run
from planners.checks.sizes import TimeLimit
from sim import InputError
from sim.arrays import positive
from sim.engine.bullet.window import require_display
from sim.errors import note, warn
from sim.viewer.live import watch_live
from sim.viewer.replay import replay


def plan(
    source: str, overrides: Sequence[str], out: Path | None, force: bool, dt: float, ros: str | None, effort: bool
) -> int:
    output = choose_output(out, Path(source).stem, force)
    positive(dt, "--dt")
    if ros not in (None, "yaml", "json"):
        raise InputError(f"--ros takes yaml or json, not '{ros}'")
    with notices() as said:
        result = plan_scenario(load_scenario(source, parse_overrides(overrides)), TimeLimit.for_rows(dt, "--dt"))
        for doubt in result.doubts:
            warn(doubt)
        if unused := list_keys_for_a_run(result.scenario):
            note(f"a plan is not simulated, so these keys are not used: {', '.join(unused)}. See armduet run")
        if ros and effort:
            warn_of_efforts()
        with output.stage() as draft:
            write_run(result, draft, dt, warnings=said.warnings, notes=said.notes, also=ros, effort=effort)
    return _conclude(result, output.path)


def run(
    source: str,
    overrides: Sequence[str],
    out: Path | None,
    force: bool,
    gui: bool,
    live: bool = False,
    save_sheet: SaveSheet = save_sheet_here,
) -> int:
    draw = functools.partial(save_overview, save_sheet=save_sheet)
    output = choose_output(out, Path(source).stem, force)
    if gui or live:
        require_display()
    with notices() as said:
        scenario = load_scenario(source, parse_overrides(overrides))
        result = _run_live(scenario) if live else run_scenario(scenario)
        with output.stage() as draft:
            write_run(result, draft, scenario.keys.sim.dt, warnings=said.warnings, notes=said.notes, draw=draw)
    code = _conclude(result, output.path)
    if gui and not live and result.log and len(result.log.t):
        replay(scenario.cell, result.log, once=True, plan=result.solution.plan)
    return code


def _run_live(scenario: Scenario) -> Run:
    planned = plan_scenario(scenario, limit_run(scenario))
    with watch_live(scenario.cell, planned.paths, planned.solution.plan) as before_step:
        return simulate_plan(planned, before_step)


def choose_output(out: Path | None, name: str, force: bool, own_files: OwnFiles = run_files) -> OutputFolder:
    """Return the folder that ``--out`` gives, or else a new one under ``runs``."""
    if out is not None:
        return OutputFolder(out, own_files, force)
    return OutputFolder(Path("runs") / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}", own_files, is_default=True)


def _conclude(result: Run, folder: Path) -> int:
    print_run(result)
    say("wrote", str(folder), "bold")
    if result.error:
        say("error:", f"{result.error}. The log so far is in {folder}", "bold red", error=True)
        return 2
    return 1 if result.failures else 0
