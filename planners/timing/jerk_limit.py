"""What a jerk limit asks of a path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sim.arrays import Array
from sim.motion.path import JointPath

_LOPSIDED = 30
"""One side of a limit counts as at most so many times the other, whose precision it would otherwise swamp."""
_ROUNDING = 1e-6
"""A share of a path's curvature, or of its tangent."""


@dataclass(frozen=True, eq=False)
class JerkLimit:
    """For the joints of some ``paths`` that share one s. ``bounds`` is 2 × all those joints, and may be infinite."""

    paths: Sequence[JointPath]
    bounds: Array
    subjects: Sequence[str]

    @classmethod
    def of(cls, paths: Sequence[JointPath], bounds: Array, subjects: Sequence[str]) -> "JerkLimit | None":
        """None if no joint has one."""
        bounds = np.sign(bounds) * np.minimum(np.abs(bounds), _LOPSIDED * np.abs(bounds).min(axis=0))
        return cls(paths, bounds, subjects) if np.isfinite(bounds).any() else None

    def derivatives(self, s: Array) -> Array:
        """q′, q″ and q‴, as 3 × len(s) × joints."""
        return np.concatenate([path.derivatives(s, 4)[1:] for path in self.paths], axis=2)

    def shares(self, jerks: Array) -> Array:
        """Of each joint's limit."""
        return np.maximum(jerks / self.bounds[0], jerks / self.bounds[1])

    def one_sided(self, values: Array) -> Array:
        """From a last axis of joints to one of the finite bounds, as shares of those."""
        joints, sides = np.nonzero(np.isfinite(self.bounds.T))
        return values[..., joints] / self.bounds[sides, joints]

    def stops(self) -> Array:
        """Corners, and where the curvature jumps: at any speed, the acceleration would too."""
        knots = np.unique(np.concatenate([path.knots[1:-1] for path in self.paths]))
        before, after = self.derivatives(np.nextafter(knots, 0)), self.derivatives(knots)
        jumps = np.abs(after - before)[1][:, np.isfinite(self.bounds[1])].max(axis=1, initial=0)
        size = np.abs(after[:2]).max(axis=(0, 2), initial=0) + 1e-8 * np.abs(before[2]).max(axis=1, initial=0)
        return np.unique(np.concatenate([knots[jumps > _ROUNDING * size], *(path.stops for path in self.paths)]))
