"""Scenarios as regression tests."""

import re
import time
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from experiments.formats.files import read_json, write_json
from experiments.formats.staging import OutputFiles
from experiments.run.running import FORMAT, Run, run_scenario
from experiments.scenario.keys import ToleranceKeys
from experiments.scenario.loading import load_scenario, scenario_file
from experiments.verdict.metrics import metrics
from sim import ArmduetError, InputError

_NOT_XML = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
"""A terminal's colour codes, and the characters that XML cannot hold."""


@dataclass(frozen=True)
class Check:
    """``code`` is the exit code that this scenario alone would give."""

    name: str
    code: int
    problems: Sequence[str]
    note: str
    seconds: float
    run: Run | None


def check_scenario(
    source: str | Path,
    overrides: Mapping[str, object] | None = None,
    baselines: Path | None = None,
    update: bool = False,
) -> Check:
    """Runs a scenario against its ``[expect]``, and against ``NAME.baseline.json`` if there is one.

    That file is beside the scenario, or in ``baselines``. ``update`` rewrites it, if the expectations are met.
    """
    began, run, note = time.perf_counter(), None, ""
    try:
        baseline = baseline_file(source, baselines)
        output = OutputFiles(baseline) if update else None
        run = run_scenario(load_scenario(source, overrides))
        problems, code = list(run.failures), 2 if run.error else 1
        if output and not problems:
            with output.stage() as (draft,):
                write_json(draft, {"format": FORMAT, "metrics": metrics(run.summary)})
            note = f"recorded {baseline}"
        elif baseline.exists() and not run.error and not update:
            problems += _list_changed_figures(
                metrics(run.summary), _read_baseline(baseline), run.scenario.keys.expect.tolerance
            )
        elif not problems:
            note = "no baseline; --update records one"
        if not problems and not run.success:
            note = "; ".join(filter(None, [f"{run.outcome}, which its [expect] allows", note]))
    except ArmduetError as error:
        problems, code = [str(error)], error.exit_code
    return Check(str(source), code if problems else 0, problems, note, time.perf_counter() - began, run)


def baseline_file(source: str | Path, baselines: Path | None) -> Path:
    """Return the place of a scenario's baseline: in the folder ``baselines``, or else beside the scenario."""
    file = scenario_file(source)
    return (baselines or file.parent) / f"{file.stem}.baseline.json"


def assert_scenario(
    source: str | Path, overrides: Mapping[str, object] | None = None, baselines: Path | None = None
) -> Run:
    """For pytest: runs a scenario against its ``[expect]``, and against ``NAME.baseline.json`` if there is one.

    Args:
        source: a TOML file, or a built-in name from ``armduet list``.
        overrides: values by dotted key, as ``--set`` gives them: ``{"planner.clearance": 0.03}``.
        baselines: the folder of that file. Default: the scenario's.

    Returns:
        The run, for further checks.

    Raises:
        AssertionError: with what went wrong or moved, bad input included.
    """
    __tracebackhide__ = True
    result = check_scenario(source, overrides, baselines)
    if result.problems or result.run is None:
        raise AssertionError("\n".join([f"{source}:", *result.problems]))
    return result.run


def write_junit(checks: Sequence[Check], file: Path) -> None:
    failures, errors = sum(one.code == 1 for one in checks), sum(one.code > 1 for one in checks)
    counts = {"tests": str(len(checks)), "failures": str(failures), "errors": str(errors)}
    suites = ET.Element("testsuites")
    suite = ET.SubElement(suites, "testsuite", counts, name="armduet", time=f"{sum(one.seconds for one in checks):.3f}")
    for result in checks:
        name, *problems = (_NOT_XML.sub("", text) for text in (result.name, *result.problems))
        case = ET.SubElement(suite, "testcase", classname="armduet", name=name, time=f"{result.seconds:.3f}")
        if problems:
            problem = ET.SubElement(case, "failure" if result.code == 1 else "error", message=problems[0])
            problem.text = "\n".join(problems)
    ET.indent(suites)
    ET.ElementTree(suites).write(file, encoding="utf-8", xml_declaration=True)


def _read_baseline(file: Path) -> dict[str, float]:
    recorded = read_json(file).get("metrics")
    if not isinstance(recorded, dict) or not all(isinstance(value, int | float) for value in recorded.values()):
        raise InputError(f"{file} is not a baseline: record it again with --update")
    return recorded


def _list_changed_figures(
    now: Mapping[str, float], baseline: Mapping[str, float], tolerance: ToleranceKeys
) -> Iterator[str]:
    """Each figure that is further from its baseline than its tolerance, either way."""
    allowed = {
        "duration": tolerance.duration * baseline.get("duration", 0),
        "cycle_time": tolerance.duration * baseline.get("cycle_time", 0),
        "min_clearance": tolerance.clearance,
        "contacts": 0,
        "peak_torque_ratio": tolerance.torque_ratio,
        "max_tracking_error": tolerance.tracking_error,
    }
    for name in {**baseline, **now}:
        if name not in now or name not in baseline:
            yield f"{name} is {'missing from' if name in baseline else 'new in'} this run"
            continue
        change, limit = now[name] - baseline[name], allowed[name.rpartition(".")[2]]
        if abs(change) > limit:
            share = f", {change / abs(baseline[name]):+.1%}" if abs(baseline[name]) > 1e-6 else ""
            amounts = f"{change:+.3g}{share}; {limit:.3g} is allowed"
            yield f"{name} moved from {baseline[name]:.5g} to {now[name]:.5g} ({amounts})"
