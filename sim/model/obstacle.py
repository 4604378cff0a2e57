"""A fixed shape in the cell."""

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sim.arrays import Array
from sim.errors import located
from sim.geometry import moveit_scene
from sim.geometry.convex import Convex, convex_parts
from sim.geometry.mesh_sizes import warn_of_implausible_sizes
from sim.geometry.poses import check_pose
from sim.geometry.shapes import Mesh, Placed, Shape
from sim.model.arm import check_name


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A fixed shape in the cell.

    Args:
        name: what it is called in messages and logs.
        shape: a `Box`, `Sphere`, `Cylinder` or `Mesh`. A `Cell` makes an obstacle of each object in a MoveIt scene.
        pose: (4, 4) pose of the shape in the world. Default: the origin.
        ignore: links that never collide with it, as "arm/link".

    Raises:
        InputError: if the name could not be a file's, or the pose is not rigid.
    """

    name: str
    shape: Shape
    pose: Array = field(default_factory=lambda: np.eye(4))
    ignore: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_name(self.name, "an obstacle")
        object.__setattr__(self, "pose", check_pose(self.pose, f"the pose of obstacle '{self.name}'"))

    @property
    def shapes(self) -> list[Placed]:
        """What it is made of, placed in the world frame."""
        return [Placed(self.shape, self.pose)]

    @functools.cached_property
    def parts(self) -> list[Convex]:
        """Its convex parts, in the world frame.

        Raises:
            InputError: if its mesh cannot be read.
        """
        with located(f"obstacle '{self.name}'"):
            parts = convex_parts(self.shapes)
        warn_of_implausible_sizes(self.shapes, world_from_parent=np.eye(4))
        return parts


@dataclass(frozen=True, eq=False)
class CompoundObstacle(Obstacle):
    """One that is made of several ``own_shapes``, which are placed in the frame of its ``pose``."""

    own_shapes: Sequence[Placed] = ()

    @property
    def shapes(self) -> list[Placed]:
        return [replace(one, parent_from_shape=self.pose @ one.parent_from_shape) for one in self.own_shapes]


@dataclass(frozen=True, eq=False)
class SceneObject(CompoundObstacle):
    """One object of a MoveIt scene, which was given as the obstacle with the name ``scene``."""

    scene: str = ""


def expand_scenes(obstacles: Sequence[Obstacle]) -> Iterator[Obstacle]:
    """Yield the obstacles. One whose mesh is a MoveIt scene gives way to its objects, each named OBSTACLE.OBJECT."""
    for one in obstacles:
        mesh = None if isinstance(one, CompoundObstacle) else one.shape
        if not (isinstance(mesh, Mesh) and Path(mesh.file).suffix.lower() == moveit_scene.SUFFIX):
            yield one
            continue
        with located(f"obstacle '{one.name}'"):
            objects = moveit_scene.read_scene(mesh)
        taken = set()
        for number, (own_name, shapes) in enumerate(objects, start=1):
            name = derive_name(one.name, own_name)
            name = f"{name[:58]} {number}" if name.lower() in taken else name
            taken.add(name.lower())
            yield SceneObject(name, shapes[0].shape, one.pose, one.ignore, shapes, one.name)


def derive_name(owner: str, own: str) -> str:
    """Return OWNER.OWN, cut and spelt so that it can name an obstacle."""
    return re.sub(r"[^\w .-]", "_", f"{owner}.{own}")[:64]


def find_obstacle_names(name: str, obstacles: Sequence[Obstacle]) -> list[str]:
    """Return the names of a scene's objects, if ``name`` is a scene's; and otherwise just that name."""
    return [one.name for one in obstacles if isinstance(one, SceneObject) and one.scene == name] or [name]
