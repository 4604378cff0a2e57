"""The cache of compiled kernels never gives stale or damaged code."""

import importlib
import os
import shutil
import subprocess
import sys

import pytest

from sim import jit
from tests.support import write

SHARED = """
import enum
from typing import NamedTuple
import numpy as np
from sim.jit import inner

SCALE = 2.0
OFFSET = 3.0
DEFAULT = 5.0
INNER = 7.0
TABLE = np.array([11.0, 13.0])
class Mode(enum.IntEnum):
    FAST = 17
class Pair(NamedTuple):
    first: float
    second: float

@inner
def helper(x, extra=DEFAULT):
    return x + extra + INNER
"""
KERNEL = """
import cache_test_shared as shared
from cache_test_shared import SCALE, TABLE, Mode, helper
from sim.jit import inner, kernel

@kernel
def compute(pair):
    return helper(pair.first) + shared.OFFSET + TABLE[1] + Mode.FAST.value + defined_later()

@inner
def defined_later():
    return SCALE
"""
RESULT = 1 + 5 + 7 + 3 + 13 + 17 + 2


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Imports the kernel afresh, and gives its result and whether it came from the cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(jit, "cache_root", lambda: tmp_path / "cache")
    write(tmp_path, "cache_test_kernel.py", KERNEL)

    def run(shared=SHARED):
        write(tmp_path, "cache_test_shared.py", shared)
        for name in ("cache_test_shared", "cache_test_kernel"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        module = importlib.import_module("cache_test_kernel")
        return module.compute(module.shared.Pair(1.0, 100.0)), bool(module.compute.stats.cache_hits)

    return run


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ("SCALE = 2.0", "SCALE = 3.0", 1),
        ("OFFSET = 3.0", "OFFSET = 4.0", 1),
        ("DEFAULT = 5.0", "DEFAULT = 6.0", 1),
        ("INNER = 7.0", "INNER = 8.0", 1),
        ("13.0", "14.0", 1),
        ("FAST = 17", "FAST = 18", 1),
        ("x + extra", "x - extra", -10),
        ("first: float\n    second: float", "second: float\n    first: float", 99),
    ],
)
def test_a_change_in_another_module_is_compiled(old, new, change, call):
    assert call() == (RESULT, False)
    assert call(SHARED.replace(old, new)) == (RESULT + change, False)
    assert call("# Only a comment is new.\n" + SHARED) == (RESULT, True)


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:100], flip_a_bit])
def test_a_damaged_file_is_compiled_and_saved_again(suffix, damage, call, tmp_path):
    call()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert jit.cached_signatures("cache_test_kernel.compute") == []
    assert [call(), call()] == [(RESULT, False), (RESULT, True)]
    assert len(jit.cached_signatures("cache_test_kernel.compute")) == 1


def test_the_sound_file_of_another_kernel_is_not_used(call, tmp_path):
    call()
    (own,) = tmp_path.rglob("*.nbc")
    call(SHARED.replace("SCALE = 2.0", "SCALE = 3.0"))
    (other,) = set(tmp_path.rglob("*.nbc")) - {own}
    shutil.copy(other, own)
    assert call() == (RESULT, False)


def test_without_the_private_api_the_stock_cache_is_used(tmp_path):
    write(tmp_path, "cache_test_shared.py", SHARED)
    write(tmp_path, "cache_test_kernel.py", KERNEL)
    program = """
import numba.core.cpu, numba.core.runtime
del numba.core.runtime.rtsys
from cache_test_kernel import compute, shared
print(compute(shared.Pair(1.0, 100.0)), len(compute.stats.cache_hits), "stock" in compute.stats.cache_path)
"""
    command = [sys.executable, write(tmp_path, "main.py", program)]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    outputs = [subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2)]
    assert [one.stdout for one in outputs] == [f"{RESULT}.0 0 True\n", f"{RESULT}.0 1 True\n"], outputs[0].stderr
