"""Seeded runs of each kind of job: a good one that passes close to a ball, and its twin with one planted fault."""

import copy
import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from experiments.benchmarks.log_referee import make_peer
from experiments.benchmarks.measure import random_waypoints, share_of
from experiments.benchmarks.mesh_probes import write_mesh
from experiments.benchmarks.peers import PeerArm, PeerCell, SelfPeer, robot
from experiments.benchmarks.planted import write_temporary_urdf
from experiments.benchmarks.programs import random_program
from experiments.run.running import Run, plan_scenario, simulate_plan
from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.loading import Scenario, build_scenario
from planners import TrackingController, retime, tracked
from sim import Arm, Cell, InfeasibleError, JointPath, Trajectory, load_arm
from sim.arrays import Array
from sim.description.amend import with_friction

Generator = np.random.Generator
Document = dict

MODELS = ["puma560", "ur5", "panda", "ur10", "xarm7"]
BARE_WRIST = "bare wrist"
"""An arm whose last link has no shape, so that a joint lies between a held part and the nearest solid link."""
STEPS = [0.001, 0.002, 1 / 240, 0.01]
_ROD = [0.02, 0.02, 0.3]


class Twins(NamedTuple):
    """A ``good`` run and a ``faulty`` one. A cell of one arm has a ``self_peer``."""

    good: Run
    faulty: Run
    self_peer: SelfPeer | None


@dataclass(frozen=True, eq=False)
class _FreezingTrajectory(Trajectory):
    """One ``joint`` stays where it is from the time ``since``, in seconds."""

    joint: int = 0
    since: float = 0.0

    def position(self, t: ArrayLike) -> Array:
        q = super().position(t)
        q[..., self.joint] = super().position(np.minimum(t, self.since))[..., self.joint]
        return q


def make_twins(job: str, fault: str, model: str, generator: Generator) -> Twins:
    """Raises an `ArmduetError` if the random job cannot be planned, or is not free of contact without the fault."""
    if job == "two arms with parts":
        return _make_cell_twins(generator)
    arm, self_peer = load_arm_and_peer(model)
    maker = _JobMaker(job, fault, arm, self_peer, generator)
    document = maker.write_document(maker.draw_waypoints())
    path = maker.require_free_path(document)
    document["obstacle"] = [maker.place_ball(document, path)]
    return Twins(simulate_plan(plan_document(document)), maker.run_with_fault(copy.deepcopy(document), path), self_peer)


