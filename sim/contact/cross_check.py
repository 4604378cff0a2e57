"""Compares our own distances with the contacts that an engine found by its own collision detection."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sim.arrays import Array, runs
from sim.contact.events import Push
from sim.log import Disagreement

_TOLERANCE = 1e-4
"""Metres."""


def find_disagreements(
    t: Array,
    distance: Array,
    links: Sequence[tuple[str, str]],
    pushes: Mapping[int, Push],
    may_sink: Collection[str],
    of_triangles: Collection[str] = (),
) -> list[Disagreement]:
    """Return each stretch of steps in which one side has an overlap, and the other has none.

    ``distance`` and ``links`` are ours at each step. Pairs with a body that ``may_sink`` are left out, since the
    engine has only its core. Those are the parts, and the links that are meant to touch something. So are pairs of
    two bodies that are both ``of_triangles``, which the engine does not test.
    """
    depth = np.zeros(len(t))
    for step, push in pushes.items():
        depth[step] = push.depth
    only_theirs = (depth > _TOLERANCE) & (distance > _TOLERANCE)
    only_ours = (distance < -_TOLERANCE) & (depth <= 0)
    found = []
    for steps in (*runs(only_theirs), *runs(only_ours)):
        worst = steps.start + int((depth[steps] + np.abs(distance[steps])).argmax())
        a, b = (pushes[worst].link_a, pushes[worst].link_b) if only_theirs[worst] else links[worst]
        if a not in may_sink and b not in may_sink and not (a in of_triangles and b in of_triangles):
            start, end = float(t[steps.start]), float(t[steps.stop - 1])
            found.append(Disagreement(start, end, a, b, float(distance[worst]), float(depth[worst])))
    return sorted(found, key=lambda one: one.start)
