"""Vector instructions for compiled code.

A `Lanes` value is `LANES` numbers on which each operation acts at once. It is one LLVM vector, so it does not rely on
the compiler to vectorise a loop. LLVM gives it the widest registers that the processor has, or plain numbers on a
processor that has none. The operators + − × ÷ work on it, also with a plain number on one side, and so do the functions
of `sim.geometry.vectors`. A *mask* is an integer with one bit for each lane.

Each function's own body is what runs when numba is switched off.
"""

import inspect
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, models, register_model, type_callable

from sim.arrays import Array
from sim.jit import inline

LANES = 8
ALL_LANES = 2**LANES - 1
"""As a mask."""
Lanes = Any
Function = TypeVar("Function", bound=Callable)

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS, _FLAGS, _INDEX = ir.IntType(LANES), ir.VectorType(ir.IntType(1), LANES), ir.IntType(32)
_CACHE_LINE = 64
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))
_COSINE_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(9, -1, -1))


class _LanesType(types.Type):
    """What numba calls a `Lanes` value."""


_LANES_TYPE = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


def make_table(*shape: int, is_cleared: bool = True) -> Array:
    """Return a table with a last axis of lanes, on the boundary of a cache line so that each row loads at once."""
    size = math.prod(shape) * LANES
    room = (np.zeros if is_cleared else np.empty)(size + _CACHE_LINE // 8)
    start = -room.__array_interface__["data"][0] % _CACHE_LINE // 8
    return room[start : start + size].reshape(*shape, LANES)


def _define(result: types.Type, emit: Callable[..., ir.Value], *kinds: str) -> Callable[[Function], Function]:
    """Have numba compile a function as the instructions that ``emit`` gives for a builder and its operands.

    Each of the ``kinds`` is "lanes", for which a number will do too, "integer" or "table".
    """
    accepted = {"lanes": (_LanesType, types.Number), "integer": (types.Integer,), "table": (types.Array,)}

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Sequence[ir.Value]) -> ir.Value:
        operands = []
        for kind, given, value in zip(kinds, signature.args, values, strict=True):
            if kind == "table":
                value = builder.bitcast(context.make_array(given)(context, builder, value).data, _VECTOR.as_pointer())
            elif kind == "integer":
                value = context.cast(builder, value, given, types.int64)
            elif given != _LANES_TYPE:
                value = _emit_repeat(builder, context.cast(builder, value, given, types.float64))
            operands.append(value)
        emitted = emit(builder, *operands)
        return context.get_dummy_value() if result == types.none else emitted

    def register(function: Function) -> Function:
        is_an_operator = function.__module__ != __name__

        def find_result(*given: types.Type) -> types.Type | None:
            fits = len(given) == len(kinds) and all(map(isinstance, given, (accepted[kind] for kind in kinds)))
            return result if fits and (_LANES_TYPE in given or not is_an_operator) else None

        vars(find_result)["pysig"] = inspect.signature(function)
        type_callable(function)(lambda _: find_result)
        if is_an_operator:
            for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
                lower_builtin(function, *operands)(lower)
        else:
            lower_builtin(function, types.VarArg(types.Any))(lower)
            vars(function)["lowering"] = (lower, _emit_arithmetic)  # so that the kernel cache notices a change
        return function

    return register


def _emit_repeat(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, LANES), [0] * LANES))


def _emit_arithmetic(instruction: str) -> Callable[..., ir.Value]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


def _emit_call(name: str) -> Callable[..., ir.Value]:
    def emit(builder: ir.IRBuilder, values: ir.Value) -> ir.Value:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [values])

    return emit


def _emit_choice(comparison: str) -> Callable[..., ir.Value]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _emit_mask(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.zext(builder.bitcast(builder.fcmp_ordered("<", a, b), _BITS), ir.IntType(64))


def _emit_selection(builder: ir.IRBuilder, mask: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.bitcast(builder.trunc(mask, _BITS), _FLAGS), a, b)


def _emit_load(builder: ir.IRBuilder, table: ir.Value, row: ir.Value) -> ir.Value:
    return builder.load(builder.gep(table, [row]), align=8)


def _emit_store(builder: ir.IRBuilder, table: ir.Value, row: ir.Value, values: ir.Value) -> ir.Value:
    return builder.store(values, builder.gep(table, [row]), align=8)


for _operator, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(_LANES_TYPE, _emit_arithmetic(_instruction), "lanes", "lanes")(getattr(operator, _operator))


@_define(_LANES_TYPE, _emit_load, "table", "integer")
def load_lanes(table: Array, row: int) -> Lanes:
    """From a contiguous table, whose rows are counted through all its axes but the last. The row is not negative."""
    return table.reshape(-1, LANES)[row].copy()


@_define(types.none, _emit_store, "table", "integer", "lanes")
def store_lanes(table: Array, row: int, values: Lanes) -> None:
    table.reshape(-1, LANES)[row] = values


@_define(_LANES_TYPE, lambda builder, values: values, "lanes")
def repeat(number: float) -> Lanes:
    return np.full(LANES, number)


@_define(types.float64, lambda builder, values, lane: builder.extract_element(values, lane), "lanes", "integer")
def get_lane(values: Lanes, lane: int) -> float:
    return values[lane]


@_define(_LANES_TYPE, _emit_choice("<"), "lanes", "lanes")
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return np.minimum(a, b)


@_define(_LANES_TYPE, _emit_choice(">"), "lanes", "lanes")
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return np.maximum(a, b)


@_define(_LANES_TYPE, _emit_call("fabs"), "lanes")
def absolute(values: Lanes) -> Lanes:
    return np.abs(values)


@_define(_LANES_TYPE, _emit_call("sqrt"), "lanes")
def square_root(values: Lanes) -> Lanes:
    return np.sqrt(values)


@_define(_LANES_TYPE, _emit_call("rint"), "lanes")
def round_to_whole(values: Lanes) -> Lanes:
    return np.rint(values)


@_define(types.int64, _emit_mask, "lanes", "lanes")
def find_below(a: Lanes, b: Lanes) -> int:
    """Return the mask of the lanes in which ``a`` is less than ``b``."""
    return int(np.broadcast_to(a < b, LANES) @ 2 ** np.arange(LANES))


@_define(_LANES_TYPE, _emit_selection, "integer", "lanes", "lanes")
def select(mask: int, chosen: Lanes, other: Lanes) -> Lanes:
    """Return ``chosen`` in the lanes of the mask, and ``other`` in the rest."""
    return np.where(mask >> np.arange(LANES) & 1, chosen, other)


@inline
def compute_cosine_and_sine(angle: Lanes) -> tuple[Lanes, Lanes]:
    """To 10⁻¹³, from the Taylor series of half the angle."""
    half = 0.5 * angle - math.pi * round_to_whole(angle * (0.5 / math.pi))
    square, cosine, sine = half * half, repeat(0.0), repeat(0.0)
    for coefficient in _COSINE_SERIES:
        cosine = cosine * square + coefficient
    for coefficient in _SINE_SERIES:
        sine = sine * square + coefficient
    sine = sine * half
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine
