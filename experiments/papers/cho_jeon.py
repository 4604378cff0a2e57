"""Cho and Jeon on their own terms: two three-joint PUMAs, held at the wrist centres, with no speed limits.

The bases' places and the turn of 30° are our reading of the paper, which also names no branch.
"""

import contextlib
import itertools
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from experiments.papers import Figure, on_a_fit, run_as_script
from experiments.plots.drawing import draw
from experiments.plots.phase_plane import phase_plane_plot
from experiments.plots.plot import COLOURS, DANGER, INK
from experiments.plots.style import picture
from planners.carry.carried import Carried
from planners.carry.closed_chain import ChainMotion, ChainPose, ClosedChain, WrenchLimits, in_axes
from planners.carry.planner import timed
from planners.timing.constraints import Constraints
from planners.timing.phase_plane import PhasePlane
from planners.timing.solver import find_fastest_profile
from sim import Cell, InfeasibleError, Limits, Payload, PoseCurve, Sphere, load_arm, pose
from sim.arrays import Array
from sim.geometry.poses import matrix_of
from sim.model.ik import tool_kinematics
from sim.model.payload import turned
from sim.motion.curve_follower import CurveFollower

TURN = np.pi / 6
PAPERS_JOINTS = ["joint 'j1' of arm 'arm 1'", "joint 'j1' of arm 'arm 2'"]


class Equation28(PoseCurve):
    def __init__(self) -> None:
        super().__init__([[0.0] * 6, [1.0] * 6])  # any two poses give an s from 0 to 1 with no stops

    def __call__(self, s: Array) -> Array:
        xyz = np.column_stack([0.11 * s, 0.33 * np.sin(np.pi * s / 3), 0 * s]) + 0.22
        return matrix_of(xyz, Rotation.from_euler("z", TURN * s[:, None]))


class PointGrasps(ClosedChain):
    """Three joints do not set the object's rotation, so its motion comes from equation 28 itself."""

    def motion(self, s: Array) -> ChainMotion:
        rotations = Equation28()(s)[:, :3, :3]
        inverse, rate = rotations.transpose(0, 2, 1), np.pi / 3
        velocity, acceleration = np.tile([0.11, 0, 0, 0, 0, TURN], (len(s), 1)), np.zeros((len(s), 6))
        velocity[:, 1], acceleration[:, 1] = 0.33 * rate * np.cos(rate * s), -0.33 * rate**2 * np.sin(rate * s)
        found = [tool_kinematics(arm, path(s)).jacobians for arm, path in zip(self.cell.arms, self.paths, strict=True)]
        jacobians = [in_axes(rotations, jacobian) for jacobian in found]
        return ChainMotion(ChainPose(rotations, jacobians), turned(inverse, velocity), turned(inverse, acceleration))


def every_branch() -> list[Carried]:
    """The paper's example on each pair of branches that can follow it, nearest mid-range first."""
    keys: dict = {"joints": ["j1", "j2", "j3"], "tool": "link6", "limits": Limits(velocity=1e6)}
    arms = [load_arm("puma560", f"arm {k + 1}", base=pose((0, k, -0.672)), **keys) for k in range(2)]
    payload = Payload(Sphere(0.075), {"arm 1": pose((0, -0.06, 0)), "arm 2": pose((0, 0.09, 0))}, mass=1.0)
    curve, cell = Equation28(), Cell(arms, payload=payload)
    paths: list[list] = [[], []]
    for arm, found in zip(arms, paths, strict=True):
        follower = CurveFollower(arm, curve, payload.grasp(arm.name), 1e-8, size=3)
        for start in follower.starts(None):
            with contextlib.suppress(InfeasibleError):
                found.append(follower.follow(start))
    chains = (PointGrasps(cell, payload, pair, 0.0, WrenchLimits()) for pair in itertools.product(*paths))
    return [timed(chain, "pseudoinverse") for chain in chains]


def _own_plane(chain: ClosedChain, arm: str) -> PhasePlane:
    panels = chain.panels()
    general, speeds = chain.rows(panels.samples)
    own = [rows for rows, _ in general if rows.subjects[0].endswith(f"'{arm}'")]
    return PhasePlane.of(find_fastest_profile(Constraints.fit(panels, own, speeds)))


def reproduce(folder: Path) -> list[Figure]:
    results = every_branch()
    planes = [PhasePlane.of(result.profile) for result in results if result.profile]
    carried, plane = results[0], planes[0]
    with picture(folder / "figure-5.png", 8, 4.5, "Figure 5: the lower boundary curve") as figure:
        axes = figure.subplots()
        axes.plot(plane.limit_s, plane.limit, color=INK, linewidth=5, alpha=0.25, label="both arms")
        for arm in carried.chain.cell.arms:
            own = _own_plane(carried.chain, arm.name)
            axes.plot(own.limit_s, own.limit, label=arm.name)
        axes.set(xlabel="s", ylabel="greatest ds/dt (1/s)", ylim=(0, 2.5 * np.median(plane.limit)))
        axes.legend()
    with picture(folder / "figure-6.png", 10, 4.5, "Figure 6: the fastest timing") as figure:
        draw(figure.subplots(), phase_plane_plot(plane, ""))
    with picture(folder / "figure-7.png", 11, 4.2, "Figure 7: joint torques") as figure:
        t = np.linspace(0, carried.law.duration, 500)[:-1]
        for axes, arm, timing in zip(figure.subplots(1, 2), carried.chain.cell.arms, carried.plan, strict=True):
            _, s, *motion = timing.at(t)
            torques = timing.load_torques(t) + [arm.inverse_dynamics(*row) for row in zip(*motion, strict=True)]
            axes.legend(axes.plot(s, torques), arm.joints, loc="center right")
            for limit, colour in zip(arm.limits.torque.T, COLOURS, strict=False):
                axes.hlines(limit, 0, 1, color=colour, linestyle=":", linewidth=1)
            axes.axvline(plane.switches[0], color=DANGER, linewidth=0.8)
            axes.set(title=arm.name, xlabel="s", ylabel="N·m")

    def share(mode: str, subject: str, of: PhasePlane) -> float:
        arcs = [arc for arc in of.arcs if arc.mode == mode]
        return sum(arc.end - arc.start for arc in arcs if arc.subject == subject) / sum(a.end - a.start for a in arcs)

    figures = [
        Figure("switching points", 1, len(plane.switches), "count"),
        Figure("switching point", 0.2, plane.switches[0], "s, the path parameter", "the paper's is read from its text"),
        Figure("duration", None, carried.law.duration, "s", "the paper prints none"),
    ]
    for mode, subject in zip(("accelerate", "brake"), PAPERS_JOINTS, strict=True):
        binding = dict.fromkeys(arc.subject for arc in plane.arcs if arc.mode == mode)
        ours = share(mode, subject, plane)
        verdict = "agrees" if ours > 0.99 else f"differs: here {' then '.join(binding)}"
        figures.append(Figure(f"share of the {mode} arc that saturates {subject}", 1, ours, "ratio", verdict))
    switches = [one.switches[0] for one in planes]
    agreeing = sum(
        share("accelerate", PAPERS_JOINTS[0], one) + share("brake", PAPERS_JOINTS[1], one) > 1.9 for one in planes
    )
    figures += [
        Figure(
            "switching point nearest the paper's, on any branch",
            0.2,
            min(switches, key=lambda s: abs(s - 0.2)),
            "s, the path parameter",
        ),
        Figure("pairs of branches that saturate the paper's joints", None, agreeing, "count", f"of {len(planes)}"),
    ]
    return on_a_fit(figures)


if __name__ == "__main__":
    run_as_script("cho-jeon")
