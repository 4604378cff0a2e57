"""How far one key can go before a run fails: a scan of its range, and then a search in the first failing interval."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from experiments.formats.files import Summary
from experiments.run.running import Run, describe_outcome
from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.loading import build_scenario, keys_of, read_document
from experiments.scenario.overrides import parse_range
from experiments.sweeps.cases import Row
from planners.execution.servos.cascade import CASCADE as CASCADE_SETTINGS
from planners.execution.servos.computed_torque import BANDWIDTH
from sim import InfeasibleError, InputError
from sim.errors import located, note, silence
from sim.model.servo import CASCADE, COMPUTED_TORQUE
from sim.plant.drive_settings import TYPICAL


class SearchSettings(NamedTuple):
    """Distances are shares of the key's range.

    Attributes:
        halvings: the scan's first interval is halved so often, since most margins are small.
        relative_gap: the search ends when its gap is this share of the margin, but never above ``widest_gap``, and it
            need not be below ``narrowest_gap``.
    """

    halvings: int = 4
    relative_gap: float = 0.01
    widest_gap: float = 1 / 500
    narrowest_gap: float = 1 / 4000


class DefaultRanges(NamedTuple):
    """How far the keys go that are tried with no ``--vary``: factors of their values, or else additions to them."""

    mass_factor: float = 2.0
    friction_factor: float = 20.0
    coulomb_share: float = 0.3
    control_delay: float = 0.05
    gain_factor: float = 8.0


SEARCH, DEFAULT_RANGES = SearchSettings(), DefaultRanges()
_IN_WHOLE_STEPS = ("plant.late_start", "plant.control_delay")


class Range(NamedTuple):
    """Values of a ``key``. Between its ends they are multiples of ``step``, unless that is 0."""

    key: str
    start: float
    end: float
    step: float = 0.0

    def compute_value(self, share: float) -> float:
        if share in (0, 1):
            return self.end if share else self.start
        value = self.start + share * (self.end - self.start)
        if self.step:
            lowest, highest = sorted((self.start, self.end))
            value = min(max(round(value / self.step) * self.step, lowest), highest)
        if isinstance(value, int):
            return value
        # Digits that are far finer than the search would only make the value harder to read.
        return round(value, 7 - math.floor(math.log10(abs(self.end - self.start))))

    def compute_share(self, value: float) -> float:
        return (value - self.start) / (self.end - self.start)


class Trial(NamedTuple):
    value: float
    passes: bool
    outcome: str
    min_clearance: float | None
    message: str


class Search:
    """Says which values of a range to run next. They do not depend on the order in which results arrive.

    Args:
        intervals: of the even scan. With 0, only the start is tried.
    """

    def __init__(self, values: Range, intervals: int) -> None:
        self.range, self._intervals = values, intervals
        self._trials: dict[float, Trial] = {}
        self._awaited: set[float] = set()

    @property
    def trials(self) -> list[Trial]:
        """In order from the range's start."""
        return sorted(self._trials.values(), key=lambda trial: self.range.compute_share(trial.value))

    @property
    def first_failure(self) -> Trial | None:
        return next((trial for trial in self.trials if not trial.passes), None)

    @property
    def last_pass(self) -> Trial | None:
        """The last before the first failure."""
        trials = self.trials
        count = next((index for index, trial in enumerate(trials) if not trial.passes), len(trials))
        return trials[count - 1] if count else None

    @property
    def later_pass(self) -> Trial | None:
        """The first after the first failure, which shows that the verdict is not monotonic."""
        trials, failure = self.trials, self.first_failure
        return next((trial for trial in trials[trials.index(failure) :] if trial.passes), None) if failure else None

    def record(self, value: float, row: Row) -> None:
        outcome = describe_outcome(row["status"], row["goal_reached"])
        self._trials[value] = Trial(value, row["success"], outcome, row["min_clearance"], row["message"])
        self._awaited.remove(value)

    def propose_values(self) -> list[float]:
        """Return none while results are awaited, or once the search is over."""
        if self._awaited:
            return []
        shares = self._narrow_gap() if self._trials else self._scan()
        values = [value for value in dict.fromkeys(map(self.range.compute_value, shares)) if value not in self._trials]
        self._awaited.update(values)
        return values

    def summarise(self) -> Summary:
        """Return this key's entry in ``margins.json``."""
        passed, failed, again = self.last_pass, self.first_failure, self.later_pass
        return {
            "key": self.range.key,
            "passes": passed and passed.value,
            "fails": failed and failed.value,
            "from": self.range.start,
            "to": self.range.end,
            "reason": failed and (failed.message or failed.outcome),
            "passes_again": again and again.value,
            "tried": [trial._asdict() for trial in self.trials],
        }

    def _scan(self) -> list[float]:
        if not self._intervals:
            return [0.0]
        near_the_start = [0.5**k / self._intervals for k in range(SEARCH.halvings, 0, -1)]
        return [0.0, *near_the_start, *(k / self._intervals for k in range(1, self._intervals + 1))]

    def _narrow_gap(self) -> list[float]:
        """Two values a round, so that even one key keeps two cores busy."""
        if self.last_pass is None or self.first_failure is None:
            return []
        low, high = (self.range.compute_share(trial.value) for trial in (self.last_pass, self.first_failure))
        wanted = np.clip(SEARCH.relative_gap * high, SEARCH.narrowest_gap, SEARCH.widest_gap)
        if high - low <= wanted and not self.range.step:
            return []
        return [low + (high - low) / 3, high - (high - low) / 3]