class _JobMaker:
    """For one arm. Every job but a path returns to its start, where a frozen joint would pass for having arrived."""

    def __init__(self, job: str, fault: str, arm: Arm, self_peer: SelfPeer, generator: Generator) -> None:
        self.job, self.fault, self.arm, self.self_peer, self.generator = job, fault, arm, self_peer, generator
        self.dt, self.is_split = float(generator.choice(STEPS)), generator.random() < 0.5
        self.cycles = 2 if fault == "joint freezes later" or (job == "program" and generator.random() < 0.3) else 1
        self.is_interlocked = job == "program" and fault in ("frozen joint", "overload") and generator.random() < 0.5
        self.centre = self._draw_centre()

    def draw_waypoints(self) -> Array:
        waypoints = self.centre + 0.3 * (random_waypoints(self.arm, self.generator, 3) - self.centre)
        if self.job == "held part" and self.generator.random() < 0.3:  # it rests on a hard stop, with its load
            joint = self.generator.integers(self.arm.dof)
            waypoints[:, joint] = self.arm.position_range[int(self.centre[joint] > 0), joint]
        returns = self.job != "path" or self.fault == "frozen joint"
        return np.vstack([waypoints, waypoints[:1]]) if returns else waypoints

    def write_document(self, waypoints: Array) -> Document:
        self.waypoints, rows = waypoints, waypoints.tolist()
        own: Document = {"name": "arm", "model": str(self.arm.description.file)}
        document: Document = {"arm": [own], "planner": {"name": "independent"}, "sim": {"dt": self.dt}}
        moves = [{"joints": rows[1:2]}, {"joints": rows[2:]}] if self.is_split else [{"joints": rows[1:]}]
        if self.job == "path":
            own["path"] = {"joints": rows}
        elif self.job == "replay":
            own["path"], document["planner"] = self._sample_motion(waypoints), {"name": "replay"}
        elif self.job == "program":
            own |= {"home": rows[0], "step": [*moves, {"dwell": 0.05}]}
            document["program"] = {"cycles": self.cycles}
        else:
            own |= {"home": rows[0], "step": [{"pick": "rod"}, *moves, {"dwell": 0.05}]}
            document["part"] = [self._describe_rod(waypoints[0])]
        if self.is_interlocked:
            document["planner"] = {"name": "coordinate", "execution": "interlocked", "clearance": 0.0}
        return document

    def require_free_path(self, document: Document) -> JointPath:
        """The planned path, if coal finds that it keeps the arm 1 mm off itself and off its part."""
        run = plan_document(document)
        rows = run.paths[0](np.linspace(0, 1, 400 * self.cycles))
        cell = run.scenario.cell
        if self.self_peer.touches(rows, 1e-3) or (
            cell.workpieces and make_peer(cell, rows[0]).distances(rows).min() < 5e-3
        ):
            raise InfeasibleError("the job touches the arm itself")
        return run.paths[0]

    def place_ball(self, document: Document, path: JointPath) -> Document:
        """A ball that the good run misses by 1 to 10 mm, as coal measures it."""
        rows = path(np.linspace(0, 1, 600))
        while True:
            place = self._draw_tool_point(path) + self.generator.normal(0, 0.15, 3)
            ball = {"name": "ball", "sphere": 0.01, "pose": {"xyz": place.tolist()}}
            if (gap := self._make_probe(document, ball, rows[0]).distances(rows).min()) > 0.01:
                return ball | {"sphere": float(0.01 + gap - self.generator.uniform(0.001, 0.01))}

    def run_with_fault(self, document: Document, path: JointPath) -> Run:
        heavy = float(self.arm.limits.torque[1].max() * self.generator.uniform(0.3, 0.7))
        if self.fault in ("thin obstacle", "thin sheet"):
            document["obstacle"].append(self._place_thin_obstacle(document, path))
        elif self.fault in ("folded arm", "part through the arm"):
            kept = self.waypoints[:3]
            folded = np.vstack([kept, self.centre, *([] if self.job == "path" else kept[:1])])
            document = self.write_document(folded) | {"obstacle": document["obstacle"]}
        elif self.fault == "overload":
            document["plant"] = {"payload_scale": heavy / 0.2} if self.job == "held part" else {"tool_mass": heavy}
        elif self.fault == "too fast" and self.job == "replay":
            document["arm"][0]["path"] = self._sample_motion(self.waypoints, hurried=True)
        run = plan_document(document)
        if self.fault == "frozen joint":
            return _run_with_frozen_joint(run, 0, _draw_moving_joint(path, self.generator))
        if self.fault == "joint freezes later":
            return _run_with_later_freeze(run, _draw_moving_joint(path, self.generator))
        if self.fault == "too fast" and self.job == "path":
            assert run.solution.plan
            run = replace(run, solution=tracked(run.scenario.cell, [_hurry(self.arm, run.solution.plan[0])]))
        return simulate_plan(run)

    def _draw_centre(self) -> Array:
        """A pose that the job stays near. For a fault that folds the arm, there is a contact in that pose."""
        while True:
            q = 0.95 * self.arm.random_positions(self.generator, 1)[0] + 0.05 * self.arm.sampling_range.mean(axis=0)
            if self.fault == "part through the arm":
                if make_peer(_load(self.write_document(np.array([q, q, q]))).cell, q).distance(q) < -0.005:
                    return q
            elif self.fault != "folded arm" or self.self_peer.touches(q[None]):
                return q

    def _sample_motion(self, waypoints: Array, hurried: bool = False) -> Document:
        """The keys of a replay: the motion every 20 ms, with its speeds."""
        fastest = retime(waypoints, self.arm, torque_margin=0.1)
        motion = _hurry(self.arm, fastest) if hurried else Trajectory(fastest.path, fastest.law.stretched(1.3))
        t, _, q, v, _ = motion.at(np.linspace(0, motion.duration, int(motion.duration / 0.02) + 2))
        return {"joints": q.tolist(), "times": t.tolist(), "velocities": v.tolist()}

    def _describe_rod(self, q: Array) -> Document:
        """Along the tool's z, from 30 mm beyond the tool."""
        tool = PeerArm(self.arm).link_pose(q, self.arm.tool)
        centre, angles = tool @ [0, 0, 0.03 + _ROD[2] / 2, 1], Rotation.from_matrix(tool[:3, :3]).as_euler("xyz")
        return {"name": "rod", "box": _ROD, "mass": 0.2, "pose": {"xyz": centre[:3].tolist(), "rpy": angles.tolist()}}

    def _draw_tool_point(self, path: JointPath) -> Array:
        """The far end of a held rod, or else the middle of the last link with a shape, somewhere along the path."""
        q, peer = path(self.generator.uniform(0.3, 0.7) / self.cycles), PeerArm(self.arm)
        if self.job == "held part":
            return (peer.link_pose(q, self.arm.tool) @ [0, 0, _ROD[2], 1])[:3]
        link = [name for name, parts in self.arm.link_parts.items() if parts][-1]
        return (peer.link_pose(q, link) @ np.append(self.arm.link_parts[link][0].points.mean(axis=0), 1))[:3]

    def _make_probe(self, document: Document, obstacle: Document, start: Array) -> PeerCell:
        """Measures the distance from that obstacle alone."""
        peer = make_peer(_load(document | {"obstacle": [obstacle]}).cell, start)
        peer.keep_pairs_with_obstacles()
        return peer

    def _place_thin_obstacle(self, document: Document, path: JointPath) -> Document:
        """A needle 0.2 mm thick, or a wavy sheet, that the arm or its part only just brushes: often within one step."""
        shape: Document = {"box": [2e-4, 2e-4, 0.02]}
        if self.fault == "thin sheet":
            shape = {"mesh": str(write_mesh("sheet", 200)), "scale": 0.1, "collide": "triangles"}
        rows = path(np.linspace(0, 1 / self.cycles, 1000))
        while True:
            place = self._draw_tool_point(path) + self.generator.normal(0, 0.1, 3)
            pose = {"xyz": place.tolist(), "rpy": self.generator.uniform(-3, 3, 3).tolist()}
            obstacle = {"name": "thin", **shape, "pose": pose}
            peer = self._make_probe(document, obstacle, rows[0])
            distances = peer.distances(rows)
            if 0 < distances.min() < distances[[0, -1]].min() - 0.005:
                push = distances.min() + 10 ** self.generator.uniform(-3.7, -2.5)
                pose["xyz"] = (place + push * peer.way_to_arm(rows[distances.argmin()])).tolist()
                return obstacle


