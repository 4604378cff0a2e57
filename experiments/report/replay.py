"""What the 3D replay needs of a run: the cell, and a few thousand of its steps."""

from collections.abc import Iterator, Sequence

import numpy as np

from experiments.formats.files import Summary
from experiments.plots.measured import differ_visibly
from experiments.plots.plot import colour
from experiments.report.arrays import packed
from experiments.report.solids import Solids
from experiments.run.running import Run
from planners.tracking import stack_positions
from sim import Cell, RunLog
from sim.arrays import Array, even_indices
from sim.contact.parts import closest_part
from sim.contact.touches import WithoutTouches, list_allowed
from sim.geometry.poses import xyz_xyzw
from sim.model.cell import PAYLOAD
from sim.model.ik import tool_kinematics
from sim.proximity import moving_pairs, watched_pairs
from sim.viewer.labels import place_obstacle_labels

_USUAL_FRAMES, _MOST_FRAMES, _STEPS_A_FRAME = 2000, 5000, 10
_MOST_MOMENTS = 500
_LEAST_WARNING = 0.05
"""Metres. Links change colour from three times the clearance down, or from this."""


def frames_of(log: RunLog, moments: Sequence[float]) -> Array:
    """The steps that are shown: evenly spread, and those at some ``moments`` too."""
    special = np.searchsorted(log.t, np.array(moments[:_MOST_MOMENTS]) - 1e-9).clip(max=len(log.t) - 1)
    changes = [part.first_step + step for part in log.parts for step in (0, len(part.poses) - 1)]
    count = min(max(_USUAL_FRAMES, len(log.t) // _STEPS_A_FRAME), _MOST_FRAMES)
    return np.unique([*even_indices(len(log.t), count), *special, *changes[:_MOST_MOMENTS]])


def replay_data(cell: Cell, log: RunLog, frames: Array, clearance: float) -> Summary:
    solids, q = Solids(cell), log.q[frames]
    labels = list(
        dict.fromkeys([*(item["label"] for item in solids.items), *(one for pair in set(log.links) for one in pair)])
    )
    number, warning = {label: index for index, label in enumerate(labels)}, max(3 * clearance, _LEAST_WARNING)
    witnesses, nearness = _proximities(cell, log, frames, number, warning)
    arms = [
        {
            "name": arm.name,
            "colour": colour(index),
            "bodies": [cell.body_slices[index].start, cell.body_slices[index].stop],
            "base": arm.world_from_base[:3, 3],
            "tool": _describe_tool_frame(cell, index),
            "trace": packed(tool_kinematics(arm, q[:, span]).poses[:, :3, 3]),
        }
        for index, (arm, span) in enumerate(zip(cell.arms, cell.slices, strict=True))
    ]
    return {
        "t": log.t[frames].round(9),
        "q": packed(q),
        "dof": cell.dof,
        "chain": [
            {key: joint[key] for key in ("parent", "column", "gear", "placement", "prismatic")} for joint in cell.chain
        ],
        "items": solids.items,
        "meshes": list(solids.meshes),
        "arms": arms,
        "obstacles": [{"name": name, "place": place} for name, place in place_obstacle_labels(cell).items()],
        "loads": list(_loads(log, frames)),
        "labels": labels,
        "witnesses": packed(witnesses),
        "nearness": packed(nearness, "uint8"),
    }


def list_ghosts(run: Run, t: Array, other: RunLog | None) -> Iterator[Summary]:
    """Motions to draw faintly: any ``other`` run's; and at the times ``t``, the plan and the plan as it was held up."""
    if other is not None:
        frames = frames_of(other, ())
        yield {"name": "run B", "t": other.t[frames].round(9), "q": packed(other.q[frames])}
    if run.plan and run.followed:
        planned, asked = (stack_positions(one, t) for one in (run.plan.trajectories, run.followed))
        yield {"name": "plan", "t": t.round(9), "q": packed(planned)}
        if differ_visibly(planned, asked):
            yield {"name": "plan as held up", "t": t.round(9), "q": packed(asked)}


def describe_distances(log: RunLog) -> Summary:
    """For the caption: the contacts, and the closest pair from each step at which that changes."""
    changes = [0, *(step for step in range(1, len(log.t)) if log.links[step] != log.links[step - 1])]
    numbers = {pair: number for number, pair in enumerate(dict.fromkeys(log.links[step] for step in changes))}
    return {
        "changes": packed(changes, "uint32"),
        "pairs": {"names": list(numbers), "numbers": packed([numbers[log.links[step]] for step in changes], "uint32")},
        "least": log.nearest and {"time": log.nearest.time, "distance": 1000 * log.nearest.distance},
        "contacts": [[one.start, one.end, one.link_a, one.link_b] for one in log.contacts],
    }


def _describe_tool_frame(cell: Cell, arm: int) -> Summary:
    """Return the body that carries it, or -1 for the world; and its pose there, by columns."""
    mount = cell.arms[arm].mounts[cell.arms[arm].tool]
    body = cell.body_slices[arm].start + mount.body if mount.body >= 0 else -1
    return {"body": body, "pose": mount.body_from_link.T.ravel().round(7)}


def _proximities(cell: Cell, log: RunLog, frames: Array, number: dict[str, int], warning: float) -> tuple[Array, Array]:
    """Frames × 2 × 3 ends of the minimum distance; and frames × labels of nearness: 0 at ``warning``, 255 at none."""
    moving, everything = WithoutTouches(cell, moving_pairs(cell)), WithoutTouches(cell, watched_pairs(cell))
    witnesses, distances = np.full((len(frames), 2, 3), np.nan), np.full((len(frames), len(number)), warning)
    owners = np.array([number.get(part.label, 0) for part in cell.parts], dtype=int)
    for row, step in enumerate(frames.tolist()):
        allowed = list_allowed(log, step)
        proximity = moving.select(allowed)
        near = proximity.near(log.q[step], warning)
        for end in "ab":
            np.minimum.at(distances[row], owners[proximity.pairs[end][near.which]], near.distance)
        if closest := closest_part(cell, log, step) or everything.select(allowed).closest(log.q[step]):
            witnesses[row] = closest.point_a, closest.point_b
            np.minimum.at(distances[row], [number[closest.link_a], number[closest.link_b]], closest.distance)
    return witnesses, np.floor(255 * (1 - distances / warning).clip(0, 1))


def _loads(log: RunLog, frames: Array) -> Iterator[Summary]:
    """The payload and each part, from its ``first`` frame on, as x y z and a quaternion."""
    tracks = [(part.name, part.first_step, part.poses) for part in log.parts]
    for name, first_step, poses in tracks + ([(PAYLOAD, 0, log.payload.poses)] if log.payload else []):
        first, after = np.searchsorted(frames, [first_step, first_step + len(poses)]).tolist()
        if first < after:
            yield {
                "name": name,
                "first": first,
                "poses": packed(np.hstack(xyz_xyzw(poses[frames[first:after] - first_step]))),
            }
