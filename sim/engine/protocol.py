"""What the plant needs of a physics engine. `tests/sim/test_engine_conformance.py` holds each engine to it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sim.arrays import Array
from sim.contact.events import Push
from sim.control import State
from sim.model.cell import Cell
from sim.model.workpiece import PartCopy


class JointMechanics(NamedTuple):
    """What an engine adds to each of a cell's joints: (dof,) ``armature`` in kg·m² or kg, and ``coulomb`` friction."""

    armature: Array
    coulomb: Array

    @classmethod
    def of_rigid_drives(cls, cell: Cell, dt: float) -> "JointMechanics":
        armature = np.concatenate([arm.rotor_inertia + arm.step_inertia(dt) for arm in cell.arms])
        return cls(armature, cell.dynamics.coulomb)


class Engine(Protocol):
    """Moves a cell's links, its payload and its parts. It knows nothing of motors, viscous friction or sensors.

    A step is semi-implicit Euler: the speeds change first, and the positions then change by the new speeds. A pose
    of a payload or a part is seven numbers: the position and the x y z w quaternion of its principal axes.

    Attributes:
        has_exact_shapes: whether its contacts are exact enough to compare with our own distances.
    """

    has_exact_shapes: bool

    def place(self, q: Array, v: Array) -> None:
        """Set the (dof,) positions and speeds of the links, and put the payload in the arms' hands."""

    def step(self, torques: Array) -> State:
        """Advance by one step under (dof,) joint torques, and return the new state of the links."""

    def find_contact(self) -> Push | None:
        """Return the strongest contact of the last step, if there was any."""

    def switch_triangles(self, are_needed: bool) -> None:
        """Say whether anything overlaps a mesh that collides as triangles. If nothing does, those may be left out."""

    def hold_parts(self, holders: Mapping[PartCopy, int]) -> None:
        """Feed, grasp, release and remove parts until there are just those, in those arms' hands or at rest."""

    def read_part_pose(self, part: PartCopy) -> Sequence[float]: ...

    def read_payload_pose(self) -> Sequence[float]: ...

    def read_grasp_wrenches(self) -> Array:
        """Return (arms, 6): the force and the moment that each grasp applied in the last step, in world axes."""

    def snapshot(self) -> object:
        """Return all that `restore` needs. Later steps do not change it."""

    def restore(self, snapshot: object) -> None: ...

    def close(self) -> None: ...
