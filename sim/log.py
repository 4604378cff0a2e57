"""What a run measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sim.arrays import Array, runs
from sim.control import Chart
from sim.model.payload import turned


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
class RunLog:
    """A row for each engine step, with the arms' joints stacked.

    Attributes:
        q, v: the state measured at ``t``.
        tau: the torque applied from ``t`` to the next row, after saturation.
        distance, links: the least distance at ``t``, and the two links that are that far apart.
        compute_seconds: the controller's own time for each step. Unlike the rest, it differs from run to run.
        done_at, report: when the controller said that it was done, and what it reported at the end.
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

    @property
    def min_clearance(self) -> float:
        return float(self.distance.min(initial=np.inf))


def find_contacts(
    t: Array, distance: Array, links: Sequence[tuple[str, str]], pressing: Mapping[int, tuple[str, str, float]]
) -> list[Contact]:
    """Either witness makes a contact: a distance of zero or less, or a step in which the engine was ``pressing``."""
    force = np.zeros(len(t))
    force[list(pressing)] = [newtons for _, _, newtons in pressing.values()]
    contacts = []
    for steps in runs((distance <= 0) | (force > 0)):
        a, b = links[steps.start] if distance[steps.start] <= 0 else pressing[steps.start][:2]
        depth, push = max(-distance[steps].min(), 0.0), force[steps].max()
        contacts.append(Contact(float(t[steps.start]), float(t[steps.stop - 1]), a, b, float(depth), float(push)))
    return contacts
