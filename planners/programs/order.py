"""Which steps must come before which."""

import graphlib
import itertools
from collections import defaultdict
from collections.abc import Sequence

from planners.program import Precedence, Step, StepId, describe_step, step_label
from sim.errors import InputError, unknown_name


class StepOrder:
    """Each arm's ``steps`` in turn, and their ``after``s.

    Attributes:
        precedences: those, and any that were added.
    """

    def __init__(self, names: Sequence[str], steps: Sequence[Sequence[Step]]) -> None:
        self._names, self._steps = names, steps
        self._ids = [StepId(arm, index) for arm, own in enumerate(steps) for index in range(len(own))]
        self.precedences: list[Precedence] = []
        self._earlier: dict[StepId, set[StepId]] = {}
        self.add(self._list_afters())

    def words(self, step: StepId) -> str:
        return describe_step(self._names[step.arm], self._steps[step.arm], step.step)

    def precedes(self, first: StepId, second: StepId) -> bool:
        """Whether the first always ends before the second begins."""
        return first in self._earlier[second]

    def add(self, precedences: Sequence[Precedence]) -> None:
        """Raises `InputError` if steps would then wait for each other in a circle."""
        self.precedences += precedences
        awaited = {step: [step._replace(step=step.step - 1)] if step.step else [] for step in self._ids}
        for before, after, _ in self.precedences:
            awaited[after].append(before)
        try:
            for step in graphlib.TopologicalSorter(awaited).static_order():
                self._earlier[step] = set(awaited[step]).union(*(self._earlier[other] for other in awaited[step]))
        except graphlib.CycleError as error:
            raise InputError(self._describe_circle(error.args[1])) from None

    def _list_afters(self) -> list[Precedence]:
        by_name = defaultdict(list)
        for step in self._ids:
            by_name[f"{self._names[step.arm]}.{step_label(self._steps[step.arm], step.step)}"].append(step)
        found = []
        for step in self._ids:
            for name in self._steps[step.arm][step.step].after:
                if name not in by_name:
                    raise InputError(f"{self.words(step)}, after: {unknown_name('step', name, by_name)}")
                if len(by_name[name]) > 1:
                    raise InputError(f"{self.words(step)}, after: '{name}' is the name of more than one step")
                found.append(Precedence(by_name[name][0], step))
        return found

    def _describe_circle(self, circle: Sequence[StepId]) -> str:
        reasons = {(one.before, one.after): one.part for one in self.precedences}
        lines = []
        for before, after in itertools.pairwise(circle):
            if (before, after) in reasons:
                part = reasons[before, after]
                verb = f"picks part '{part}', which is placed by" if part else "is to come after"
                lines.append(f"  {self.words(after)} {verb} {self.words(before)}")
        return "\n".join(["the steps wait for each other in a circle, since each arm takes its own in turn:", *lines])
