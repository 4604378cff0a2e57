"""An arm standing in the world: its joints, limits, kinematics and dynamics."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array
from sim.description.records import Description
from sim.errors import InputError, located, unknown_name
from sim.geometry.convex import Convex, convex_parts
from sim.geometry.poses import z_along
from sim.model.chain import JOINT
from sim.model.dynamics import Dynamics, empty_model
from sim.model.limits import JointLimits


@dataclass(frozen=True, eq=False)
class Mount:
    """Where a link sits on a body of the chain. Body -1 is the world."""

    body: int
    body_from_link: Array


class AnyPath(Protocol):
    """What an arm needs to know of a `sim.JointPath`."""

    @property
    def dof(self) -> int: ...

    def check_range(self, bounds: Array, joints: Sequence[str]) -> None: ...


def inertia_advice(link: str) -> str:
    return f"Mend its <inertial>, or give the arm inertia.{link} = {{ mass, centre, moments }}"


class Arm:
    """Made by `load_arm`. Every joint vector follows the order of ``joints``; poses are in the world frame.

    Attributes:
        position_range, soft_range: 2 × joints, lower and upper: the hard stops, and a safety controller's limits.
        limits: what the motors can deliver.
        rotor_inertia, viscous, coulomb: one value a joint, reflected to the joint.
        chain: the arm as a table for `sim.model.chain`.
    """

    def __init__(
        self,
        name: str,
        description: Description,
        joints: Sequence[str],
        tool: str,
        world_from_base: Array,
        limits: JointLimits,
        rotor_inertia: Array,
    ) -> None:
        self.name = name
        self.description = description
        self.joints = tuple(joints)
        self.tool = tool
        self.world_from_base = world_from_base
        self.limits = limits
        self.rotor_inertia = rotor_inertia
        moving = [next(joint for joint in description.joints if joint.name == name) for name in joints]
        self.position_range = np.array([[joint.lower, joint.upper] for joint in moving]).T
        self.viscous = np.array([joint.viscous for joint in moving])
        self.coulomb = np.array([joint.coulomb for joint in moving])
        self.soft_range = np.array([[joint.soft_lower, joint.soft_upper] for joint in moving]).T
        self.continuous = np.array([joint.kind == "continuous" for joint in moving])
        self.prismatic = np.array([joint.kind == "prismatic" for joint in moving])

        model, self.mounts = self._build_model()
        columns = np.array([self.joints.index(name) for name in list(model.names)[1:]])
        self.dynamics = Dynamics(model, columns, rotor_inertia, self.viscous, self.coulomb)
        self._model, self._data = model, self.dynamics.data
        self.chain = self._build_chain()

    def __repr__(self) -> str:
        return f"<Arm '{self.name}': {self.description.file.name}, {self.dof} joints>"

    @property
    def dof(self) -> int:
        return len(self.joints)

    @property
    def sampling_range(self) -> Array:
        """``position_range``, with one turn for a joint that has no ends."""
        return np.where(np.isfinite(self.position_range), self.position_range, [[-np.pi], [np.pi]])

    def link_pose(self, q: ArrayLike, link: str | None = None) -> Array:
        """The 4 × 4 pose of a link, by default the tool."""
        pin.forwardKinematics(self._model, self._data, self._checked(q)[self.dynamics.to_model])
        return np.array(pin.updateFramePlacement(self._model, self._data, self._frame(link)).homogeneous)

    def jacobian(self, q: ArrayLike, link: str | None = None) -> Array:
        """6 × joints: the velocity of the link's origin, then its angular velocity, in world axes."""
        frame, axes = self._frame(link), pin.LOCAL_WORLD_ALIGNED
        jacobian = pin.computeFrameJacobian(
            self._model, self._data, self._checked(q)[self.dynamics.to_model], frame, axes
        )
        return jacobian.reshape(6, self.dof)[:, self.dynamics.from_model]

    def mass_matrix(self, q: ArrayLike) -> Array:
        """Rotors included."""
        return self.dynamics.mass_matrix(self._checked(q))

    def inverse_dynamics(self, q: ArrayLike, v: ArrayLike, a: ArrayLike) -> Array:
        """The motor torques that give acceleration ``a``: gravity, rotors and friction included."""
        return self.dynamics.inverse(self._checked(q), self._checked(v), self._checked(a))

    def step_inertia(self, dt: float) -> Array:
        """Inertia that a step of ``dt`` adds to joints whose rotor is too light for explicit viscous friction.

        Adding viscous·dt to a joint's inertia is the same as taking its friction at the step's end, which is stable.
        """
        return np.maximum(self.viscous * dt - self.rotor_inertia, 0.0)

    def random_positions(self, generator: np.random.Generator, count: int) -> Array:
        lower, upper = self.sampling_range
        return generator.uniform(lower, upper, (count, self.dof))

    def check_path(self, path: AnyPath) -> None:
        """Raises unless the path has this arm's joints and stays in their ranges."""
        if path.dof != self.dof:
            raise InputError(
                f"arm '{self.name}' has {self.dof} moving joints ({', '.join(self.joints)}), but its path has "
                f"{path.dof}. Mend the path, or list the joints that move in joints"
            )
        with located(f"arm '{self.name}'"):
            path.check_range(self.position_range, self.joints)

    def require_motor_limits(self) -> None:
        """URDFs often give 0 for a limit that nobody looked up."""
        for what, attribute in (("torque", "effort"), ("velocity", "velocity")):
            for joint in np.flatnonzero(getattr(self.limits, what)[1] <= 0):
                raise InputError(
                    f"arm '{self.name}': joint '{self.joints[joint]}' has no {attribute} limit in "
                    f"{self.description.file.name}. Give one for each joint in limits.{what}"
                )

    def require_inertia(self) -> None:
        """A joint that moves no mass would have endless acceleration. It shows as a singular mass matrix."""
        values, vectors = np.linalg.eigh(
            self.mass_matrix(np.array([0.37, 0.63]) @ self.sampling_range)
        )  # no special pose
        if values[0] <= 1e-12 * max(values[-1], 1.0):
            joint = self.joints[int(np.abs(vectors[:, 0]).argmax())]
            link = next(one.child for one in self.description.joints if one.name == joint)
            raise InputError(
                f"arm '{self.name}': link '{link}' has no inertia for joint '{joint}' to move. {inertia_advice(link)}"
            )

    def _build_chain(self) -> Array:
        table = np.zeros(self.dof, JOINT)
        for index, (record, column) in enumerate(zip(table, self.dynamics.columns, strict=True), start=1):
            inertia = self._model.inertias[index]
            record["parent"], record["column"] = self._model.parents[index] - 1, column
            record["placement"] = self._model.jointPlacements[index].homogeneous[:3].T
            record["mass"], record["first_moment"] = inertia.mass, inertia.mass * inertia.lever
            record["inertia"] = inertia.matrix()[3:, 3:]
            record["rotor"], record["prismatic"] = self.rotor_inertia[column], self.prismatic[column]
        return table

    @functools.cached_property
    def link_parts(self) -> dict[str, list[Convex]]:
        """Each link's convex parts, in the link's frame."""
        parts = {}
        for name, link in self.description.links.items():
            with located(f"arm '{self.name}', link '{name}'"):
                parts[name] = convex_parts(link.collisions)
        return parts

    def _checked(self, values: ArrayLike) -> Array:
        if not (isinstance(values, np.ndarray) and values.shape == (self.dof,) and values.dtype == float):
            values = finite_array(values, f"a joint vector of arm '{self.name}'", (self.dof,))
        return values

    def _frame(self, link: str | None) -> int:
        if link is not None and link not in self.mounts:
            raise InputError(unknown_name("link", link, self.mounts))
        return self._model.getFrameId(link or self.tool, pin.FrameType.BODY)

    def _build_model(self) -> tuple[pin.Model, dict[str, Mount]]:
        model = empty_model()
        mounts = {self.description.root: Mount(-1, self.world_from_base)}
        for joint in self.description.joints:
            parent = mounts[joint.parent]
            body_from_link = parent.body_from_link @ joint.parent_from_child
            if joint.kind == "fixed":
                mounts[joint.child] = Mount(parent.body, body_from_link)
                continue
            link_from_body = z_along(joint.axis)
            motion = pin.JointModelPZ() if joint.kind == "prismatic" else pin.JointModelRZ()
            index = model.addJoint(parent.body + 1, motion, pin.SE3(body_from_link @ link_from_body), joint.name)
            mounts[joint.child] = Mount(index - 1, link_from_body.T)
        for name, mount in mounts.items():
            placement = pin.SE3(mount.body_from_link)
            model.addFrame(pin.Frame(name, mount.body + 1, 0, placement, pin.FrameType.BODY))
            if (inertia := self.description.links[name].inertia) is not None:
                rigid = pin.Inertia(inertia.mass, inertia.centre, (inertia.tensor + inertia.tensor.T) / 2)
                model.appendBodyToJoint(mount.body + 1, rigid, placement)
        return model, mounts
