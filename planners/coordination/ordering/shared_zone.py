"""Arms that all want one spot: a single machine with setup times, in the words of job-shop scheduling.

Branching region by region cannot see that the visits must all queue. So each *visit* is reduced to one place on its
arm's path, passed at a time T. If visit u comes no later than visit v, the gates between their arms ask

    T_v ≥ T_u + setup[u, v]

and every timing passes the places in some sequence. So the best sequence bounds every timing, and suggests an order.
Held and Karp's recursion, which keeps only the setups between neighbours, guides a search that keeps them all.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from planners.coordination.ordering.passing_order import UNDECIDED, PassingOrder
from planners.coordination.ordering.relaxation import Relaxation
from planners.coordination.ordering.settings import SHARED_ZONE
from sim.arrays import Array
from sim.jit import inner, kernel


class Visits(NamedTuple):
    """In order of ``arm``, and then of the ``time`` at which each is passed in its arm's fastest timing.

    Attributes:
        tail: the least time that its arm still needs after each.
        setup: visits × visits, in seconds.
        barred: visits × visits: whether the first cannot come between the second and that arm's next visit.
        starts: where each arm's visits begin, and then their number.
    """

    arm: Array
    time: Array
    tail: Array
    setup: Array
    barred: Array
    starts: Array


class Queue(NamedTuple):
    """The ``order`` of the best sequence found, undecided at the regions that it leaves out; and a ``bound`` in s."""

    order: PassingOrder
    bound: float


class _Stack(NamedTuple):
    """By depth of the search: the ``arm`` last tried there, and the ``earliest`` time of every visit. And, as it
    stands: how many visits each arm has ``made``, the ``best`` sequence's rank of each visit, and that ``duration``.
    """

    arm: Array
    earliest: Array
    made: Array
    best: Array
    duration: Array


def find_best_queue(relaxation: Relaxation) -> Queue:
    order = PassingOrder.undecided(relaxation.conflicts)
    arm, time = _choose_visit_places(relaxation)
    if len(set(arm.tolist())) < 3:  # branching on regions is exact, and quick, for two arms
        return Queue(order, 0.0)
    visits, contested = _build_visits(relaxation, arm, time)
    counts = np.diff(visits.starts) + 1
    strides = np.cumprod(counts) // counts
    to_go = np.zeros((counts.prod(), len(counts)))
    _times_to_go(visits, strides, to_go, np.zeros(len(to_go), dtype=bool), np.empty_like(counts))
    stack = _Stack(
        np.empty(len(arm) + 1, dtype=np.int64),
        np.tile(time, (len(arm) + 1, 1)),
        np.zeros(len(counts), dtype=np.int64),
        np.zeros(len(arm), dtype=np.int64),
        np.full(1, np.inf),
    )
    bound = 0.0
    for tolerance in SHARED_ZONE.tolerances:
        proved, is_finished = _search(visits, strides, to_go, tolerance, stack)
        bound = max(bound, proved)
        if not is_finished:
            break
    if np.isfinite(stack.duration[0]):
        for region, (u, v) in contested.items():
            order.choices[region] = stack.best[v] < stack.best[u]
    return Queue(order, bound)


def _choose_visit_places(relaxation: Relaxation) -> tuple[Array, Array]:
    """Arms and times: the fewest places that leave no region of an arm without one, each midway in those it serves."""
    found = []
    for arm, law in enumerate(relaxation.alone):
        sides = (pair for conflict in relaxation.conflicts for pair in itertools.permutations(conflict.gates))
        spans = [(following.stop[0], leading.release[-1]) for leading, following in sides if leading.leader == arm]
        enters, leaves = law.time_at(np.reshape(spans, (-1, 2))).T
        lengths = leaves - enters
        unserved = lengths > SHARED_ZONE.least_length * lengths.max(initial=0.0)
        while unserved.any():
            last = leaves[unserved].min()
            served = unserved & (enters <= last)
            found.append((lengths[served].sum(), arm, (enters[served].max() + last) / 2))
            unserved &= ~served
    kept, counts = [], np.ones(len(relaxation.alone))
    for _, arm, time in sorted(found, reverse=True)[: SHARED_ZONE.most_visits]:
        counts[arm] += 1
        if counts.prod() > SHARED_ZONE.most_states:
            break
        kept.append((arm, time))
    arms, times = np.reshape(sorted(kept), (-1, 2)).T
    return arms.astype(np.int64), np.ascontiguousarray(times)


def _build_visits(relaxation: Relaxation, arm: Array, time: Array) -> tuple[Visits, dict[int, tuple[int, int]]]:
    """Also returns, for each region that lies between two visits, those of its first and second arm."""
    starts = np.searchsorted(arm, np.arange(len(relaxation.durations) + 1))
    setup = np.where(arm[:, None] == arm, time - time[:, None], 0.0)
    barred = np.zeros(setup.shape, dtype=bool)
    gates, contested = relaxation.gates, {}
    by_choice = np.lexsort((relaxation.first, gates.region))
    edges = np.searchsorted(2 * gates.region[by_choice] + relaxation.first[by_choice], range(relaxation.lag.size + 1))
    choices = np.split(by_choice, edges[1:-1])

    def headway(region: int, first: int, leading: slice, following: slice) -> Array:
        """Leader's visits × follower's: how long after the one the other can be, or -∞ if the gates do not say."""
        if not relaxation.passable[region, first]:
            return np.full((len(time[leading]), len(time[following])), np.inf)
        own = choices[2 * region + first]
        after = gates.release_time[own] - time[leading, None, None]
        before = time[None, following, None] - gates.stop_time[own]
        return np.where((after >= 0) & (before >= 0), after + before, -np.inf).max(axis=2)

    for region, arms in enumerate(relaxation.arms.tolist()):
        a, b = (slice(starts[one], starts[one + 1]) for one in arms)
        a_first, b_first = headway(region, 0, a, b), headway(region, 1, b, a).T
        # If one visit comes no later, the other arm cannot have led wherever that would need a headway.
        setup[a, b] = np.maximum(setup[a, b], np.where(b_first > 0, a_first, 0))
        setup[b, a] = np.maximum(setup[b, a], np.where(a_first > 0, b_first, 0).T)
        barred[b, a][:, :-1] |= ((b_first[:-1] > 0) & (a_first[1:] > 0)).T
        barred[a, b][:, :-1] |= (a_first[:, :-1] > 0) & (b_first[:, 1:] > 0)
        for u, v in np.argwhere((a_first > 0) & (b_first > 0))[:1].tolist():
            contested[region] = (a.start + u, b.start + v)
    return Visits(arm, time, relaxation.durations[arm] - time, setup, barred, starts), contested


@inner
def _count_made(visits: Visits, state: int, made: Array) -> None:
    """A state's digits are how many visits each arm has made."""
    for arm in range(len(made)):
        state, made[arm] = divmod(state, visits.starts[arm + 1] - visits.starts[arm] + 1)


