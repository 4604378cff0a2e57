"""A motion as a robot's own tools log it, and the choice among several in one file."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.errors import InputError, listed, note, warn

Picks = Sequence[str | int]


class Times(NamedTuple):
    """``seconds`` for each row, on the file's own clock; and rows × joints of what else it gives, in its own units."""

    seconds: Array
    speeds: Array | None = None
    accelerations: Array | None = None

    def of(self, rows: Array | slice, columns: Sequence[int] | slice = slice(None)) -> "Times":
        rates = (None if rate is None else rate[rows][:, columns] for rate in (self.speeds, self.accelerations))
        return Times(self.seconds[rows], *rates)


class Recording(NamedTuple):
    """``positions`` are rows × ``joints``, with NaN where a row has none. ``place`` says where a row, from 0, stands.

    ``is_log`` tells what a robot reported, which may hold other joints too, from what it is asked to do.
    """

    joints: list[str]
    positions: Array
    times: Times | None
    place: Callable[[int], str]
    is_log: bool


def choose_source(
    file: Path, sources: Mapping[str, Sequence[str]], wanted: Sequence[str], picks: Picks | None
) -> tuple[str, Picks | None]:
    """One of a file's topics, from the joints that each has; and the picks that are left for its columns."""
    named = [str(pick) for pick in picks or () if pick in sources]
    rest = [pick for pick in picks or () if pick not in sources] or None
    needed = {str(name) for name in rest or wanted}
    matches = {name: len(needed.intersection(joints)) for name, joints in sources.items()}
    fitting = named or [name for name, count in matches.items() if count == max(matches.values())]
    if len(fitting) > 1:
        raise InputError(
            f'{file} has joints under {listed(fitting, most=12)}. Pick one, with path.columns = ["{fitting[0]}"] or '
            f"--columns {fitting[0]}"
        )
    if others := [name for name in sources if name != fitting[0]]:
        note(f"{file.name}: {fitting[0]} is used, and not {listed(others)}")
    return fitting[0], rest


def without_blanks(file: Path, joints: Sequence[str], values: Array, seconds: Array | None) -> tuple[Array, Array]:
    """The indices of the rows that hold any of the joints, and their values. What one lacks is interpolated."""
    blank = np.isnan(values)
    for joint in np.flatnonzero(blank.all(axis=0)).tolist():
        raise InputError(f"{file} has no position for joint '{joints[joint]}'")
    rows = np.flatnonzero(~blank.all(axis=1))
    if len(rows) < len(values):
        note(
            f"{file.name}: {len(values) - len(rows)} of its {len(values)} rows have none of the joints, and are skipped"
        )
    filled, blank = values[rows], blank[rows]
    clock = seconds[rows] if seconds is not None and (np.diff(seconds[rows]) >= 0).all() else rows
    partial = np.flatnonzero(blank.any(axis=0)).tolist()
    for joint in partial:
        known = ~blank[:, joint]
        filled[~known, joint] = np.interp(clock[~known], clock[known], filled[known, joint])
    if partial:
        warn(
            f"{file.name}: {int(blank.any(axis=1).sum())} rows lack some of the joints, which are interpolated there: "
            f"{listed([joints[joint] for joint in partial])}"
        )
    return rows, filled