def read_range(source: str, common: Mapping[str, object], text: str, document: dict | None = None) -> Range:
    """Return the range that ``--vary`` gives. Raises `InputError` if the key cannot take either end.

    A ``document`` stands in for what the ``source`` holds.
    """
    key, start, end = parse_range(text)

    def make_keys(value: float) -> ScenarioKeys:
        return keys_of(document or read_document(source), source, {**common, key: value})

    def load(value: float) -> None:
        keys = make_keys(value)
        with silence(), located(source):
            try:
                scenario = build_scenario(source, keys)
            except InfeasibleError:
                return
            scenario.mismatch.faults(scenario.cell)

    load(start)
    load(end)
    if key.startswith(_IN_WHOLE_STEPS):
        return Range(key, float(start), float(end), make_keys(start).sim.dt)
    if isinstance(start, int) and isinstance(end, int):
        try:
            load(min(start, end) + 0.5)
        except InputError:  # the key takes only whole numbers
            return Range(key, start, end, 1)
    return Range(key, float(start), float(end))


def list_default_ranges(run: Run) -> Iterator[Range]:
    """From the values of a simulated ``run``: each arm's lateness, mass error, friction, delay and servo gains."""
    plant, dt, arms = run.scenario.keys.plant, run.scenario.keys.sim.dt, run.scenario.cell.arms
    for arm in arms:
        late = plant.late_start.get(arm.name, 0.0)
        yield Range(f"plant.late_start.{arm.name}", late, round(late + max(run.duration or 1.0, 0.1), 2), dt)
    yield from _scale_both_ways("plant.mass_scale", plant.mass_scale, DEFAULT_RANGES.mass_factor)
    if all(np.isfinite(arm.limits.torque).all() for arm in arms):
        share = TYPICAL.friction_share if plant.coulomb_share is None else plant.coulomb_share
        yield Range("plant.coulomb_share", share, round(share + DEFAULT_RANGES.coulomb_share, 9))
    elif any(arm.coulomb.any() or arm.viscous.any() for arm in arms):
        scale = plant.friction_scale
        yield Range("plant.friction_scale", scale, max(scale, 1.0) * DEFAULT_RANGES.friction_factor)
    else:
        note("friction is not tried: the arms have none to scale, and lack the torque limits that would size some")
    delay = plant.control_delay
    yield Range("plant.control_delay", delay, round(delay + DEFAULT_RANGES.control_delay, 9), dt)
    yield from _list_gain_ranges(run)


def _list_gain_ranges(run: Run) -> Iterator[Range]:
    if not run.solution.controller.uses_servos:
        note("servo gains are not tried, since this planner's controller gives the torques itself")
        return
    for arm in run.scenario.cell.arms:
        if arm.servo.kind == CASCADE:
            key, gain = "position_gain", arm.servo.position_gain or CASCADE_SETTINGS.position_gain
        elif arm.servo.kind == COMPUTED_TORQUE:
            key, gain = "bandwidth", arm.servo.bandwidth or getattr(run.scenario.options, "bandwidth", BANDWIDTH)
        else:
            note(f"arm '{arm.name}' has a servo of your own, whose gain is not tried. Name its key with --vary")
            continue
        yield from _scale_both_ways(f"arm.{arm.name}.servo.{key}", gain, DEFAULT_RANGES.gain_factor)


def _scale_both_ways(key: str, value: float, factor: float) -> list[Range]:
    return [Range(key, value, value / factor), Range(key, value, value * factor)]
