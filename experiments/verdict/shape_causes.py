"""Explains a contact, or too small a distance, that comes from how shapes collide or from the rules of a touch."""

import numpy as np

from experiments.scenario.loading import Scenario
from planners.checks.hulls import advise_on_hulls
from planners.program import Program
from sim import Proximity, RunLog
from sim.contact.parts import make_part_proximity


def explain_by_shapes(scenario: Scenario, program: Program | None, log: RunLog) -> str:
    """Return a sentence on the run's first contact, or else on its nearest approach. It may be empty."""
    if log.contacts:
        first = log.contacts[0]
        labels, start, end, level = (first.link_a, first.link_b), first.start, first.end, 0.0
    elif log.nearest:
        labels, start, end = (log.nearest.link_a, log.nearest.link_b), log.nearest.time, log.nearest.time
        level = scenario.keys.expect.min_clearance or 0.0
    else:
        return ""
    steps = np.flatnonzero((start <= log.t) & (log.t <= end))
    if proximity := make_part_proximity(scenario.cell, log, int(steps[0]), labels):
        steps = steps[:1]  # the part moves on from there
    proximity = proximity or Proximity(scenario.cell)
    if on_hulls := advise_on_hulls(proximity, labels, log.q[steps], level):
        return on_hulls
    if not log.contacts or not any(touch[:2] == labels for _, touch in (program.touches if program else ())):
        return ""
    for touch in log.touches:
        if (touch.link, touch.obstacle) == labels and touch.start <= start <= touch.end:
            return f"They may touch there, but only to a touch_depth of {1000 * touch.depth:g} mm"
    return "They may touch only in a step that has that touch, and until they have drawn apart"
