"""What touched during a run: other bodies, or an arm's own links."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from sim.arrays import Array, runs
from sim.contact.least_distance import LeastDistance
from sim.contact.link_pairs import SelfBreach, self_breaches
from sim.contact.parts import measure_parts
from sim.contact.touches import measure_touches, split_by_touch
from sim.control import Touch
from sim.log import Approach, Contact, PartLog, TouchLog
from sim.model.cell import Cell
from sim.motion.path import JointPath
from sim.proximity import Proximity, watched_pairs

_SELF_RESOLUTION = 1e-6


class Push(NamedTuple):
    """Two links that the engine pushed apart, and how hard, in newtons. ``depth`` is their overlap in metres."""

    link_a: str
    link_b: str
    force: float
    depth: float = 0.0


class Measured(NamedTuple):
    """The least ``distance`` at each step and its ``links``; and the ``nearest`` of all, which may be between steps."""

    distance: Array
    links: list[tuple[str, str]]
    nearest: Approach | None
    contacts: list[Contact]
    touches: list[TouchLog]


def measure_clearance(
    cell: Cell,
    t: Array,
    q: Array,
    pushes: Mapping[int, Push],
    parts: Sequence[PartLog] = (),
    clearance: float = 0.0,
    in_step: Mapping[Touch, Array] = {},
) -> Measured:
    """From rows of measured joint positions ``q`` at times ``t``, and the engine's greatest push in each step.

    ``in_step`` says for each row whether a step with that touch was in progress. The ``clearance`` says only for how
    long the allowances last, of those touches and of ``parts`` that are picked and placed.
    """
    if not len(t):
        return Measured(np.empty(0), [], None, [], [])
    least = LeastDistance(q)
    least.measure(Proximity(cell, split_by_touch(cell, watched_pairs(cell), in_step)[0]), range(len(t)))
    touches = sorted(measure_touches(cell, t, q, in_step, clearance, least), key=lambda touch: touch.start)
    measure_parts(cell, q, parts, clearance, least)
    distance, links = least.on_the_way.distance, least.on_the_way.links
    contacts = _contacts(t, distance, links, pushes)
    for arm in range(len(cell.arms)):
        contacts += _self_contacts(cell, arm, t, q)
    contacts.sort(key=lambda contact: contact.start)
    nearest = Approach.least(t, distance, links)
    return Measured(least.at_steps.distance, least.at_steps.links, nearest, contacts, touches)


def _contacts(t: Array, distance: Array, links: Sequence[tuple[str, str]], pushes: Mapping[int, Push]) -> list[Contact]:
    """Either witness makes a contact: a distance of zero or less, or a step in which the engine pushed."""
    force = np.zeros(len(t))
    force[list(pushes)] = [push.force for push in pushes.values()]
    contacts = []
    for steps in runs((distance <= 0) | (force > 0)):
        overlapping = steps.start + np.flatnonzero(distance[steps] <= 0)
        if len(overlapping):
            a, b = links[overlapping[0]]
        else:
            a, b, *_ = pushes[steps.start]
        depth, push = max(-distance[steps].min(), 0.0), force[steps].max()
        contacts.append(Contact(float(t[steps.start]), float(t[steps.stop - 1]), a, b, float(depth), float(push)))
    return contacts


class _MeasuredPath(JointPath):
    """Its s is in proportion to time, so a message names the time."""

    duration: float

    def place(self, s: float) -> str:
        return f"at t = {s * self.duration:.4g} s"


def join_steps(q: Array, dt: float) -> JointPath:
    """The straight lines between an arm's (steps, joints) measured positions, which are ``dt`` seconds apart."""
    corners = q if len(q) > 1 else q.repeat(2, axis=0)
    s = np.linspace(0, 1, len(corners))
    path = _MeasuredPath(PPoly.construct_fast(np.array([np.diff(corners, axis=0) / s[1], corners[:-1]]), s))
    path.duration = dt * (len(q) - 1)
    return path


def _self_contacts(cell: Cell, arm: int, t: Array, q: Array) -> list[Contact]:
    """The engine lets an arm pass through itself, so our own distance is the only witness."""
    path = join_steps(q[:, cell.slices[arm]], t[-1] / max(len(t) - 1, 1))
    distance, links = np.full(len(t), np.inf), [("", "")] * len(t)
    for breach in self_breaches(cell, arm, path, _SELF_RESOLUTION):
        for step, overlap, pair in _steps_in_contact(breach, q):
            if overlap < distance[step]:
                distance[step], links[step] = overlap, breach.proximity.labels(pair)
    return _contacts(t, distance, links, {})


def _steps_in_contact(breach: SelfBreach, q: Array) -> Iterator[tuple[int, float, int]]:
    """Each step, distance and pair. A contact that no step saw goes to the step before it."""
    check = breach.check
    places = check.parameter * (len(q) - 1)
    for samples in runs(check.breached):
        before, after = places[max(samples.start - 1, 0)], places[min(samples.stop, len(places) - 1)]
        steps = np.arange(int(before), int(after) + 1)
        distances, pairs = breach.proximity.along(q[steps], _SELF_RESOLUTION)
        touching = pairs >= 0
        if touching.any():
            yield from zip(steps[touching].tolist(), distances[touching].clip(max=0), pairs[touching], strict=True)
        else:
            deepest = samples.start + int(check.distance[samples].argmin())
            yield int(places[deepest]), min(check.distance[deepest], 0.0), check.pair[deepest]
