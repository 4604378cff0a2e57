"""What one cycle of a program asks of the arms, and the gates that follow from that in all the cycles."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from planners.program import Program, in_cycle
from planners.protocol import Gates

CLEARANCE = "clearance"
"""The reason for a conflict between what two arms move."""
PACING = "pacing"
"""The reason for a wait that keeps an arm from getting many cycles ahead of another."""
NO_GATES = Gates(0, 0, np.empty(0), np.empty(0))


class Rule(NamedTuple):
    """The follower's cycle k keeps to ``gates``, in u, that the leader's cycle k − ``height`` opens, for a ``reason``.

    A follower may come right up to a stop, and a gate opens as soon as the leader has got to its release.
    """

    gates: Gates
    height: int
    reason: str


class HasGates(Protocol):
    """A `Conflict`, or a region of a collision map."""

    @property
    def gates(self) -> tuple[Gates, Gates]:
        """For when the first of its two sides leads, and for when the second does."""


@dataclass(frozen=True, eq=False)
class Conflict:
    """Two things that must take turns, for a ``reason``. ``gates`` are for when the first leads, and the second.

    With the *offset* h, the first's cycle k goes before the second's cycle k + h, and that before the first's k + 1.
    An arm is at its home at the start and the end, so one that is in the way there limits h from ``least`` to ``most``.
    """

    gates: tuple[Gates, Gates]
    least: float
    most: float
    reason: str
    describe: Callable[[], str]

    def list_rules(self, offset: int) -> list[Rule]:
        return [Rule(self.gates[0], offset, self.reason), Rule(self.gates[1], 1 - offset, self.reason)]


def compute_offset_range(first_must_lead: bool, second_must_lead: bool) -> tuple[float, float]:
    return 1 if second_must_lead else -math.inf, 0 if first_must_lead else math.inf


def make_gate(leader: int, release: float, follower: int, stop: float) -> Gates:
    return Gates(leader, follower, np.array([release]), np.array([stop]))


def list_precedence_rules(program: Program) -> list[Rule]:
    return [
        Rule(make_gate(a.arm, program.span(a)[1], b.arm, program.span(b)[0]), 0, f"part {part}" if part else "after")
        for a, b, part in program.precedences
    ]


def count_most_cycles_ahead(program: Program) -> int:
    """If the cycles are written out, an arm's cycle is only ever at the same time as those so near it in number."""
    return max(sum(bool(routine.steps) for routine in program.routines) - 1, 1)


def list_pacing_rules(program: Program, pairs: Collection[tuple[int, int]]) -> Iterator[Rule]:
    """Yield what holds those ``pairs`` of arms to `count_most_cycles_ahead`."""
    lead = count_most_cycles_ahead(program) + 1
    for leader, follower in (order for pair in pairs for order in (pair, pair[::-1])):
        if program.routines[leader].steps and program.routines[follower].steps:
            releases, stops = program.list_cycle_edges(leader)[1:], program.list_cycle_edges(follower)[lead:-1]
            for release, stop in zip(releases.tolist(), stops.tolist(), strict=False):
                yield Rule(make_gate(leader, release, follower, stop), 0, PACING)


def move_stops_out_of_uninterrupted_legs(program: Program, gates: Gates) -> Gates:
    """Return gates at which the follower waits before each uninterrupted leg, and never inside one."""
    routine = program.routines[gates.follower]
    if not (len(gates.stop) and any(leg.is_uninterrupted for leg in routine.legs)):
        return gates
    legs = np.searchsorted(routine.leg_edges[1:-1], gates.stop, side="right")
    is_inside = np.array([leg.is_uninterrupted for leg in routine.legs])[legs] & (gates.stop < 1)
    stop = np.where(is_inside, np.minimum(routine.leg_edges[legs], gates.stop), gates.stop)
    is_last = np.append(np.diff(stop) > 0, True)
    return gates._replace(release=gates.release[is_last], stop=stop[is_last])


def unroll_rules(rules: Sequence[Rule], cycles: int) -> list[Rule]:
    """As rules for one long cycle, so in s. An arm that is to wait for a cycle that never comes waits for the last."""
    found = []
    for (leader, follower, release, stop), height, reason in rules:
        for cycle in range(max(height, 0), cycles if leader != follower and len(stop) else 0):
            awaited = min(cycle - height, cycles - 1)
            gates = Gates(leader, follower, in_cycle(release, awaited, cycles), in_cycle(stop, cycle, cycles))
            found.append(Rule(gates, 0, reason))
    return found
