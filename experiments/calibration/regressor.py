"""Torque is linear in an arm's parameters θ: τ = Y(q, v, a)·θ. This builds Y from a log, and says what θ holds."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from experiments.calibration.signals import Motion, filter_low
from sim import Arm
from sim.arrays import Array
from sim.description.amend import is_tool_load
from sim.description.records import Inertia, combined

BODY_SIZE = 10
"""Pinocchio's order: the mass, its three first moments, and Ixx, Ixy, Iyy, Ixz, Iyz, Izz about the origin."""
_SAMPLES_A_PERIOD = 4
"""Of the cutoff frequency. More would say nothing new."""


class Body(NamedTuple):
    """What one joint moves: the joint's child ``link``, the ``others`` that are fixed to it, and their ``inertia``.

    That is in the link's frame. ``place`` is the body's place in the arm's chain.
    """

    link: str
    others: list[str]
    inertia: Inertia
    place: int


class Equations(NamedTuple):
    """One joint's filtered rows: ``regressor`` · θ = ``torques``."""

    regressor: Array
    torques: Array


def list_bodies(arm: Arm) -> Iterator[Body]:
    """Those that have any mass. The arm's tool and ``tool_load`` are known, and are no part of them."""
    for joint in arm.description.joints:
        if joint.kind != "fixed":
            index, link_from_body = arm.mounts[joint.child].body, np.linalg.inv(arm.mounts[joint.child].body_from_link)
            members = {
                name: (link.inertia, link_from_body @ arm.mounts[name].body_from_link)
                for name, link in arm.description.links.items()
                if arm.mounts[name].body == index and link.inertia and not is_tool_load(name, arm.flange)
            }
            if members and (inertia := combined(members.values())).mass > 0:
                yield Body(joint.child, [name for name in members if name != joint.child], inertia, index)


def to_parameters(inertia: Inertia) -> Array:
    return pin.Inertia(inertia.mass, inertia.centre, inertia.tensor).toDynamicParameters()


def to_inertia(parameters: Array) -> Inertia:
    rigid = pin.Inertia.FromDynamicParameters(np.ascontiguousarray(parameters))
    return Inertia(rigid.mass, rigid.lever.copy(), rigid.inertia.copy())


class Layout:
    """θ has ten numbers for each of the ``bodies``; three for each motor; and an offset for each joint.

    A motor's are its inertia, viscous friction and Coulomb friction. ``gears`` is (motors, joints): first each joint's
    own motor, and then every coupled one that an arm might have. The rest of the arm's model is taken as known.
    """

    def __init__(self, arm: Arm, bodies: Sequence[Body]) -> None:
        self.arm, self.bodies, own = arm, bodies, np.eye(arm.dof)
        near = [(i, j) for i, j in itertools.combinations(range(arm.dof), 2) if j - i <= 2]
        # Only small arms, such as SCARAs, drive a later joint through the first one.
        near = [(i, j) for i, j in near if arm.prismatic[i] == arm.prismatic[j] and (i > 0 or arm.dof <= 4)]
        self.gears = np.vstack([own, *(own[i] + sign * own[j] for i, j in near for sign in (1, -1))])
        self.first_motor = BODY_SIZE * len(bodies)
        self.first_offset = self.first_motor + 3 * len(self.gears)
        self.size = self.first_offset + arm.dof

    def get_body_columns(self, body: int) -> Array:
        return BODY_SIZE * body + np.arange(BODY_SIZE)

    def get_motor_columns(self, motor: int) -> Array:
        return self.first_motor + 3 * motor + np.arange(3)

    def build_equations(self, motion: Motion, cutoff: float, known: Array) -> list[Equations]:
        """For each joint. The ``known`` (bodies of the chain × 10) parameters' torques are taken from the measured.

        Samples in which a joint stands are zeroed on both sides before the filter, so the sides stay equal.
        """
        whole, inner = self._compute_rigid_regressor(motion), motion.select_inner_rows(cutoff)
        rows = slice(inner.start, inner.stop, max(int(1 / (_SAMPLES_A_PERIOD * cutoff * motion.dt)), 1))
        speeds = motion.v @ self.gears.T
        of_motors = np.stack([motion.a @ self.gears.T, speeds, np.sign(speeds)], axis=2)
        equations = []
        for joint, moves in enumerate(motion.moves.T):
            of_bodies = [
                whole[:, joint, BODY_SIZE * body.place :][:, :BODY_SIZE] @ self._transform(body) for body in self.bodies
            ]
            motors = np.flatnonzero(self.gears[:, joint]).tolist()
            own = (of_motors[:, motors] * self.gears[motors, joint, None]).reshape(len(moves), -1)
            torques = motion.tau[:, joint] - whole[:, joint] @ known.ravel()
            table = np.column_stack([*of_bodies, own, np.ones(len(moves)), torques]) * moves[:, None]
            table = filter_low(table, cutoff, motion.dt)[rows]
            table = table[table[:, -2] > 0.5]
            regressor = np.zeros((len(table), self.size))
            offset = np.array([self.first_offset + joint])
            columns = [np.arange(self.first_motor), *map(self.get_motor_columns, motors), offset]
            regressor[:, np.concatenate(columns)] = table[:, :-1]
            equations.append(Equations(regressor, table[:, -1]))
        return equations

    def list_known_parameters(self) -> Array:
        """Return what the arm's model has beyond the ``bodies``, for `build_equations`."""
        model = self.arm.dynamics.model
        known = np.array([model.inertias[index].toDynamicParameters() for index in range(1, model.njoints)])
        for body in self.bodies:
            known[body.place] -= self._transform(body) @ to_parameters(body.inertia)
        return known

    def _compute_rigid_regressor(self, motion: Motion) -> Array:
        dynamics = self.arm.dynamics
        coupling, shape = dynamics.coupling, (len(dynamics.coupling), BODY_SIZE * len(dynamics.coupling))
        states = zip(*(values @ coupling.T for values in (motion.q, motion.v, motion.a)), strict=True)
        whole = np.empty((len(motion.t), *shape))
        for row, state in enumerate(states):
            whole[row] = pin.computeJointTorqueRegressor(dynamics.model, dynamics.data, *state)
        return coupling.T @ whole

    def _transform(self, body: Body) -> Array:
        """Return the matrix that takes parameters from the link's frame into that of the chain's body."""
        placement, unit = pin.SE3(self.arm.mounts[body.link].body_from_link), np.eye(BODY_SIZE)

        def move(parameters: Array) -> Array:
            return placement.act(pin.Inertia.FromDynamicParameters(parameters)).toDynamicParameters()

        # Pinocchio divides by the mass, so each direction is moved together with a unit mass.
        return np.column_stack([move(unit[0] + direction) - move(unit[0]) for direction in unit])
