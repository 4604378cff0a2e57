"""Random programs of steps, and a referee for them that uses only coal and Pinocchio."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import coal
import numpy as np
import pinocchio as pin

from experiments.benchmarks.measure import share_of
from experiments.benchmarks.peers import PeerArm, PeerCell, coal_shape, robot
from planners import Job, Solution, Step, Task
from planners.paths.tool_goals import find_inverse_solutions, target_of
from sim import Arm, Box, Cell, Cylinder, Limits, Obstacle, RunLog, Workpiece, load_arm, pose
from sim.arrays import Array

CLEARANCE = 0.02
_HEIGHT = 0.07
"""Of every part, in metres."""
_FASTEST = 8.0
"""m/s. No two points of these cells close faster."""
_LOOKS = (0.002, 0.02)
"""The least and the most seconds from one look to the next."""


class _Kind(NamedTuple):
    """In metres: how far ``out`` from the middle a ``model`` stands and how ``high``, and its ``grip``'s height."""

    model: str
    out: float
    high: float
    grip: float
    guess: Sequence[float]


_KINDS = [
    _Kind("puma560", 0.6, -0.3, 0.05, [-1, 0.8, -3, 0, -0.9, 0]),
    _Kind("ur5", 0.55, 0.05, _HEIGHT + 0.002, [-1.2, -1.4, 1.8, -2, -1.57, 0]),
    _Kind("scara", 0.43, 0.155, 0.0, [-2.4, 1.8]),
]


