"""The same arms in Pinocchio, coal and toppra, read from the URDF by their own parsers.

They share no code with armduet's models, so the tests use them as oracles and the benchmarks as peers.
"""

import functools
import itertools
from collections.abc import Collection, Sequence
from importlib.metadata import distribution
from pathlib import Path
from typing import TYPE_CHECKING

import coal
import numpy as np
import pinocchio as pin

from sim import Arm, Box, Cell, Cylinder, Mesh, Sphere
from sim.arrays import Array
from sim.geometry.shapes import Shape

if TYPE_CHECKING:
    import toppra

_EXAMPLES = {
    "ur3": "ur_description/urdf/ur3_robot.urdf",
    "ur5": "ur_description/urdf/ur5_robot.urdf",
    "ur10": "ur_description/urdf/ur10_robot.urdf",
    "panda": "panda_description/urdf/panda.urdf",
    "xarm7": "xarm_description/urdf/xarm7.urdf",
    "kinova": "kinova_description/robots/kinova.urdf",
    "z1": "z1_description/urdf/z1.urdf",
}


def _share() -> Path:
    return Path(str(distribution("example-robot-data").locate_file("cmeel.prefix/share")))


def robot(name: str) -> str:
    """The URDF of one of example-robot-data's arms. Any other name is passed through."""
    return str(_share() / "example-robot-data/robots" / _EXAMPLES[name]) if name in _EXAMPLES else name


@functools.cache
def _load(urdf: Path, joints: tuple[str, ...], hulls: bool = True) -> tuple[pin.Model, pin.GeometryModel]:
    model = pin.buildModelFromUrdf(str(urdf))
    shapes = pin.buildGeomFromUrdf(model, str(urdf), pin.COLLISION, package_dirs=[str(urdf.parent), str(_share())])
    for shape in shapes.geometryObjects:
        if hulls and isinstance(shape.geometry, coal.BVHModelBase):
            shape.geometry.buildConvexHull(True, "Qt")
            shape.geometry = shape.geometry.convex
    held = [model.getJointId(name) for name in list(model.names)[1:] if name not in joints]
    return pin.buildReducedModel(model, shapes, held, pin.neutral(model))


def _link_of(shape: pin.GeometryObject) -> str:
    return shape.name.rpartition("_")[0]


def _configuration(model: pin.Model, q: Array) -> Array:
    """Pinocchio stores a continuous joint as a cosine and a sine."""
    return q if model.nq == model.nv else pin.integrate(model, pin.neutral(model), q)


class PeerArm:
    """Joints are in URDF order, and the others are held at zero."""

    def __init__(self, arm: Arm) -> None:
        self.arm = arm
        model, self.shapes = _load(arm.description.file, arm.joints)
        self.model = model.copy()
        self.model.armature = arm.rotor_inertia
        self.model.gravity.linear = arm.world_from_base[:3, :3].T @ (0, 0, -9.81)
        self.data = self.model.createData()

    def configuration(self, q: Array) -> Array:
        return _configuration(self.model, q)

    def torque(self, q: Array, v: Array, a: Array) -> Array:
        rigid = pin.rnea(self.model, self.data, self.configuration(q), v, a)
        return rigid + self.arm.viscous * v + self.arm.coulomb * np.sign(v)

    def torques(self, q: Array, v: Array, a: Array) -> Array:
        return np.array([self.torque(*row) for row in zip(q, v, a, strict=True)])

    def link_pose(self, q: Array, link: str) -> Array:
        pin.framesForwardKinematics(self.model, self.data, self.configuration(q))
        return self.arm.world_from_base @ self.data.oMf[self.model.getFrameId(link)].homogeneous


class SelfPeer:
    """coal on the meshes' own triangles, for every two shapes that are at least two joints apart.

    ``links`` narrows that to some pairs of links, by name.
    """

    def __init__(self, arm: Arm, links: Collection[frozenset[str]] | None = None) -> None:
        self.model, shapes = _load(arm.description.file, arm.joints, hulls=False)
        self.shapes, parents = shapes.copy(), self.model.parents
        for (i, a), (j, b) in itertools.combinations(enumerate(self.shapes.geometryObjects), 2):
            are_apart = a.parentJoint not in (b.parentJoint, parents[b.parentJoint])
            is_wanted = links is None or {_link_of(a), _link_of(b)} in links
            if are_apart and b.parentJoint != parents[a.parentJoint] and is_wanted:
                self.shapes.addCollisionPair(pin.CollisionPair(i, j))
        self.data, self.shape_data = self.model.createData(), self.shapes.createData()

    def touches(self, rows: Array, margin: float = 0.0) -> bool:
        for request in self.shape_data.collisionRequests:
            request.security_margin = margin
        poses = (_configuration(self.model, q) for q in rows)
        return any(pin.computeCollisions(self.model, self.data, self.shapes, self.shape_data, q, True) for q in poses)


