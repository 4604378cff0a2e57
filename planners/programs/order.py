"""Which steps must come before which."""

import graphlib
import itertools
from collections import defaultdict
from collections.abc import Sequence

from planners.program import Precedence, StepId
from planners.steps import Step, describe_step, step_label
from sim.errors import InputError, unknown_name


class StepOrder:
    """Each arm's ``steps`` in turn, and their ``after``s, or else the ``precedences`` that are given.

    Attributes:
        precedences: those, and any that were added.
    """

    def __init__(
        self, names: Sequence[str], steps: Sequence[Sequence[Step]], precedences: Sequence[Precedence] | None = None
    ) -> None:
        self._names, self._steps = names, steps
        self._ids = [StepId(arm, index) for arm, own in enumerate(steps) for index in range(len(own))]
        self.precedences: list[Precedence] = []
        self._done: dict[StepId, list[int]] = {}
        self.add(self._list_afters() if precedences is None else precedences)

    def words(self, step: StepId) -> str:
        return describe_step(self._names[step.arm], self._steps[step.arm], step.step)

    def precedes(self, first: StepId, second: StepId) -> bool:
        """Whether the first always ends before the second begins."""
        return first.step < self._done[second][first.arm]

    def count_done(self, arm: int, step: StepId) -> int:
        """Return how many steps an ``arm`` is sure to have ended when that step begins."""
        return self._done[step][arm]

    def add(self, precedences: Sequence[Precedence]) -> None:
        """Raises `InputError` if steps would then wait for each other in a circle."""
        self.precedences += precedences
        awaited = {step: [step._replace(step=step.step - 1)] if step.step else [] for step in self._ids}
        for before, after, _ in self.precedences:
            awaited[after].append(before)
        try:
            for step in graphlib.TopologicalSorter(awaited).static_order():
                done = [0] * len(self._steps)
                for other in awaited[step]:
                    done = list(map(max, done, self._done[other]))
                    done[other.arm] = max(done[other.arm], other.step + 1)
                self._done[step] = done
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
                verb = "is to come after"
                if part:
                    picks = self._steps[after.arm][after.step].pick and self._steps[before.arm][before.step].place
                    verb = (
                        f"picks part '{part}', which is placed by" if picks else f"waits, because of part '{part}', for"
                    )
                lines.append(f"  {self.words(after)} {verb} {self.words(before)}")
        return "\n".join(["the steps wait for each other in a circle, since each arm takes its own in turn:", *lines])
