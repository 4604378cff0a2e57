"""Which column of a table is its time, and in what unit."""

import re
from collections.abc import Sequence

import numpy as np

from experiments.formats.table import Table
from sim.arrays import Array
from sim.errors import InputError, note, warn

_SECONDS_IN = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
_SECONDS_IN |= {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6, "usec": 1e-6, "ns": 1e-9, "nsec": 1e-9}
_NAMES = ("t", "time", "time_from_start", "times", "elapsed", "seconds", "secs", "sec", "timestamp", "stamp", "__time")
"""The likelier first."""
_TIME = re.compile(
    rf"({'|'.join(_NAMES).replace('e_from_s', 'e[_ ]from[_ ]s')})(?:[\s_/(\[]+({'|'.join(_SECONDS_IN)})[)\]]?)?"
)
_NANOSECONDS = ("nanosec", "nsec", "nsecs")
_EPOCHS = {"ms": 1e11, "us": 1e14, "ns": 1e17}
"""No clock has counted as many seconds, so these are dates since 1970 in a smaller unit."""


def time_columns(header: Sequence[str]) -> list[int]:
    """The places of the columns whose names say that they are times, the likeliest first."""
    found = {place: match[1] for place, cell in enumerate(header) if (match := _TIME.fullmatch(cell.casefold()))}
    return sorted(found, key=lambda place: _NAMES.index(found[place].replace(" ", "_")))


def seconds_of(table: Table, joints: Sequence[int]) -> tuple[Array, list[int]] | None:
    """Each row's time, and the columns that it is from; or None. The ``joints`` columns are no clocks."""
    if table.header is None:
        return None if 0 in joints else (_convert_to_seconds(table, 0, None), [0])
    header = [cell.casefold() for cell in table.header]
    places = [place for place in time_columns(header) if place not in joints]
    if not places:
        return None
    match = _TIME.fullmatch(header[places[0]])
    seconds = _convert_to_seconds(table, places[0], match[2] if match else None)
    fractions = [
        place for place, cell in enumerate(header) if cell in _NANOSECONDS and header[places[0]] in ("sec", "secs")
    ]
    note(f"{table.file.name}: the times are from the column '{table.header[places[0]]}'")
    return seconds + sum(1e-9 * np.array(table.column(place)) for place in fractions), [places[0], *fractions]


def _convert_to_seconds(table: Table, place: int, unit: str | None) -> Array:
    values = np.array(table.column(place))
    if unit is None and (smaller := [name for name, least in _EPOCHS.items() if values[0] > least]):
        unit = smaller[-1]
        warn(f"{table.file.name}: its times are too large to be seconds, and are taken as {unit}")
    return values * _SECONDS_IN[unit or "s"]


def no_times(what: str) -> InputError:
    return InputError(
        f"{what}, and replay needs them: a column named t or time, or time_from_start in a ROS message. To have "
        "armduet time the path, use the planner coordinate"
    )
