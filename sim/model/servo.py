"""Which servo an arm has. The servos themselves are in `planners.execution.servos`."""

from dataclasses import dataclass, replace
from typing import Literal

from sim.arrays import positive
from sim.errors import InputError, unknown_name

COMPUTED_TORQUE, CASCADE = "computed-torque", "cascade"


@dataclass(frozen=True)
class Servo:
    """What turns an arm's reference into torques: a scenario's ``[arm.servo]`` keys.

    Args:
        kind: "computed-torque"; "cascade", a P position loop round a PI speed loop; or a subclass of
            `planners.ServoLaw`, itself or as "file.py:Class".
        bandwidth: in rad/s: the rate at which computed torque's errors decay, or that of a cascade's speed loop.
        position_gain: of a cascade, in 1/s.
        feedforward: the share of the reference's speed that is fed forward, from 0 to 1.
        period: seconds between commands. Default: every step.
        saturation: what computed torque does when a joint lacks torque: "scale" the whole arm's acceleration, which is
            the default, or "clip" that joint alone.
        delay: seconds by which its commands arrive late, for interlocks to allow for. In a scenario it is
            ``plant.control_delay``.

    Raises:
        InputError: if a value is out of range, or is not for this kind.
    """

    kind: str | type = COMPUTED_TORQUE
    bandwidth: float | None = None
    position_gain: float | None = None
    feedforward: float = 1.0
    period: float | None = None
    saturation: Literal["scale", "clip"] | None = None
    delay: float = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.kind, str) and self.kind not in (COMPUTED_TORQUE, CASCADE) and ":" not in self.kind:
            raise InputError(unknown_name("servo", self.kind, (COMPUTED_TORQUE, CASCADE)) + ", or file.py:Class")
        for key in ("bandwidth", "position_gain", "period"):
            if (value := getattr(self, key)) is not None:
                positive(value, f"servo.{key}")
        if not 0 <= self.feedforward <= 1:
            raise InputError(f"servo.feedforward must be from 0 to 1, not {self.feedforward}")
        if not 0 <= self.delay <= 1:
            raise InputError(f"a servo's delay must be from 0 to 1 s, not {self.delay}")
        if self.saturation not in (None, "scale", "clip"):
            raise InputError(unknown_name("servo.saturation", str(self.saturation), ("scale", "clip")))
        if self.kind == COMPUTED_TORQUE and self.position_gain is not None:
            raise InputError('servo.position_gain is for kind = "cascade". Computed torque has only a bandwidth')
        if self.kind == CASCADE and self.saturation is not None:
            raise InputError('servo.saturation is for kind = "computed-torque". A cascade clips each joint alone')

    @property
    def is_default(self) -> bool:
        """Whether it is computed torque at every step, with the controller's own gains."""
        return replace(self, delay=0.0) == Servo()
