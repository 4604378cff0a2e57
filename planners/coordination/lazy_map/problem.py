"""What the stages share."""

from collections.abc import Sequence
from dataclasses import dataclass

from planners.budget import Budget
from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.ordering.relaxation import Method, Relaxation
from planners.coordination.scheduling.arm_timing import ArmTiming


@dataclass(frozen=True, eq=False)
class CoordinationProblem:
    """The ``arms`` at their fastest, and the ``maps``. Those grow, and ``relaxation`` has them as they last were."""

    arms: Sequence[ArmTiming]
    maps: Sequence[CollisionMap]
    relaxation: Relaxation
    method: Method
    budget: Budget

    @classmethod
    def of(
        cls, arms: Sequence[ArmTiming], maps: Sequence[CollisionMap], method: Method, budget: Budget, headway: float = 0
    ) -> "CoordinationProblem":
        regions = [region for collisions in maps for region in collisions.regions]
        relaxation = Relaxation(regions, [arm.alone for arm in arms], headway).with_method(method)
        return cls(arms, maps, relaxation, method, budget)

    def rebuild(self, arms: Sequence[ArmTiming] = (), headway: float | None = None) -> "CoordinationProblem":
        headway = self.relaxation.headway if headway is None else headway
        return CoordinationProblem.of(arms or self.arms, self.maps, self.method, self.budget, headway)
