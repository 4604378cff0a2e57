"""Runs cases on a Dask cluster, whose workers need armduet but none of the user's files."""

import itertools
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.packing import unpack
from experiments.sweeps.cases import ATTEMPTS, DIED, Case, Row, refusal
from experiments.sweeps.inputs import Inputs
from experiments.sweeps.isolation import CaseProcess
from sim import InputError

try:
    import distributed
except ImportError:
    raise InputError('--scheduler needs Dask: install armduet with its "cluster" extra') from None

_POLL_SECONDS = 1.0
_QUEUED_A_WORKER = 4
"""Enough to keep each busy, and to make a cluster that adapts to its load grow."""
_CASE_PROCESS = CaseProcess()
"""Each worker has its own, which its threads use in turn."""


@dataclass
class _Attempts:
    """A case, the workers that it ``failed_on``, and those that it is now ``bound_to``, if any."""

    case: Case
    failed_on: list[str] = field(default_factory=list)
    bound_to: set[str] = field(default_factory=set)


def run_on_cluster(
    cases: Iterable[Case], inputs: Inputs, address: str, patience: float, tell: Callable[[str], None]
) -> Generator[tuple[int, Row], None, None]:
    """Yields each case's number and row as it ends. Gives up after ``patience`` seconds with no worker."""
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        dispatcher, waiting, last_staffed = _Dispatcher(client, inputs), iter(cases), time.monotonic()
        try:
            while True:
                dispatcher.count_workers()
                room = _QUEUED_A_WORKER * (1 + len(dispatcher.workers)) - len(dispatcher.running)
                for case in itertools.islice(waiting, max(room, 0)):
                    dispatcher.submit(_Attempts(case))
                if not dispatcher.running:
                    return
                if dispatcher.workers:
                    last_staffed = time.monotonic()
                elif time.monotonic() - last_staffed < patience:
                    tell(f"the scheduler at {address} has no workers. Waiting up to {patience:g} s for one")
                else:
                    raise InputError(
                        f"the scheduler at {address} has had no workers for {patience:g} s. Start one with "
                        f"'dask worker {address}', or raise --wait, and run the same command to resume"
                    )
                yield from dispatcher.finished()
        except Exception as error:  # what a closed client raises differs from one Dask to the next
            if client.status == "running" and not isinstance(error, OSError | distributed.CancelledError):
                raise
            raise InputError(f"the scheduler at {address} went away. Run the same command to resume") from None


class _Dispatcher:
    """The scheduler moves a dead worker's runs by itself. A run that crashes is sent to another worker from here."""

    def __init__(self, client: distributed.Client, inputs: Inputs) -> None:
        self.client, self.inputs = client, inputs
        self.running: dict[distributed.Future, _Attempts] = {}
        self.workers: set[str] = set()
        self._sound: set[str] = set()
        """The workers that have finished a run, so are not broken."""
        self._shipped: dict[str, distributed.Future] = {}

    def count_workers(self) -> None:
        self.workers = set(self.client.nthreads())
        for future, attempts in list(self.running.items()):
            if attempts.bound_to and not attempts.bound_to & self.workers and not future.done():
                future.cancel()
                self.submit(self.running.pop(future))

    def submit(self, attempts: _Attempts) -> None:
        keys, files = self.inputs.pack(attempts.case.keys)
        for name in files.keys() - self._shipped.keys():
            # A task, unlike scattered data, can be made again if its worker dies.
            self._shipped[name] = self.client.submit(bytes, files[name], pure=False)
        untried = self.workers - set(attempts.failed_on) if attempts.failed_on else set()
        attempts.bound_to = untried & self._sound or untried
        shipped = {name: self._shipped[name] for name in files}
        number, _, plan_name = attempts.case
        future = self.client.submit(
            _run_here, number, keys, plan_name, shipped, pure=False, workers=sorted(attempts.bound_to) or None
        )
        self.running[future] = attempts

    def finished(self) -> Iterator[tuple[int, Row]]:
        try:
            done = distributed.wait(list(self.running), _POLL_SECONDS, return_when="FIRST_COMPLETED").done
        except TimeoutError:
            return
        for future in done:
            attempts, failure = self.running.pop(future), future.exception()
            if isinstance(failure, distributed.KilledWorker):  # it has been tried on several already
                yield attempts.case.number, refusal(DIED)
                continue
            worker, row = ("", refusal(failure)) if failure else future.result()
            if row["status"] != "crashed":
                self._sound.add(worker)
            elif self._deserves_another(attempts, worker):
                self.submit(attempts)
                continue
            yield attempts.case.number, row

    def _deserves_another(self, attempts: _Attempts, worker: str) -> bool:
        """Failures on workers that have never finished a run may be theirs, so others get their turn first."""
        attempts.failed_on.append(worker)
        failed_on = set(attempts.failed_on)
        may_be_the_workers = bool(worker and self.workers - failed_on and not failed_on & self._sound)
        return len(attempts.failed_on) < ATTEMPTS or may_be_the_workers


def _run_here(number: int, keys: ScenarioKeys, plan_name: str, files: Mapping[str, bytes]) -> tuple[str, Row]:
    """On a worker, which keeps the files in its scratch folder from run to run."""
    worker = distributed.get_worker()
    try:
        keys = unpack(keys, files, Path(worker.local_directory) / "armduet")
        return worker.address, _CASE_PROCESS.run(Case(number, keys, plan_name))
    except OSError as error:
        return worker.address, refusal(error)