class PeerCell:
    """Pinocchio's ``computeDistances`` over every pair of shapes on different arms, or an arm and an obstacle.

    Links that an obstacle ignores are left out. So are two shapes that cannot move, if ``moving_only``.
    """

    def __init__(self, cell: Cell, tolerance: float | None = 1e-10, moving_only: bool = False) -> None:
        self.model, self.shapes, owners, labels = pin.Model(), pin.GeometryModel(), [], []
        for index, arm in enumerate(cell.arms):
            model, shapes = _load(arm.description.file, arm.joints)
            offset, base = self.model.njoints - 1, pin.SE3(arm.world_from_base)
            for joint in range(1, model.njoints):
                parent, placement = model.parents[joint], model.jointPlacements[joint]
                kind = model.joints[joint].extract()
                name = f"{index}/{joint}"
                self.model.addJoint(parent and parent + offset, kind, placement if parent else base * placement, name)
            for shape in shapes.geometryObjects:
                joint = shape.parentJoint
                placement = shape.placement if joint else base * shape.placement
                self._add(joint and joint + offset, placement, shape.geometry)
                owners.append(index)
                labels.append(f"{arm.name}/{_link_of(shape)}")
        for obstacle in cell.obstacles:
            self._add(0, pin.SE3(obstacle.pose), coal_shape(obstacle.shape))
            owners.append(-1)
            labels.append(obstacle.name)
        self.owners = owners
        ignored = {(link, obstacle.name) for obstacle in cell.obstacles for link in obstacle.ignore}
        counts = [shape.parentJoint > 0 or not moving_only for shape in self.shapes.geometryObjects]
        for i, j in itertools.combinations(range(len(owners)), 2):
            if owners[i] != owners[j] and (counts[i] or counts[j]) and (labels[i], labels[j]) not in ignored:
                self.shapes.addCollisionPair(pin.CollisionPair(i, j))
        self._tolerance = tolerance
        self._make_data()

    def attach_part(self, arm: Arm, shape: Shape, tool_from_part: Array) -> None:
        """Fixes a part to the tool of the cell's only arm. It can meet every shape that is not rigid with the tool."""
        model, _ = _load(arm.description.file, arm.joints)
        tool = model.frames[model.getFrameId(arm.tool)]
        others = [k for k, one in enumerate(self.shapes.geometryObjects) if one.parentJoint != tool.parentJoint]
        self._add(tool.parentJoint, tool.placement * pin.SE3(tool_from_part), coal_shape(shape))
        for other in others:
            self.shapes.addCollisionPair(pin.CollisionPair(self.shapes.ngeoms - 1, other))
        self._make_data()

    def keep_pairs_with_obstacles(self) -> None:
        """Drops those of a held part with its arm."""
        others = [(pair.first, pair.second) for pair in self.shapes.collisionPairs if self.owners[pair.second] >= 0]
        for pair in others:
            self.shapes.removeCollisionPair(pin.CollisionPair(*pair))
        self._make_data()

    def _make_data(self) -> None:
        self.data, self.shape_data = self.model.createData(), self.shapes.createData()
        for request in self.shape_data.distanceRequests if self._tolerance else ():
            request.gjk_tolerance = request.epa_tolerance = self._tolerance
            request.gjk_max_iterations = request.epa_max_iterations = 500

    def _add(self, joint: int, placement: pin.SE3, geometry: coal.CollisionGeometry) -> None:
        self.shapes.addGeometryObject(pin.GeometryObject(str(self.shapes.ngeoms), joint, placement, geometry))

    def configuration(self, q: Array) -> Array:
        return _configuration(self.model, q)

    def distance(self, q: Array) -> float:
        nearest = pin.computeDistances(self.model, self.data, self.shapes, self.shape_data, self.configuration(q))
        return self.shape_data.distanceResults[nearest].min_distance

    def way_to_arm(self, q: Array) -> Array:
        """The unit vector from an obstacle to the link that is nearest to one."""
        nearest = pin.computeDistances(self.model, self.data, self.shapes, self.shape_data, q)
        return -np.array(self.shape_data.distanceResults[nearest].normal)

    def distances(self, rows: Array) -> Array:
        return np.array([self.distance(q) for q in rows])


