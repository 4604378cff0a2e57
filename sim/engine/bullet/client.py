"""Imports PyBullet, and keeps what its C code prints out of the user's terminal."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from sim.native_output import silenced

with silenced():
    import pybullet

FIXED_FILTER, MOVING_FILTER = (2, ~2), (1, -1)
"""PyBullet's collision group and mask for a body that stands still, and for one that moves."""
BASE = -1
"""The link index of a body's root."""


class EngineId(NamedTuple):
    """How the engine knows a link."""

    body: int
    link: int


class BaseState(NamedTuple):
    """A free body's ``pose``, as a position and a quaternion, and its linear and angular ``velocity``."""

    pose: tuple
    velocity: tuple


class Client:
    """One connection to the engine. Each of PyBullet's functions is a method of it."""

    def __init__(self, id: int) -> None:
        self.id = id

    def __getattr__(self, name: str) -> Callable:
        return functools.partial(getattr(pybullet, name), physicsClientId=self.id)

    def save_base(self, body: int) -> BaseState:
        return BaseState(self.getBasePositionAndOrientation(body), self.getBaseVelocity(body))

    def restore_base(self, body: int, base: BaseState) -> None:
        self.resetBasePositionAndOrientation(body, *base.pose)
        self.resetBaseVelocity(body, *base.velocity)


__all__ = ["Client", "pybullet", "silenced"]