@functools.cache
def load_arm_and_peer(model: str) -> tuple[Arm, SelfPeer]:
    arm = load_arm(_write_bare_wrist_arm() if model == BARE_WRIST else robot(model), "arm")
    return arm, SelfPeer(arm)


def _write_bare_wrist_arm() -> str:
    inertial = '<inertial><mass value="1"/><inertia ixx=".02" iyy=".02" izz=".02" ixy="0" ixz="0" iyz="0"/></inertial>'
    bar = '<collision><origin xyz="0 0 0.2"/><geometry><box size="0.05 0.05 0.3"/></geometry></collision>'
    links = ["base", "upper", "fore", "wrist"]
    text = '<robot name="bare"><link name="base"/>'
    for index, (axis, height, reach) in enumerate([("0 0 1", 0.0, 3.0), ("0 1 0", 0.4, 2.0), ("1 0 0", 0.4, 3.1)]):
        text += f"""<link name="{links[index + 1]}">{inertial}{bar * (index < 2)}</link>
          <joint name="j{index + 1}" type="revolute"><parent link="{links[index]}"/><child link="{links[index + 1]}"/>
            <origin xyz="0 0 {height}"/><axis xyz="{axis}"/>
            <limit lower="{-reach}" upper="{reach}" effort="40" velocity="2"/></joint>"""
    return write_temporary_urdf(f"{text}</robot>")


def _load(document: Document) -> Scenario:
    return build_scenario("trial", ScenarioKeys.model_validate(document))


def plan_document(document: Document) -> Run:
    return plan_scenario(_load(document))


def _hurry(arm: Arm, fastest: Trajectory) -> Trajectory:
    """Sped up until it asks for one and a half times a speed limit."""
    share = share_of(fastest.sample().v, arm.limits.velocity)
    return Trajectory(fastest.path, fastest.law.stretched(share / 1.5))


def _draw_moving_joint(path: JointPath, generator: Generator) -> int:
    ranges = np.ptp(path(np.linspace(0, 1, 500)), axis=0)
    if ranges.max() < 0.2:
        raise InfeasibleError("no joint moves far enough for its freezing to matter")
    return int(generator.choice(np.flatnonzero(ranges >= 0.2)))


def _run_with_frozen_joint(run: Run, arm: int, joint: int) -> Run:
    """The plant's friction in that joint is far beyond its motor. The planner and the verdict know nothing of it."""
    cell, arms = run.scenario.cell, list(run.scenario.cell.arms)
    seized = with_friction(arms[arm].description, [arms[arm].joints[joint]], {"coulomb": np.array([1e5])})
    arms[arm] = arms[arm].with_description(seized)
    plant = replace(run.scenario, cell=Cell(arms, cell.obstacles, workpieces=cell.workpieces))
    return replace(simulate_plan(replace(run, scenario=plant)), scenario=run.scenario)


def _run_with_later_freeze(run: Run, joint: int) -> Run:
    """The first cycle goes well. From then on, the controller holds that joint still."""
    assert run.solution.plan
    (planned,) = run.solution.plan
    freezing = _FreezingTrajectory(planned.path, planned.law, joint, float(planned.law.time_at(0.5)))
    controller = TrackingController(run.scenario.cell, [freezing])
    return simulate_plan(replace(run, solution=replace(run.solution, controller=controller)))


def _make_cell_twins(generator: Generator) -> Twins:
    """Two arms that pick and place, timed or interlocked. In the twin, one joint of one arm is frozen."""
    cell, task = random_program(2, int(generator.integers(10**6)), whole=False)
    planner = {"execution": str(generator.choice(["timed", "interlocked"]))}
    keys = {"arm": [{"name": "any", "model": "scara"}], "planner": planner, "sim": {"dt": 0.002, "max_time": 15.0}}
    run = plan_scenario(replace(_load(keys), cell=cell, task=task))
    arm = int(generator.integers(2))
    return Twins(
        simulate_plan(run), _run_with_frozen_joint(run, arm, _draw_moving_joint(run.paths[arm], generator)), None
    )
