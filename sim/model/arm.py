"""An arm standing in the world: its joints, limits, kinematics and dynamics."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array
from sim.description.records import Description, Mimic
from sim.errors import InputError, located, unknown_name
from sim.geometry.convex import Convex, convex_parts
from sim.geometry.mesh_sizes import warn_of_implausible_sizes
from sim.geometry.meshes import require_modest_total
from sim.geometry.poses import z_along
from sim.model.chain import JOINT, WORLD
from sim.model.drive_train import DriveTrain
from sim.model.dynamics import Dynamics, empty_model
from sim.model.limits import ROUNDING, JointLimits
from sim.model.missing import inertia_advice, what_is_missing
from sim.model.servo import Servo


@dataclass(frozen=True, eq=False)
class Mount:
    """Where a link sits on a body of the chain. The body may be `WORLD`."""

    body: int
    body_from_link: Array

    @property
    def fixed_pose(self) -> Array | None:
        """The link's (4, 4) pose in the world, or None if it moves."""
        return self.body_from_link if self.body == WORLD else None


class AnyPath(Protocol):
    """What an arm needs to know of a `sim.JointPath`."""

    @property
    def dof(self) -> int: ...

    def check_range(self, bounds: Array, joints: Sequence[str]) -> None: ...


def check_name(name: str, what: str) -> str:
    """Names become file names and CSV fields, so they hold nothing that could steer either."""
    # Many scripts write vowels as marks, or need a joiner, and neither counts as a letter.
    letters = "".join("a" if unicodedata.category(one)[0] == "M" or one in "\u200c\u200d" else one for one in name)
    if not re.fullmatch(r"\w[\w .-]{0,63}", letters) or not re.match(r"\w", name):
        raise InputError(f"{name!r} cannot name {what}: use up to 64 letters, digits, spaces, '_', '-' or '.'")
    return name


