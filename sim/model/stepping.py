"""The dynamics in discrete time, which the plant obeys on any engine.

    v' = v + a·dt,    q' = q + v'·dt

Viscous friction is taken at the start of a step. Where a rotor is too light for that to be stable, it is taken at the
end, which is the same as adding `Arm.step_inertia`.
"""

from collections.abc import Sequence

import numpy as np

from sim.arrays import Array
from sim.model.arm import Arm
from sim.model.dynamics import Dynamics

_CREEP = 1e-5
"""rad/s or m/s: the speed below which a joint counts as sticking."""


class SteppedDynamics:
    """For some ``arms`` and a step of ``dt`` seconds. Their ``dynamics`` may be replaced, as when they take a load."""

    def __init__(self, arms: Sequence[Arm], dynamics: Dynamics, dt: float) -> None:
        self.dynamics, self.dt = dynamics, dt
        self._inertia = np.concatenate([arm.step_inertia(dt) for arm in arms])
        self._coulomb = dynamics.coulomb if dynamics.coulomb.any() else None

    def compute_mass_matrix(self, q: Array) -> Array:
        return self.dynamics.mass_matrix(q) + np.diag(self._inertia)

    def compute_torques(self, q: Array, v: Array, a: Array) -> Array:
        """Return the torques that change the speeds by a·dt in one step."""
        torques = self.dynamics.inverse(q, v, a) + self._inertia * a
        if self._coulomb is None:
            return torques
        # Dry friction opposes the speed at the step's end, which matters when a joint sets off or turns back.
        return torques + self._coulomb * (np.clip((v + a * self.dt) / _CREEP, -1, 1) - np.sign(v))

    def predict_speeds(self, q: Array, v: Array, torques: Array) -> Array:
        """Return the speeds after one step, with no contacts or hard stops. Dry friction keeps its present sign."""
        return v + self.dt * np.linalg.solve(self.compute_mass_matrix(q), torques - self.dynamics.inverse(q, v, 0 * v))
