"""Which runs a sweep makes."""

import math
import re
from collections.abc import Sequence

import numpy as np

from experiments.scenario.overrides import parse_values
from sim import InputError

MAX_RUNS = 1_000_000
_DISTRIBUTION = re.compile(r"(uniform|normal)\(([^,]+),([^,]+)\)")


class Design:
    """For each of some ``scenarios``, every point of a grid, ``draws`` times.

    Each point gets the same draws, which makes them comparable. Each scenario has draws of its own. A run's overrides
    are worked out from its number when they are asked for, so a large sweep takes no memory.
    """

    def __init__(self, grids: Sequence[str], randoms: Sequence[str], draws: int, seed: int, scenarios: int = 1) -> None:
        self.axes, self.randoms, self.draws, self.seed = dict(map(parse_values, grids)), randoms, draws, seed
        self.scenarios, self.groups = scenarios, math.prod(map(len, self.axes.values()))
        if not 0 < scenarios * self.groups * draws <= MAX_RUNS or seed < 0:
            raise InputError(f"a sweep has from 1 to {MAX_RUNS:,} runs, and a seed of 0 or more")

    def __len__(self) -> int:
        return self.scenarios * self.groups * self.draws

    def __repr__(self) -> str:
        return repr((self.axes, ["".join(text.split()) for text in self.randoms], self.draws, self.seed))

    def find_scenario(self, number: int) -> int:
        """Return the index of a run's scenario."""
        return number // (self.groups * self.draws)

    def point(self, number: int) -> dict[str, object]:
        """A run's place on the grid, whose last axis changes fastest."""
        rest, values = number // self.draws, {}
        for key in reversed(self.axes):
            rest, index = divmod(rest, len(self.axes[key]))
            values[key] = self.axes[key][index]
        return {key: values[key] for key in self.axes}

    def case(self, number: int) -> dict[str, object]:
        """A run's point and its draws."""
        scenario = self.find_scenario(number)
        generator = np.random.default_rng([self.seed, number % self.draws, *([scenario] if scenario else [])])
        seeded = self.draws > 1 and "plant.seed" not in self.axes
        plant = {"plant.seed": int(generator.integers(2**31))} if seeded else {}
        return self.point(number) | dict(_draw(text, generator) for text in self.randoms) | plant


def _draw(text: str, generator: np.random.Generator) -> tuple[str, float]:
    key, _, distribution = (part.strip() for part in text.partition("="))
    try:
        kind, first, second = _DISTRIBUTION.fullmatch(distribution).groups()  # type: ignore[union-attr]
        return key, float(getattr(generator, kind)(float(first), float(second)))
    except (AttributeError, ValueError, OverflowError):
        raise InputError(f"--random takes key=uniform(low,high) or key=normal(mean,deviation), not '{text}'") from None
