"""A tool on an arm's flange: its shapes, its mass and its tool centre point (TCP)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sim.arrays import Array, finite_array, positive
from sim.description.calibration import build_tensor
from sim.description.records import Description, Inertia, Joint, Link, Tooling
from sim.errors import InputError, located
from sim.geometry.poses import check_pose
from sim.geometry.shapes import Placed, Shape
from sim.model.arm import check_name

_TOOL_COLOUR = (0.33, 0.38, 0.46, 1.0)


@dataclass(frozen=True, eq=False)
class ToolShape:
    """One shape of a `Tool`: a scenario's ``[[arm.tooling.shape]]``.

    Args:
        name: of the link that it becomes. Shapes with the same name form one link.
        shape: a `Box`, `Sphere`, `Cylinder` or `Mesh`.
        pose: (4, 4) pose of the shape in the frame of the tool's mount. Default: at that frame.

    Raises:
        InputError: if the name could not be a file's, or the pose is not rigid.
    """

    name: str
    shape: Shape
    pose: Array = field(default_factory=lambda: np.eye(4))

    def __post_init__(self) -> None:
        check_name(self.name, "a tool's shape")
        object.__setattr__(self, "pose", check_pose(self.pose, f"the pose of the tool's shape '{self.name}'"))


@dataclass(frozen=True, eq=False)
class Tool:
    """What an arm carries on its flange: a scenario's ``[arm.tooling]``. Everything is in the frame of its mount.

    Args:
        shapes: what it collides as.
        tcp: (4, 4) pose of the tool centre point. Tool paths, tool goals and the tool's speed refer to it.
        mass: in kg. Default: none.
        centre: (3,) centre of mass, in metres.
        moments: (3,) in kg·m², about the centre of mass.
        products: (3,) the same tensor's other entries: Ixy, Ixz and Iyz, as in URDF.
        mount: the link that carries it. Default: the arm's tool link.

    Raises:
        InputError: if the TCP is not a rigid pose, or no body could have the inertia.
    """

    shapes: Sequence[ToolShape] = ()
    tcp: Array = field(default_factory=lambda: np.eye(4))
    mass: float | None = None
    centre: tuple[float, float, float] = (0.0, 0.0, 0.0)
    moments: tuple[float, float, float] = (0.0, 0.0, 0.0)
    products: tuple[float, float, float] = (0.0, 0.0, 0.0)
    mount: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "tcp", check_pose(self.tcp, "the tool's tcp"))
        if not all(isinstance(shape, ToolShape) for shape in self.shapes):
            raise InputError("each of a tool's shapes must be a ToolShape(name, shape, pose)")
        if self.mass is None and np.any([self.centre, self.moments, self.products]):
            raise InputError("tooling: centre, moments and products need a mass")
        if (inertia := self.inertia) and np.linalg.eigvalsh(inertia.tensor)[0] < -1e-9 * inertia.tensor.trace():
            raise InputError("tooling: its moments and products give a negative moment of inertia")

    @property
    def inertia(self) -> Inertia | None:
        """Its mass, centre and tensor; or None if it has no mass."""
        if self.mass is None:
            return None
        with located("tooling"):
            centre = finite_array(self.centre, "centre", (3,))
            return Inertia(positive(self.mass, "mass"), centre, build_tensor(self.moments, self.products))


def attach_tool(description: Description, tool: Tool, mount: str) -> Description:
    """Add a link for each of the tool's shapes, and one for its TCP. Its mass is added as a load, elsewhere."""
    shapes = defaultdict(list)
    for one in tool.shapes:
        if one.name in description.links:
            raise InputError(f"tooling: the robot has a link '{one.name}' already. Give that shape another name")
        shapes[one.name].append(Placed(one.shape, one.pose, _TOOL_COLOUR))
    tcp = "tcp"
    while tcp in description.links or tcp in shapes:
        tcp = f"tooling_{tcp}"
    links = {name: Link(name, None, tuple(own), tuple(own)) for name, own in (shapes | {tcp: []}).items()}
    joints = [Joint(f"{name}~mount", "fixed", mount, name, tool.tcp if name == tcp else np.eye(4)) for name in links]
    return replace(
        description,
        links=description.links | links,
        joints=(*description.joints, *joints),
        tooling=Tooling(mount, tcp, frozenset(links)),
    )
