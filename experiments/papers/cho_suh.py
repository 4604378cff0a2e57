"""Cho, Suh, Lim, Yang and Im: thirteen online splines along one straight line. The arm and the line are fitted."""

import functools
from pathlib import Path

import numpy as np

from experiments.papers import Figure, on_a_fit, run_as_script
from experiments.papers.stopwatch import best_time
from experiments.plots.style import picture
from experiments.run.running import run_scenario
from experiments.scenario.loading import load_scenario
from planners.online.knots import knots_at, space_knots
from planners.online.methods import METHODS
from planners.online.segments import LINE, Segment
from planners.online.stream import Knot, SplineStream
from sim.arrays import Array
from sim.model.ik import tool_kinematics

DURATION, STEP = 3.2, 0.04
COLUMNS = [
    ("greatest joint error", "deg"), ("greatest Cartesian error", "cm"), ("mean joint error", "deg"),
    ("mean Cartesian error", "cm"), ("greatest speed", "deg/s"), ("mean speed", "deg/s"),
    ("greatest acceleration", "deg/s²"), ("mean acceleration", "deg/s²"),
]  # fmt: skip
# None stands for the paper's δ(t).
TABLE_2 = {
    "linear": (0.656, 0.240, 0.345, 0.128, 32.38, 14.86, None, None),
    "3-3": (0.958, 0.456, 0.207, 0.111, 44.51, 15.24, 472.37, 48.64),
    "4-3-3-4": (1.971, 0.991, 0.411, 0.220, 57.84, 15.29, 607.08, 79.62),
    "3-2": (1.141, 0.612, 0.211, 0.112, 42.08, 15.23, 512.91, 43.01),
    "4-3-2-4": (2.177, 1.198, 0.566, 0.301, 57.85, 15.35, 607.08, 79.24),
    "lspb": (0.599, 0.282, 0.166, 0.066, 38.45, 15.28, 961.28, 45.66),
    "bbpb": (0.863, 0.423, 0.065, 0.035, 50.60, 15.29, 632.48, 60.10),
    "lspb+3-3": (0.600, 0.282, 0.055, 0.027, 38.45, 15.29, 961.28, 45.68),
    "lspb+3-2": (0.606, 0.282, 0.047, 0.021, 38.15, 15.24, 953.64, 45.59),
    "linear+3-3": (0.195, 0.067, 0.048, 0.021, 32.38, 14.90, None, 38.47),
    "linear+3-2": (0.178, 0.063, 0.044, 0.016, 32.38, 14.91, None, 38.59),
    "4-3-4": (0.504, 1.453, 0.156, 0.411, 32.38, 14.83, None, 39.41),
    "3-5-3": (1.653, 0.584, 0.487, 0.175, 32.38, 14.94, None, 56.01),
}
MISMATCHES = {("3-3", 1): "a misprint, it seems", ("lspb+3-2", 5): "a misprint, it seems"} | {
    ("4-3-4", column): "this row does not reproduce" for column in (0, 1, 2, 3, 5, 7)
}
# Table 1's additions, multiplications and divisions for each segment, leaving out its evaluation and the ends.
TABLE_1 = {
    "linear": (1, 0, 0), "3-3": (6, 10, 1), "4-3-3-4": (6, 10, 1), "3-2": (7, 14, 4), "4-3-2-4": (7, 14, 4),
    "4-3-4": (14, 23, 9), "3-5-3": (9, 20, 2), "lspb": (9, 9, 5),
}  # fmt: skip


def _sampled(segments: list[Segment], t: Array, derivative: int) -> Array:
    owners = np.searchsorted([segment.start for segment in segments], t - 1e-9).clip(min=1) - 1
    return np.array(
        [
            segments[k]((at - segments[k].start) / segments[k].duration, derivative)
            for k, at in zip(owners, t, strict=True)
        ]
    )


