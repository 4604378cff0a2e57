"""Times this armduet beside another checkout of it, such as a release. They take turns at each scenario."""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from experiments.benchmarks.measure import Result

_WARM_UP = 3
"""Scenarios that are planned first and not counted, to load the compiled code."""


@contextlib.contextmanager
def _start_planner(checkout: Path) -> Iterator[Callable[[Path, Mapping[str, object]], list]]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("timed_planner.py"))]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(checkout.resolve())}
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:

        def time_plan(file: Path, overrides: Mapping[str, object]) -> list:
            assert process.stdin and process.stdout
            print(json.dumps([str(file.resolve()), overrides]), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise RuntimeError(f"the armduet in {checkout} stopped at {file}")
            return json.loads(answer)

        yield time_plan


def compare_versions(sets: Mapping[str, Sequence[Path]], other: Path, overrides: Mapping[str, object]) -> Result:
    rows = []
    with _start_planner(Path(__file__).parents[2]) as ours, _start_planner(other) as theirs:
        for name, files in sets.items():
            turns = [*files[-_WARM_UP:], *files]
            found = [[time_plan(file, overrides) for time_plan in (ours, theirs)] for file in turns][-len(files) :]
            seconds, durations = np.array(found, dtype=float).transpose(2, 0, 1)
            is_solved = np.isfinite(durations)
            medians = np.median(seconds[is_solved.any(axis=1)], axis=0)
            totals = durations[is_solved.all(axis=1)].sum(axis=0)
            times = [
                f"{1000 * median:,.1f} ms, {worst:.2f} s"
                for median, worst in zip(medians, seconds.max(axis=0), strict=True)
            ]
            ratios = [f"{medians[1] / medians[0]:.1f}×", f"{totals[0] / totals[1]:.3f}"]
            rows.append([name, str(len(files)), ", ".join(map(str, is_solved.sum(axis=0))), *times, *ratios])
    method = (
        "Each has a process of its own, and loads each scenario afresh. Only `plan` is timed. The medians are of the "
        "problems that either solves, and the durations are totals over those that both do."
    )
    header = ["", "Problems", "Solved: this, other", "This: median, worst", "The other", "Faster", "Duration ratio"]
    return Result("Beside another version", method, header, rows)
