"""Families in which each arm has a start and a goal.

A released family never changes, since users cite it by its name and seed. To improve one, add another.
"""

import itertools
import math
from collections.abc import Callable, Iterator

from experiments.suites.drawing import DrawnCell, Layout, Move, Pose, Stream, Table, place_arm, stand_box

_TRIES_IN_A_LAYOUT = 300
Witness = tuple[list[Pose], list[Move]]


def draw_two_pumas(stream: Stream) -> DrawnCell:
    """Two PUMAs sweep across a table, and would collide if they moved in step."""
    return _draw_until_feasible(stream, _lay_out_two_pumas, _try_crossing)


def draw_two_scaras(stream: Stream) -> DrawnCell:
    """Two SCARAs sweep through one plane, and would collide if they moved in step."""
    return _draw_until_feasible(stream, _lay_out_two_scaras, _try_crossing)


def draw_four_arms(stream: Stream) -> DrawnCell:
    """Two PUMAs and two SCARAs round one table, each sweeping across the middle."""
    return _draw_until_feasible(stream, _lay_out_four_arms, _try_crossing)


def draw_clutter(stream: Stream) -> DrawnCell:
    """Two PUMAs among six more obstacles, which block a straight path."""
    return _draw_until_feasible(stream, _lay_out_clutter, _try_detours)


def draw_swap(stream: Stream) -> DrawnCell:
    """Two PUMAs, each with its goal where the other starts."""
    return _draw_until_feasible(stream, _lay_out_two_pumas, _try_swap)


def _draw_until_feasible(
    stream: Stream, lay_out: Callable[[Stream], Layout], attempt: Callable[[Stream, Layout], Witness | None]
) -> DrawnCell:
    while True:
        layout = lay_out(stream)
        for _ in range(_TRIES_IN_A_LAYOUT):
            if found := attempt(stream, layout):
                starts, moves = found
                goals = {move.arm: move.pose for move in moves}
                arms = [arm | {"path": {"start": starts[k], "goal": goals[k]}} for k, arm in enumerate(layout.arms)]
                return DrawnCell({"arm": arms, "obstacle": layout.obstacles}, starts, moves)


def _place_two_pumas(stream: Stream) -> tuple[list[Table], Table]:
    """Return the arms, on either side of the origin, and a table between them."""
    x, y = stream.draw(0.58, 0.75), stream.draw(-0.12, 0.12)
    arms = [place_arm("left", "puma560", [-x, -y, 0], 0.0), place_arm("right", "puma560", [x, y, 0], math.pi)]
    return arms, stand_box("table", [0.5, 1.0, stream.draw(0.35, 0.5)], 0, 0)


def _lay_out_two_pumas(stream: Stream) -> Layout:
    arms, table = _place_two_pumas(stream)
    return Layout(arms, [table])


def _lay_out_two_scaras(stream: Stream) -> Layout:
    x, y = stream.draw(0.4, 0.55), stream.draw(-0.1, 0.1)
    return Layout([place_arm("left", "scara", [-x, -y, 0], 0.0), place_arm("right", "scara", [x, y, 0], math.pi)], [])


def _lay_out_four_arms(stream: Stream) -> Layout:
    x, y, height = stream.draw(0.7, 0.85), stream.draw(0.7, 0.85), stream.draw(0.72, 0.85)
    arms = [
        place_arm("puma-west", "puma560", [-x, 0, 0], 0.0),
        place_arm("puma-east", "puma560", [x, 0, 0], math.pi),
        place_arm("scara-south", "scara", [0, -y, height], math.pi / 2),
        place_arm("scara-north", "scara", [0, y, height], -math.pi / 2),
    ]
    return Layout(arms, [stand_box("table", [0.5, 2.0, stream.draw(0.35, 0.43)], 0, 0)])


def _lay_out_clutter(stream: Stream) -> Layout:
    arms, table = _place_two_pumas(stream)
    obstacles = [table]
    for number in range(1, 4):
        size = [stream.draw(0.06, 0.14), stream.draw(0.06, 0.14), stream.draw(0.6, 0.95)]
        obstacles.append(stand_box(f"post{number}", size, stream.draw(-0.2, 0.2), stream.draw(-0.6, 0.6)))
        centre = [stream.draw(-0.45, 0.45), stream.draw(-0.8, 0.8), stream.draw(0.8, 1.4)]
        obstacles.append({"name": f"ball{number}", "sphere": stream.draw(0.05, 0.1), "pose": {"xyz": centre}})
    return Layout(arms, obstacles)


def _draw_pose(stream: Stream, model: str, turn: float) -> Pose:
    """A working pose, with the first joint at ``turn``."""
    if model == "scara":
        return [turn, stream.draw(-1.2, 1.2)]
    wrist = [stream.draw(-1, 1), stream.draw(-1.2, 0.3), stream.draw(-1.5, 1.5)]
    return [turn, stream.draw(0.05, 0.8), stream.draw(-2.5, -1.6), *wrist]


def _draw_raised_pose(stream: Stream, turn: float) -> Pose:
    """A PUMA's, drawn back from the middle."""
    return [turn, stream.draw(0.8, 1.8), stream.draw(-2.8, -1.3), 0.0, -0.5, 0.0]


def _draw_sweeps(stream: Stream, layout: Layout) -> tuple[list[Pose], list[Pose]]:
    """Return starts on one side of each arm, and goals on its other side."""
    starts, goals = [], []
    for arm in layout.arms:
        side = stream.draw_sign()
        starts.append(_draw_pose(stream, arm["model"], side * stream.draw(0.8, 2.0)))
        goals.append(_draw_pose(stream, arm["model"], -side * stream.draw(0.8, 2.0)))
    return starts, goals


def _list_orders(layout: Layout) -> Iterator[tuple[int, ...]]:
    return itertools.permutations(range(len(layout.arms)))


def _try_crossing(stream: Stream, layout: Layout) -> Witness | None:
    starts, goals = _draw_sweeps(stream, layout)
    if not layout.collides(layout.between_arms, starts, goals):
        return None
    turns = ([Move(arm, goals[arm]) for arm in order] for order in _list_orders(layout))
    return next(((starts, moves) for moves in turns if layout.is_clear(starts, moves)), None)


def _try_detours(stream: Stream, layout: Layout) -> Witness | None:
    starts, goals = _draw_sweeps(stream, layout)
    moves = []
    for arm, (start, goal) in enumerate(zip(starts, goals, strict=True)):
        raised = _draw_raised_pose(stream, start[0])
        moves += [Move(arm, raised), Move(arm, [goal[0], *raised[1:]]), Move(arm, goal)]
    is_blocked = layout.collides(layout.to_obstacles, starts, goals)
    return (starts, moves) if is_blocked and layout.is_clear(starts, moves) else None


def _try_swap(stream: Stream, layout: Layout) -> Witness | None:
    side = stream.draw_sign()
    starts = [_draw_pose(stream, "puma560", round(0.2 + side * stream.draw(0.2, 0.6), 3)) for _ in layout.arms]
    goals = [_draw_pose(stream, "puma560", round(0.2 - side * stream.draw(0.2, 0.6), 3)) for _ in layout.arms]
    raised = _draw_raised_pose(stream, starts[0][0])
    for mixed in ([goals[0], starts[1]], [starts[0], goals[1]]):
        if layout.between_arms.distance([*mixed[0], *mixed[1]]) > -0.001:
            return None
    moves = [Move(0, raised), Move(1, goals[1]), Move(0, [goals[0][0], *raised[1:]]), Move(0, goals[0])]
    return (starts, moves) if layout.is_clear(starts, moves) else None
