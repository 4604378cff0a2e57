"""Runs cases on this machine's cores, and yields each one's number and row as it ends."""

import multiprocessing
import sys
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import NamedTuple

from experiments.processes import die_with_parent
from experiments.sweeps.cases import ATTEMPTS, DIED, Case, Row, refusal, run_case


class _Attempt(NamedTuple):
    case: Case
    tries: int
    pool: ProcessPoolExecutor


def run_on_local_cores(cases: Iterable[Case], workers: int) -> Generator[tuple[int, Row], None, None]:
    """Each worker is a pool of its own, so a run that kills its process takes no other run with it."""
    # A forked worker starts with everything imported.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    busy: dict[Future, _Attempt] = {}
    idle = deque(ProcessPoolExecutor(1, context, die_with_parent) for _ in range(workers))

    def submit(case: Case, tries: int) -> None:
        pool = idle.pop()
        try:
            future = pool.submit(run_case, case.keys)
        except BrokenProcessPool:  # it died, in its last run or since
            pool.shutdown()
            pool = ProcessPoolExecutor(1, context, die_with_parent)
            future = pool.submit(run_case, case.keys)
        busy[future] = _Attempt(case, tries, pool)

    waiting = iter(cases)
    try:
        while True:
            while idle and (case := next(waiting, None)):
                submit(case, 1)
            if not busy:
                return
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                attempt, failure = busy.pop(future), future.exception()
                idle.append(attempt.pool)
                row = (
                    refusal(DIED if isinstance(failure, BrokenProcessPool) else failure) if failure else future.result()
                )
                if row["status"] == "crashed" and attempt.tries < ATTEMPTS:
                    submit(attempt.case, attempt.tries + 1)
                else:
                    yield attempt.case.number, row
    finally:
        for pool in (*idle, *(attempt.pool for attempt in busy.values())):
            pool.shutdown(wait=False, cancel_futures=True)
        # Left alone, each would finish its run before this process could end.
        if busy:
            for child in multiprocessing.active_children():
                child.terminate()
