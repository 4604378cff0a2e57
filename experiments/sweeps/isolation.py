"""Runs a Dask worker's cases in a child process, so that a run which ends its process takes nothing else with it.

Dask's workers are daemons, which `multiprocessing` does not allow to have children. So the child is a plain
subprocess: pickled cases go to its standard input, and pickled rows come back on its standard output.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading

from experiments.sweeps.cases import DIED, Case, Row, refusal, run_case


class CaseProcess:
    """A child process that runs one case at a time. It is started when it is first needed, and again if it dies."""

    def __init__(self) -> None:
        self._child: subprocess.Popen | None = None
        self._turn = threading.Lock()

    def run(self, case: Case) -> Row:
        with self._turn:
            if self._child is None or self._child.poll() is not None:
                self._restart()
            assert self._child and self._child.stdin and self._child.stdout
            try:
                pickle.dump(case, self._child.stdin)
                self._child.stdin.flush()
                return pickle.load(self._child.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._stop()
                return refusal(DIED)

    def _restart(self) -> None:
        self._stop()
        # The pipe for rows is set aside before any import, since a library or a plugin may print.
        program = (
            "import os, sys; rows = os.dup(1); os.dup2(2, 1); "
            f"sys.path[:] = {list(map(str, sys.path))!r}; from {__name__} import _serve; _serve(rows)"
        )
        self._child = subprocess.Popen(
            [sys.executable, "-c", program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            start_new_session=True,  # a signal to the run's process group must not reach the worker
        )

    def _stop(self) -> None:
        if self._child is not None:
            with contextlib.suppress(OSError), self._child:  # leaving it closes the pipes and waits
                self._child.kill()
            self._child = None


def _serve(rows_descriptor: int) -> None:
    """Run cases in the child, until the worker closes the pipe or dies."""
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    rows = os.fdopen(rows_descriptor, "wb")
    waiting: queue.SimpleQueue[Case] = queue.SimpleQueue()

    def receive() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:
            os._exit(1)  # even in the middle of a run, which nobody is waiting for any more

    threading.Thread(target=receive, daemon=True).start()
    try:
        while True:
            pickle.dump(run_case(waiting.get()), rows)
            rows.flush()
    finally:
        os._exit(1)  # a plugin raised SystemExit, and any threads of its own must not keep the process alive
