"""Runs cases on this machine's cores, and yields each one's number and row as it ends."""

import itertools
import multiprocessing
import sys
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import NamedTuple

from experiments.processes import die_with_parent
from experiments.sweeps.cases import ATTEMPTS, DIED, Case, Row, refusal, run_case
from experiments.sweeps.plan_cache import PLANS_KEPT

_CASES_AHEAD = 4
"""For each worker, so many cases are looked at to find one whose plan it has."""


class _Worker:
    """A pool of one process, so that a run which kills its process takes no other run with it."""

    def __init__(self) -> None:
        self.plans: deque[str] = deque(maxlen=PLANS_KEPT)
        self.pool = self._start()

    def submit(self, case: Case) -> Future:
        if case.plan_name not in self.plans:
            self.plans.append(case.plan_name)
        try:
            return self.pool.submit(run_case, case)
        except BrokenProcessPool:  # it died, in its last run or since
            self.pool.shutdown()
            self.pool = self._start()
            return self.pool.submit(run_case, case)

    def _start(self) -> ProcessPoolExecutor:
        # A forked worker starts with everything imported.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        return ProcessPoolExecutor(1, context, die_with_parent)


class _Attempt(NamedTuple):
    case: Case
    tries: int
    worker: _Worker


def run_on_local_cores(cases: Iterable[Case], count: int) -> Generator[tuple[int, Row], None, None]:
    """``cases`` is asked again after each result, so it may have more by then."""
    workers = [_Worker() for _ in range(count)]
    idle, busy = list(workers), dict[Future, _Attempt]()
    later, waiting = iter(cases), list[Case]()
    try:
        while True:
            waiting += itertools.islice(later, _CASES_AHEAD * count - len(waiting))
            while idle and waiting:
                worker = idle.pop()
                case = waiting.pop(_choose_case(waiting, worker, workers))
                busy[worker.submit(case)] = _Attempt(case, 1, worker)
            if not busy:
                return
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                attempt, row = busy.pop(future), _read_row(future)
                if row["status"] == "crashed" and attempt.tries < ATTEMPTS:
                    busy[attempt.worker.submit(attempt.case)] = attempt._replace(tries=attempt.tries + 1)
                else:
                    idle.append(attempt.worker)
                    yield attempt.case.number, row
    finally:
        for worker in workers:
            worker.pool.shutdown(wait=False, cancel_futures=True)
        # Left alone, each would finish its run before this process could end.
        if busy:
            for child in multiprocessing.active_children():
                child.terminate()


def _choose_case(waiting: Sequence[Case], worker: _Worker, workers: Sequence[_Worker]) -> int:
    """Return the index of the first case whose plan this worker has; or else that no worker has; or else 0."""
    planned = {name for other in workers for name in other.plans}
    ranks = [0 if case.plan_name in worker.plans else 2 if case.plan_name in planned else 1 for case in waiting]
    return ranks.index(min(ranks))


def _read_row(future: Future) -> Row:
    if (failure := future.exception()) is None:
        return future.result()
    return refusal(DIED if isinstance(failure, BrokenProcessPool) else failure)
