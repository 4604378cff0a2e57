"""Plants one fault in a good run, and holds the verdict to what coal and Pinocchio see in the log."""

import functools
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experiments.benchmarks.measure import Result, random_waypoints, share_of
from experiments.benchmarks.peers import PeerArm, PeerCell, SelfPeer, robot
from experiments.run.running import Run, run_scenario
from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.loading import build_scenario
from planners import PlannerOptions, Solution, Task, tracked
from planners.independent import Independent
from sim import Arm, ArmduetError, ArmduetWarning, Cell, JointPath, load_arm
from sim.arrays import Array

FAULTS = {"thin obstacle": "contact", "folded arm": "self-contact", "overload": "goal", "too-fast plan": "speed"}
"""Each fault, and what it must be reported as."""
MODELS = ["puma560", "ur5", "panda", "ur10", "xarm7"]
STEPS = [0.001, 0.002, 1 / 240, 0.01]
_WORDS = {"self-contact": "touches itself", "contact": "contact at t", "goal": "from its goal", "speed": "a speed of"}
_COUNTED = {
    "planted": "Took effect",
    "between_steps": "No step overlaps",
    "ended_early": "Ended in `error`",
    "missed": "Misses",
    "false_alarm": "False alarms",
}
_LONGEST_LEVER = 2.0
"""Metres: more than any point of these arms is from any joint."""
_FINEST_LOOK = 1e-5


class Trial(NamedTuple):
    """The faults that the verdict ``named`` and that the peers ``saw``, in a good run and in its faulty twin."""

    fault: str
    good_status: str
    good_saw: set[str]
    named: set[str]
    saw: set[str]
    between_steps: bool
    ended_early: bool

    @property
    def planted(self) -> bool:
        return FAULTS[self.fault] in self.saw

    @property
    def missed(self) -> bool:
        return (bool(self.saw - self.named) and not self.ended_early) or (
            self.good_status == "ok" and bool(self.good_saw)
        )

    @property
    def false_alarm(self) -> bool:
        return bool(self.named - self.saw) or (self.good_status != "ok" and not self.good_saw)


class _Hurried(Independent):
    def solve(self, cell: Cell, task: Task, options: PlannerOptions) -> Solution:
        """Each arm is sped up until its plan asks for one and a half times a speed limit."""
        plan = []
        for arm, fastest in zip(cell.arms, super().solve(cell, task, options).plan or (), strict=True):
            share = share_of(fastest.sample().v, arm.limits.velocity)
            plan.append(replace(fastest, law=fastest.law.stretched(share / 1.5)))
        return tracked(cell, plan)


@functools.cache
def _arm_and_peer(model: str) -> tuple[Arm, SelfPeer]:
    arm = load_arm(robot(model), "arm")
    return arm, SelfPeer(arm)


