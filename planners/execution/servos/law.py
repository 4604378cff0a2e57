"""The interface of one arm's servo, for the cascade and for users' own."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from planners.registry import load_plugin_class
from sim.arrays import Array
from sim.control import State
from sim.errors import InputError
from sim.model.arm import Arm


class Reference(NamedTuple):
    """Where one arm should be now.

    Args:
        q, v, a: (joints,) positions, speeds and accelerations, in rad or m and seconds.
    """

    q: Array
    v: Array
    a: Array


class ServoLaw(ABC):
    """One arm's servo. A new one is made for each run, so it may keep state.

    Args:
        arm: its model. ``arm.servo`` has the scenario's keys, for the subclass to use as it likes.
        period: seconds between calls of `torques`. The command is held meanwhile.
    """

    def __init__(self, arm: Arm, period: float) -> None:
        self.arm, self.period = arm, period

    @abstractmethod
    def torques(self, reference: Reference, state: State) -> Array:
        """The command for one period. The motors saturate it.

        Args:
            reference: where the arm should be.
            state: (joints,) its positions and speeds, as measured at the motors.

        Returns:
            (joints,) in N·m or N.
        """

    def carry(self, loaded: Arm) -> None:
        """Called at each pick and place. By default it only replaces ``arm``.

        Args:
            loaded: the arm's model, with the parts that it holds now.
        """
        self.arm = loaded


def find_servo_law(kind: str | type) -> type[ServoLaw]:
    """``kind`` is a user's class, itself or as ``file.py:Class``."""
    if isinstance(kind, str):
        return load_plugin_class(kind, ServoLaw, "servo")
    if not (isinstance(kind, type) and issubclass(kind, ServoLaw)):
        raise InputError(f"a servo's kind must be a name or a subclass of planners.ServoLaw, not {kind!r}")
    return kind
