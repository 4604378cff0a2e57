"""Tells the plant which of a program's touches are meant, by how far each arm has got."""

import bisect
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from planners.program import Program, in_cycle
from sim.control import Touch


class TouchTracker:
    """With no program, there are none.

    Attributes:
        in_step: for `Controller.touches`.
    """

    def __init__(self, program: Program | None) -> None:
        spans: dict[tuple[int, Touch], list[list[float]]] = defaultdict(list)
        if program:
            cycles = np.arange(program.cycles)[:, None]
            for step, touch in program.touches:
                spans[step.arm, touch] += in_cycle(program.span(step), cycles, program.cycles).tolist()
        self._spans = {key: tuple(zip(*sorted(own), strict=True)) for key, own in spans.items()}
        self._before = [0.0] * len(program.routines if program else ())
        self.in_step = {touch: False for _, touch in spans}

    def update(self, progress: Sequence[float]) -> None:
        """From each arm's s. A step counts even if it began and ended since the last update."""
        for (arm, touch), (begins, ends) in self._spans.items():
            last_begun = bisect.bisect_right(begins, progress[arm]) - 1
            self.in_step[touch] = last_begun >= 0 and ends[last_begun] >= self._before[arm]
        self._before = list(progress)
