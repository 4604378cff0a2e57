"""Array types, and the check that numbers from outside go through."""

import statistics
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sim.errors import InputError

Array = np.ndarray
Record = np.void
"""One element of a structured array."""


def finite_array(values: ArrayLike, what: str, shape: tuple[int | None, ...]) -> Array:
    """``values`` as a new float array of this shape, in which None stands for any length but zero."""
    try:
        array = np.array(values, dtype=float, order="C")
    except OverflowError:
        raise InputError(f"{what} must be finite, but a number is too large to hold") from None
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must be numbers, in rows of equal length{_describe_ragged_row(values, shape[-1])}"
        ) from None
    if array.size == 0:
        raise InputError(f"{what} must not be empty")
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        wanted = " × ".join("n" if n is None else str(n) for n in shape)
        raise InputError(f"{what} must have {wanted} values, not {' × '.join(map(str, array.shape)) or 1}")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0]
        raise InputError(f"{what} must be finite, but entry {place.tolist()} is {array[tuple(place)]}")
    return array


def _describe_ragged_row(rows: object, width: int | None) -> str:
    """Names the first row whose length is not ``width``, or by default the commonest."""
    if not isinstance(rows, Sequence) or not all(isinstance(row, list | tuple | np.ndarray) for row in rows):
        return ""
    lengths = [np.size(row) if isinstance(row, np.ndarray) else len(row) for row in rows]
    expected = width or statistics.mode(lengths or [0])
    odd = (
        f": row {k} has {length}, where {expected} are expected"
        for k, length in enumerate(lengths, 1)
        if length != expected
    )
    return next(odd, "")


def positive(value: float, what: str) -> float:
    if not 0 < value < np.inf:
        raise InputError(f"{what} must be a positive number, not {value}")
    return value


def runs(mask: Array) -> list[slice]:
    """The unbroken stretches of true values."""
    ends = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(first, after) for first, after in ends.reshape(-1, 2).tolist()]


def even_indices(length: int, count: int) -> Array:
    """``count`` indices spread from the first of ``length`` to the last."""
    return np.linspace(0, length - 1, count).round().astype(int)
