"""Judges the steps that set a speed or are uninterrupted, as they ran."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from experiments.scenario.loading import Scenario
from planners.program import Leg, in_cycle
from planners.steps import get_cycle, step_label
from planners.timing.legs import ProgramTiming
from planners.timing.nominal import Timing
from planners.timing.set_speed import list_held_stretches
from sim import RunLog, TimeLaw
from sim.model.ik import measure_tool_speeds
from sim.motion.chained_law import find_leaving_times, spread

TOOL_SPEED_ERROR = 0.02
"""The share by which the tool's speed may differ from a set speed, unless the scenario says."""
_SETTLING = 0.2
"""Seconds after the planned run-up, by which a servo that lags must have come up to the speed."""
_LONGER_SHARE, _LONGER_SECONDS = 0.01, 0.02
"""A leg that takes longer than it does alone, by both of these together, was interrupted."""


class HeldSpeed(NamedTuple):
    """An entry of the summary's ``set_speeds``: the tool's speed between a run-up and a run-down, in m/s.

    It begins in a ``step`` of a ``cycle`` from 1, and lasts from ``start`` to ``end`` in seconds. ``speed`` was set,
    and ``least`` and ``greatest`` were measured. The tool was furthest from the set speed at ``worst_time``.
    """

    arm: str
    cycle: int
    step: str
    start: float
    end: float
    speed: float
    least: float
    greatest: float
    worst_time: float

    @property
    def error(self) -> float:
        """As a share of the set speed."""
        return max(self.greatest / self.speed - 1, 1 - self.least / self.speed)


class ProcessJudge:
    """For arms whose ``timings`` have each leg as it is alone, and that were asked to follow the ``laws``."""

    def __init__(
        self, scenario: Scenario, log: RunLog, timings: Sequence[ProgramTiming], laws: Sequence[TimeLaw]
    ) -> None:
        self._scenario, self._log, self._timings, self._laws = scenario, log, timings, laws
        self._allowed = scenario.keys.expect.max_tool_speed_error or TOOL_SPEED_ERROR
        self.held_speeds = [
            held
            for arm, leg, alone in self._list_uninterrupted_legs()
            for held in self._measure_speeds(arm, leg, alone)
        ]

    def list_speed_faults(self) -> Iterator[str]:
        """Yield the worst first."""
        for held in sorted((one for one in self.held_speeds if one.error > self._allowed), key=lambda one: -one.error):
            speed = held.least if 1 - held.least / held.speed >= held.error else held.greatest
            cycle = f" in cycle {held.cycle}" * (self._scenario.task.cycles > 1)
            yield (
                f"the tool of arm '{held.arm}' went at {speed:.3g} m/s at t = {held.worst_time:.4g} s, where step "
                f"'{held.step}'{cycle} sets {held.speed:g} m/s: {held.error:.1%} off, over expect.max_tool_speed_error "
                f"= {self._allowed:g}"
            )

    def list_interruptions(self) -> Iterator[str]:
        """An override slows the whole of an arm's program, and so interrupts nothing."""
        for arm, leg, alone in self._list_uninterrupted_legs():
            law, cycles, name = self._laws[arm], self._timings[arm].path.cycles, self._scenario.cell.arms[arm].name
            usual = alone.duration / self._scenario.keys.plant.speed_override.get(name, 1.0)
            begins, ends = (in_cycle(u, np.arange(cycles), cycles) for u in (leg.begin, leg.end))
            starts = find_leaving_times(law, begins)
            for start, seconds in zip(starts.tolist(), (law.time_at(ends) - starts).tolist(), strict=True):
                if seconds > usual * (1 + _LONGER_SHARE) + _LONGER_SECONDS:
                    took = f"took {seconds:.4g} s, and not {usual:.4g} s"
                    yield f"{leg.words} was interrupted: from t = {start:.4g} s it {took}"

    def _list_uninterrupted_legs(self) -> Iterator[tuple[int, Leg, Timing]]:
        for arm, timing in enumerate(self._timings):
            for leg, alone in zip(timing.path.routine.legs, timing.legs, strict=True):
                if leg.is_uninterrupted:
                    yield arm, leg, alone

    def _measure_speeds(self, arm: int, leg: Leg, alone: Timing) -> Iterator[HeldSpeed]:
        log, span, path = self._log, self._scenario.cell.slices[arm], self._timings[arm].path
        for stretch in list_held_stretches(leg, alone.profile) if alone.profile else ():
            assert stretch.speed is not None
            u = spread(np.array([stretch.begin, stretch.end]), leg.begin, leg.end)
            steps, index = path.routine.steps, path.routine.step_at(u[0])
            for cycle in range(path.cycles):
                start, end = self._laws[arm].time_at(in_cycle(u, cycle, path.cycles))
                rows = slice(np.searchsorted(log.t, start) + 1, np.searchsorted(log.t, end))
                t, speeds = (
                    log.t[rows],
                    measure_tool_speeds(leg.arm, log.q[rows, span], log.v[rows, span], stretch.frame),
                )
                errors = np.abs(speeds / stretch.speed - 1)
                has_settled = (errors <= self._allowed) | (t >= min(start + _SETTLING, (start + end) / 2))
                if has_settled.any():
                    t, speeds, errors = (values[has_settled.argmax() :] for values in (t, speeds, errors))
                    measured = (t[0], t[-1], stretch.speed, speeds.min(), speeds.max(), t[errors.argmax()])
                    number = (get_cycle(steps[index]) or cycle) + 1
                    yield HeldSpeed(path.routine.name, number, step_label(steps, index), *map(float, measured))
