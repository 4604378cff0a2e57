"""The ``online-spline`` planner."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field, field_validator
from scipy.interpolate import PPoly

from planners.online.controller import Source, StreamingController
from planners.online.knots import insert_knots, knots_at, space_knots
from planners.online.methods import METHODS
from planners.online.segments import Segment, powers
from planners.online.stream import Knot, SplineStream
from planners.protocol import Planner, PlannerOptions, Solution, Task
from planners.timing.nominal import arm_profile
from planners.tracking import stack_positions
from sim.control import Chart
from sim.errors import unknown_name, warn
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.motion.path import JointPath
from sim.motion.trajectory import TimeLaw, Trajectory

_DEFAULT_SLOWDOWN = 3.0
"""With no duration given, a path takes this many times its least time."""


class OnlineSpline(Planner):
    """Splines through knots on each path, planned only a few knots ahead (Cho, Suh et al.). It may collide."""

    takes_steps = False

    class Options(PlannerOptions):
        method: str = "lspb+3-2"
        """A row of the paper's Table 2."""
        knots: int = Field(9, ge=2, le=100_000)
        end_ratio: float = Field(3.0, gt=0)
        """How many times shorter the first and last segments are."""
        tolerance: float | None = Field(None, gt=0)
        """Insert knots until the tool stays this near its path, in metres."""
        stretch: bool = False
        """Lengthen segments to keep within the speed and acceleration limits."""

        @field_validator("method")
        @classmethod
        def _known(cls, method: str) -> str:
            if method not in METHODS:
                raise ValueError(unknown_name("method", method, METHODS))
            return method

    def solve(self, cell: Cell, task: Task, options: Options) -> Solution:
        streams = [functools.partial(_new_stream, arm, options) for arm in cell.arms]
        knots, plan = [], []
        for arm, job, path, new_stream in zip(cell.arms, task.jobs, task.paths, streams, strict=True):
            fastest = arm_profile(arm, path, options.torque_margin)
            duration = job.duration or (_DEFAULT_SLOWDOWN * fastest.law.duration if fastest else 1e-3)
            s = space_knots(options.knots, options.end_ratio)
            if options.tolerance is not None:
                s = insert_knots(arm, path, s, duration, options.tolerance, new_stream)
            knots.append(knots_at(path, s, duration))
            # The knots are known here, so a dry run of the same stream gives the plan that the controller will make.
            plan.append(as_trajectory(list(new_stream().segments(knots[-1]))))
            arm.check_path(plan[-1].path)
            speeds = plan[-1].path(np.linspace(0, 1, 2001), 1) / plan[-1].duration
            if (speeds[:, None] / arm.limits.velocity).max() > 1:
                warn(f"the spline of arm '{arm.name}' exceeds a speed limit. Set planner.stretch, or a longer duration")

        def connect() -> list[tuple[Source, SplineStream]]:
            return [(_source(own), new_stream()) for own, new_stream in zip(knots, streams, strict=True)]

        charts = [_chart(arm, trajectory) for arm, trajectory in zip(cell.arms, plan, strict=True)]
        figures = {"knots": {arm.name: len(own) for arm, own in zip(cell.arms, knots, strict=True)}}
        return Solution(StreamingController(cell, connect), stack_positions(plan, 0.0), plan, figures, knots, charts)


def _new_stream(arm: Arm, options: OnlineSpline.Options) -> SplineStream:
    if not options.stretch:
        return SplineStream(options.method)
    acceleration = arm.limits.acceleration.T if np.isfinite(arm.limits.acceleration).any() else None
    return SplineStream(options.method, arm.limits.velocity.T, acceleration)


def _chart(arm: Arm, trajectory: Trajectory) -> Chart:
    s, knots, path = np.linspace(0, 1, 1000), trajectory.path.waypoints, trajectory.path
    lines = {joint: (s * trajectory.duration, q) for joint, q in zip(arm.joints, path(s).T, strict=True)}
    points = {"knots": (knots.repeat(arm.dof) * trajectory.duration, path(knots).ravel())}
    return Chart(f"The spline of {arm.name}", "time (s)", "rad", lines, points)


def _source(knots: Sequence[Knot]) -> Source:
    remaining = iter(knots)
    return lambda _: next(remaining, None)


def as_trajectory(segments: Sequence[Segment]) -> Trajectory:
    """Its s is the share of the whole time."""
    total = sum(segment.duration for segment in segments)
    edges, pieces = [], []
    for segment in segments:
        for u, coefficients in zip(segment.breaks, segment.coefficients, strict=True):
            edges.append((segment.start + u * segment.duration) / total)
            scale = total / segment.duration
            pieces.append([powers(u, k) @ coefficients * scale**k / math.factorial(k) for k in range(5, -1, -1)])
    waypoints = [*(segment.start / total for segment in segments), 1]
    path = JointPath(PPoly(np.transpose(pieces, (1, 0, 2)), [*edges, 1]), waypoints=waypoints)
    return Trajectory(path, TimeLaw.steady(total))
