"""Covers the collisions, and chooses an order. Wherever the cover leaves no order, it is made finer."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

from planners.budget import Budget, log_winner
from planners.coordination.conflicts.encounters import Encounter
from planners.coordination.conflicts.finder import ConflictFinder, CoverResolution, list_sequential_conflicts
from planners.coordination.conflicts.gate_selection import OVERLAP
from planners.coordination.conflicts.probing import GUARD
from planners.coordination.conflicts.rules import Conflict, move_stops_out_of_uninterrupted_legs
from planners.coordination.full_cover.settings import TRIALS
from planners.coordination.full_cover.trials import Trial, find_best_trial, find_best_trial_with_few_gates, rerun_trial
from planners.coordination.interlocking.flying_starts import add_flying_starts
from planners.coordination.job_shop import Coordination, JobShop, Motion
from planners.coordination.verification.refusal import (
    UNSURE,
    explain_blocked_steps,
    explain_lockstep,
    find_minimal_infeasible_set,
)
from sim.errors import InfeasibleError, warn
from sim.jit import in_background, in_threads

_TIMED_LEVELS = (CoverResolution(GUARD, 5e-3), CoverResolution(GUARD, 1.4e-3), CoverResolution(GUARD, 4e-4))
_INTERLOCKED_LEVELS = (
    CoverResolution(1.5e-3, 5e-3, True),
    CoverResolution(1.5e-3, 1.4e-3, True),
    CoverResolution(2e-4, 4e-4, True, is_finest=True),
)


class _Cover:
    """The conflicts of each encounter, and last those with parts at rest, each at its own level of resolution."""

    def __init__(self, finder: ConflictFinder, levels: Sequence[CoverResolution], deviations: Sequence[float]) -> None:
        self._deviations = deviations
        self._finder, self._levels, self._sources = finder, levels, [*finder.encounters, None]
        self._level_of = [0] * len(self._sources)
        self._found = list(in_threads(lambda source: finder.cover(source, levels[0], deviations), self._sources))

    @property
    def conflicts(self) -> list[Conflict]:
        return list(itertools.chain(*self._found))

    @property
    def encounters_with_conflicts(self) -> list[Encounter]:
        return [source for source, own in zip(self._sources, self._found, strict=True) if source and own]

    @property
    def least_margin(self) -> float:
        return min(self._levels[level].margin for level in self._level_of)

    @property
    def spare(self) -> float:
        """Metres. A passage that is closed at the finest level has less than this to spare beyond the clearance."""
        finest = self._levels[-1]
        resolution = max((self._finder.scale_resolution(one, finest) for one in self._finder.encounters), default=0.0)
        return finest.margin + 2 * resolution + 2 * OVERLAP * finest.overlaps

    def refine(self, conflicts: Sequence[Conflict]) -> bool:
        """Cover again, more finely, what those came from. Return False if that is at the finest level already."""
        wanted = {conflict.describe for conflict in conflicts}  # a conflict keeps this when its gates are reduced
        chosen = [k for k, own in enumerate(self._found) if any(one.describe in wanted for one in own)]
        chosen = [k for k in chosen if self._level_of[k] < len(self._levels) - 1]

        def cover_again(k: int) -> None:
            self._level_of[k] += 1
            self._found[k] = self._finder.cover(self._sources[k], self._levels[self._level_of[k]], self._deviations)

        return bool(list(in_threads(cover_again, chosen)))


def coordinate_by_full_cover(
    shop: JobShop, finder: ConflictFinder, budget: Budget, may_refine: bool = True
) -> Coordination:
    """Raises `InfeasibleError`, with the reason, if no motion is found. Unless it ``may_refine``, it soon does."""
    budget.report("mapping where the arms and their parts could meet")
    deviations = [allowance.deviation for allowance in shop.allowances]
    levels = _INTERLOCKED_LEVELS if shop.mode.interlocked else _TIMED_LEVELS
    cover = _Cover(finder, levels if may_refine else levels[:1], deviations)
    # Choosing an order keeps only one core busy. If the program repeats, the bound's maps need not wait for it.
    find_certain = functools.partial(finder.find_certain, cover.encounters_with_conflicts)
    with in_background(find_certain) if shop.repeats else contextlib.nullcontext(find_certain) as get_certain:
        trial = _refine_until_an_order_is_found(shop, get_certain, cover, budget)
    if shop.mode.interlocked and cover.least_margin < _INTERLOCKED_LEVELS[0].margin:
        warn(
            f"the arms pass so near that the interlocks keep only {1000 * cover.least_margin:g} mm beyond the "
            "clearance, for an arm that strays from its path"
        )
    if not shop.mode.interlocked:
        log_winner("giving way, in programs", trial.tactic)
    budget.report(
        f"a safe cycle takes {trial.period / shop.program.written_cycles:.3f} s; running it and finding the lower bound"
    )
    found = replace(complete_trial(shop, trial, budget), figures={"regions": len(trial.order.conflicts)})
    if shop.program.has_single_moves:
        return found
    if shop.repeats:
        return replace(found, certain=get_certain())
    return replace(found, certain=finder.find_certain(cover.encounters_with_conflicts, trial.motion.rough_laws))


def complete_trial(shop: JobShop, trial: Trial, budget: Budget) -> Coordination:
    """Time all the program's cycles, in the trial's order."""
    cycles = shop.program.cycles
    motion = trial.motion if cycles == trial.motion.cycles else shop.run(trial.rules, trial.tactic, cycles)
    if motion is None:
        raise InfeasibleError(
            f"an order was found for {trial.motion.cycles} cycles, but no timing that keeps it for {cycles}"
        )
    if shop.program.has_single_moves and motion.rollout:
        motion = Motion(motion.rules, rollout=add_flying_starts(motion.rollout, budget))
    found = Coordination(
        motion, rules=trial.rules, rerun=lambda other: complete_trial(other, rerun_trial(other, trial), budget)
    )
    return replace(found, steady=trial.motion, period=trial.period) if shop.repeats else found


def _refine_until_an_order_is_found(
    shop: JobShop, find_certain: Callable[[], list[Conflict]], cover: _Cover, budget: Budget
) -> Trial:
    mode, is_first_attempt = shop.mode, True
    while True:
        conflicts = cover.conflicts + (list_sequential_conflicts(shop.program) if mode.method == "sequential" else [])
        budget.report("choosing an order")
        as_found, conflicts = conflicts, _keep_legs_whole(shop, conflicts)
        if mode.most_gates is None:
            # By the clock, an uninterrupted leg may begin while its way is blocked, if that will be clear in time.
            has_a_choice = shop.has_uninterrupted_legs and not mode.interlocked
            trials = [find_best_trial(shop, own, budget) for own in [conflicts] + [as_found] * has_a_choice]
            trial = min(filter(None, trials), key=lambda one: one.period, default=None)
        else:
            trial = find_best_trial_with_few_gates(shop, conflicts, mode.most_gates, budget)
        if trial:
            return trial
        if mode.most_gates and find_best_trial(shop, conflicts, budget):
            raise InfeasibleError(
                f"with interlocks_per_region = {mode.most_gates}, no order was found in which the arms do not wait for "
                "each other for ever. Raise it, or leave it out"
            )
        if is_first_attempt and not shop.program.has_single_moves:
            _refuse_if_proved_impossible(shop, find_certain())
        culprits, is_first_attempt = _find_culprits(shop, conflicts), False
        if not cover.refine(culprits):
            if culprits and shop.has_uninterrupted_legs and not _find_culprits(shop, as_found):
                why = "the arms could pass each other here only if an uninterrupted step waited on its way"
                raise explain_blocked_steps(f"{UNSURE}: {why}", culprits)
            raise _explain_unproved_refusal(shop, culprits, cover.spare)


def _keep_legs_whole(shop: JobShop, conflicts: list[Conflict]) -> list[Conflict]:
    if not shop.has_uninterrupted_legs:
        return conflicts
    sides = [[move_stops_out_of_uninterrupted_legs(shop.program, gates) for gates in one.gates] for one in conflicts]
    return [replace(one, gates=(first, second)) for one, (first, second) in zip(conflicts, sides, strict=True)]


def _find_culprits(shop: JobShop, conflicts: Sequence[Conflict]) -> list[Conflict]:
    reach = len(shop.arms) if shop.repeats else 0
    return find_minimal_infeasible_set(
        conflicts, lambda some: shop.build_graph(some, 0.0, TRIALS.gates_in_a_proof, reach)
    )


def _refuse_if_proved_impossible(shop: JobShop, certain: Sequence[Conflict]) -> None:
    if culprits := _find_culprits(shop.with_precedences_only(), certain):
        timing = "no timing that repeats" if shop.repeats else "no timing"
        paths = ", on the paths that were found" if shop.program.has_found_paths else ""
        raise explain_blocked_steps(f"{timing} gets the arms through their steps{paths}", culprits)


def _explain_unproved_refusal(shop: JobShop, culprits: Sequence[Conflict], spare: float) -> InfeasibleError:
    """Any passage that the ``culprits`` close has under ``spare`` metres."""
    key = 'execution = "interlocked"' if shop.mode.interlocked else ""
    if shop.mode.method != "optimal":
        key = f'method = "{shop.mode.method}"'
    if not culprits:
        advice = f"Try without {key}" if key else "More room between the paths may help"
        return InfeasibleError(f"{UNSURE}: the search gave up. {advice}")
    if shop.program.has_single_moves:
        return explain_lockstep(culprits, spare)
    room = f"{1000 * spare:.2g} mm to spare beyond the clearance" + (f" under {key}" if key else "")
    return explain_blocked_steps(f"{UNSURE}: no way past these places has {room}", culprits)