@functools.cache
def _curves(method: str, step: float) -> tuple[Array, ...]:
    """Time, joint 2's error, the tool's error, and joint 2's speed and acceleration, in the paper's units."""
    scenario = load_scenario("scara-online-line")
    arm, path, t = scenario.cell.arms[0], scenario.task.paths[0], np.arange(1, round(DURATION / step) + 1) * step
    segments = list(SplineStream(method).segments(knots_at(path, space_knots(9, 3), DURATION)))
    (q, v, a), wanted = (_sampled(segments, t, order) for order in range(3)), path(t / DURATION)
    gaps = (tool_kinematics(arm, q).poses - tool_kinematics(arm, wanted).poses)[:, :3, 3]
    return t, np.degrees(q - wanted)[:, 1], 100 * np.linalg.norm(gaps, axis=1), np.degrees(v[:, 1]), np.degrees(a[:, 1])


def table_2_row(method: str) -> list[float]:
    """With the paper's conventions: the last sample is at rest, and a speed jump counts over one sample."""
    _, joint, tool, v, a = (np.abs(curve) for curve in _curves(method, STEP))
    jumps = (v[0] + v[-1]) / STEP if METHODS[method].ends is LINE else 0.0
    v[-1], a[-1] = 0.0, a[-1] * ("pb" in method)  # a blend's last deceleration does count
    return [joint.max(), tool.max(), joint.mean(), tool.mean(), v.max(), v.mean(), a.max(), a.mean() + jumps / len(a)]


def seconds_per_knot(method: str, count: int = 3000) -> float:
    knots = [Knot(0.1 * k, q) for k, q in enumerate(np.random.default_rng(0).normal(size=(count, 6)))]
    return best_time(lambda: sum(1 for _ in SplineStream(method).segments(knots))) / count


def reproduce(folder: Path) -> list[Figure]:
    figures = [
        Figure(f"Table 2, {method}: {name}", paper, ours, unit, MISMATCHES.get((method, column), ""))
        for method, printed in TABLE_2.items()
        for column, ((name, unit), paper, ours) in enumerate(zip(COLUMNS, printed, table_2_row(method), strict=True))
        if paper is not None
    ]
    arms = {
        m: run_scenario(load_scenario("scara-online-line", {"planner.method": m})).summary["arms"]["arm"]
        for m in METHODS
    }
    for method, arm in arms.items():
        counts = (
            "Table 1: {} additions, {} multiplications, {} divisions a joint".format(*TABLE_1[method])
            if method in TABLE_1
            else ""
        )
        figures += [
            Figure(f"{method}: time for a six-joint segment", None, 1e6 * seconds_per_knot(method), "µs", counts),
            Figure(f"{method}: tracking error in the engine", None, 1000 * arm["max_tracking_error"], "mrad"),
            Figure(f"{method}: peak torque in the engine", None, 100 * arm["peak_torque_ratio"], "% of the limit"),
        ]

    with picture(
        folder / "methods.png", 15, 10, "Joint 2's speed (deg/s) and the tool's error (mm), over time"
    ) as figure:
        grid = list(figure.subplots(4, 4, sharex=True, sharey=True).flat)
        for axes, method in zip(grid, METHODS, strict=False):
            t, _, tool, v, _ = _curves(method, 0.004)
            lines = axes.plot(t, v, t, 10 * tool)
            axes.set_title(method)
        for axes in grid[len(METHODS) :]:
            axes.set_axis_off()
        grid[-2].legend(lines, ["speed", "error"], loc="center", fontsize=12)
    with picture(folder / "engine.png", 11, 5, "In the engine: a jump in speed saturates the motors") as figure:
        panels = (
            ("max_tracking_error", 1000, "tracking error (mrad)"),
            ("peak_torque_ratio", 100, "peak torque (% of the limit)"),
        )
        for axes, (key, scale, label) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
            axes.barh(list(arms)[::-1], [scale * arm[key] for arm in arms.values()][::-1])
            axes.set_xlabel(label)
    return on_a_fit(figures)


if __name__ == "__main__":
    run_as_script("cho-suh")
