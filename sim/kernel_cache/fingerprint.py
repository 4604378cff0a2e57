"""Digests of everything that decides a kernel's machine code.

numba copies the functions that a kernel calls, and the values of the globals that they read, into its machine code.
Its own cache notices a change only in the kernel's file. These digests follow the code into every other module.
"""

import enum
import hashlib
import sys
from collections.abc import Iterable, Mapping
from types import CodeType, FunctionType, ModuleType

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted

_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}
"""Their versions are in the digest, so their contents need not be."""
_COMPILER_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_COMMON_LITERALS = {bool, int, float, str, type(None)}
_LITERALS = (int, float, complex, str, bytes, range, slice, np.dtype, numba.types.Type)


def fingerprint_kernel(kernel: object) -> str:
    """Return a digest of a compiled function, of all that it calls and reads, and of the compiler."""
    versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    settings = [repr(getattr(numba.config, name, None)) for name in _COMPILER_SETTINGS]
    return _digest([*versions, *settings, _Describer().describe(kernel)])


def fingerprint_call(signature: Iterable[numba.types.Type], processor: object) -> str:
    """Return a digest of a kernel's argument types, and of the processor that it is compiled for."""
    return _digest([repr(processor), *map(_describe_type, signature)])


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]


def _describe_type(kind: numba.types.Type) -> str:
    """numba's own name for a named tuple leaves out its fields, whose order the machine code relies on."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    members = ", ".join(map(_describe_type, kind))
    if isinstance(kind, numba.types.BaseNamedTuple):
        return f"{_full_name(kind.instance_class)}{kind.fields}({members})"
    return f"({members})"


def _full_name(value: object) -> str:
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", type(value).__qualname__)
    return f"{getattr(value, '__module__', '')}.{name}"


def _is_library(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _LIBRARIES


class _Describer:
    """Turns values into text that is the same in every process. Each function is spelled out only once."""

    def __init__(self) -> None:
        self._function_numbers: dict[FunctionType, int] = {}

    def describe(self, value: object) -> str:
        if type(value) in _COMMON_LITERALS:  # most values are, so they are tried first
            return repr(value)
        if is_jitted(value):
            options = self._describe_mapping(value.targetoptions | value.locals)  # type: ignore[attr-defined]
            return options + self.describe(value.py_func)  # type: ignore[attr-defined]
        if isinstance(value, FunctionType) and not _is_library(value.__module__):
            return self._describe_function(value)
        if isinstance(value, CodeType):
            layout = (value.co_code.hex(), value.co_argcount, value.co_varnames, value.co_names)
            return repr(layout) + self.describe(value.co_consts)
        if isinstance(value, type):
            return self._describe_class(value)
        if isinstance(value, enum.Enum):
            return self._describe_class(type(value)) + value.name
        if isinstance(value, np.ndarray | np.generic):
            return f"{value.dtype!r} {value.shape} {value.strides} {hashlib.sha256(value.tobytes()).hexdigest()}"
        if isinstance(value, tuple):
            return f"{self._describe_class(type(value))}({', '.join(map(self.describe, value))})"
        if isinstance(value, dict):
            return self._describe_mapping(value)
        if isinstance(value, set | frozenset):
            return repr(sorted(map(self.describe, value)))
        if isinstance(value, _LITERALS):
            return repr(value)
        wrapped = getattr(value, "__wrapped__", None)  # as by numba's intrinsic and vectorize
        if isinstance(wrapped, FunctionType) and not _is_library(wrapped.__module__):
            return self._describe_function(wrapped)
        return _full_name(value)  # a library's function, or something that compiled code cannot use

    def _describe_mapping(self, values: Mapping[str, object]) -> str:
        return "{" + ", ".join(f"{name}: {self.describe(values[name])}" for name in sorted(values)) + "}"

    def _describe_class(self, kind: type) -> str:
        if issubclass(kind, enum.Enum):
            return _full_name(kind) + self._describe_mapping({member.name: member.value for member in kind})
        fields, defaults = getattr(kind, "_fields", ()), getattr(kind, "_field_defaults", {})
        return f"{_full_name(kind)}{fields}{self._describe_mapping(defaults)}"

    def _describe_function(self, function: FunctionType) -> str:
        if function in self._function_numbers:
            return f"function {self._function_numbers[function]}"
        self._function_numbers[function] = len(self._function_numbers)
        enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
        own_parts = self.describe((function.__code__, function.__defaults__, enclosed, *vars(function).values()))
        used_globals = _look_up(_names_in(function.__code__), function.__globals__)
        return _full_name(function) + own_parts + self._describe_mapping(used_globals)


def _names_in(code: CodeType) -> set[str]:
    """Return the globals and attributes that code names, in its nested functions and comprehensions too."""
    nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*map(_names_in, nested))


def _look_up(names: set[str], namespace: Mapping[str, object]) -> dict[str, object]:
    """Return the values that these names have in a namespace, and in the modules that they lead to from there."""
    found: dict[str, object] = {}
    visited: set[ModuleType] = set()
    waiting = [("", namespace)]
    while waiting:
        prefix, scope = waiting.pop()
        for name in sorted(names & scope.keys()):
            value = found[prefix + name] = scope[name]
            if isinstance(value, ModuleType) and value not in visited and not _is_library(value.__name__):
                visited.add(value)
                waiting.append((f"{prefix}{name}.", vars(value)))
    return found
