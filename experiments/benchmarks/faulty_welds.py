"""Seeded runs in which an electrode visits a sheet twice and may touch it, and their twins that break that rule."""

import copy
from typing import NamedTuple

import numpy as np

from experiments.benchmarks.faulty_runs import STEPS, Document, Generator, Twins, load_arm_and_peer, plan_document
from experiments.benchmarks.log_referee import touches_along
from experiments.benchmarks.measure import random_waypoints
from experiments.benchmarks.mesh_probes import write_mesh
from experiments.benchmarks.peers import PeerArm, PeerCell
from experiments.run.running import Run, simulate_plan
from sim import Arm, Cell, InfeasibleError, Sphere, pose
from sim.arrays import Array
from sim.geometry.poses import rpy_of, z_along

_RADIUS = 0.012
_FLANGE_FROM_ELECTRODE = pose((0, 0, 0.25))
_DWELLS = (1, 4)
"""The steps in which the electrode is at the sheet."""


class _Weld(NamedTuple):
    """The electrode's ``centre`` at the weld, and the unit ``direction`` in which it arrives."""

    centre: Array
    direction: Array

    def describe_sheet(self, overlap: float) -> Document:
        """The electrode sinks so many metres into the flat floor of a shallow tray."""
        placement = z_along(-self.direction)
        place = self.centre + (_RADIUS - overlap - 0.25 * 0.004) * self.direction
        mesh = {"mesh": str(write_mesh("bin", 100)), "scale": [0.1, 0.1, 0.004], "collide": "triangles"}
        return {"name": "sheet", **mesh, "pose": {"xyz": place.tolist(), "rpy": list(rpy_of(placement))}}


def make_weld_twins(fault: str, model: str, generator: Generator) -> Twins:
    """Raises an `ArmduetError` if the random job touches something that it is not meant to."""
    arm, self_peer = load_arm_and_peer(model)
    home, far = random_waypoints(arm, generator, 2)
    rows = np.linspace(home, home + 0.15 * (far - home), 200)
    centres = np.array([(PeerArm(arm).link_pose(q, arm.tool) @ _FLANGE_FROM_ELECTRODE)[:3, 3] for q in rows])
    weld = _Weld(centres[-1], (centres[-1] - centres[-2]) / np.linalg.norm(centres[-1] - centres[-2]))
    heights = (weld.centre - centres) @ weld.direction
    if heights[0] < 0.06 or (np.diff(heights) > 0).any():
        raise InfeasibleError("the electrode does not draw apart from the sheet between its visits")

    depth = float(generator.choice([0.001, 0.003, 0.006]))
    good = _write_document(arm, rows[[0, -1]], depth)
    good["sim"] = {"dt": float(generator.choice(STEPS))}
    good["obstacle"] = [weld.describe_sheet(depth * generator.uniform(0.1, 0.7))]
    planned = plan_document(good)
    bare, with_electrode = PeerCell(Cell([arm], planned.scenario.cell.obstacles)), PeerCell(Cell([arm]))
    with_electrode.attach_part(arm, Sphere(_RADIUS), _FLANGE_FROM_ELECTRODE)
    if self_peer.touches(rows, 1e-3) or min(peer.distances(rows).min() for peer in (bare, with_electrode)) < 0.02:
        raise InfeasibleError("the job touches the arm itself")

    faulty = copy.deepcopy(good)
    if fault == "touch too deep":
        faulty["obstacle"] = [weld.describe_sheet(depth + 10 ** generator.uniform(-3.7, -2.3))]
    else:
        faulty["arm"][0]["step"][int(generator.choice(_DWELLS))] = {"dwell": 0.05}
    return Twins(simulate_plan(planned), simulate_plan(plan_document(faulty)), self_peer)


def breaks_a_touch(run: Run, model: str) -> bool:
    """By coal: whether in either half of the run the electrode sinks deeper than that half's dwell allows."""
    assert run.log is not None and run.solution.plan
    arm, _ = load_arm_and_peer(model)
    steps, middle = run.scenario.keys.arm[0].step or [], np.searchsorted(run.log.t, run.solution.plan[0].duration / 2)
    for dwell, q in zip(_DWELLS, (run.log.q[: middle + 1], run.log.q[middle:]), strict=True):
        peer = PeerCell(Cell([arm], run.scenario.cell.obstacles))
        peer.attach_part(arm, Sphere(_RADIUS - (steps[dwell].touch_depth or 0.0)), _FLANGE_FROM_ELECTRODE)
        if touches_along(peer, q):
            return True
    return False


def _write_document(arm: Arm, ends: Array, depth: float) -> Document:
    home, weld = ends.tolist()
    electrode = {"name": "electrode", "sphere": _RADIUS, "pose": {"xyz": _FLANGE_FROM_ELECTRODE[:3, 3].tolist()}}
    dwell = {"dwell": 0.05, "touch": [["electrode", "sheet"]], "touch_depth": depth}
    steps = 2 * [{"joints": [weld]}, dwell, {"joints": [home]}]
    tooling = {"mass": 0.1, "shape": [electrode]}
    own = {"name": "arm", "model": str(arm.description.file), "tooling": tooling, "home": home, "step": steps}
    return {"arm": [own], "planner": {"name": "independent"}}
