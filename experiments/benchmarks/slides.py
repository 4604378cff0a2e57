"""Carriages on a rail, whose work cycles have closed forms, or can be found by brute force."""

import functools
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sim import Arm, Cell, Limits, Obstacle, Workpiece, load_arm, pose
from sim.arrays import Array

SPEED, ACCELERATION = 1.0, 2.0
"""m/s and m/s²."""
RAIL = 1.2
"""Metres between two carriages' homes."""
NEAR, FAR = 0.6, 1.0
"""Two carriages that each reach between these would meet."""
_ROOM = RAIL - 0.1 - 0.02
"""What their two positions may add up to: the rail, less a carriage and the clearance."""
_URDF = """<robot name="slide"><link name="rail"/>
  <link name="carriage">
    <inertial><mass value="2"/><inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><geometry><box size="0.1 0.1 0.1"/></geometry></collision>
  </link>
  <joint name="x" type="prismatic"><parent link="rail"/><child link="carriage"/><axis xyz="1 0 0"/>
    <limit lower="-0.1" upper="1.1" effort="500" velocity="1"/></joint>
</robot>"""


@functools.cache
def _folder() -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory(prefix="armduet-")
    (Path(folder.name) / "slide.urdf").write_text(_URDF, encoding="utf-8")
    return folder


def slide_file() -> Path:
    return Path(_folder().name) / "slide.urdf"


def slide(
    name: str, y: float = 0.0, facing: bool = False, jerk: float | None = None, force: float | None = None
) -> Arm:
    """With a ``force`` in newtons, that is its only limit on acceleration."""
    limits = Limits(torque=force) if force else Limits(acceleration=ACCELERATION, jerk=jerk)
    return load_arm(slide_file(), name, base=pose((RAIL * facing, y, 0), (0, 0, np.pi * facing)), limits=limits)


def facing_slides(obstacles: Sequence[Obstacle] = (), parts: Sequence[Workpiece] = ()) -> Cell:
    return Cell([slide("a"), slide("b", facing=True)], obstacles, workpieces=parts)


def move_time(metres: float, acceleration: float = ACCELERATION) -> float:
    """Seconds from rest to rest."""
    top = min(SPEED, np.sqrt(metres * acceleration))
    return float(metres / top + top / acceleration)


def least_period(reaches: Sequence[float], dwells: Sequence[float], dt: float = 0.001) -> float:
    """For `facing_slides` that each go out, dwell and come back: by trying every delay of one after the other.

    No slower motion helps, since each is further out at every moment than it would be at its fastest.
    """
    first, second = (_out_and_back(reach, dwell, dt) for reach, dwell in zip(reaches, dwells, strict=True))

    def least_delay(leader: Array, follower: Array) -> int:
        delays = range(len(leader), 0, -1)
        return next(k + 1 for k in delays if any(leader[k:][: len(follower)] + follower[: len(leader) - k] > _ROOM))

    return dt * max(len(first), len(second), least_delay(first, second) + least_delay(second, first))


def _out_and_back(reach: float, dwell: float, dt: float) -> Array:
    seconds = move_time(reach)
    t = np.arange(dt / 2, 2 * seconds + dwell, dt)
    out = np.clip(ACCELERATION * np.minimum(t, seconds - t), 0, SPEED)
    back = np.clip(ACCELERATION * np.minimum(t - seconds - dwell, 2 * seconds + dwell - t), 0, SPEED)
    return dt * np.cumsum(out - back)
