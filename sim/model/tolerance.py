"""How near a pose the tool has to come."""

import math
from dataclasses import dataclass

from sim.errors import InputError


@dataclass(frozen=True)
class Tolerance:
    """How far the tool may be from a pose that it is given. It is used only where the exact pose will not do.

    Args:
        position: the distance, in metres.
        angle: the rotation, in radians. If the spin about the tool's z is free, it is the tilt of that axis.

    Raises:
        InputError: if either is negative, or is not finite.
    """

    position: float = 0.0
    angle: float = 0.0

    def __post_init__(self) -> None:
        if not (0 <= self.position < math.inf and 0 <= self.angle < math.inf):
            raise InputError(f"a tolerance must be 0 or more, not {self.position} m and {self.angle} rad")


EXACT = Tolerance()