class Arm:
    """One arm, standing in the world. Make it with `load_arm`.

    Every joint vector follows the order of ``joints``, in rad for a turning joint and m for a slide, with torques in
    N·m or N. Poses are in the world frame.

    Args:
        name: what it is called in messages and files.
        description: its links and joints, all fixed but ``joints`` and the mimic joints that follow them.
        joints: the names of those that move.
        tool: the tool's link.
        world_from_base: (4, 4) pose of the root link.
        limits: what the motors can deliver, with (2, joints) lower and upper bounds.
        rotor_inertia: (joints,) in kg·m² or kg, reflected to the joint.
        servo: what follows its reference. Default: computed torque.

    Attributes:
        position_range, soft_range: (2, joints) lower and upper: the hard stops, and a safety controller's limits.
        viscous, coulomb: (joints,) friction, in N·m·s/rad and N·m.
        prismatic, continuous: (joints,) whether each is a slide, and whether it turns without end.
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
        servo: Servo | None = None,
    ) -> None:
        self.name = name
        self.description = description
        self.joints = tuple(joints)
        self.tool = tool
        self.world_from_base = world_from_base
        self.limits = limits
        self.rotor_inertia = rotor_inertia
        self.servo = servo or Servo()
        moving = [next(joint for joint in description.joints if joint.name == name) for name in joints]
        self.position_range = np.array([[joint.lower, joint.upper] for joint in moving]).T
        self.viscous = np.array([joint.viscous for joint in moving])
        self.coulomb = np.array([joint.coulomb for joint in moving])
        self.soft_range = np.array([[joint.soft_lower, joint.soft_upper] for joint in moving]).T
        self.continuous = np.array([joint.kind == "continuous" for joint in moving])
        self.prismatic = np.array([joint.kind == "prismatic" for joint in moving])

        model, self.mounts = self._build_model()
        self._bodies = [joint for joint in description.joints if joint.kind != "fixed"]
        coupling = np.zeros((len(self._bodies), self.dof))
        for gears, joint in zip(coupling, self._bodies, strict=True):
            drive = joint.mimic or Mimic(joint.name, 1.0, 0.0)
            gears[self.joints.index(drive.leader)] = drive.multiplier
        model.armature = np.where([joint.mimic is None for joint in self._bodies], coupling @ rotor_inertia, 0.0)
        self.dynamics = Dynamics(model, coupling, self.viscous, self.coulomb, DriveTrain.of(description, joints))
        self._model, self._data = model, self.dynamics.data
        self.chain = self._build_chain()

    def __repr__(self) -> str:
        return f"<Arm '{self.name}': {self.description.file.name}, {self.dof} joints>"

    @property
    def dof(self) -> int:
        """The number of moving joints."""
        return len(self.joints)

    @property
    def flange(self) -> str:
        """The link that carries its `Tool`. With no such tool, it is ``tool`` itself."""
        return self.description.tooling.mount if self.description.tooling else self.tool

    @property
    def sampling_range(self) -> Array:
        """(2, joints): ``position_range``, with −π to π for a joint that has no ends."""
        return np.where(np.isfinite(self.position_range), self.position_range, [[-np.pi], [np.pi]])

    @property
    def turning_rates(self) -> Array:
        """(joints,): the most radians that any link turns about its own axis, for a unit of each joint."""
        return np.abs(self.dynamics.coupling[~self.chain["prismatic"]]).max(axis=0, initial=0.0)

    @property
    def periodic(self) -> Array:
        """(joints,): whether a whole turn of each leaves the arm as it was, which a mimic joint may prevent."""
        coupling = self.dynamics.coupling
        comes_back = np.where(self.chain["prismatic"][:, None], coupling == 0, coupling == coupling.round())
        return comes_back.all(axis=0)

    def with_description(self, description: Description) -> "Arm":
        """The same arm, with other masses, friction or held links.

        Args:
            description: one with the same moving joints.

        Returns:
            A new arm.
        """
        return Arm(
            self.name,
            description,
            self.joints,
            self.tool,
            self.world_from_base,
            self.limits,
            self.rotor_inertia,
            self.servo,
        )

    def link_pose(self, q: ArrayLike, link: str | None = None) -> Array:
        """Forward kinematics.

        Args:
            q: (joints,) positions in rad or m.
            link: any link's name. Default: the tool.

        Returns:
            (4, 4) pose of the link in the world.

        Raises:
            InputError: if a vector has the wrong length, or there is no such link.
        """
        pin.forwardKinematics(self._model, self._data, self.dynamics.in_model(self._check_joint_values(q)))
        return np.array(pin.updateFramePlacement(self._model, self._data, self._frame(link)).homogeneous)

    def jacobian(self, q: ArrayLike, link: str | None = None) -> Array:
        """The geometric Jacobian of a link's origin, in world axes.

        Args:
            q: (joints,) positions in rad or m.
            link: any link's name. Default: the tool.

        Returns:
            (6, joints): linear velocity in m/s and then angular velocity in rad/s, for a unit speed of each joint.

        Raises:
            InputError: if a vector has the wrong length, or there is no such link.
        """
        frame, axes = self._frame(link), pin.LOCAL_WORLD_ALIGNED
        positions = self.dynamics.in_model(self._check_joint_values(q))
        jacobian = pin.computeFrameJacobian(self._model, self._data, positions, frame, axes)
        return jacobian.reshape(6, -1) @ self.dynamics.coupling

    def mass_matrix(self, q: ArrayLike) -> Array:
        """The joint-space inertia M(q), rotors included.

        Args:
            q: (joints,) positions in rad or m.

        Returns:
            (joints, joints) in kg·m², or kg for slides.

        Raises:
            InputError: if a vector has the wrong length.
        """
        return self.dynamics.mass_matrix(self._check_joint_values(q))

    def inverse_dynamics(self, q: ArrayLike, v: ArrayLike, a: ArrayLike) -> Array:
        """The motor torques τ = M(q)·a + C(q, v)·v + g(q) + friction.

        Args:
            q: (joints,) positions in rad or m.
            v: (joints,) speeds in rad/s or m/s.
            a: (joints,) accelerations in rad/s² or m/s².

        Returns:
            (joints,) in N·m or N.

        Raises:
            InputError: if a vector has the wrong length.
        """
        return self.dynamics.inverse(
            self._check_joint_values(q), self._check_joint_values(v), self._check_joint_values(a)
        )

    def step_inertia(self, dt: float) -> Array:
        """Inertia that the plant adds to joints whose rotor is too light for explicit viscous friction.

        Adding viscous·dt to a joint's inertia is the same as taking its friction at the step's end, which is stable.

        Args:
            dt: the plant's step, in seconds.

        Returns:
            (joints,) in kg·m² or kg.
        """
        return np.maximum(self.viscous * dt - self.rotor_inertia, 0.0)

    def random_positions(self, generator: np.random.Generator, count: int) -> Array:
        """Draws poses uniformly from `sampling_range`, with no regard for collisions.

        Args:
            generator: the source of randomness.
            count: how many.

        Returns:
            (count, joints) in rad or m.
        """
        lower, upper = self.sampling_range
        return generator.uniform(lower, upper, (count, self.dof))

    def onto_range(self, q: Array) -> Array:
        """Puts on an end of its range any position that only rounding has carried past it.

        Args:
            q: rows of joint positions, in rad or m.

        Returns:
            The same, with those up to 10⁻⁵ past an end on it.
        """
        inside = np.clip(q, *self.position_range)
        return np.where(np.abs(q - inside) <= ROUNDING, inside, q)

    def check_path(self, path: AnyPath) -> None:
        """Checks that a path has this arm's joints and stays in their ranges, between its waypoints too.

        Args:
            path: a `JointPath`.

        Raises:
            InputError: naming the joint and the place, if it does not.
        """
        if path.dof != self.dof:
            raise InputError(
                f"arm '{self.name}' has {self.dof} moving joints ({', '.join(self.joints)}), but its path has "
                f"{path.dof}. Fix the path, or list the joints that move in joints"
            )
        with located(f"arm '{self.name}'"):
            path.check_range(self.position_range, self.joints)

    def require_motor_limits(self) -> None:
        """Checks that every joint has a speed limit, and an acceleration limit or else a torque limit and masses.

        Raises:
            InputError: listing all that is missing.
        """
        if missing := what_is_missing(self.name, self.description, self.joints, self.limits):
            raise InputError(missing)

    def require_inertia(self) -> None:
        """Checks that every joint moves some mass, without which it would have endless acceleration.

        Raises:
            InputError: naming the link, if the mass matrix is singular.
        """
        if (joint := self.joint_without_inertia) is not None:
            link = next(one.child for one in self.description.joints if one.name == joint)
            raise InputError(
                f"arm '{self.name}': link '{link}' has no inertia for joint '{joint}' to move. {inertia_advice(link)}"
            )

    @functools.cached_property
    def joint_without_inertia(self) -> str | None:
        """The name of a joint that moves no mass, or None."""
        near_zero = np.clip(0.0, *self.position_range)  # some slides are given a range of kilometres
        no_special_pose = np.array([0.37, 0.63]) @ np.clip(self.sampling_range, near_zero - 3, near_zero + 3)
        values, vectors = np.linalg.eigh(self.mass_matrix(no_special_pose))
        is_singular = values[0] <= 1e-12 * max(values[-1], 1.0)
        return self.joints[int(np.abs(vectors[:, 0]).argmax())] if is_singular else None

    def _build_chain(self) -> Array:
        table = np.zeros(len(self._bodies), JOINT)
        for index, (record, gears) in enumerate(zip(table, self.dynamics.coupling, strict=True), start=1):
            inertia, column = self._model.inertias[index], np.abs(gears).argmax()
            record["parent"], record["column"], record["gear"] = self._model.parents[index] - 1, column, gears[column]
            record["placement"] = self._model.jointPlacements[index].homogeneous[:3].T
            record["mass"], record["first_moment"] = inertia.mass, inertia.mass * inertia.lever
            record["inertia"] = inertia.matrix()[3:, 3:]
        table["rotor"], table["prismatic"] = self._model.armature, [joint.kind == "prismatic" for joint in self._bodies]
        return table

    @functools.cached_property
    def link_parts(self) -> dict[str, list[Convex]]:
        """Each link's convex parts by its name, in the link's frame. Meshes are read on first use.

        Raises:
            InputError: if a mesh cannot be read.
        """
        with located(f"arm '{self.name}'"):
            require_modest_total(placed.shape for link in self.description.links.values() for placed in link.collisions)
        parts = {}
        for name, link in self.description.links.items():
            with located(f"arm '{self.name}', link '{name}'"):
                parts[name] = convex_parts(link.collisions, may_be_empty=True)
            warn_of_implausible_sizes(link.collisions, self.mounts[name].fixed_pose)
        return parts

    def _check_joint_values(self, values: ArrayLike) -> Array:
        if not (isinstance(values, np.ndarray) and values.shape == (self.dof,) and values.dtype == float):
            values = finite_array(values, f"a joint vector of arm '{self.name}'", (self.dof,))
        return values

    def _frame(self, link: str | None) -> int:
        if link is not None and link not in self.mounts:
            raise InputError(unknown_name("link", link, self.mounts))
        return self._model.getFrameId(link or self.tool, pin.FrameType.BODY)

    def _build_model(self) -> tuple[pin.Model, dict[str, Mount]]:
        model = empty_model()
        mounts = {self.description.root: Mount(WORLD, self.world_from_base)}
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
