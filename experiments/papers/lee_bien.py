"""Lee and Bien: minimum-time coordination of two SCARAs on given paths. The paths and link radii are fitted."""

from pathlib import Path

import numpy as np

from experiments.papers import Figure, on_a_fit, run_as_script
from experiments.plots.drawing import draw
from experiments.plots.phase_plane import phase_plane_plot
from experiments.plots.plot import COLOURS, INK, MUTED, REGION
from experiments.plots.regions import RegionMap
from experiments.plots.style import picture
from experiments.scenario.loading import load_scenario
from planners import Solution, plan, retime
from planners.coordination.conflicts.collision_map import CollisionMap
from sim import Trajectory

EXACT = {"clearance": 0.0, "torque_margin": 0.0}


def solved(name: str, **options: str) -> tuple[Solution, list[Trajectory]]:
    scenario = load_scenario(name)
    solution = plan(scenario.cell, scenario.task, "coordinate", **EXACT, **options)
    return solution, list(solution.plan or ())


def reproduce(folder: Path) -> list[Figure]:
    waiting, delayed = solved("scara-crossing", method="delay")
    _, together = solved("scara-crossing", start="together")
    collisions: CollisionMap = waiting.details[0]
    space = collisions.space
    first, second = np.argsort([trajectory.duration for trajectory in delayed]).tolist()
    alone = retime(delayed[first].path, space.cell.arms[first])
    t = np.linspace(0, together[second].duration, 600)
    variants = {"algorithm 3: start late": delayed, "algorithm 4: start together": together}

    with picture(folder / "figure-9.png", 9, 4.2, "Figure 9: the first arm's fastest timing") as figure:
        assert alone.phase_plane is not None
        draw(figure.subplots(), phase_plane_plot(alone.phase_plane, ""))
    with picture(folder / "figure-10.png", 11, 4.6, "Figure 10: the second arm's timing") as figure:
        plane, timeline = figure.subplots(1, 2)
        blocked = np.moveaxis(collisions.labels, first, 1) > 0
        passing = alone.law.time_at(space.axes[first].s)
        timeline.contourf(passing, space.axes[second].s, blocked, levels=[0.5, 1.5], colors=[REGION])
        for label, trajectories in variants.items():
            law = trajectories[second].law
            plane.plot(law.s, law.speed, label=label)
            timeline.plot(t, law(t)[0])
        plane.set(xlabel="s", ylabel="ds/dt (1/s)")
        plane.legend()
        timeline.set(xlabel="time (s)", ylabel="s", title="Against the region, carried into time")
    with picture(folder / "figure-11.png", 7, 4.6, "Figure 11: the region's equivalent boundary") as figure:
        axes, gates = figure.subplots(), collisions.regions[0].gates[first]
        axes.contourf(passing, space.axes[second].s, blocked, levels=[0.5, 1.5], colors=[REGION])
        opens = alone.law.time_at(gates.release)
        axes.plot([0, *opens, opens[-1]], [gates.stop[0], *gates.stop, 1], color=INK, label="monotone boundary r₀(t)")
        axes.plot(t, together[second].law.s_at(t), color=COLOURS[1], label="riding it within the limits")
        axes.set(xlabel="time (s)", ylabel="s of the second arm")
        axes.legend(loc="lower right")
    with picture(folder / "figure-12.png", 11, 4, "Figure 12: joint speeds") as figure:
        for axes, title, arm in zip(figure.subplots(1, 2), ("First arm", "Second arm"), (first, second), strict=True):
            axes.legend(axes.plot(t, together[arm].at(t).v), ["joint 1", "joint 2"])
            axes.set(title=title, xlabel="time (s)", ylabel="rad/s")

    paused, optimal = solved("scara-two-regions")
    _, late = solved("scara-two-regions", method="delay")
    examples = {
        "The paper's example": (collisions, variants),
        "Two regions": (paused.details[0], {"best start delay": late, "with a pause": optimal}),
    }
    with picture(folder / "figure-13.png", 11, 5.8, "Figure 13: coordination curves") as figure:
        for axes, (title, (shown, plans)) in zip(figure.subplots(1, 2), examples.items(), strict=True):
            draw(axes, RegionMap.of(shown).plot._replace(title=""), legend=False)
            axes.plot([0, 1], [0, 1], color=MUTED, linewidth=0.6, linestyle=":")
            for label, trajectories in plans.items():
                times = np.linspace(0, _total(trajectories), 800)
                axes.plot(*(one.law.s_at(times) for one in trajectories), label=f"{label}, {times[-1]:.4f} s")
            axes.set_title(title)
            axes.legend(loc="best")

    figures = [
        Figure("one arm alone", 0.417, alone.duration, "s", "printed as 0.317, which its delay and total contradict"),
        Figure("start delay", 0.054, _total(delayed) - alone.duration, "s"),
        Figure("total time, algorithm 3", 0.471, _total(delayed), "s"),
        Figure("total time, algorithm 4", 0.471, _total(together), "s"),
        Figure("two regions: best start delay", None, _total(late), "s"),
        Figure("two regions: with a pause", None, _total(optimal), "s", "the paper leaves several regions open"),
        Figure("two regions: lower bound", None, paused.figures["lower_bound"], "s"),
    ]
    return on_a_fit(figures)


def _total(trajectories: list[Trajectory]) -> float:
    return max(trajectory.duration for trajectory in trajectories)


if __name__ == "__main__":
    run_as_script("lee-bien")
