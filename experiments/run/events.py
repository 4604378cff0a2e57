"""What happened in a run that is worth a look: contacts, near misses, waits, stalls and the like."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from experiments.run.running import Run
from experiments.run.wording import has_measured_waits
from sim import RunLog
from sim.arrays import Array, runs

STANDING_SPEED = 5e-3
"""rad/s or m/s."""
_SHORTEST_CHANGE = 0.01
"""Seconds. An arm that turns back is not standing, and one that twitches is not moving."""
_RINGING_WINDOW, _RINGING_TRAVEL = 0.2, 0.05
"""Seconds, and rad or m. Joints ring if they go mostly to and fro for so long, and less far in all."""
_NEAR = 0.005
"""Metres beyond the clearance. A good plan comes up to the clearance, so that is listed too."""


class Event(NamedTuple):
    """From ``start`` to ``end``, in seconds. ``time`` is the moment that shows it best."""

    start: float
    end: float
    time: float
    kind: str
    words: str


def list_events(run: Run, log: RunLog) -> list[Event]:
    """In order of time."""
    events = [*_list_contacts(log), *_list_near_misses(run, log), *_list_waits(run, log), *_list_faults(run, log)]
    end = float(log.t[-1])
    for stop in log.hard_stops:
        events.append(
            _make_instant(stop.time, "hard stop", f"joint {stop.joint} of {stop.arm} hits the end of its range")
        )
    for push in log.pushes:
        words = f"{push.link} is pushed with up to {push.peak_force:.1f} N"
        events.append(Event(push.start, push.end, push.start, "push", words))
    if isinstance(stuck := log.report.get("deadlock"), dict) and {"time", "link_a", "link_b"} <= stuck.keys():
        words = f"{stuck['link_a']} and {stuck['link_b']} hold each other up"
        events.append(Event(float(stuck["time"]), end, float(stuck["time"]), "deadlock", words))
    if run.error:
        events.append(_make_instant(end, "early end", run.error))
    return sorted(events)


def find_moving_steps(run: Run, log: RunLog, arm: int) -> Array:
    """Return for each step whether the arm was measured to move. One that only rings on its gears does not."""
    span, dt = run.scenario.cell.slices[arm], run.scenario.keys.sim.dt
    q, steps, half = log.q[:, span], np.arange(len(log.t)), max(round(_RINGING_WINDOW / dt / 2), 1)
    before, after = np.maximum(steps - half, 0), np.minimum(steps + half, len(q) - 1)
    travelled = np.abs(np.diff(q, axis=0, prepend=q[:1])).sum(axis=1).cumsum()
    to_and_fro = travelled[after] - travelled[before]
    rings = (np.abs(q[after] - q[before]).sum(axis=1) < to_and_fro / 2) & (to_and_fro < _RINGING_TRAVEL)
    is_moving = (np.abs(log.v[:, span]).max(axis=1) > STANDING_SPEED) & ~rings
    shortest = _SHORTEST_CHANGE / dt
    for state in (False, True):
        for stretch in runs(is_moving == state):
            if stretch.stop - stretch.start < shortest and stretch.start > 0:
                is_moving[stretch] = not state
    return is_moving


def _make_instant(time: float, kind: str, words: str) -> Event:
    return Event(time, time, time, kind, words)


def _list_contacts(log: RunLog) -> Iterator[Event]:
    for one in log.contacts:
        words = f"{one.link_a} and {one.link_b}, {1000 * one.depth:.2f} mm deep, with up to {one.force:.0f} N"
        yield Event(one.start, one.end, one.start, "contact", words)


def _list_near_misses(run: Run, log: RunLog) -> Iterator[Event]:
    clearance = run.scenario.options.clearance
    for steps in runs(log.distance < clearance + _NEAR):
        start, end = float(log.t[steps.start]), float(log.t[steps.stop - 1])
        if any(start <= one.start <= end and not one.within_one_arm for one in log.contacts):
            continue
        step = steps.start + int(log.distance[steps].argmin())
        words = f"{' and '.join(log.links[step])} come within {1000 * log.distance[step]:.2f} mm"
        words += f", inside the clearance of {1000 * clearance:g} mm" if log.distance[step] < clearance - 1e-5 else ""
        yield Event(start, end, float(log.t[step]), "near miss", words)


def _list_waits(run: Run, log: RunLog) -> Iterator[Event]:
    kind = "wait" if has_measured_waits(run) else "planned wait"
    for wait in run.known_waits or ():
        if wait.start < log.t[-1]:
            words = f"{wait.arm} waits for {wait.waits_for}, and loses {wait.seconds:.3f} s"
            yield Event(wait.start, min(wait.end, float(log.t[-1])), wait.start, kind, words)


def _list_faults(run: Run, log: RunLog) -> Iterator[Event]:
    plant, last = run.scenario.keys.plant, float(log.t[-1])
    for index, arm in enumerate(run.scenario.cell.arms):
        if late := plant.late_start.get(arm.name):
            yield Event(0.0, min(late, last), 0.0, "late start", f"{arm.name} starts {late:g} s late")
        if (stall := plant.stall.get(arm.name)) and stall.at < last:
            # It stands for the whole duration only once it has braked.
            stopped = log.t[~find_moving_steps(run, log, index) & (log.t >= stall.at)].min(initial=last)
            words = f"{arm.name} brakes, and stands for {stall.duration:g} s"
            yield Event(stall.at, min(float(stopped) + stall.duration, last), stall.at, "stall", words)
