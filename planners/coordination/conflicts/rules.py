"""What one cycle of a program asks of the arms, and the gates that follow from that in all the cycles."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from planners.program import Program, in_cycle
from planners.protocol import Gates

CLEARANCE = "clearance"
"""The reason for a conflict between what two arms move."""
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


def unroll_rules(rules: Sequence[Rule], cycles: int) -> list[Rule]:
    """As rules for one long cycle, so in s. An arm that is to wait for a cycle that never comes waits for the last."""
    found = []
    for (leader, follower, release, stop), height, reason in rules:
        for cycle in range(max(height, 0), cycles if leader != follower and len(stop) else 0):
            awaited = min(cycle - height, cycles - 1)
            gates = Gates(leader, follower, in_cycle(release, awaited, cycles), in_cycle(stop, cycle, cycles))
            found.append(Rule(gates, 0, reason))
    return found