class BroadPhase:
    """A `PeerCell` as a coal expert would query it: through trees of bounding boxes."""

    def __init__(self, peer: PeerCell, clearance: float = 0.0) -> None:
        self._peer, manager = peer, pin.BroadPhaseManager_DynamicAABBTreeCollisionManager
        self._shape_data = peer.shapes.createData()
        for request in self._shape_data.collisionRequests:
            request.security_margin, request.enable_contact = clearance, False
        self._together = manager(peer.model, peer.shapes, self._shape_data)
        self._each = []
        for arm in range(2):
            shapes = pin.GeometryModel()
            for shape, owner in zip(peer.shapes.geometryObjects, peer.owners, strict=True):
                if owner == arm:
                    shapes.addGeometryObject(shape)
            shape_data = shapes.createData()
            self._each.append((shapes, shape_data, manager(peer.model, shapes, shape_data)))
        self._trees = [own.getManager() for _, _, own in self._each]
        self._callback = coal.DistanceCallBackDefault()

    def collides(self, q: Array) -> bool:
        """Whether anything is within the clearance. It stops at the first pair that is."""
        peer = self._peer
        return pin.computeCollisions(peer.model, peer.data, self._together, peer.configuration(q), True)

    def distance(self, q: Array) -> float:
        """Between the first two arms. It stops at the first overlap, so it does not find the deepest."""
        peer = self._peer
        pin.forwardKinematics(peer.model, peer.data, peer.configuration(q))
        for shapes, shape_data, own in self._each:
            pin.updateGeometryPlacements(peer.model, peer.data, shapes, shape_data)
            own.update(False)
        self._trees[0].distance(self._trees[1], self._callback)
        return self._callback.data.result.min_distance


def coal_shape(shape: object) -> coal.CollisionGeometry:
    match shape:
        case Box(size):
            return coal.Box(*size)
        case Sphere(radius):
            return coal.Sphere(radius)
        case Cylinder(radius, length):
            return coal.Cylinder(radius, length)
        case Mesh(file, scale, collide="triangles"):
            return coal_triangles(file, scale)
        case Mesh(file, scale):
            triangles = coal_triangles(file, scale)
            triangles.buildConvexHull(True, "Qt")
            return triangles.convex
    raise TypeError(f"no coal counterpart for {shape}")


def coal_triangles(file: Path | str, scale: Sequence[float] = (1.0, 1.0, 1.0)) -> coal.BVHModelOBBRSS:
    """Return a mesh as trimesh reads it, in coal's tree for distances."""
    import trimesh

    mesh, tree = trimesh.load_mesh(file), coal.BVHModelOBBRSS()
    tree.beginModel(len(mesh.faces), len(mesh.vertices))
    tree.addVertices(np.array(mesh.vertices) * scale)
    tree.addTriangles(np.array(mesh.faces))
    tree.endModel()
    return tree


def toppra_trajectory(
    waypoints: Array,
    velocity: Array,
    intervals: int,
    acceleration: Array | None = None,
    peer: PeerArm | None = None,
    margin: float = 0.0,
) -> "toppra.interpolator.AbstractGeometricPath":
    """toppra's timing of the chord-length natural spline, with its default solver. Its default discretisation exceeds
    the limits between grid points, so it is given ``Interpolation``.

    Limits are 2 × joints. With a ``peer``, its torque limits apply; toppra's model has no viscous friction.
    """
    import toppra

    chords = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(waypoints, axis=0), axis=1))])
    path = toppra.SplineInterpolator(chords / chords[-1], waypoints, bc_type="natural")
    constraints = [toppra.constraint.JointVelocityConstraint(velocity.T.copy())]
    scheme = toppra.constraint.DiscretizationType.Interpolation
    if acceleration is not None:
        constraints.append(toppra.constraint.JointAccelerationConstraint(acceleration.T.copy(), scheme))
    if peer is not None:
        dynamics = functools.partial(pin.rnea, peer.model, peer.data)
        constraints.append(
            toppra.constraint.JointTorqueConstraint(
                dynamics, (1 - margin) * peer.arm.limits.torque.T.copy(), peer.arm.coulomb, scheme
            )
        )
    grid = np.linspace(0, 1, intervals + 1)
    problem = toppra.algorithm.TOPPRA(constraints, path, gridpoints=grid, parametrizer="ParametrizeConstAccel")
    return problem.compute_trajectory(0, 0)
