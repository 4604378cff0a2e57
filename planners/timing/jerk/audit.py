"""How much of each limit a smooth law really uses. That is measured on the law itself, whatever made it."""

from typing import NamedTuple

import numpy as np

from planners.timing.constraints import Constraints
from planners.timing.interval import RowArrays, evaluate
from planners.timing.jerk_limit import JerkLimit
from sim.arrays import Array
from sim.jit import kernel
from sim.motion.smooth_law import SmoothLaw


class Usage(NamedTuple):
    """At each time: the greatest ``share`` of any limit, and the ``row`` of that one; the jerks come after the others.

    ``stretch`` is how many times as long the motion would have to take, for that share to be 1.
    """

    share: Array
    row: Array
    stretch: Array


def audit_times(law: SmoothLaw, edges: Array, count: int = 13) -> Array:
    """So many in each stretch between the law's nodes and the panels' ``edges``, with both its ends from inside."""
    cells = np.union1d(law.t, law.time_at(edges))
    return (cells[:-1, None] + np.diff(cells)[:, None] * np.linspace(1e-6, 1 - 1e-6, count)).ravel()


def usage(law: SmoothLaw, t: Array, constraints: Constraints, limit: JerkLimit) -> Usage:
    progress = law.derivatives(t)
    s, (speed, acceleration, jerk) = progress[0], progress[1:, :, None]
    first, second, third = limit.derivatives(s)
    jerks = limit.shares(first * jerk + 3 * speed * acceleration * second + speed**3 * third)
    share = jerks.max(axis=1)
    found = Usage(share, len(constraints.labels) + jerks.argmax(axis=1), np.cbrt(share))
    edges, coefficients = constraints.panels.edges, constraints.coefficients
    arrays = RowArrays(edges, coefficients, constraints.bounds, constraints.general)
    _add_rows(arrays, np.searchsorted(edges[1:-1], s, side="right"), progress, np.empty(coefficients.shape[2]), found)
    return found


@kernel
def _add_rows(arrays: RowArrays, panel: Array, progress: Array, terms: Array, found: Usage) -> None:
    n = arrays.general
    for k in range(len(panel)):
        evaluate(arrays, panel[k], progress[0, k], terms)
        speed, acceleration = progress[1, k], progress[2, k]
        for row in range(arrays.bounds.shape[1]):
            inertial, drag, rest = 0.0, terms[3 * n + row] * speed, 0.0
            if row < n:
                inertial = terms[row] * acceleration + terms[n + row] * speed * speed
                drag, rest = terms[2 * n + row] * speed, terms[3 * n + row]
            total = inertial + drag + rest
            bound = arrays.bounds[1 if total > 0.0 else 0, row]
            if total / bound > found.share[k]:
                found.share[k], found.row[k] = total / bound, row
            if total / bound > 0.99:
                # The root in 1/stretch of inertial/stretch² + drag/stretch + rest = bound
                a, b, room = inertial / bound, drag / bound, 1.0 - rest / bound
                stretch = (b + np.sqrt(max(b * b + 4.0 * a * room, 0.0))) / (2.0 * room)
                if room <= 0.0:
                    stretch = np.inf if total / bound > 1.0 else 0.0
                found.stretch[k] = max(found.stretch[k], stretch)
