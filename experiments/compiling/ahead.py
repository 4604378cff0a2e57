"""Fills the cache of compiled kernels, in other processes."""

import contextlib
import multiprocessing
import os
import pkgutil
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed

from experiments.compiling.signatures import list_kernels, read_signature
from experiments.processes import die_with_parent
from sim.jit import KERNELS, cached_signatures
from sim.kernel_cache.location import cache_root

_MOST_WORKERS = 6  # each takes 400 MB, and compiles again the functions that its kernels share with the others'


def list_missing_kernels() -> list[str]:
    """Those that are not on disk yet, if they can be put there."""
    if cache_root() is None:
        return []
    # Only their own modules are imported, since others need extras that may not be installed.
    for name in list_kernels():
        with contextlib.suppress(ImportError, AttributeError):  # the list may be out of date
            pkgutil.resolve_name(name)
    return [name for name in list_kernels() if name in KERNELS and not cached_signatures(name)]


def compile_kernels(names: Sequence[str]) -> Iterator[str]:
    """Yields each name when it is done."""
    workers = min(os.cpu_count() or 1, len(names), _MOST_WORKERS)
    with _ignore_working_directory(), contextlib.ExitStack() as cleanup:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), die_with_parent)
        cleanup.callback(pool.shutdown, cancel_futures=True)
        jobs = {pool.submit(_compile, name): name for name in names}
        # One that fails is left to be compiled on first use, which shows any error where it belongs.
        yield from (jobs[job] for job in as_completed(jobs))


@contextlib.contextmanager
def _ignore_working_directory() -> Iterator[None]:
    """A new Python process would import its first modules from there, and it may be a folder from a stranger."""
    before = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ["PYTHONSAFEPATH"]
        else:
            os.environ["PYTHONSAFEPATH"] = before


def _compile(name: str) -> None:
    pkgutil.resolve_name(name).compile(read_signature(name))
