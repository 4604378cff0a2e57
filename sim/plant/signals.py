"""What lies between a controller and the drives: sensors on the way in, and a delay on the way out."""

import copy
from collections import deque
from typing import Generic, TypeVar

import numpy as np

from sim.arrays import Array
from sim.control import State

_Signal = TypeVar("_Signal")


class Sensors:
    """An encoder on each motor, with (dof,) ``steps`` that are 0 for a perfect one, and noise of these deviations."""

    def __init__(self, steps: Array, position_noise: float, velocity_noise: float, seed: int, dt: float) -> None:
        self._counted, self._steps, self._dt = np.flatnonzero(steps), steps[steps > 0], dt
        self._noise, self._seed = (position_noise, velocity_noise), seed
        self.reset()

    def reset(self) -> None:
        self._generator = np.random.default_rng([self._seed, 1]) if any(self._noise) else None
        self._last_counts: Array | None = None

    def measure(self, motors: State) -> State:
        """Call this once in each step. An encoder's speed is the change of its count, so it is coarse too."""
        q, v = motors.q.copy(), motors.v.copy()
        if len(self._counted):
            counts = np.rint(q[self._counted] / self._steps)
            q[self._counted] = counts * self._steps
            if self._last_counts is not None:
                v[self._counted] = (counts - self._last_counts) * self._steps / self._dt
            self._last_counts = counts
        if self._generator is not None:
            noise = self._generator.normal(size=(2, len(q)))
            q, v = q + self._noise[0] * noise[0], v + self._noise[1] * noise[1]
        return State(q, v)

    def copy(self) -> "Sensors":
        other = copy.copy(self)
        other._generator = copy.deepcopy(self._generator)
        return other


class DelayLine(Generic[_Signal]):
    """Gives each signal back so many ``steps`` later. Until the first comes through, it gives ``initial``."""

    def __init__(self, steps: int, initial: _Signal) -> None:
        self._queue = deque([initial] * steps)

    def pass_on(self, signal: _Signal) -> _Signal:
        self._queue.append(signal)
        return self._queue.popleft()

    def copy(self) -> "DelayLine[_Signal]":
        other = copy.copy(self)
        other._queue = self._queue.copy()
        return other
