"""What a controller measures of the motors."""

import copy

import numpy as np

from sim.arrays import Array
from sim.control import State
from sim.jit import kernel


class Sensors:
    """An encoder on each motor, with (dof,) ``steps`` that are 0 for a perfect one, and noise of these deviations."""

    def __init__(self, steps: Array, position_noise: float, velocity_noise: float, seed: int, dt: float) -> None:
        self._steps, self._has_steps, self._dt = steps, bool(steps.any()), dt
        self._noise, self._seed = (position_noise, velocity_noise), seed
        self.reset()

    def reset(self) -> None:
        self._generator = np.random.default_rng([self._seed, 1]) if any(self._noise) else None
        self._counts = np.full(len(self._steps), np.nan)

    def measure(self, motors: State) -> State:
        """Call this once in each step. An encoder's speed is the change of its count, so it is coarse too."""
        q, v = motors.q.copy(), motors.v.copy()
        if self._has_steps:
            _count_steps(self._steps, self._dt, self._counts, q, v)
        if self._generator is not None:
            noise = self._generator.normal(size=(2, len(q)))
            q, v = q + self._noise[0] * noise[0], v + self._noise[1] * noise[1]
        return State(q, v)

    def copy(self) -> "Sensors":
        other = copy.copy(self)
        other._generator, other._counts = copy.deepcopy(self._generator), self._counts.copy()
        return other


@kernel
def _count_steps(steps: Array, dt: float, counts: Array, q: Array, v: Array) -> None:
    """``q`` and ``v`` come in as true, and go out as measured. ``counts`` are NaN before the first reading."""
    for joint in range(len(steps)):
        if steps[joint] > 0.0:
            count = np.rint(q[joint] / steps[joint])
            if not np.isnan(counts[joint]):
                v[joint] = (count - counts[joint]) * steps[joint] / dt
            q[joint], counts[joint] = count * steps[joint], count
