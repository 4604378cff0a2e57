"""Which runs a sweep makes."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.overrides import parse_values
from sim import InputError

MAX_RUNS = 1_000_000
_DISTRIBUTION = re.compile(r"(uniform|normal)\(([^,]+),([^,]+)\)")


def cases(grids: Sequence[str], randoms: Sequence[str], draws: int, seed: int) -> list[dict[str, Any]]:
    """Every point of the grid, ``draws`` times. Each point gets the same draws, which makes them comparable."""
    axes = dict(map(parse_values, grids))
    if not 0 < draws * math.prod(map(len, axes.values())) <= MAX_RUNS or seed < 0:
        raise InputError(f"a sweep has from 1 to {MAX_RUNS:,} runs, and a seed of 0 or more")
    drawn = []
    for draw in range(draws):
        generator = np.random.default_rng([seed, draw])
        plant = {"plant.seed": int(generator.integers(2**31))} if draws > 1 and "plant.seed" not in axes else {}
        drawn.append(dict(_draw(text, generator) for text in randoms) | plant)
    return [dict(zip(axes, point, strict=True)) | draw for point in itertools.product(*axes.values()) for draw in drawn]


def _draw(text: str, generator: np.random.Generator) -> tuple[str, float]:
    key, _, distribution = (part.strip() for part in text.partition("="))
    try:
        kind, first, second = _DISTRIBUTION.fullmatch(distribution).groups()  # type: ignore[union-attr]
        return key, float(getattr(generator, kind)(float(first), float(second)))
    except (AttributeError, ValueError, OverflowError):
        raise InputError(f"--random takes key=uniform(low,high) or key=normal(mean,deviation), not '{text}'") from None