@inner
def _may_come(visits: Visits, made: Array, arm: int) -> bool:
    """Whether an arm has a visit left that no other arm stands in the way of."""
    visit = visits.starts[arm] + made[arm]
    if visit == visits.starts[arm + 1]:
        return False
    for other in range(len(made)):
        if made[other] and visits.barred[visit, visits.starts[other] + made[other] - 1]:
            return False
    return True


@kernel
def _times_to_go(visits: Visits, strides: Array, to_go: Array, reachable: Array, made: Array) -> None:
    """States × the arm of the latest visit: the least time from that visit to the end."""
    reachable[0] = True
    for state in range(len(to_go)):
        if reachable[state]:
            _count_made(visits, state, made)
            for arm in range(len(made)):
                if _may_come(visits, made, arm):
                    reachable[state + strides[arm]] = True

    for state in range(len(to_go) - 1, 0, -1):
        if not reachable[state]:
            continue
        _count_made(visits, state, made)
        to_go[state] = math.inf if state < len(to_go) - 1 else 0.0
        for coming in range(len(made)):
            if _may_come(visits, made, coming):
                visit, rest = visits.starts[coming] + made[coming], to_go[state + strides[coming], coming]
                for arm in range(len(made)):
                    latest = visits.starts[arm] + made[arm] - 1
                    to_go[state, arm] = min(to_go[state, arm], visits.setup[latest, visit] + rest)
        for arm in range(len(made)):
            to_go[state, arm] = max(to_go[state, arm], visits.tail[visits.starts[arm] + made[arm] - 1])