def trial(seed: int) -> Trial:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmduetWarning)
        generator = np.random.default_rng(seed)
        fault, model = list(FAULTS)[seed % len(FAULTS)], MODELS[seed // len(FAULTS) % len(MODELS)]
        while True:
            try:
                return _trial(fault, model, generator)
            except ArmduetError:  # the path leaves a range, or is too heavy to plan
                continue


def _trial(fault: str, model: str, generator: np.random.Generator) -> Trial:
    arm, peer = _arm_and_peer(model)
    waypoints, folded = _waypoints(arm, peer, generator, folding=fault == "folded arm")
    document: dict = {
        "arm": [{"name": "arm", "model": robot(model), "path": {"joints": waypoints.tolist()}}],
        "obstacle": [_bystander(arm, waypoints, generator)],
        "planner": {"name": "independent"},
        "sim": {"dt": float(generator.choice(STEPS))},
    }
    good = _run(document)
    if fault == "thin obstacle":
        document["obstacle"].append(_foil(arm, JointPath.through(waypoints), generator))
    elif fault == "folded arm":
        document["arm"][0]["path"]["joints"] = [*waypoints.tolist(), folded.tolist()]
    elif fault == "overload":
        document["plant"] = {"tool_mass": float(arm.limits.torque[1].max() * generator.uniform(0.3, 0.7))}
    faulty = _run(document, _Hurried if fault == "too-fast plan" else Independent)

    named = {next((kind for kind, words in _WORDS.items() if words in text), "") for text in faulty.failures} - {""}
    unseen_at_steps = faulty.log is not None and faulty.log.distance.min() > 0
    saw = _seen(faulty, peer)
    # The engine may turn the arm aside just short of a needle that its path runs through.
    if fault == "thin obstacle" and _touches_obstacle(PeerCell(faulty.scenario.cell), good.log.q):  # type: ignore[union-attr]
        saw.add("contact")
    between_steps = "contact" in saw and bool(unseen_at_steps)
    return Trial(fault, good.status, _seen(good, peer), named, saw, between_steps, bool(faulty.error))


def _run(document: dict, planner: type[Independent] = Independent) -> Run:
    return run_scenario(replace(build_scenario("trial", ScenarioKeys.model_validate(document)), planner=planner))


def _waypoints(arm: Arm, peer: SelfPeer, generator: np.random.Generator, folding: bool) -> tuple[Array, Array]:
    """Three whose spline keeps the arm 1 mm off itself, and if ``folding`` a pose near them in which it touches."""
    while True:
        folded = 0.95 * arm.random_positions(generator, 1)[0] + 0.05 * arm.sampling_range.mean(axis=0)
        if folding and not peer.touches(folded[None]):
            continue
        waypoints = folded + 0.3 * (random_waypoints(arm, generator, 3) - folded)
        if not peer.touches(JointPath.through(waypoints)(np.linspace(0, 1, 400)), margin=1e-3):
            return waypoints, folded


def _tool_at(arm: Arm, path: JointPath, generator: np.random.Generator) -> Array:
    """The origin of the last link with a shape, somewhere in the middle of the path."""
    link = [name for name, parts in arm.link_parts.items() if parts][-1]
    centre = np.append(arm.link_parts[link][0].points.mean(axis=0), 1)
    return (PeerArm(arm).link_pose(path(generator.uniform(0.3, 0.7)), link) @ centre)[:3]


def _bystander(arm: Arm, waypoints: Array, generator: np.random.Generator) -> dict:
    """A ball that the good run misses by 1 to 10 mm, as coal measures it."""
    path = JointPath.through(waypoints)
    while True:
        ball = {
            "name": "ball",
            "sphere": 0.01,
            "pose": {"xyz": (_tool_at(arm, path, generator) + generator.normal(0, 0.15, 3)).tolist()},
        }
        keys = {"arm": [{"name": "arm", "model": str(arm.description.file)}], "obstacle": [ball]}
        cell = build_scenario("probe", ScenarioKeys.model_validate(keys)).cell
        if (gap := PeerCell(cell, tolerance=None).distances(path(np.linspace(0, 1, 300))).min()) > 0.01:
            return ball | {"sphere": float(0.01 + gap - generator.uniform(0.001, 0.01))}


def _foil(arm: Arm, path: JointPath, generator: np.random.Generator) -> dict:
    """A needle 0.2 mm thick, whose tip the arm only just brushes: often for less than one step."""
    while True:
        place = _tool_at(arm, path, generator) + generator.normal(0, 0.1, 3)
        needle = {
            "name": "needle",
            "box": [2e-4, 2e-4, 0.02],
            "pose": {"xyz": place.tolist(), "rpy": generator.uniform(-3, 3, 3).tolist()},
        }
        keys = {"arm": [{"name": "arm", "model": str(arm.description.file)}], "obstacle": [needle]}
        peer = PeerCell(build_scenario("probe", ScenarioKeys.model_validate(keys)).cell)
        rows = path(np.linspace(0, 1, 1000))
        distances = peer.distances(rows)
        if distances.min() > 0 and 0 < distances.argmin() < len(rows) - 1:
            towards_arm = peer.way_to_arm(rows[distances.argmin()])
            push = distances.min() + 10 ** generator.uniform(-3.7, -2.5)
            needle["pose"]["xyz"] = (place + push * towards_arm).tolist()  # type: ignore[index]
            return needle


def _seen(run: Run, peer: SelfPeer) -> set[str]:
    """From the log's positions and speeds alone."""
    assert run.log is not None and run.solution.plan is not None
    arm, q = run.scenario.cell.arms[0], run.log.q
    planned = np.diff(run.solution.plan[0].position(run.log.t), axis=0) / run.scenario.keys.sim.dt
    between = np.linspace(q[:-1], q[1:], round(run.scenario.keys.sim.dt / 5e-4), axis=1).reshape(-1, arm.dof)
    found = {
        "contact": _touches_obstacle(PeerCell(run.scenario.cell), q),
        "self-contact": peer.touches(between),
        "goal": np.abs(q[-1] - run.scenario.task.paths[0](1.0)).max() > 0.05,
        "speed": share_of(np.vstack([run.log.v, planned]), arm.limits.velocity) > 1.1,
    }
    return {kind for kind, happened in found.items() if happened}


def _touches_obstacle(peer: PeerCell, q: Array) -> bool:
    """Along the straight lines between the rows, in moves too short to jump over a contact."""
    travelled = np.append(0, _LONGEST_LEVER * np.abs(np.diff(q, axis=0)).sum(axis=1).cumsum())
    here = 0.0
    while here <= travelled[-1]:
        distance = peer.distance(np.array([np.interp(here, travelled, joint) for joint in q.T]))
        if distance <= 0:
            return True
        here += max(distance, _FINEST_LOOK)
    return False


def planted_faults() -> Result:
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        trials = list(pool.map(trial, range(2000), chunksize=10))
    rows = []
    for fault in FAULTS:
        own = [one for one in trials if one.fault == fault]
        counts = [sum(getattr(one, name) for one in own) for name in _COUNTED]
        rows.append([fault, *map(str, [len(own), sum(one.good_status == "ok" for one in own), *counts])])
    method = (
        "Seeded runs of a PUMA, UR5, UR10, Panda or xArm7 that pass 1 to 10 mm from a ball, in steps of 1 to 10 ms;\n"
        "then each again with one fault. From the logs, coal finds the contacts (for self-contact, on the meshes'\n"
        "triangles), and the goal and the speeds are checked directly.\n"
        "The verdict must name just what they find, in both runs."
    )
    header = ["Fault", "Cases", "`ok` without it", *_COUNTED.values()]
    return Result("Verdict", method, header, rows)


BENCHMARKS = [planted_faults]
