"""How far each arm may go, given how far the others have come: what a railway calls its *movement authority*."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.protocol import Gates
from sim.arrays import Array

SMOOTHING = 0.012
"""Seconds over which an authority is averaged. A follower would otherwise brake and drive anew at every small gate."""
NOBODY = -1


class _Staircase(NamedTuple):
    """Once its ``leader`` has passed k of the rising ``releases``, an arm may go to ``stops[k]``."""

    leader: int
    releases: Array
    stops: Array


class Granted(NamedTuple):
    """For each moment: the s that an arm may not pass, its ``limit``; and the ``leader`` that sets it, or `NOBODY`."""

    limit: Array
    leader: Array


class Authority:
    """What the ``gates`` of a passing order allow each of so many ``arms``."""

    def __init__(self, gates: Sequence[Gates], arms: int) -> None:
        self._staircases: list[list[_Staircase]] = [[] for _ in range(arms)]
        for leader, follower in sorted({(one.leader, one.follower) for one in gates}):
            own = [one for one in gates if (one.leader, one.follower) == (leader, follower)]
            releases, stops = np.concatenate([one.release for one in own]), np.concatenate([one.stop for one in own])
            rising = np.argsort(releases, kind="stable")
            nearest_closed = np.minimum.accumulate(np.append(stops[rising], 1.0)[::-1])[::-1]
            self._staircases[follower].append(_Staircase(leader, releases[rising], nearest_closed))

    def limits(self, progress: Sequence[float]) -> list[float]:
        """Every arm's, for one moment."""
        return [
            min((stops[releases.searchsorted(progress[leader])] for leader, releases, stops in own), default=1.0)
            for own in self._staircases
        ]

    def granted(self, arm: int, progress: Array) -> Granted:
        """One arm's, for arms × moments of ``progress``."""
        limit, leader = np.ones(progress.shape[1]), np.full(progress.shape[1], NOBODY)
        for other, releases, stops in self._staircases[arm]:
            allowed = stops[releases.searchsorted(progress[other])]
            leader[allowed < limit] = other
            np.minimum(limit, allowed, out=limit)
        return Granted(limit, leader)


def smooth_limits(recent: Array) -> Array:
    """The mean along the last axis of rising limits. It is never beyond the latest, and so is as safe."""
    latest = recent[..., -1]
    return latest - (latest[..., None] - recent).sum(axis=-1) / recent.shape[-1]
