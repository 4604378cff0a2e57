"""Keeps what happened in each step, and makes a `RunLog` of it."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.contact.cross_check import find_disagreements
from sim.contact.events import Push, measure_clearance
from sim.contact.hard_stops import find_hard_stops
from sim.control import State, Touch
from sim.engine.frames import convert_centre_poses
from sim.log import PartLog, PayloadLog, PushLog, RunLog
from sim.model.cell import Cell
from sim.model.workpiece import PartCopy


class StepRecord(NamedTuple):
    """One step: the ``links`` and the ``motor_q`` as it began, the motors' ``torques``, and any ``contact``.

    ``holders`` has every part in the cell, and ``part_poses`` only those that may have moved. ``payload`` is its pose
    and the grasps' wrenches. ``pushes`` has each outside force's link, and the force and its point as six numbers.
    ``touches`` are those whose steps are in progress.
    """

    links: State
    motor_q: Array
    torques: Array
    contact: Push | None
    holders: Mapping[PartCopy, int]
    part_poses: Mapping[PartCopy, Sequence[float]]
    payload: tuple[Sequence[float], Array] | None
    pushes: Sequence[tuple[str, Sequence[float]]]
    touches: Collection[Touch]


def build_log(
    cell: Cell,
    dt: float,
    steps: Sequence[StepRecord],
    flexible: Sequence[int],
    clearance: float,
    cross_checks: bool,
    touches: Collection[Touch],
) -> RunLog:
    """``flexible`` are the columns whose motors are logged. If it ``cross_checks``, the engine's contacts are exact."""
    t, shape = np.arange(len(steps)) * dt, (len(steps), cell.dof)
    q, v = np.reshape([step.links.q for step in steps], shape), np.reshape([step.links.v for step in steps], shape)
    tau = np.reshape([step.torques for step in steps], shape)
    motor_q = np.reshape([step.motor_q for step in steps], shape) if flexible else q
    pushes = {index: step.contact for index, step in enumerate(steps) if step.contact}
    payload, parts = _build_payload_log(cell, steps), _build_part_logs(cell, steps) if cell.workpieces else []
    in_step = {touch: np.array([touch in step.touches for step in steps], dtype=bool) for touch in touches}
    measured = measure_clearance(cell, t, q, pushes, parts, clearance, in_step)
    names = [*(part.name for part in cell.workpieces), *(touch.link for touch in touches)]
    meshes = {part.label for part in cell.parts if part.convex.collides_as_triangles}
    disagreements = find_disagreements(t, measured.distance, measured.links, pushes, names, meshes)
    outside = [(link, [t[k], *numbers]) for k, step in enumerate(steps) for link, numbers in step.pushes]
    return RunLog(
        t,
        q,
        v,
        tau,
        measured.distance,
        measured.links,
        measured.contacts,
        compute_seconds=np.zeros(len(t)),
        done_at=None,
        report={},
        payload=payload,
        nearest=measured.nearest,
        hard_stops=find_hard_stops(cell, dt, q, v, tau, payload, parts),
        parts=parts,
        motor_q={column: motor_q[:, column] for column in flexible},
        disagreements=disagreements if cross_checks else None,
        pushes=PushLog.gather(outside, dt),
        touches=measured.touches,
    )


def _build_payload_log(cell: Cell, steps: Sequence[StepRecord]) -> PayloadLog | None:
    if cell.payload is None or not steps:
        return None
    poses, wrenches = (np.array(column) for column in zip(*(step.payload or () for step in steps), strict=True))
    grasp_matrix = cell.payload.grasp_matrix([arm.name for arm in cell.arms])
    return PayloadLog.of(grasp_matrix, convert_centre_poses(poses, cell.payload.inertia), wrenches)


def _build_part_logs(cell: Cell, steps: Sequence[StepRecord]) -> list[PartLog]:
    rows: dict[PartCopy, list[tuple[float, ...]]] = {}
    removed_at: dict[PartCopy, int] = {}
    present: Mapping[PartCopy, int] = {}
    for index, step in enumerate(steps):
        for copy, pose in step.part_poses.items():
            rows.setdefault(copy, []).append((*pose, step.holders[copy], index))
        if step.holders is not present:
            removed_at |= dict.fromkeys(present.keys() - step.holders.keys(), index)
            present = step.holders

    logs, inertias = [], {part.name: part.inertia for part in cell.workpieces}
    for copy, own in rows.items():
        table = np.array(own)
        poses, (holders, indices) = convert_centre_poses(table, inertias[copy.name]), table[:, 7:].astype(int).T
        lasts = np.diff(indices, append=removed_at.get(copy, len(steps)))
        logs.append(PartLog(*copy, int(indices[0]), poses.repeat(lasts, axis=0), holders.repeat(lasts)))
    return logs
