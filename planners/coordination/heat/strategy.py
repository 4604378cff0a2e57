"""Chooses how long the motion takes, and the coolest of the motions that take so long."""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from planners.budget import Budget, log_winner
from planners.coordination.heat.candidates import Candidate, CoolestSearch, slow_evenly
from planners.coordination.heat.measuring import list_ratings, measure_mean_squares
from planners.coordination.heat.settings import HEAT
from sim.arrays import Array
from sim.errors import InfeasibleError, note, warn


def spend_time_on_heat(fastest: Candidate, torque_margin: float, budget: Budget) -> Candidate:
    """Return the ``fastest`` itself, if nothing asks for another. Raises `InfeasibleError` if that cannot be had."""
    mode, chooser = fastest.shop.mode, _Chooser(fastest, torque_margin, budget)
    is_cool_enough = chooser.keeps_ratings(fastest)
    target = mode.target_time and mode.target_time * fastest.shop.program.written_cycles
    if not is_cool_enough and target and target >= fastest.seconds > 0:
        with contextlib.suppress(InfeasibleError):  # the shortest time is needed only for a refusal
            return chooser.meet_target(target, fastest)
    shortest = fastest if is_cool_enough else chooser.find_shortest_within_ratings()
    if target is not None:
        return chooser.meet_target(target, shortest)
    if (
        mode.gentle
        and shortest is fastest
        and fastest.seconds > 0
        and chooser.search
        and not chooser.search.has_jerk_limit
    ):
        for allowance in HEAT.gentle_allowances:
            if (gentle := chooser.search.find(fastest.seconds * (1 + allowance))) and chooser.keeps_ratings(gentle):
                return gentle._replace(shop=fastest.shop)  # so that its waits say to whom each arm gives way
        note("gentle has only eased the arms' waits, since no smoother timing was proved safe")
    return shortest


class _Chooser:
    def __init__(self, fastest: Candidate, torque_margin: float, budget: Budget) -> None:
        self._fastest, shop, found = fastest, fastest.shop, fastest.found
        self._ratings = [list_ratings(timing, torque_margin) for timing in shop.timings]
        has_an_order = found.rules is not None or found.has_maps
        can_search = has_an_order and shop.mode.method == "optimal"
        self.search = CoolestSearch(fastest, self._ratings, budget) if can_search else None
        self._subject = "cycle time" if shop.program.given_cycles > 1 else "duration"
        self._written = shop.program.written_cycles  # a motion's seconds are for all of these, and a user's for one
        self._measure = functools.cache(self._measure_mean_squares)

    def _measure_mean_squares(self, candidate: Candidate) -> list[Array]:
        shop = candidate.shop
        timings = [replace(one, path=path) for one, path in zip(shop.timings, shop.program.paths, strict=True)]
        return measure_mean_squares(timings, candidate.found.motion.laws)

    def _list_overloads(self, candidate: Candidate) -> Iterator[tuple[float, str]]:
        """Each joint's RMS torque as a share of what it may have, and the same in words."""
        routines = candidate.shop.program.routines
        for routine, ratings, squares in zip(routines, self._ratings, self._measure(candidate), strict=True):
            for joint, rms, most in zip(routine.legs[0].arm.joints, np.sqrt(squares), ratings.rms, strict=True):
                words = (
                    f"joint '{joint}' of arm '{routine.name}' has an RMS torque of {rms:.4g} and may have {most:.4g}"
                )
                yield rms / most, words

    def keeps_ratings(self, candidate: Candidate) -> bool:
        is_rated = any(np.isfinite(one.rms).any() for one in self._ratings)
        return not is_rated or max(self._list_overloads(candidate))[0] <= 1 - HEAT.rating_margin / 3

    def _measure_heat(self, candidate: Candidate) -> float:
        return sum(squares @ one.weights for squares, one in zip(self._measure(candidate), self._ratings, strict=True))

    def _find_coolest(self, seconds: float, start: Candidate) -> tuple[Candidate | None, bool]:
        """Return the coolest motion that keeps the ratings, and whether it is only ``start`` slowed evenly."""
        even = slow_evenly(start, seconds)
        found = [one for one in (self.search and self.search.find(seconds), even) if one and self.keeps_ratings(one)]
        on_time = [one for one in found if one.seconds >= seconds * (1 - 2 * HEAT.near_target)]
        best = min(on_time or found, key=self._measure_heat, default=None)
        return best, best is even

    def find_shortest_within_ratings(self) -> Candidate:
        fastest, overload = self._fastest, max(self._list_overloads(self._fastest))[1]
        least, found = self.search.find_shortest() if self.search and fastest.seconds else (fastest.seconds, None)
        found = found if found and self.keeps_ratings(found) else None
        for factor in HEAT.rating_steps if 0 < least < math.inf else ():
            found = found or self._find_coolest(max(least, fastest.seconds) * factor, fastest)[0]
        if found is None:
            raise InfeasibleError(
                f"no timing was found that keeps limits.rms_torque. In the fastest motion {overload}, after the torque "
                "margin. Slowing down does not help against gravity: lighten the load, or rest in an easier pose"
            )
        if fastest.shop.mode.target_time is None:
            before, after = fastest.seconds / self._written, found.seconds / self._written
            change = f"the {self._subject} from {before:.4g} s to {after:.4g} s"
            note(f"limits.rms_torque raises {change}: in the fastest motion {overload}")
        return found

    def meet_target(self, target: float, shortest: Candidate) -> Candidate:
        given, least = target / self._written, shortest.seconds / self._written
        if target < shortest.seconds:
            reason = "" if shortest is self._fastest else " within limits.rms_torque"
            raise InfeasibleError(
                f"target_time = {given:g} s is too short: the shortest {self._subject} that was found{reason} is "
                f"{math.ceil(1e4 * least) / 1e4:.4f} s"
            )
        if shortest.seconds == 0:
            raise InfeasibleError("no arm moves, so no motion can take the target_time")
        best, is_even = self._find_coolest(target, shortest)
        if best is None and shortest.seconds >= target * (1 - HEAT.near_target) and self.keeps_ratings(shortest):
            return shortest
        if best is None:
            raise InfeasibleError(
                f"no motion was found that takes target_time = {given:g} s and keeps every limit, though one takes "
                f"{least:.4f} s. An arm may be unable to hold a pose for so long"
            )
        log_winner("target_time", "even slowing" if is_even else "least heat")
        if is_even and target > shortest.seconds * (1 + 2 * HEAT.near_target):
            why = "no cooler timing was found" if self.search else 'the optimiser needs method = "optimal" and its maps'
            note(f"target_time is met by slowing the whole motion evenly, since {why}")
        if best.seconds < target * (1 - 2 * HEAT.near_target):
            seconds = best.seconds / self._written
            warn(f"the {self._subject} is {seconds:.4g} s, since no motion was found nearer to the target_time")
        return best
