"""Park: the optimal path of a three-joint arm between two boxes."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure as Canvas
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from experiments.papers import Figure, run_as_script
from experiments.plots.plot import COLOURS, INK
from experiments.plots.style import picture
from experiments.scenario.loading import load_scenario
from planners import plan
from planners.paths.optimization.dynamic_cost import DynamicCost
from planners.paths.optimization.penalty_method import Iterate, Penetration, descend
from planners.paths.optimization.spline import RestToRest
from sim import Cell, JointPath, Proximity
from sim.geometry.convex import hull_triangles

# Table 3's seeds for the two obstacles, then Table 4's J_d and J_o.
CASES = {
    "global": ((-0.1, -0.1, 0.1), (0.1, -0.1, 0.1), 0.214, 1.46e-9),
    "local 1": ((0.1, 0.1, -0.1), (-0.1, 0.1, -0.1), 0.261, 3.94e-9),
    "local 2": ((-0.1, -0.1, 0.1), (-0.1, 0.1, -0.1), 0.302, 3.81e-8),
    "local 3": ((0.1, 0.1, -0.1), (0.1, -0.1, 0.1), 0.497, 4.87e-8),
}


def example() -> tuple[Cell, DynamicCost]:
    scenario = load_scenario("box3r-obstacles")
    start, goal = scenario.task.paths[0]([0, 1])
    return scenario.cell, DynamicCost(scenario.cell.arms[0], RestToRest(start, goal, 20), 1.0)


def papers_search(cell: Cell, cost: DynamicCost, case: str, differences: bool = False) -> list[Iterate]:
    penetration = Penetration(cell, cost, {"low": CASES[case][0], "high": CASES[case][1]})
    guess = cost.spline.along(np.array([cost.spline.start, cost.spline.goal]))
    return list(descend(cost, penetration, guess, differences))


def _draw_paths(figure: Canvas, cell: Cell, paths: dict[str, JointPath]) -> None:
    arm = cell.arms[0]
    for place, (case, path) in enumerate(paths.items(), start=1):
        axes = figure.add_subplot(2, 2, place, projection="3d")
        for obstacle in cell.obstacles:
            points = obstacle.parts[0].points
            axes.add_collection3d(
                Poly3DCollection(points[hull_triangles(points)], color=COLOURS[1], alpha=0.2, linewidth=0)
            )
        for q in path(np.linspace(0.1, 0.9, 21)):
            joints = np.array([arm.link_pose(q, link)[:3, 3] for link in ("link1", "link2", "link3", "tool0")])
            axes.plot(*joints.T, color=COLOURS[0], linewidth=1, alpha=0.6)
        axes.plot(*np.array([arm.link_pose(q)[:3, 3] for q in path(np.linspace(0, 1, 200))]).T, color=INK)
        axes.set(title=case, xlim=(-0.3, 1.1), ylim=(-0.7, 0.7), zlim=(-0.3, 1.3), xlabel="x", ylabel="y", zlabel="z")
        axes.view_init(15, 15)


def reproduce(folder: Path) -> list[Figure]:
    cell, cost = example()
    searches = {case: papers_search(cell, cost, case) for case in CASES}
    paths = {case: cost.spline.path(steps[-1].coefficients) for case, steps in searches.items()}
    with picture(folder / "figure-3.png", 11, 10, "Figure 3: the optimal paths") as figure:
        _draw_paths(figure, cell, paths)
    with picture(folder / "figure-4.png", 11, 6.5, "Figure 4: convergence to the global optimum") as figure:
        panels, titles = figure.subplots(2, 2).ravel(), ("Size of the gradient", "Fall in J", "J_d", "J_o")
        for number in sorted({step.round for step in searches["global"]}):
            slope, total, dynamic, penalty = np.array(
                [(s.slope, s.total, s.dynamic_cost, s.penalty) for s in searches["global"] if s.round == number]
            ).T
            for axes, title, values in zip(panels, titles, (slope, -np.diff(total), dynamic, penalty), strict=True):
                axes.semilogy(np.where(values > 0, values, np.nan), label=f"BFGS {number}")
                axes.set(title=title, xlabel="line search")
                axes.yaxis.set_major_formatter("{x:g}")
                axes.yaxis.set_minor_formatter("")
        panels[0].legend()
    with picture(folder / "figure-5.png", 11, 6.5, "Figure 5: joint positions") as figure:
        for axes, (case, path) in zip(figure.subplots(2, 2, sharey=True).flat, paths.items(), strict=True):
            axes.legend(axes.plot(20 * cost.s, path(cost.s)), cell.arms[0].joints)
            axes.set(title=case, xlabel="s (0 to k)", ylabel="rad")
    with picture(folder / "figure-6.png", 11, 6.5, "Figure 6: along the global optimum") as figure:
        coefficients = searches["global"][-1].coefficients
        curves = (*cost.motion(coefficients)[1:], cost.shares(coefficients)[0] * cost.scales[0])
        titles = ("Speed (rad/s)", "Acceleration (rad/s²)", "Jerk (rad/s³)", "Torque (N·m)")
        for axes, title, values in zip(figure.subplots(2, 2).flat, titles, curves, strict=True):
            axes.legend(axes.plot(cost.s, values), cell.arms[0].joints)
            axes.set(title=title, xlabel="time (s)")

    figures = []
    for case, (*_, printed_cost, penalty) in CASES.items():
        depth = -Proximity(cell).along(paths[case](np.linspace(0, 1, 20_000))).distance.min()
        figures += [
            Figure(f"Table 4, {case}: J_d", printed_cost, searches[case][-1].dynamic_cost, "s"),
            Figure(f"Table 4, {case}: J_o", penalty, searches[case][-1].penalty, "m²"),
            Figure(
                f"{case}: deepest overlap between the samples", None, 1000 * depth, "mm", "the paper's paths collide"
            ),
        ]
    ours = plan(cell, load_scenario("box3r-obstacles").task, "optimal-path", clearance=0.0, torque_margin=0.0)
    note = "with no seed points, and free of contact throughout"
    return [*figures, Figure("our global search: J_d", CASES["global"][2], ours.figures["path_cost"], "s", note)]


if __name__ == "__main__":
    run_as_script("park")
