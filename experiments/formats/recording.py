"""A motion as a robot's own tools log it, and the choice among several in one file."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from sim.arrays import Array
from sim.errors import InputError, listed, note

Picks = Sequence[str | int]


class Times(NamedTuple):
    """``seconds`` for each row, on the file's own clock; and rows × joints of what else it gives, in its own units.

    A row of ``speeds`` or ``accelerations`` is NaN if that point has none. ``origin`` says whether the rows are a log
    of what a robot did, a command to its controller, or a table that could be either. A command's ``seconds`` count
    from its ``start_stamp``, which is None if the controller would start it whenever it arrives.
    """

    seconds: Array
    speeds: Array | None = None
    accelerations: Array | None = None
    origin: Literal["log", "command", "table"] = "table"
    start_stamp: float | None = None

    def of(self, rows: Array | slice, columns: Sequence[int] | slice = slice(None)) -> "Times":
        speeds, accelerations = (
            None if rate is None else rate[rows][:, columns] for rate in (self.speeds, self.accelerations)
        )
        return self._replace(seconds=self.seconds[rows], speeds=speeds, accelerations=accelerations)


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
