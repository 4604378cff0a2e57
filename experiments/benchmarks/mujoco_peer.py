"""An arm that was read from MJCF, beside MuJoCo's own reading of the file."""

from pathlib import Path
from typing import NamedTuple

import mujoco
import numpy as np

from sim import Arm
from sim.arrays import Array


class Differences(NamedTuple):
    """The greatest difference in any entry of a body's or a site's ``pose``, and in a joint's ``torque``."""

    pose: float
    torque: float


def compare_with_mujoco(arm: Arm, file: Path, count: int) -> Differences:
    """In so many random states. Joints that the arm holds keep their positions, and mimic joints follow."""
    model = mujoco.MjModel.from_xml_path(str(file))
    data, generator = mujoco.MjData(model), np.random.default_rng(0)
    follow, offset = _map_joints(arm, model)
    frames = [data.body(k) for k in range(model.nbody)] + [data.site(k) for k in range(model.nsite)]
    frames = [one for one in frames if one.name in arm.description.links]
    poses, torques = [], []
    for q in arm.random_positions(generator, count):
        v, a = generator.uniform(-2, 2, (2, arm.dof))
        data.qpos, data.qvel = follow @ q + offset, follow @ v
        mujoco.mj_forward(model, data)
        for frame in frames:
            theirs = np.column_stack([frame.xmat.reshape(3, 3), frame.xpos])
            poses.append(np.abs(arm.link_pose(q, frame.name)[:3] - theirs).max())
        inertial = np.empty(model.nv)
        mujoco.mj_mulM(model, data, inertial, follow @ a)
        # MuJoCo has dry friction as a constraint, whose force at any real speed is the whole frictionloss.
        friction = model.dof_frictionloss * np.sign(data.qvel) - data.qfrc_damper
        torques.append(np.abs(arm.inverse_dynamics(q, v, a) - follow.T @ (inertial + data.qfrc_bias + friction)).max())
    return Differences(max(poses), max(torques))


def _map_joints(arm: Arm, model: mujoco.MjModel) -> tuple[Array, Array]:
    """Return the matrix and the offset that give MuJoCo's positions from the arm's."""
    follow, offset = np.zeros((model.nv, arm.dof)), np.zeros(model.nv)
    for column, name in enumerate(arm.joints):
        follow[model.joint(name).id, column] = 1.0
    for name, position in arm.description.held.items():
        offset[model.joint(name).id] = position
    for index in np.flatnonzero(model.eq_type == mujoco.mjtEq.mjEQ_JOINT):
        joint, leader, (shift, ratio) = model.eq_obj1id[index], model.eq_obj2id[index], model.eq_data[index, :2]
        follow[joint] = ratio * follow[leader]
        offset[joint] = model.qpos0[joint] + shift + ratio * (offset[leader] - model.qpos0[leader])
    return follow, offset
