"""A sparse convex quadratic program that is put together piece by piece, and solved by PIQP."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import piqp
from numpy.typing import ArrayLike
from scipy.sparse import coo_matrix, csc_matrix

from sim.arrays import Array

Term = tuple[ArrayLike, ArrayLike]
"""Variables and their coefficients: one of each for every row, or one for all the rows."""


class Optimum(NamedTuple):
    """The variables' ``values``, and the multipliers of the equalities and of the inequalities' upper sides."""

    values: Array
    of_equalities: Array
    of_inequalities: Array


class _Rows:
    def __init__(self) -> None:
        self.count = 0
        self.entries: list[Sequence[Array]] = []
        self.sides: list[Array] = []

    def add(self, terms: Sequence[Term], *sides: ArrayLike) -> Array:
        """A term may have a first axis more, over which it is summed."""
        self.sides.append(np.array(np.broadcast_arrays(*map(np.atleast_1d, sides)), dtype=float))
        rows = self.count + np.arange(self.sides[-1].shape[1])
        self.entries += [np.broadcast_arrays(rows, *term) for term in terms]
        self.count += len(rows)
        return rows


class QuadraticProgram:
    """Minimise ½·xᵀPx + cᵀx, with bounds on x and on linear functions of it."""

    def __init__(self) -> None:
        self._bounds, self._equalities, self._inequalities = _Rows(), _Rows(), _Rows()
        self._curvature: list[Sequence[Array]] = []
        self._slopes: list[Sequence[Array]] = []

    def add_variables(self, lower: ArrayLike, upper: ArrayLike) -> Array:
        return self._bounds.add([], lower, upper)

    def add_cost(self, variables: ArrayLike, slopes: ArrayLike) -> None:
        self._slopes.append(np.broadcast_arrays(0, variables, slopes))

    def add_curvature(self, first: ArrayLike, second: ArrayLike, entries: ArrayLike) -> None:
        """To the upper triangle of P."""
        self._curvature.append(np.broadcast_arrays(first, second, entries))

    def require_equal(self, terms: Sequence[Term], values: ArrayLike) -> Array:
        """Return the new rows' places among the equalities."""
        return self._equalities.add(terms, values)

    def require_between(self, terms: Sequence[Term], lower: ArrayLike, upper: ArrayLike) -> Array:
        """Return the new rows' places among the inequalities."""
        return self._inequalities.add(terms, lower, upper)

    def solve(self) -> Optimum | None:
        size, equalities, inequalities = self._bounds.count, self._equalities, self._inequalities
        solver = piqp.SparseSolver()
        solver.settings.eps_abs, solver.settings.max_iter = 1e-8, 100
        solver.settings.eps_duality_gap_abs = 1e-6
        solver.setup(
            _assemble(self._curvature, size, size),
            _assemble(self._slopes, 1, size).toarray()[0],
            _assemble(equalities.entries, equalities.count, size),
            np.hstack(equalities.sides)[0],
            _assemble(inequalities.entries, inequalities.count, size),
            *np.hstack(inequalities.sides),
            *np.hstack(self._bounds.sides),
        )
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        return Optimum(*map(np.array, (solver.result.x, solver.result.y, solver.result.z_u)))


def _assemble(entries: Sequence[Sequence[Array]], height: int, width: int) -> csc_matrix:
    rows, columns, values = (np.concatenate([one.ravel() for one in own]) for own in zip(*entries, strict=True))
    return coo_matrix((values.astype(float), (rows, columns)), shape=(height, width)).tocsc()
