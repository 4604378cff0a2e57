"""numba's own cache, for a numba that lacks what the checked cache needs. It does not repair damaged files."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path

import numba

from sim.kernel_cache.fingerprint import fingerprint_kernel

_PACKAGES_WITH_KERNELS = ("sim", "planners")


def add_stock_cache(kernel: Callable, root: Path) -> None:
    """Turn on the cache of a compiled function, in a folder below ``root``."""
    configured = numba.config.CACHE_DIR
    # The folder must be chosen now, while the kernel's module is only partly defined and its fingerprint may miss
    # something. So any change to our sources gives another folder too.
    numba.config.CACHE_DIR = str(root / f"stock-{_digest_sources()}" / fingerprint_kernel(kernel))
    try:
        with contextlib.suppress(RuntimeError):  # the folder cannot be written after all
            kernel.enable_caching()  # type: ignore[attr-defined]
    finally:
        numba.config.CACHE_DIR = configured


@functools.cache
def _digest_sources() -> str:
    digest = hashlib.sha256()
    for package in _PACKAGES_WITH_KERNELS:
        for file in sorted((Path(__file__).parents[2] / package).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]
