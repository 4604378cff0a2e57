"""From starts to goals: one arm in clutter beside OMPL, and many arms that meet or swap places."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from experiments.benchmarks import ompl_peer
from experiments.benchmarks.attempts import CAP, Outcome, Problem, Race, outcomes, race
from experiments.benchmarks.cells import meeting_cell
from experiments.benchmarks.measure import Result
from experiments.benchmarks.paths import cluttered
from experiments.benchmarks.referee import STEP


def quality_table(title: str, method: str, sets: Mapping[str, Mapping[str, Outcome]]) -> Result:
    rows = []
    for name, found in sets.items():
        seconds, verified, duration, alone, bound, _, ran = np.array(list(found.values()), dtype=float).T
        moves = duration > 0
        counts = [len(seconds), np.isfinite(duration).sum(), int(verified.sum())]
        row = [name, *map(str, counts), f"{np.nansum(ran):.0f} of {np.isfinite(ran).sum()}"]
        row.append(f"{np.median(seconds):.2f} s, {seconds.max():.1f} s")
        row += [f"{duration[moves].sum() / other[moves].sum():.2f}×" for other in (alone, bound)]
        rows.append(row)
    method += (
        f" coal checks each plan every {1000 * STEP:g} mrad, and Pinocchio its limits; a tenth are run in the engine. "
        f"Over {CAP:g} s of planning counts as unsolved. Durations are totals, over those of the slowest arm planned "
        "with no other there, and over the bounds for any path."
    )
    header = ["", "Problems", "Solved", "Verified", "Ran well", "Planning: median, worst", "Over alone", "Over bound"]
    return Result(title, method, header, rows)


def race_table(title: str, method: str, sets: Mapping[str, Iterable[Problem]]) -> Result:
    rows = []
    for name, problems in sets.items():
        races: list[Race] = []
        for problem in filter(lambda problem: problem.has_free_ends, problems):
            if not races:
                race(problem)  # to load compiled code
            races.append(race(problem))
        *both, path_alone = np.array(races, dtype=float).T
        row = [name, str(len(races)), f"{1000 * np.median(path_alone):.1f} ms"]
        for seconds, verified in np.reshape(both, (2, 2, -1)):
            row += [f"{1000 * np.median(seconds):.1f} ms", f"{np.isfinite(seconds).sum()}, {verified.sum():.0f}"]
        rows.append(row)
    method += (
        " Ours has `guesses = 1` and `optima = 1`, and its plan includes the timing and the proof. Times are "
        "medians. OMPL's RRT-Connect has a fixed seed and our distance query, called from Python; it simplifies its "
        "path, and neither times nor proves it. So that its paths pass the same referee, it checks every "
        f"{1000 * ompl_peer.STEP:g} mrad and keeps {1000 * ompl_peer.MARGIN:g} mm more clearance."
    )
    header = ["", "Problems", "Our path alone", "Our plan", "Solved, verified", "OMPL's path", "Solved, verified"]
    return Result(title, method, header, rows)


def _in_clutter(model: str, count: int = 50) -> Iterator[Problem]:
    return (Problem(str(seed), *cluttered(seed, model)) for seed in range(count))


def _meeting(arms: int, swap: bool, count: int = 20) -> Iterator[Problem]:
    models = ["puma560", "ur5"] * (arms // 2)
    return (Problem(str(seed), *meeting_cell(seed, models, swap)) for seed in range(count))


def quality() -> Result:
    sets = {f"one {model} in clutter": _in_clutter(model) for model in ("puma560", "ur5")}
    for arms in (2, 4, 8):
        sets |= {f"{arms} arms that {verb}": _meeting(arms, verb == "swap") for verb in ("meet", "swap")}
    method = (
        "Seeded cells with a 20 mm clearance: five obstacles across one arm's straight path, or a ring of PUMAs and "
        "UR5s whose straight paths collide. In a swap, each of two arms has its goal where the other starts."
    )
    return quality_table("Start to goal", method, {name: outcomes(problems) for name, problems in sets.items()})


def beside_ompl() -> Result:
    sets = {model: _in_clutter(model) for model in ("puma560", "ur5")}
    return race_table("Start to goal: beside OMPL", "The one-arm cells above.", sets)


BENCHMARKS = [quality, beside_ompl]
