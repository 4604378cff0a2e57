"""What a run measured."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sim.arrays import Array
from sim.control import Chart
from sim.model.payload import turned
from sim.motion.trajectory import TimeLaw


@dataclass(frozen=True)
class Contact:
    """A stretch of steps in which something touched, and the links that touched first.

    ``depth`` is the deepest overlap by our own distance, and ``force`` the engine's greatest push, in newtons.
    """

    start: float
    end: float
    link_a: str
    link_b: str
    depth: float
    force: float

    @property
    def within_one_arm(self) -> bool:
        """Whether it is a self-contact."""
        return "/" in self.link_a and self.link_a.partition("/")[0] == self.link_b.partition("/")[0]


@dataclass(frozen=True)
class Approach:
    """The ``distance`` in metres between two links, at ``time`` or on the way to the next step."""

    time: float
    distance: float
    link_a: str
    link_b: str

    @classmethod
    def least(cls, t: Array, distance: Array, links: Sequence[tuple[str, str]]) -> "Approach | None":
        """The nearest of a row for each step, or None if nothing could collide."""
        if not np.isfinite(distance).any():
            return None
        least = float(distance.min())
        # While arms stand, only rounding tells the steps apart, and it differs by machine: name the first.
        step = int((distance <= least + 1e-12).argmax())
        return cls(float(t[step]), least, *links[step])


@dataclass(frozen=True)
class TouchLog:
    """From ``start`` to ``end`` in seconds, a ``link`` was allowed to overlap an ``obstacle`` by a ``depth``.

    ``min_distance`` is how near they came in that time. Both are in metres.
    """

    link: str
    obstacle: str
    start: float
    end: float
    depth: float
    min_distance: float


@dataclass(frozen=True)
class Disagreement:
    """From ``start`` to ``end`` in seconds, the engine's collision detection and ours disagreed about two links.

    At the worst step, ours gave the cell's minimum ``distance``, and the engine an ``overlap``. Both are in metres.
    """

    start: float
    end: float
    link_a: str
    link_b: str
    distance: float
    overlap: float


@dataclass(frozen=True)
class HardStop:
    """A joint that ran into the end of its range, at ``position``, with ``speed`` in rad/s or m/s."""

    time: float
    arm: str
    joint: str
    position: float
    speed: float


@dataclass(frozen=True, eq=False)
class PushLog:
    """An outside force on a ``link``, in the steps that begin at the times ``t``, which follow each other.

    ``forces`` are (steps, 3) in newtons, in world axes. ``points`` are (steps, 3) in metres, in the link's frame.
    """

    link: str
    t: Array
    forces: Array
    points: Array

    @property
    def start(self) -> float:
        return float(self.t[0])

    @property
    def end(self) -> float:
        return float(self.t[-1])

    @property
    def peak_force(self) -> float:
        return float(np.linalg.norm(self.forces, axis=1).max())

    @classmethod
    def gather(cls, rows: Iterable[tuple[str, Sequence[float]]], dt: float) -> list["PushLog"]:
        """From a link and seven numbers for each push in each step: the time, the force and the point."""
        by_link = defaultdict(list)
        for link, numbers in rows:
            by_link[link].append(numbers)
        pushes = []
        for link, own in by_link.items():
            table = np.array(own, dtype=float)
            for part in np.split(table, np.flatnonzero(np.diff(table[:, 0]) > 1.5 * dt) + 1):
                pushes.append(cls(link, part[:, 0], part[:, 1:4], part[:, 4:7]))
        return sorted(pushes, key=lambda push: push.start)


@dataclass(frozen=True, eq=False)
class PayloadLog:
    """The payload's 4 × 4 ``poses``; and, steps × arms × 6 in world axes, the wrench that each grasp applied to it
    during each step, and that wrench's ``internal`` part, which only squeezes and twists.
    """

    poses: Array
    wrenches: Array
    internal: Array

    @classmethod
    def of(cls, grasp_matrix: Array, poses: Array, wrenches: Array) -> "PayloadLog":
        rotations = poses[:, :3, :3]
        local = turned(rotations.transpose(0, 2, 1), wrenches).reshape(len(poses), -1)
        internal = local - local @ (np.linalg.pinv(grasp_matrix) @ grasp_matrix)
        return cls(poses, wrenches, turned(rotations, internal).reshape(wrenches.shape))


@dataclass(frozen=True, eq=False)
class PartLog:
    """The part of this ``name`` in one ``cycle``, counted from 0, for as long as it was in the cell.

    From the run's ``first_step`` on, each step has one of its 4 × 4 ``poses``, and one of its ``holders``: the index of
    an arm, or -1 at rest.
    """

    name: str
    cycle: int
    first_step: int
    poses: Array
    holders: Array

    @property
    def steps(self) -> range:
        return range(self.first_step, self.first_step + len(self.poses))


@dataclass(frozen=True, eq=False)
class RunLog:
    """What a run measured: a row for each step of the engine, with the arms' joints stacked. `simulate` makes it.

    Args:
        t: (steps,) in seconds.
        q, v: (steps, dof) the links' true positions and speeds at ``t``, in rad and rad/s or m and m/s.
        tau: (steps, dof) torques in N·m or N, applied from ``t`` to the next row, after saturation.
        distance: (steps,) minimum distance at ``t`` in metres, leaving out an arm's own links. Negative in overlap.
        links: for each step, the two links that are that far apart.
        contacts: every stretch in which something touched, between steps too, and an arm's own links too.
        compute_seconds: (steps,) the controller's own time. Unlike the rest, it differs from run to run.
        done_at: when the controller said that it was done, in seconds; None if it never did.
        report: what the controller reported at the end.
        payload: a carried object's poses and grasp wrenches.
        charts: the controller's own plots.
        nearest: where two bodies came nearest, between steps too; None if nothing could collide.
        hard_stops: the first hit on each end of each joint's range.
        followed: each arm's time law as its controller really asked for it, if that may not be as planned.
        parts: each part's poses in the engine, and who held it.
        motor_q: for each flexible joint, by its column: (steps,) its motor's true position, at the joint.
        disagreements: where the engine's collision detection differed from ours. None if the engine's is not exact.
        pushes: the outside forces, from `Simulation.push` or from the mouse in the live window.
        touches: each stretch in which a link was allowed to touch an obstacle. ``distance`` leaves that pair out then.
    """

    t: Array
    q: Array
    v: Array
    tau: Array
    distance: Array
    links: Sequence[tuple[str, str]]
    contacts: Sequence[Contact]
    compute_seconds: Array
    done_at: float | None
    report: Mapping[str, Any]
    payload: PayloadLog | None = None
    charts: Sequence[Chart] = ()
    nearest: Approach | None = None
    hard_stops: Sequence[HardStop] = ()
    followed: Sequence[TimeLaw] | None = None
    parts: Sequence[PartLog] = ()
    motor_q: Mapping[int, Array] = field(default_factory=dict)
    disagreements: Sequence[Disagreement] | None = None
    pushes: Sequence[PushLog] = ()
    touches: Sequence[TouchLog] = ()

    @property
    def min_clearance(self) -> float:
        """The minimum distance of the whole run in metres, between the steps too."""
        return self.nearest.distance if self.nearest else float(self.distance.min(initial=np.inf))
