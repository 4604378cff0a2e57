"""Runs jobs side by side, and yields each one's number and row as it ends."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from experiments.schema import ScenarioKeys
from experiments.sweeps.jobs import Row, pack, refusal, run_job, run_packed
from sim import InputError

Job = tuple[int, ScenarioKeys]
_DIED = "its process died"


def on_local_cores(jobs: Iterable[Job], workers: int) -> Iterator[tuple[int, Row]]:
    """Each worker is a pool of its own, so a run that kills its process takes no other run with it."""
    # A forked worker starts with everything imported.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    idle = deque(ProcessPoolExecutor(1, context, _die_with_parent) for _ in range(workers))
    busy: dict[Future, tuple[int, ProcessPoolExecutor]] = {}
    waiting = iter(jobs)
    try:
        while True:
            while idle and (job := next(waiting, None)):
                busy[idle[0].submit(run_job, job[1])] = job[0], idle[0]
                idle.popleft()
            if not busy:
                return
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                number, pool = busy.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                idle.append(ProcessPoolExecutor(1, context, _die_with_parent) if died else pool)
                yield number, refusal(_DIED) if died else future.result()
    finally:
        for pool in (*idle, *(pool for _, pool in busy.values())):
            pool.shutdown(wait=False, cancel_futures=True)


def _die_with_parent() -> None:
    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C is the parent's to report
    threading.Thread(target=watch, daemon=True).start()


def on_cluster(jobs: Iterable[Job], address: str) -> Iterator[tuple[int, Row]]:
    """The scheduler gives a dead worker's runs to another. Its workers need armduet, but none of the user's files."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: install armduet with its "cluster" extra') from None
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        numbers: dict[Any, int] = {}
        shipped: dict[tuple[str, ...], Any] = {}
        for number, keys in jobs:
            packed, files = pack(keys)
            if tuple(files) not in shipped:  # a task, unlike scattered data, can be made again if its worker dies
                shipped[tuple(files)] = client.submit(dict, files, pure=False)
            numbers[client.submit(run_packed, packed, shipped[tuple(files)], pure=False)] = number
        for future in distributed.as_completed(numbers):
            if future.cancelled():
                raise InputError(f"the scheduler at {address} went away. Run the same command to resume")
            failure = future.exception()
            reason = _DIED if isinstance(failure, distributed.KilledWorker) else failure
            yield numbers[future], refusal(reason) if reason else future.result()
