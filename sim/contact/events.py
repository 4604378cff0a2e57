"""What touched during a run: other bodies, the arm itself, and the joints' hard stops."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from sim.arrays import Array, runs
from sim.contact.least_distance import LeastDistance
from sim.contact.parts import measure_parts
from sim.contact.self_contact import SelfBreach, self_breaches
from sim.log import Approach, Contact, HardStop, PartLog, PayloadLog
from sim.model.cell import Cell
from sim.motion.path import JointPath
from sim.proximity import Proximity

_SELF_RESOLUTION = 1e-6
_AT_THE_STOP = 1e-9
_NOTICEABLE_SPEED = 0.01
"""rad/s or m/s. A stop that takes less than this from a joint in a step is only being rested on."""


class Push(NamedTuple):
    """Two links that the engine pushed apart, and how hard, in newtons."""

    link_a: str
    link_b: str
    force: float


class Measured(NamedTuple):
    """The least ``distance`` at each step and its ``links``; and the ``nearest`` of all, which may be between steps."""

    distance: Array
    links: list[tuple[str, str]]
    nearest: Approach | None
    contacts: list[Contact]


def measure_clearance(
    cell: Cell, t: Array, q: Array, pushes: Mapping[int, Push], parts: Sequence[PartLog] = (), clearance: float = 0.0
) -> Measured:
    """From rows of measured joint positions ``q`` at times ``t``, and the engine's greatest push in each step.

    The ``clearance`` says only for how long ``parts`` are being picked and placed.
    """
    if not len(t):
        return Measured(np.empty(0), [], None, [])
    least = LeastDistance(q)
    least.measure(Proximity(cell), range(len(t)))
    measure_parts(cell, q, parts, clearance, least)
    distance, links = least.on_the_way.distance, least.on_the_way.links
    contacts = _contacts(t, distance, links, pushes)
    for arm in range(len(cell.arms)):
        contacts += _self_contacts(cell, arm, t, q)
    contacts.sort(key=lambda contact: contact.start)
    return Measured(least.at_steps.distance, least.at_steps.links, Approach.least(t, distance, links), contacts)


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
            a, b, _ = pushes[steps.start]
        depth, push = max(-distance[steps].min(), 0.0), force[steps].max()
        contacts.append(Contact(float(t[steps.start]), float(t[steps.stop - 1]), a, b, float(depth), float(push)))
    return contacts


def _self_contacts(cell: Cell, arm: int, t: Array, q: Array) -> list[Contact]:
    """The engine lets an arm pass through itself, so our own distance is the only witness."""
    own = q[:, cell.slices[arm]]
    corners = own if len(own) > 1 else own.repeat(2, axis=0)
    s = np.linspace(0, 1, len(corners))
    path = JointPath(PPoly.construct_fast(np.array([np.diff(corners, axis=0) / s[1], corners[:-1]]), s))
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


def find_hard_stops(
    cell: Cell, dt: float, q: Array, v: Array, tau: Array, payload: PayloadLog | None
) -> list[HardStop]:
    """The first time that each end of each joint's range held the joint back, from rows of the log ``dt`` apart.

    A motion may end on a stop. It has hit it only if the torques alone would have carried it further.
    """
    stops: list[HardStop] = []
    for index, (arm, span) in enumerate(zip(cell.arms, cell.slices, strict=True)):
        lower, upper = arm.position_range
        outwards = np.select([q[:, span] <= lower + _AT_THE_STOP, q[:, span] >= upper - _AT_THE_STOP], [-1, 1])
        hit: dict[tuple[int, int], HardStop] = {}
        for step in np.flatnonzero(outwards.any(axis=1)).tolist():
            here, speed = q[step, span], v[step, span]
            net = tau[step, span] - arm.inverse_dynamics(here, speed, 0 * speed)
            if payload is not None:
                net -= payload.wrenches[step, index] @ arm.jacobian(here)
            unchecked = speed + dt * np.linalg.solve(arm.mass_matrix(here) + np.diag(arm.step_inertia(dt)), net)
            for joint in np.flatnonzero(outwards[step] * unchecked > _NOTICEABLE_SPEED).tolist():
                side = int(outwards[step, joint] > 0)
                limit, arriving = float(arm.position_range[side, joint]), float(abs(speed[joint]))
                hit.setdefault((joint, side), HardStop(step * dt, arm.name, arm.joints[joint], limit, arriving))
        stops += hit.values()
    return sorted(stops, key=lambda stop: stop.time)
