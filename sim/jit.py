"""How hot loops are compiled.

``kernel`` marks a function that Python calls; it is cached on disk. ``inner`` marks one that only compiled code
calls, and ``inline`` a small one of those. None of them may allocate: callers hand in the output arrays, which
spares the reference counting that would otherwise take most of the time.
"""

import contextlib
import functools
import hashlib
import os
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable)
Item = TypeVar("Item")
Result = TypeVar("Result")

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": {"contract"}}


def inner(function: Function) -> Function:
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def inline(function: Function) -> Function:
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS))


def spliced(function: Function) -> Function:
    """For a function that returns records, which a compiled call cannot: its code is copied into each caller."""
    return cast(Function, numba.njit(function, inline="always", **_OPTIONS))


KERNELS: dict[str, Dispatcher] = {}
"""Those imported so far, by module and name."""
_ON_MISS: list[Callable[[], None]] = []


def kernel(function: Function) -> Function:
    compiled = numba.njit(function, nogil=True, **_OPTIONS)
    if is_jitted(compiled):  # numba can be switched off, to debug
        KERNELS[f"{function.__module__}.{function.__name__}"] = compiled
        _keep_on_disk(compiled)
    return cast(Function, compiled)


def _keep_on_disk(compiled: Dispatcher) -> None:
    configured, root = numba.config.CACHE_DIR, cache_root()
    if root is None:
        return
    # numba's cache misses a change to a callee in another file, so the folder is named for all the sources.
    numba.config.CACHE_DIR = str(root / _source_digest(compiled.py_func.__module__))
    with contextlib.suppress(RuntimeError):  # a folder in it cannot be written after all
        compiled._cache = _Cache(compiled.py_func)
    numba.config.CACHE_DIR = configured


class _Cache(FunctionCache):
    def load_overload(self, signature: object, context: object) -> object:
        found = self._load(signature, context)
        if found is None and _ON_MISS:
            with event.trigger_event("armduet:miss"):
                _ON_MISS.pop()()
            found = self._load(signature, context)
        return found

    def _load(self, signature: object, context: object) -> object:
        # numba would first import all of its compiler, which takes 0.2 s. Compiled code needs only its runtime.
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
        return None


def cached_signatures(name: str) -> list[tuple]:
    """The argument types for which a kernel is on disk, compiled for this processor."""
    compiled = KERNELS[name]
    if not isinstance(cache := compiled._cache, _Cache):
        return []
    keys = cache._cache_file._load_index()
    return [key[0] for key in keys if key == cache._index_key(key[0], compiled.targetctx.codegen())]


@contextlib.contextmanager
def on_first_miss(fill_cache: Callable[[], None]) -> Iterator[None]:
    """If a kernel turns out not to be on disk, ``fill_cache`` is called, once, and then it is looked for again."""
    _ON_MISS.append(fill_cache)
    try:
        yield
    finally:
        if fill_cache in _ON_MISS:
            _ON_MISS.remove(fill_cache)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_ON_MISS.clear)


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """``map`` on all cores, which pays where the work is in kernels: they let other threads run."""
    if len(items) < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


@functools.cache
def cache_root() -> Path | None:
    """The first place that can be written: numba's own setting, the user's cache, or a private temporary folder."""
    for place in (lambda: Path(numba.config.CACHE_DIR) if numba.config.CACHE_DIR else _user_cache(), _private_cache):
        with contextlib.suppress(OSError, RuntimeError):  # the latter if there is no home
            (folder := place()).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "armduet"


def _private_cache() -> Path:
    """What is cached gets executed, so nobody else may be able to write there."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"armduet-cache-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if os.name == "posix" and (status.st_uid != user or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)):
        raise PermissionError(f"{folder} is not private")
    return folder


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


@functools.cache
def _source_digest(name: str) -> str:
    """A hash of a module and of every module whose compiled functions it imports."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes() + Path(__file__).read_bytes())
    callees = {value.py_func.__module__ for value in vars(module).values() if is_jitted(value)}
    for callee in sorted(callees - {name}):
        digest.update(_source_digest(callee).encode())
    return digest.hexdigest()[:16]
