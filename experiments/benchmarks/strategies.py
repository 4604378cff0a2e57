"""How often each of the planner's strategies gives the result, on the cells of the other benchmarks."""

import logging.handlers
from collections import Counter
from collections.abc import Callable

from experiments.benchmarks.cells import colliding_cell, meeting_cell, shared_zone
from experiments.benchmarks.coordination import attempt, on_all_cores, planted_outcome, random_cell
from experiments.benchmarks.cycles import make_seeded_program
from experiments.benchmarks.jerk import with_jerk
from experiments.benchmarks.measure import Result
from experiments.benchmarks.paths import cluttered
from planners.budget import WINNERS
from sim import Cell


def _plan_with_a_jerk_limit(seed: int) -> None:
    cell, task = random_cell([2, 3, 4], seed)
    attempt(Cell([with_jerk(arm, (100.0, 500.0, 2500.0)[seed // 6 % 3]) for arm in cell.arms]), task)


_FAMILIES: dict[str, tuple[int, Callable[[int], object]]] = {
    "random cells": (260, lambda seed: attempt(*random_cell([2, 3, 4], seed))),
    "narrow channels": (120, planted_outcome),
    "rings of eight arms": (10, lambda seed: attempt(*colliding_cell(seed, ["puma560", "ur5"] * 4))),
    "shared zones": (15, lambda seed: attempt(*shared_zone(*((4, 3), (6, 2), (8, 2))[seed % 3], seed // 3))),
    "cells with a jerk limit": (70, _plan_with_a_jerk_limit),
    "programs": (100, lambda seed: attempt(*make_seeded_program(seed))),
    "cells of goals": (50, lambda seed: attempt(*meeting_cell(seed, ["puma560", "ur5"], swap=seed % 2 == 1))),
    "cluttered cells": (50, lambda seed: attempt(*cluttered(seed, ("puma560", "ur5")[seed % 2]))),
}
_CASES = [(plan, seed) for count, plan in _FAMILIES.values() for seed in range(count)]


def list_winners(case: int) -> list[str]:
    """Plan one case, and return a line for each stage and the strategy that won it."""
    plan, seed = _CASES[case]
    WINNERS.setLevel(logging.DEBUG)
    WINNERS.addHandler(handler := logging.handlers.BufferingHandler(capacity=10**6))
    try:
        plan(seed)
    finally:
        WINNERS.removeHandler(handler)
    return sorted({record.getMessage() for record in handler.buffer})


def wins() -> Result:
    counts = Counter(line for lines in on_all_cores(list_winners, range(len(_CASES))) for line in lines)
    rows = [[*line.capitalize().split(": "), str(count)] for line, count in counts.most_common()]
    cells = ", ".join(f"{count} {name}" for name, (count, _) in _FAMILIES.items())
    method = f"The cells in which each strategy gave a stage's result at least once, of {cells}. All are timed."
    return Result("Which strategies win", method, ["Stage", "Strategy", "Cells"], sorted(rows, key=lambda row: row[0]))


BENCHMARKS = [wins]
