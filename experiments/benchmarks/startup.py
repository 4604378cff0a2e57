"""How long a user waits for the command line."""

import functools
import os
import subprocess
import tempfile

from experiments.benchmarks.measure import ARMDUET, Result
from experiments.papers.stopwatch import best_time


def waits() -> Result:
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, which a checkout may have been told not to write.
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
        environment["NUMBA_CACHE_DIR"] = folder

        def armduet(*arguments: str) -> None:
            command = [str(ARMDUET), *arguments]
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)

        def seconds(*commands: str, repeats: int = 5) -> list[str]:
            """The commands take turns, so that a slow spell of the machine falls on them alike."""
            calls = [functools.partial(armduet, *command.split()) for command in commands]
            rounds = [[best_time(call, 1) for call in calls] for _ in range(repeats)]
            return [f"{min(times):.2f} s" for times in zip(*rounds, strict=True)]

        rows = [
            ["`--help`", *seconds("--help"), ""],
            ["`run scara-crossing`, which first compiles everything", *seconds("run scara-crossing", repeats=1), ""],
        ]
        for name in ("scara-crossing", "puma-interlocked", "puma-carry", "four-arm-line"):
            rows.append([f"`run {name}`", *seconds(f"run {name} --out {name} --force", f"report {name}")])
    method = "Whole `armduet` commands. Each is the best of five, but for the first run."
    return Result("Start-up", method, ["Command", "Time", "Its `report`"], rows)


BENCHMARKS = [waits]
