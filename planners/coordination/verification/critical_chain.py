"""What holds a program up: the steps and the waits that lead, with no slack, to its end.

The chain is traced backwards. It follows an arm until that lost time, and then the arm that it lost it to.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.coordination.conflicts.rules import Rule
from planners.coordination.ordering.period_graph import find_arrival_times, flatten_gates
from planners.coordination.scheduling.chain_timing import ChainTiming
from planners.plan_record import BottleneckStep, ChainLink
from planners.program import Program, repeat_edges
from planners.steps import get_cycle, is_implied, step_label
from sim.motion.trajectory import TimeLaw

_NOTICEABLE = 0.003
"""Seconds. An interlocked arm loses less than this in a leg, just by going in whole steps."""


class _Stretch(NamedTuple):
    """Of one ``arm``: from s = ``begin`` at the time ``start``, to ``finish`` at ``end``. It began with a ``rule``."""

    arm: int
    begin: float
    finish: float
    start: float
    end: float
    rule: Rule | None


def trace_critical_chain(
    program: Program, arms: Sequence[ChainTiming], laws: Sequence[TimeLaw], rules: Sequence[Rule]
) -> list[ChainLink]:
    """For ``laws`` that keep unrolled ``rules``, through as many cycles as the ``arms`` have."""
    links: list[ChainLink] = []
    for arm, begin, finish, start, end, rule in reversed(list(_trace_backwards(arms, laws, rules))):
        routine = program.routines[arm]
        edges = repeat_edges(routine.edges, arms[arm].cycles)
        steps = np.arange(np.searchsorted(edges[1:-1], begin, side="right"), np.searchsorted(edges[1:-1], finish) + 1)
        times = [start, *laws[arm].time_at(edges[steps[1:]]).clip(start, end).tolist(), end]
        for k, index in enumerate(steps.tolist() if routine.steps else ()):
            cycle, step = divmod(index, len(routine.steps))
            cause = (program.routines[rule.gates.leader].name, rule.reason) if rule and k == 0 else ()
            cycle, label = (get_cycle(routine.steps[step]) or cycle) + 1, step_label(routine.steps, step)
            link = ChainLink(routine.name, cycle, label, times[k], times[k + 1], *cause)
            if (
                k
                and (is_implied(routine.steps[step]) or is_implied(routine.steps[step - 1]))
                and links[-1][:3] == link[:3]
            ):
                link = links.pop()._replace(end=link.end)  # an implied step has the name of its neighbour
            links.append(link)
    return links


def find_steady_loop(chain: Sequence[ChainLink], period: float) -> list[ChainLink]:
    """The stretch of a long chain that comes round again a whole number of periods later, as exactly as any does."""
    latest: dict[tuple[str, str], int] = {}
    loops = []
    for index, link in enumerate(chain):
        first = latest.get((link.arm, link.step), index)
        if cycles := link.cycle - chain[first].cycle:
            miss = abs((link.start - chain[first].start) / cycles - period)
            loops.append((round(miss, 2), link.waits_for is None, first, index))
        latest[link.arm, link.step] = index
    *_, first, after = min(loops, default=(0, len(chain)))
    return list(chain[first:after])


def list_bottleneck_steps(loop: Sequence[ChainLink]) -> list[BottleneckStep]:
    """Return how long each step takes in one steady ``loop`` of a chain."""
    return [BottleneckStep(link.arm, link.step, link.end - link.start, link.waits_for, link.reason) for link in loop]


def _trace_backwards(arms: Sequence[ChainTiming], laws: Sequence[TimeLaw], rules: Sequence[Rule]) -> Iterator[_Stretch]:
    gates, alone = flatten_gates([rule.gates for rule in rules]), [arm.alone for arm in arms]
    opens = find_arrival_times(laws, gates.leader, gates.release)
    asked = opens - find_arrival_times(alone, gates.follower, gates.stop)
    lost = [law.time_at(arm.edges) - arm.alone.time_at(arm.edges) for arm, law in zip(arms, laws, strict=True)]
    followed = [np.flatnonzero(gates.follower == arm) for arm in range(len(arms))]
    followed = [own[np.argsort(gates.stop[own], kind="stable")] for own in followed]
    stops = [gates.stop[own] for own in followed]

    def find_last_delaying_gate(arm: int, s: float, now: float) -> int | None:
        """The gate that asks most, in the last leg up to ``s`` in which the arm lost time to one."""
        edges, by_then = arms[arm].edges, now - float(alone[arm].time_at(s))
        for leg in range(int(np.searchsorted(edges[1:-1], s)), -1, -1):
            own = followed[arm][slice(*np.searchsorted(stops[arm], [edges[leg], min(edges[leg + 1], s)]))]
            own = own[opens[own] <= now]
            if len(own) and min(lost[arm][leg + 1], by_then) - lost[arm][leg] > _NOTICEABLE:
                return int(own[asked[own].argmax()])
        return None

    arm, s = int(np.argmax([law.duration for law in laws])), 1.0
    now = laws[arm].duration
    for _ in range(len(rules)):
        if (gate := find_last_delaying_gate(arm, s, now)) is None:
            break
        yield _Stretch(arm, gates.stop[gate], s, float(opens[gate]), now, rules[gates.source[gate]])
        arm, s, now = int(gates.leader[gate]), float(gates.release[gate]), float(opens[gate])
    yield _Stretch(arm, 0.0, s, 0.0, now, None)
