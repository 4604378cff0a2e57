"""Puts the times of several arms' recordings and messages on the run's clock."""

from collections.abc import Mapping

from experiments.formats.recording import Times
from experiments.scenario.keys import PathKeys
from sim.errors import InputError, listed, note, warn

_LATEST_START = 100.0
"""Seconds. Times that all begin later than this are a clock's, and not meant as a wait."""
_LONGEST_WAIT = 600.0
"""Seconds after the first arm sets off. One whose times begin later still has another clock."""


def share_one_clock(paths: Mapping[str, PathKeys], file_times: Mapping[str, Times]) -> None:
    """Shift each path's ``times`` so that the paths keep their distance in time, and the earliest begins the run.

    Both mappings are by arm name. ``file_times`` has what was read for the arms that have a file. A path with a
    ``start_time`` is left alone.
    """
    commands = {name: times.start_stamp for name, times in file_times.items() if times.origin == "command"}
    for name, stamp in commands.items():
        if stamp is not None and paths[name].start_time is not None:
            note(f"arm '{name}': path.start_time is used, and not the stamp of its message")
    free = {name: keys for name, keys in paths.items() if keys.times and keys.start_time is None}
    _start_at_stamps(free, {name: stamp for name, stamp in commands.items() if name in free})

    firsts = {name: keys.times[0] for name, keys in free.items() if keys.times}
    origin = min(firsts.values(), default=0.0)
    for name, first in firsts.items():
        if first - origin > _LONGEST_WAIT:
            raise InputError(
                f"the times of arm '{name}' begin {first - origin:.6g} s after another arm's, so they are from another "
                "clock. Say when it sets off in the run: path.start_time = 0"
            )
    moves_to_its_first_point = any(keys.start is not None for keys in free.values())
    if not 0 <= origin <= (_LONGEST_WAIT if moves_to_its_first_point else _LATEST_START):
        words = f"the earliest of the paths' times is {origin:.6f} s, which is taken as the start of the run"
        if commands.keys() & free.keys():
            warn(f"{words}. The trajectory controller would count time_from_start from 0: see path.start_time")
        else:
            note(words)
        for keys in free.values():
            _shift(keys, -origin)


def _start_at_stamps(paths: Mapping[str, PathKeys], commands: Mapping[str, float | None]) -> None:
    """Delay each command by its stamp, as the trajectory controller does. A command with no stamp has None."""
    stamps = {name: stamp for name, stamp in commands.items() if stamp is not None}
    if not stamps:
        return
    earliest = min(stamps.values())
    if (spread := max(stamps.values()) - earliest) > _LONGEST_WAIT:
        warn(
            f"the stamps of the messages for {listed(list(stamps))} are {spread:.6g} s apart, so they are not from one "
            "run, and are not used. Each time_from_start counts from the start of the run: see path.start_time"
        )
        return
    firsts = {name: keys.times[0] for name, keys in paths.items() if keys.times and name not in commands}
    logs = {name: first for name, first in firsts.items() if first > 0 and abs(first - earliest) <= _LONGEST_WAIT}
    origin = min([earliest, *logs.values()])
    for name in logs:
        _shift(paths[name], -origin)
    for name, stamp in stamps.items():
        _shift(paths[name], stamp - origin)
        note(f"arm '{name}': its message starts at {stamp:.6f} s, which is t = {stamp - origin:g} s in the run")
    if others := [name for name in paths if name not in stamps and name not in logs]:
        warn(
            f"the message for arm '{min(stamps, key=stamps.__getitem__)}' starts at its stamp, but {listed(others)} "
            "has no time on that clock, so both are taken to start with the run. If not, say when in path.start_time"
        )


def _shift(keys: PathKeys, seconds: float) -> None:
    keys.times = [time + seconds for time in keys.times or ()]
