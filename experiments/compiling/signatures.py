"""The argument types of each kernel, which ``signatures.toml`` lists so that it can be compiled before it is called.

A list that is out of date costs only time: what it lacks is compiled on first use. After changing a kernel's
arguments, run something that calls it, and then ``python -m experiments.compiling.signatures``.
"""

import functools
import json
import pkgutil
import sys
import tomllib
from pathlib import Path

import numpy as np
from numba import from_dtype, types

import planners
import sim
from sim.jit import KERNELS, cached_signatures

Signature = tuple[types.Type, ...]

FILE = Path(__file__).with_suffix(".toml")
_PACKAGES = ("sim.", "planners.")
_HEADER = "# Written by python -m experiments.compiling.signatures. An array is its type, dimensions and layout."


@functools.cache
def _read_listing() -> dict[str, dict[str, list]]:
    return tomllib.loads(FILE.read_text(encoding="utf-8"))


def list_kernels() -> list[str]:
    return list(_read_listing()["kernels"])


def read_signature(name: str) -> Signature:
    return tuple(map(_read, _read_listing()["kernels"][name]))


def all_kernels() -> list[str]:
    """Find them by importing every module, which needs the extras."""
    for package in (sim, planners):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            pkgutil.resolve_name(module.name)
    return sorted(name for name in KERNELS if name.startswith(_PACKAGES))


def _read(word: str | list) -> types.Type:
    if isinstance(word, list):
        return types.Tuple([_read(one) for one in word])
    if word in _read_listing()["records"]:
        return types.BaseTuple.from_types(
            [_read(one) for one in _read_listing()["records"][word]], pkgutil.resolve_name(word)
        )
    kind, *shape = word.split()
    element = from_dtype(pkgutil.resolve_name(kind)) if "." in kind else getattr(types, kind)
    if not shape:
        return element
    dimensions, layout, *flags = shape
    return types.Array(element, int(dimensions), layout, readonly="readonly" in flags)


def _encode_type(kind: types.Type, records: dict[str, list]) -> str | list:
    """Adds any named tuples in it to the ``records``."""
    if isinstance(kind, types.Array):
        return f"{_encode_type(kind.dtype, records)} {kind.ndim} {kind.layout}" + " readonly" * (not kind.mutable)
    if isinstance(kind, types.Record):
        return _dtype_name(kind)
    if not isinstance(kind, types.BaseTuple):
        return "boolean" if kind == types.boolean else str(kind)
    fields = [_encode_type(one, records) for one in kind]
    if not isinstance(kind, types.BaseNamedTuple):
        return fields
    name = f"{kind.instance_class.__module__}.{kind.instance_class.__name__}"
    if records.setdefault(name, fields) != fields:
        raise TypeError(f"{name} is made with two sets of types: {records[name]} and {fields}")
    return name


def _dtype_name(record: types.Record) -> str:
    """Of a constant in our code that is this structured dtype."""
    return min(
        f"{module}.{name}"
        for module in sys.modules
        if module.startswith(_PACKAGES)
        for name, value in vars(sys.modules[module]).items()
        if isinstance(value, np.dtype) and from_dtype(value) == record
    )


def record_signatures() -> None:
    """Lists each kernel with the types that it was first cached for; or if it is not in the cache, as before."""
    records: dict[str, list] = {}
    kernels = {}
    for name in all_kernels():
        if cached := cached_signatures(name):
            kernels[name] = [_encode_type(kind, records) for kind in cached[0]]
        elif name in list_kernels():
            kernels[name] = [_encode_type(kind, records) for kind in read_signature(name)]
        else:
            print(f"{name} is left out: run something that calls it first")
    lines = [_HEADER]
    for title, table in (("kernels", kernels), ("records", records)):
        lines += ["", f"[{title}]", *(f'"{name}" = {json.dumps(words)}' for name, words in sorted(table.items()))]
    FILE.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    record_signatures()
