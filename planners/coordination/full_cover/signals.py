"""Boils a plan's interlocks down to the few waits and signals that a PLC or a robot program needs.

Each region's staircase of gates becomes one wait, or more where one would end in a deadlock. Then every wait that
another implies is dropped. What is left asks at least as much as the interlocks do, so it is as safe.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from planners.coordination.conflicts.gate_selection import merge_gates
from planners.coordination.conflicts.rules import Rule, make_gate
from planners.coordination.job_shop import Coordination, JobShop
from planners.coordination.ordering.passing_order import PassingOrder
from planners.coordination.ordering.period_graph import PeriodGraph, flatten_gates
from planners.plan_record import Signal
from planners.program import Program, Routine, compute_mean_period
from planners.steps import get_cycle, step_label

_GATE_COUNTS = (1, 2, 3, 5, 8, 13, 21)
_SAME_PLACE = 1e-12
"""In u."""
_NEAR_RELEASES = 0.02
"""Seconds. A wait may be made this much longer, to save a signal."""


def find_signals(shop: JobShop, found: Coordination) -> tuple[list[Signal], float]:
    """Return the signals, and the planned seconds of a cycle, or of the whole motion, for arms that obey only those."""
    rules = [
        rule
        for rule in shop.keep_legs_whole(found.rules or ())
        if len(rule.gates.stop) and rule.gates.leader != rule.gates.follower and (shop.repeats or rule.height <= 0)
    ]
    rules = rules if shop.repeats else [rule._replace(height=0) for rule in rules]
    merged = list(rules)
    _merge_without_deadlock(shop, merged, range(len(rules)))
    steady = found.steady or found.motion
    # The graph knows nothing of braking, so only a rollout settles that none deadlocks.
    for own in (_join_near_releases(shop, _drop_implied(merged)), merged, rules):
        few = _drop_implied(own)
        if motion := shop.run(few, "interlocks", steady.cycles):
            break
    assert motion is not None
    ahead = max([0, *(-rule.height for rule in few)])
    seconds = compute_mean_period(motion.rough_laws, motion.cycles, motion.cycles - ahead) / shop.program.written_cycles
    return _name_signals(shop.program, few), seconds


def _merge_without_deadlock(shop: JobShop, rules: list[Rule], chosen: range) -> None:
    """Change the ``chosen`` rules in place: all at once if that can be done, and otherwise by halves."""
    given = rules[chosen.start : chosen.stop]
    for most in _GATE_COUNTS if len(chosen) == 1 else _GATE_COUNTS[:1]:
        if all(len(rule.gates.stop) <= most for rule in given):
            break
        merged = [rule._replace(gates=merge_gates(rule.gates, most, shop.alone, shop.alone)) for rule in given]
        trial = [*rules[: chosen.start], *merged, *rules[chosen.stop :]]
        if PeriodGraph(shop.alone, trial, [], shop.repeats).estimate(PassingOrder.undecided([])):
            rules[:] = trial
            return
        for half in (chosen[: len(chosen) // 2], chosen[len(chosen) // 2 :]) if len(chosen) > 1 else ():
            _merge_without_deadlock(shop, rules, half)


def _join_near_releases(shop: JobShop, rules: Sequence[Rule]) -> list[Rule]:
    """For rules of one gate each. A release moves on to another that follows it closely, within the same step."""
    joined = list(rules)
    for arm, routine in enumerate(shop.program.routines):
        own = sorted(
            ((one.gates.release[0], k) for k, one in enumerate(rules) if one.gates.leader == arm), reverse=True
        )
        last = np.inf
        for release, k in own:
            passes_a_step = ((release <= routine.edges) & (routine.edges <= last)).any()
            if passes_a_step or np.ptp(shop.alone[arm].time_at(np.array([release, last]))) > _NEAR_RELEASES:
                last = release
            joined[k] = rules[k]._replace(gates=rules[k].gates._replace(release=np.array([last])))
    return joined


def _drop_implied(rules: Sequence[Rule]) -> list[Rule]:
    """Return a rule for each gate, but for those that another implies: it stops no later, and releases no sooner."""
    gates, few = flatten_gates([rule.gates for rule in rules]), []
    heights = np.array([rule.height for rule in rules], dtype=int)[gates.source]
    awaited = gates.release - heights  # in cycles, from the start of the follower's own
    for pair in sorted(set(zip(gates.follower.tolist(), gates.leader.tolist(), strict=True))):
        own = np.flatnonzero((gates.follower == pair[0]) & (gates.leader == pair[1]))
        # A gate of the cycle before counts too, unless it waits for a cycle to come: the first cycle has no such gate.
        furthest = (awaited[own] - 1)[heights[own] >= 0].max(initial=-np.inf)
        for k in own[np.lexsort((-awaited[own], gates.stop[own]))].tolist():
            if awaited[k] > furthest + _SAME_PLACE and gates.stop[k] < 1:
                furthest, gate = awaited[k], make_gate(pair[1], gates.release[k], pair[0], gates.stop[k])
                few.append(rules[gates.source[k]]._replace(gates=gate))
    return few


def _name_signals(program: Program, rules: Sequence[Rule]) -> list[Signal]:
    """A signal is named for the arm and the step that set it. Arms that wait for the same place share one."""
    names: dict[tuple[int, float], str] = {}
    counts = Counter[str]()
    for arm, u in sorted({(rule.gates.leader, float(rule.gates.release[0])) for rule in rules}):
        routine = program.routines[arm]
        label, cycle = _locate_step(routine, u, is_ending=True)
        parts = [routine.name, label, *[str(cycle + 1)] * (program.written_cycles > 1)]
        stem = re.sub(r"\W+", "_", "_".join([*parts, "done" if u in routine.edges else "clear"]))
        counts[stem] += 1
        names[arm, u] = stem if counts[stem] == 1 else f"{stem}_{counts[stem]}"
    signals = []
    for (leader, follower, release, stop), height, _ in sorted(
        rules, key=lambda rule: (rule.gates.follower, rule.gates.stop[0])
    ):
        waiter, setter = program.routines[follower], program.routines[leader]
        (wait_step, wait_cycle), (set_step, set_cycle) = (
            _locate_step(waiter, stop[0], False),
            _locate_step(setter, release[0], True),
        )
        waits, sets = max(height, 0), max(-height, 0)  # in the first cycles that it applies to
        name, cycles = names[leader, float(release[0])], (wait_cycle + waits + 1, set_cycle + sets + 1)
        places = (float(waits + stop[0]) / program.cycles, float(sets + release[0]) / program.cycles)
        positions = (tuple(waiter.path(stop[0]).tolist()), tuple(setter.path(release[0]).tolist()))
        signals.append(Signal(name, waiter.name, wait_step, setter.name, set_step, *cycles, *places, *positions))
    return signals


def _locate_step(routine: Routine, u: float, is_ending: bool) -> tuple[str, int]:
    """Return the label and the cycle of the step that goes on from ``u``, or of the one that gets there."""
    if not routine.steps:
        return "path", 0
    index = int(np.searchsorted(routine.edges[1:-1], u)) if is_ending else routine.step_at(u)
    return step_label(routine.steps, index), get_cycle(routine.steps[index]) or 0
