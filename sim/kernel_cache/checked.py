"""A cache for numba that checks each file before it uses it.

Damaged machine code can abort the process inside LLVM, where nothing can catch it. So every file begins with a
checksum. One that fails its check counts as missing, and the kernel is compiled and saved again.

It uses numba's private API. Importing it raises `ImportError` if that API is missing.
"""

import contextlib
import functools
import hashlib
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import parse_assembly, parse_bitcode
from numba.core.codegen import CPUCodegen, CPUCodeLibrary
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from sim.kernel_cache.fingerprint import fingerprint_call, fingerprint_kernel

_SIGNATURE_SUFFIX = ".nbi"
_CODE_SUFFIX = ".nbc"
_CHECKSUM_BYTES = 32
_PRIVATE_API = [
    (CompileResult, "_reduce"),
    (CompileResult, "_rebuild"),
    (CPUCodegen, "magic_tuple"),
    (CPUCodeLibrary, "_get_module_for_linking"),
    (rtsys, "initialize"),
    (numba.njit(lambda: None), "_cache"),
]

if not all(hasattr(owner, name) for owner, name in _PRIVATE_API):
    raise ImportError(f"numba {numba.__version__} lacks the private API that the checked cache uses")


class CheckedCache:
    """The files of one kernel: a signature and its machine code, for each set of argument types.

    Making one installs it in the ``kernel``, whose dispatcher then calls `load_overload` and `save_overload`.

    Args:
        kernel: numba's dispatcher.
        root: the folder of the whole cache.
        fill_cache: called when the kernel is not on disk. It returns whether it is worth looking again.
    """

    def __init__(self, kernel: numba.core.dispatcher.Dispatcher, root: Path, fill_cache: Callable[[], bool]) -> None:
        self._kernel = kernel
        self._root = root
        self._fill_cache = fill_cache
        kernel._cache = self

    @property
    def cache_path(self) -> str:
        """The kernel's folder. It is worked out at each use, when all that the kernel refers to has been defined."""
        return str(self._root / f"{self._kernel.py_func.__name__}-{fingerprint_kernel(self._kernel)}")

    def load_overload(self, signature: tuple, context: object) -> CompileResult | None:
        found = self._load(signature, context)
        if found is None and self._fill_cache():
            found = self._load(signature, context)
        return found

    def save_overload(self, signature: tuple, result: CompileResult) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses that are valid only in this process
            return
        entry = self._entry(signature)
        with contextlib.suppress(OSError):  # a full disk costs only the time to compile again
            entry.parent.mkdir(parents=True, exist_ok=True)
            _write_checked(entry.with_suffix(_CODE_SUFFIX), dumps(result._reduce()))
            _write_checked(entry.with_suffix(_SIGNATURE_SUFFIX), dumps(signature))

    def flush(self) -> None:
        """numba calls this before it compiles a kernel again. A changed kernel has another folder, so nothing goes."""

    def list_signatures(self) -> list[tuple]:
        """Return the argument types that have sound files for this processor, the oldest first."""
        signatures = []
        for file in sorted(Path(self.cache_path).glob(f"*{_SIGNATURE_SUFFIX}"), key=lambda file: file.lstat().st_mtime):
            with contextlib.suppress(Exception):  # it is damaged, or names a class that is gone
                signature = pickle.loads(_read_checked(file))
                _read_checked(file.with_suffix(_CODE_SUFFIX))
                if file.stem == self._entry_name(signature):
                    signatures.append(signature)
        return signatures

    def _load(self, signature: tuple, context: object) -> CompileResult | None:
        entry = self._entry(signature)
        try:
            _read_checked(entry.with_suffix(_SIGNATURE_SUFFIX))
            parts = pickle.loads(_read_checked(entry.with_suffix(_CODE_SUFFIX)))
            # numba would first import all of its compiler, which takes 0.2 s. Compiled code needs only its runtime.
            rtsys.initialize(context)
            return _rebuild(context, *parts)
        except Exception:  # whatever is wrong with the files, compiling again repairs it
            return None

    def _entry(self, signature: tuple) -> Path:
        return Path(self.cache_path) / self._entry_name(signature)

    def _entry_name(self, signature: tuple) -> str:
        return fingerprint_call(signature, self._kernel.targetctx.codegen().magic_tuple())


def _rebuild(context: object, library: tuple, function: Any, *rest: object) -> CompileResult:
    """numba would parse the kernel's intermediate code now, which is slow. Only a kernel that calls it needs that."""
    name, kind, (machine_code, bitcode) = library
    entry = parse_assembly(f'define void @"{function.llvm_cpython_wrapper_name}"() {{ ret void }}').as_bitcode()
    result = CompileResult._rebuild(context, (name, kind, (machine_code, entry)), function, *rest)
    result.library._get_module_for_linking = functools.partial(parse_bitcode, bitcode)
    return result


def _checksum(file: Path, content: bytes) -> bytes:
    """The file's place is included, so that another kernel's sound file does not pass for this one."""
    return hashlib.sha256(f"{file.parent.name}/{file.name}".encode() + content).digest()


def _read_checked(file: Path) -> bytes:
    stored = file.read_bytes()
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum != _checksum(file, content):
        raise ValueError(f"{file} is damaged")
    return content


def _write_checked(file: Path, content: bytes) -> None:
    """Other processes may be reading the file, so it is replaced in one step."""
    draft = file.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(_checksum(file, content) + content)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
