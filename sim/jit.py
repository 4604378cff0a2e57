"""How hot loops are compiled.

``kernel`` marks a function that Python calls; it is cached on disk. ``inner`` marks one that only compiled code
calls, and ``inline`` a small one of those. None of them may allocate: callers hand in the output arrays, which
spares the reference counting that would otherwise take most of the time.
"""

import contextlib
import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.compiler import Compiler
from numba.extending import is_jitted

from sim.kernel_cache.location import cache_root
from sim.kernel_cache.stock import add_stock_cache

try:
    from sim.kernel_cache import checked
    from sim.kernel_cache.deferred import HelperCompiler
except ImportError:  # a later numba may have changed its private API
    checked, HelperCompiler = None, Compiler  # type: ignore[assignment, misc]

if TYPE_CHECKING:
    from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable)
Item = TypeVar("Item")
Result = TypeVar("Result")

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": {"contract"}}
_POOL_NAME = "armduet"
_HELPER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}

# numba compiles a function again for each constant that is passed to it, and for each width of integer. An argument
# that has been through one of these is a plain value, so the function is compiled once.
as_int = cast(Callable[[int], int], np.int64)
as_bool = cast(Callable[[bool], bool], np.bool_)


def inner(function: Function) -> Function:
    # Left unsaid, forceinline would be inherited from whichever caller happens to be compiled first.
    return cast(Function, numba.njit(function, forceinline=False, **_HELPER_OPTIONS))


def inline(function: Function) -> Function:
    return cast(Function, numba.njit(function, forceinline=True, **_HELPER_OPTIONS))


def spliced(function: Function) -> Function:
    """For a function that returns records, which a compiled call cannot: its code is copied into each caller."""
    return cast(Function, numba.njit(function, inline="always", **_OPTIONS))


KERNELS: dict[str, "Dispatcher"] = {}
"""Those imported so far, by module and name."""
_CHECKED_CACHES: dict[str, "checked.CheckedCache"] = {}
_ON_MISS: list[Callable[[], None]] = []


def kernel(function: Function) -> Function:
    compiled = numba.njit(function, nogil=True, **_OPTIONS)
    if is_jitted(compiled):  # numba can be switched off, to debug
        name = f"{function.__module__}.{function.__name__}"
        KERNELS[name] = compiled
        _keep_on_disk(name)
    return cast(Function, compiled)


def _keep_on_disk(name: str) -> None:
    root = cache_root()
    if root is None:
        return
    if checked is None:
        add_stock_cache(KERNELS[name], root)
    else:
        _CHECKED_CACHES[name] = checked.CheckedCache(KERNELS[name], root, _fill_cache_once)


def _fill_cache_once() -> bool:
    """Call what `on_first_miss` was given, if that has not been done yet. Return whether it was called."""
    if not _ON_MISS:
        return False
    with event.trigger_event("armduet:miss"):
        _ON_MISS.pop()()
    return True


def cached_signatures(name: str) -> list[tuple]:
    """Return the argument types for which a kernel is known to be on disk, undamaged and for this processor."""
    return _CHECKED_CACHES[name].list_signatures() if name in _CHECKED_CACHES else []


@contextlib.contextmanager
def on_first_miss(fill_cache: Callable[[], None]) -> Iterator[None]:
    """If a kernel turns out not to be on disk, ``fill_cache`` is called, once, and then it is looked for again."""
    _ON_MISS.append(fill_cache)
    try:
        yield
    finally:
        if fill_cache in _ON_MISS:
            _ON_MISS.remove(fill_cache)


@functools.cache
def _start_pool() -> ThreadPoolExecutor:
    """One pool serves the whole process, since starting a thread takes longer than many a search."""
    return ThreadPoolExecutor(os.cpu_count(), _POOL_NAME)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_ON_MISS.clear)
    os.register_at_fork(after_in_child=_start_pool.cache_clear)


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """``map`` on all cores, which pays where the work is in kernels: they let other threads run."""
    if len(items) < 2:
        yield from map(work, items)
        return
    futures = deque(_start_pool().submit(work, item) for item in items)
    is_in_the_pool = threading.current_thread().name.startswith(_POOL_NAME)
    try:
        for item in items:
            # A thread of the pool must not wait for work that is still queued behind itself.
            result = work(item) if is_in_the_pool and futures[0].cancel() else futures[0].result()
            futures.popleft()
            yield result
    finally:
        wait([future for future in futures if not future.cancel()])


@contextlib.contextmanager
def in_background(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Do the work in another thread, and give a function that waits for its result. It has ended once this has."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(work).result


class _CompileTimer(event.TimingListener):
    @property
    def seconds(self) -> float:
        return self.duration if self.done else 0.0


def compile_timer() -> AbstractContextManager[_CompileTimer]:
    """Measures the time spent compiling kernels or loading them from the cache."""
    return event.install_listener("numba:compiler_lock", _CompileTimer())


_COMPILING = _CompileTimer()
event.register("numba:compile", _COMPILING)
event.register("armduet:miss", _COMPILING)


def running_time() -> float:
    """Seconds on a clock that stands still for the compiler."""
    return time.perf_counter() - _COMPILING.seconds