def random_program(
    arms: int, seed: int, cycles: int = 1, jerk: float | None = None, whole: bool = True
) -> tuple[Cell, Task]:
    """PUMAs, UR5s and SCARAs round one table. Each brings a part to the middle, and in a ``whole`` one takes one away.

    That makes twelve steps for each arm, and otherwise six. The parts go into one fixture, or else to a station each
    from which another arm takes them. Some steps wait for others at random.
    """
    random = np.random.default_rng([seed, arms])
    kinds = [_KINDS[k] for k in random.integers(0, len(_KINDS), arms)]
    angles = 2 * np.pi * (np.arange(arms) + random.uniform(-0.08, 0.08, arms)) / arms
    loaded = [_arm(f"arm{k + 1}", kind, angle, jerk) for k, (kind, angle) in enumerate(zip(kinds, angles, strict=True))]
    swaps = not whole or random.random() < 0.6
    stations = swaps * random.uniform(0.11, 0.14, (arms, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    parts, jobs = [], []
    for k, (arm, kind) in enumerate(zip(loaded, kinds, strict=True)):
        feed, out = ((arm.world_from_base @ [-0.12 - 0.1 * random.random(), y, 0, 1])[:2] for y in (-0.42, 0.42))
        shape = Box((0.045, random.uniform(0.04, 0.09), _HEIGHT)) if random.random() < 0.5 else Cylinder(0.022, _HEIGHT)
        parts.append(
            Workpiece(f"part{k + 1}", shape, random.uniform(0.2, 2.0), pose((*feed, _HEIGHT / 2), (0, 0, angles[k])))
        )
        taken = (k + 1) % arms if swaps else k

        def at(place: Array, lift: float = 0.0, kind: _Kind = kind, angle: float = angles[k]) -> list[float]:
            return [*place] if kind.model == "scara" else [*place, kind.grip + lift, np.pi, 0, angle]

        above_the_feed = target_of(arm, Job(tool_goal=np.array(at(1.1 * feed, 0.2))))
        home = find_inverse_solutions(Cell([arm]), 0, np.array(kind.guess), above_the_feed, CLEARANCE)[0]
        aside = (arm.world_from_base @ [0.05, -0.38, 0, 1])[:2]
        dwells = random.choice([0.0, 0.1, 0.25], 5).tolist()
        awaited = [f"arm{random.integers(arms) + 1}.{random.integers(1, 3)}"] if random.random() < 0.4 else []
        steps = [
            Step(tool_goal=at(feed)),
            Step(pick=f"part{k + 1}", dwell=dwells[0]),
            Step(tool_goal=at(stations[k]), after=awaited),
            Step(place=f"part{k + 1}", dwell=dwells[1]),
            Step(tool_goal=at(aside, 0.2)),
            Step(dwell=dwells[2] + 0.05),
            Step(tool_goal=at(stations[taken])),
            Step(pick=f"part{taken + 1}", dwell=dwells[3]),
            Step(tool_goal=at(out)),
            Step(place=f"part{taken + 1}", dwell=dwells[4]),
            Step(tool=[at(0.97 * out, 0.08)]),
            Step(goal=home),
        ]
        jobs.append(Job(start=home, steps=steps if whole else [*steps[:4], steps[-1], steps[5]]))
    table = Obstacle("table", Box((3.0, 3.0, 0.1)), pose((0, 0, -0.05)))
    return Cell(loaded, [table], workpieces=parts), Task(jobs, cycles=cycles)


def _arm(name: str, kind: _Kind, angle: float, jerk: float | None) -> Arm:
    base = pose((kind.out * np.cos(angle), kind.out * np.sin(angle), kind.high), (0, 0, angle + np.pi))
    limits = Limits(jerk=jerk, acceleration=20 if kind.model == "ur5" else None)
    return load_arm(robot(kind.model), name, base=base, limits=limits, tool="tool0")


class _Holding(NamedTuple):
    """From ``start`` to ``end`` a ``part`` is at a ``pose``: in the tool of its ``holder``, or in the world with None.

    ``handlers`` are the arms that have just put it there, or are to take it.
    """

    part: Workpiece
    start: float
    end: float
    holder: int | None
    pose: Array
    handlers: set[int]


class Referee:
    """Follows the parts of a program by the times of its steps, and measures by coal.

    A part may touch the table and the hand that handles it, and need only not touch that arm's other links.
    """

    def __init__(self, cell: Cell, task: Task, solution: Solution, log: RunLog | None = None) -> None:
        assert solution.program and solution.plan
        self.cell, self.task, self.plan, self.log = cell, task, solution.plan, log
        self._peer, self._arms = PeerCell(cell, tolerance=None, moving_only=True), [PeerArm(arm) for arm in cell.arms]
        self.laws = (log and log.followed) or [one.law for one in self.plan]
        self.times = [solution.program.times(arm, law) for arm, law in enumerate(self.laws)]
        self._dt = float(log.t[1]) if log else 0.001
        self._q = log.q if log else self._planned_positions(self._dt)
        self._radii = np.array([_radius(shape.geometry) for shape in self._peer.shapes.geometryObjects])
        self.stints = [stint for part in cell.workpieces for k in range(task.cycles) for stint in self._life(part, k)]

    def position(self, t: float) -> Array:
        return self._q[min(round(t / self._dt), len(self._q) - 1)]

    def _planned_positions(self, dt: float) -> Array:
        t = np.arange(0, max(law.duration for law in self.laws) + 2 * dt, dt)
        return np.hstack([one.position(t) for one in self.plan])

    def least_room(self) -> float:
        """Metres by which everything keeps what it must, at the worst moment. Near that, it looks every 2 ms."""
        t, least = 0.0, math.inf
        while t <= max(law.duration for law in self.laws):
            rooms = list(self._rooms(t))
            least = min(least, *(room for room, _ in rooms))
            t += round(np.clip(min(room for room, paces in rooms if paces) / _FASTEST, *_LOOKS), 3)
        return least

    def part_error(self) -> float:
        """The most metres by which a part's last pose in the engine misses where the steps say that it goes."""
        assert self.log
        errors = []
        for logged in self.log.parts:
            part = next(one for one in self.cell.workpieces if one.name == logged.name)
            *_, last = self._life(part, logged.cycle, self._planned_tool)
            errors.append(np.linalg.norm((logged.poses[-1] - last.pose)[:3, 3]))
        assert len(errors) == self.task.cycles * len(self.cell.workpieces)
        return float(max(errors))

    def worst_share(self, torque_margin: float, dt: float = 0.002) -> float:
        """The greatest share that the plan takes of a torque, speed or jerk limit, with each load by Pinocchio."""
        shares = []
        for index, (arm, trajectory) in enumerate(zip(self.cell.arms, self.plan, strict=True)):
            t, _, q, v, a = trajectory.at(np.arange(dt / 3, trajectory.duration, dt))
            torques = self._arms[index].torques(q, v, a)
            for stint in (stint for stint in self.stints if stint.holder == index):
                rows = (stint.start < t) & (t < stint.end)
                torques[rows] = _loaded(arm, stint).torques(q[rows], v[rows], a[rows])
            shares += [share_of(torques, arm.limits.torque * (1 - torque_margin))]
            shares += [share_of(np.diff(q, axis=0) / dt, arm.limits.velocity)]
            shares += [share_of(np.diff(q, 3, axis=0) / dt**3, arm.limits.jerk)]
        return max(shares)

    def _tool(self, arm: int, cycle: int, step: int) -> Array:
        t = self.times[arm][1][cycle, step]
        q = self.position(t)[self.cell.slices[arm]] if self.log else self.plan[arm].position(t)
        return self._arms[arm].link_pose(q, self.cell.arms[arm].tool)

    def _planned_tool(self, arm: int, cycle: int, step: int) -> Array:
        q = self.plan[arm].path(self.plan[arm].path.waypoints[step])
        return self._arms[arm].link_pose(q, self.cell.arms[arm].tool)

    def _life(
        self, part: Workpiece, cycle: int, tool: Callable[[int, int, int], Array] | None = None
    ) -> Iterator[_Holding]:
        tool, repeats = tool or self._tool, self.task.cycles > 1
        events = sorted(
            (self.times[arm][1][cycle, index], bool(step.pick), arm, index)
            for arm, job in enumerate(self.task.jobs)
            for index, step in enumerate(job.steps or ())
            if part.name in (step.pick, step.place)
        )
        since, holder, where, last = events[0][0] if repeats else -1.0, None, part.pose, set[int]()
        for time, is_pick, arm, index in events:
            assert holder == (None if is_pick else arm), "the steps were done out of order"
            yield _Holding(part, since, time, holder, where, last | {arm} if is_pick else {arm})
            where = np.linalg.solve(tool(arm, cycle, index), where) if is_pick else tool(arm, cycle, index) @ where
            since, holder, last = time, arm if is_pick else None, {arm}
        yield _Holding(part, since, since if repeats else math.inf, holder, where, last)

    def _rooms(self, t: float) -> Iterator[tuple[float, bool]]:
        """Each with whether it says how soon to look again."""
        peer, q, placed = self._peer, self.position(t), []
        yield peer.distance(q) - CLEARANCE, True
        shapes = list(zip(peer.shapes.geometryObjects, peer.shape_data.oMg, peer.owners, strict=True))
        origins = np.array([frame.translation for _, frame, _ in shapes])
        hands = np.cumsum([arm.dof for arm in self.cell.arms])
        for stint in (stint for stint in self.stints if stint.start < t < stint.end):
            where = stint.pose
            if stint.holder is not None:
                arm = self.cell.arms[stint.holder]
                where = self._arms[stint.holder].link_pose(q[self.cell.slices[stint.holder]], arm.tool) @ where
            placed.append(own := (coal_shape(stint.part.shape), coal.Transform3s(where[:3, :3], where[:3, 3])))
            gaps = np.linalg.norm(origins - where[:3, 3], axis=1) - self._radii - _radius(own[0])
            for shape, frame, owner in itertools.compress(shapes, gaps < CLEARANCE + _FASTEST * _LOOKS[1]):
                if owner < 0:
                    yield _distance(*own, shape.geometry, frame) + 0.001, False
                elif owner not in stint.handlers:
                    yield _distance(*own, shape.geometry, frame) - CLEARANCE, True
                elif shape.parentJoint != hands[owner]:
                    yield _distance(*own, shape.geometry, frame), False
        for first, second in itertools.combinations(placed, 2):
            yield _distance(*first, *second) - CLEARANCE, True


def _radius(shape: coal.ShapeBase) -> float:
    """Of a ball about its origin that holds it."""
    shape.computeLocalAABB()
    return shape.aabb_radius + float(np.linalg.norm(shape.aabb_center))


def _distance(a: coal.ShapeBase, a_pose: coal.Transform3s, b: coal.ShapeBase, b_pose: coal.Transform3s) -> float:
    return coal.distance(a, a_pose, b, b_pose, coal.DistanceRequest(), coal.DistanceResult())


def _loaded(arm: Arm, stint: _Holding) -> PeerArm:
    peer, shape, mass = PeerArm(arm), stint.part.shape, stint.part.mass
    if isinstance(shape, Box):
        solid = pin.Inertia.FromBox(mass, *shape.size)
    else:
        assert isinstance(shape, Cylinder)
        solid = pin.Inertia.FromCylinder(mass, shape.radius, shape.length)
    tool = peer.model.frames[peer.model.getFrameId(arm.tool)]
    peer.model.appendBodyToJoint(tool.parentJoint, solid, tool.placement * pin.SE3(stint.pose))
    return peer
