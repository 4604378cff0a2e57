"""A family of work cycles. It never changes once released, since users cite it by its name and seed.

The poses are drawn in joint space, and the tables and parts are put where the tools then are. So the cells owe nothing
to an inverse kinematics solver, which might choose otherwise in a later release.
"""

import math

import numpy as np

from experiments.suites.drawing import DrawnCell, Layout, Move, Pose, Stream, Table, place_arm, round_all, stand_box
from sim import load_arm
from sim.arrays import Array

_PART_RADIUS, _PART_HEIGHT, _GRIP_HEIGHT = 0.022, 0.08, 0.065
_TABLE_WIDTH = 0.2
_LIFT = 0.3
"""Radians of the shoulder. That lifts a part well clear of every table, all of which are equally high."""
_ROOM_FOR_A_PART = 0.13
"""Metres between the arms in the witness. A held part reaches less than 0.1 m from the hand."""


def draw_work_cycle(stream: Stream) -> DrawnCell:
    """Two PUMAs take turns at one fixture for two cycles. Each brings its own part there, and takes it away."""
    while True:
        shoulder, elbow = stream.draw(0.35, 0.5), stream.draw(-2.9, -2.7)
        bearings = [stream.draw(-0.3, 0.3), math.pi + stream.draw(-0.3, 0.3)]
        stations = [_Station(stream, *both, shoulder, elbow) for both in zip(("left", "right"), bearings, strict=True)]
        tables = [
            _stand_table("fixture", stations[0].locate(0.0)),
            *(table for own in stations for table in own.tables),
        ]
        layout = Layout([own.arm for own in stations], tables)
        homes = [own.home for own in stations]
        moves = [Move(k, step["goal"]) for k, own in enumerate(stations) for step in own.steps if "goal" in step]
        if layout.is_clear(homes, moves, _ROOM_FOR_A_PART):
            arms = [own.arm | {"home": own.home, "step": own.steps} for own in stations]
            parts = [own.part for own in stations]
            return DrawnCell({"arm": arms, "obstacle": tables, "part": parts, "program": {"cycles": 2}}, homes, moves)


class _Station:
    """One arm, its two tables, its part and its steps. With its first joint at 0, its tool is above the origin."""

    def __init__(self, stream: Stream, name: str, yaw: float, shoulder: float, elbow: float) -> None:
        self._model, self._yaw, self._shoulder, self._elbow = load_arm("puma560"), round(yaw, 4), shoulder, elbow
        self.arm = place_arm(name, "puma560", [*-self._locate_from_base(0.0)[:2], 0], yaw)
        side = stream.draw_sign()
        feed, out = side * stream.draw(1.2, 1.6), -side * stream.draw(1.0, 1.6)
        self.tables = [_stand_table(f"{name}-in", self.locate(feed)), _stand_table(f"{name}-out", self.locate(out))]
        part, centre = f"{name}-part", self.locate(feed) + np.array([0, 0, _PART_HEIGHT / 2 - _GRIP_HEIGHT])
        shape = {"cylinder": [_PART_RADIUS, _PART_HEIGHT], "mass": stream.draw(0.2, 2.0)}
        self.part = {"name": part, **shape, "pose": {"xyz": round_all(centre)}}
        self.home = self._make_pose(feed, _LIFT)
        self.steps: list[Table] = [
            {"name": "fetch", "goal": self._make_pose(feed)},
            {"name": "grip", "pick": part, "dwell": stream.draw(0.1, 0.3)},
            {"name": "lift", "goal": self.home},
            {"name": "bring", "goal": self._make_pose(0.0, _LIFT)},
            {"name": "load", "goal": self._make_pose(0.0)},
            {"name": "process", "place": part, "dwell": stream.draw(0.2, 1.0)},
            {"name": "grip again", "pick": part, "dwell": stream.draw(0.1, 0.3)},
            {"name": "unload", "goal": self._make_pose(0.0, _LIFT)},
            {"name": "take away", "goal": self._make_pose(out, _LIFT)},
            {"name": "lower", "goal": self._make_pose(out)},
            {"name": "let go", "place": part, "dwell": stream.draw(0.1, 0.3)},
            {"name": "rise", "goal": self._make_pose(out, _LIFT)},
            {"name": "home", "goal": self.home},
        ]

    def locate(self, turn: float) -> Array:
        """Return where the tool is in the world, in metres, when it is lowered and the first joint is at ``turn``."""
        return self.arm["base"]["xyz"] + self._locate_from_base(turn)

    def _locate_from_base(self, turn: float) -> Array:
        """Turning the base is the same as turning the first joint."""
        return self._model.link_pose(self._make_pose(turn + self._yaw))[:3, 3]

    def _make_pose(self, turn: float, lift: float = 0.0) -> Pose:
        """The tool points down."""
        shoulder = self._shoulder + lift
        return round_all([turn, shoulder, self._elbow, 0, -math.pi - shoulder - self._elbow, 0])


def _stand_table(name: str, tool: Array) -> Table:
    return stand_box(name, [_TABLE_WIDTH, _TABLE_WIDTH, tool[2] - _GRIP_HEIGHT], tool[0], tool[1])
