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

        run = functools.partial(armduet, "run", "scara-crossing")
        seconds = {
            "`armduet run scara-crossing`, the first time": best_time(run, 1),
            "Afterwards, the best of five": best_time(run),
            "`armduet --help`": best_time(functools.partial(armduet, "--help")),
        }
    return Result(
        "Start-up", "Whole commands.", ["Command", "Time"], [[name, f"{s:.2f} s"] for name, s in seconds.items()]
    )


BENCHMARKS = [waits]
