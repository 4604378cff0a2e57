"""Drives arms along segments as they come out of their streams."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from planners.execution.servos.bank import ServoBank
from planners.online.segments import Segment
from planners.online.stream import Knot, SplineStream
from sim.arrays import Array
from sim.control import Controller, State
from sim.errors import InputError
from sim.model.cell import Cell
from sim.motion.path import JointPath

Source = Callable[[float], Knot | None]
"""Given the time, the next knot if it is known by then."""


class _Player:
    """One arm's position at ever later times. It asks for knots only when it runs out of segments."""

    def __init__(self, source: Source, stream: SplineStream, q: Array) -> None:
        self.source, self.stream, self.q = source, stream, q
        self.queue: deque[Segment] = deque()
        self.begins = 0.0
        self.ended, self.stalls = False, 0
        self._heard_at, self._patience, self._knot_time = 0.0, np.inf, np.nan

    def position(self, t: float, now: float) -> Array:
        while self.queue or self._refill(now):
            segment = self.queue[0]
            if t < self.begins + segment.duration:
                return segment(max(t - self.begins, 0.0) / segment.duration)
            self.begins, self.q = self.begins + segment.duration, self.queue.popleft()(1.0)
        self.begins = t
        return self.q

    def _refill(self, now: float) -> bool:
        while not self.queue and not self.ended and (knot := self.source(now)) is not None:
            if np.shape(knot.q) != self.q.shape:
                raise InputError(f"the knot at t = {knot.t:g} has {np.size(knot.q)} joints, not {len(self.q)}")
            self.queue += self.stream.push(*knot)
            self.ended, self._heard_at = knot.last, now
            self._patience, self._knot_time = 2 * (knot.t - self._knot_time), knot.t
        # At rest it can wait for a full look-ahead, but not for ever.
        if not self.queue and (not self.stream.at_rest or now > self._heard_at + self._patience):
            self.stalls += not self.stream.at_rest
            self.queue += self.stream.stop()
        return bool(self.queue)


class StreamingController(Controller):
    """Tracks splines through knots that arrive as the run goes on. Each arm's first knot is where it starts.

    If a source runs dry, its arm stops smoothly on the newest knot, and resumes when more come.

    Args:
        cell: the arms.
        connect: called before every run, to give each arm a fresh source and `SplineStream`. A source is given the
            time in seconds, and returns the next `Knot` if it is known by then, or else None.
    """

    uses_servos = True

    def __init__(self, cell: Cell, connect: Callable[[], Sequence[tuple[Source, SplineStream]]]) -> None:
        self.cell, self._connect = cell, connect
        self.reset(0.001)

    def reset(self, dt: float) -> None:
        self._dt = dt
        self._players: list[_Player] = []

    def torques(self, t: float, state: State) -> Array:
        if not self._players:
            feeds = zip(self._connect(), self.cell.slices, strict=True)
            self._players = [_Player(*feed, state.q[span]) for feed, span in feeds]
            self._before = self._now = state.q
            starts = [JointPath.through([state.q[span]]) for span in self.cell.slices]
            self._servos = ServoBank(self.cell, self._dt, starts)
        after = np.concatenate([player.position(t + self._dt, t) for player in self._players])
        demand = self._servos.computed.compute_demand(self._before, self._now, after)
        self._before, self._now = self._now, after
        return self._servos.compute_torques(demand, state)

    def done(self, t: float, state: State) -> bool:
        return all(player.ended and not player.queue for player in self._players)

    def report(self) -> dict[str, int]:
        return {"source_stalls": sum(player.stalls for player in self._players)}