@inner
def _bound_next_visit(
    visits: Visits, strides: Array, to_go: Array, stack: _Stack, depth: int, state: int, arm: int
) -> float:
    """No sequence ends sooner than this if the arm's next visit comes now."""
    if not _may_come(visits, stack.made, arm):
        return math.inf
    return stack.earliest[depth, visits.starts[arm] + stack.made[arm]] + to_go[state + strides[arm], arm]


@inner
def _choose_next_arm(
    visits: Visits, strides: Array, to_go: Array, stack: _Stack, depth: int, state: int
) -> tuple[float, int]:
    """The promise and the arm that come next, in order of promise, after the one last tried at this depth."""
    last = stack.arm[depth]
    tried = (
        _bound_next_visit(visits, strides, to_go, stack, depth, state, last) if last != UNDECIDED else -math.inf,
        last,
    )
    best = (math.inf, len(strides))
    for arm in range(len(strides)):
        option = (_bound_next_visit(visits, strides, to_go, stack, depth, state, arm), arm)
        if tried < option < best:
            best = option
    return best


@kernel
def _search(visits: Visits, strides: Array, to_go: Array, tolerance: float, stack: _Stack) -> tuple[float, bool]:
    """Depth first. Returns a bound on every sequence, and whether it got to the end."""
    count, earliest = len(visits.arm), stack.earliest
    stack.made[:], stack.arm[0] = 0, UNDECIDED
    at_root, _ = _choose_next_arm(visits, strides, to_go, stack, 0, 0)
    depth, state, skipped = 0, 0, math.inf
    for _ in range(SHARED_ZONE.most_nodes):
        promise, arm = _choose_next_arm(visits, strides, to_go, stack, depth, state)
        ceiling = stack.duration[0] * (1.0 - tolerance)
        if promise >= ceiling:
            skipped = min(skipped, promise)
            if depth == 0:
                return min(skipped, stack.duration[0]), True
            depth -= 1
            stack.made[stack.arm[depth]] -= 1
            state -= strides[stack.arm[depth]]
            continue

        stack.arm[depth], visit, end = arm, visits.starts[arm] + stack.made[arm], 0.0
        for other in range(count):
            is_made = other < visits.starts[visits.arm[other]] + stack.made[visits.arm[other]]
            asked = 0.0 if is_made else earliest[depth, visit] + visits.setup[visit, other]
            earliest[depth + 1, other] = max(earliest[depth, other], asked)
            end = max(end, earliest[depth + 1, other] + visits.tail[other])
        if end >= ceiling:
            skipped = min(skipped, end)
        elif depth == count - 1:
            stack.duration[0] = end
            _rank_visits(visits, stack)
        else:
            depth, state = depth + 1, state + strides[arm]
            stack.made[arm] += 1
            stack.arm[depth] = UNDECIDED
    return at_root, False


@inner
def _rank_visits(visits: Visits, stack: _Stack) -> None:
    for arm in range(len(stack.made)):
        visit = visits.starts[arm]
        for rank in range(len(visits.arm)):
            if stack.arm[rank] == arm:
                stack.best[visit] = rank
                visit += 1
