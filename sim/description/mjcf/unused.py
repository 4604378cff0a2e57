"""Says what an MJCF model holds that armduet does not use.

What could change a motion or a contact is a warning, and the rest is a note.
"""

from collections.abc import Callable, Iterator
from typing import Any

import mujoco
import numpy as np

from sim.arrays import Array
from sim.description.mjcf.joints import JOINT_TRANSMISSIONS, list_linear_couplings
from sim.description.records import GRAVITY
from sim.errors import listed, note, warn


def report_unused(model: mujoco.MjModel, file_name: str) -> None:
    for words in _list_unused_physics(model):
        warn(f"{file_name}: not used: {words}")
    counts = {
        "the actuators' gains and dynamics": model.nu,
        "keyframes": model.nkey,
        "sensors": model.nsensor,
        "cameras": model.ncam,
        "lights": model.nlight,
        "textures": model.ntex,
        "skins": model.nskin,
        "custom data": model.nnumeric + model.ntext + model.ntuple,
        "the settings of the solver and of contacts": 1,
    }
    harmless = ", ".join(what for what, count in counts.items() if count)
    note(f"{file_name}: not used, and with no bearing on a run: {harmless}")


def _list_unused_physics(model: mujoco.MjModel) -> Iterator[str]:
    other_equalities = model.eq_active0.astype(bool)
    other_equalities[list(list_linear_couplings(model).values())] = False
    is_a_ball = model.jnt_type == mujoco.mjtJoint.mjJNT_BALL
    kinds: list[tuple[str, Callable[[int], Any], Array]] = [
        (
            "the springs of joints {}",
            model.joint,
            _is_set(model, "jnt_stiffness") | _is_set(model, "jnt_stiffnesspoly"),
        ),
        ("the nonlinear damping of joints {}", model.joint, _is_set(model, "dof_dampingpoly")[model.jnt_dofadr]),
        ("ball joints {}, which cannot be driven", model.joint, is_a_ball),
        ("gravcomp of bodies {}, so the motors carry their weight", model.body, model.body_gravcomp != 0),
        ("mocap bodies {}", model.body, model.body_mocapid >= 0),
        ("tendons {}", model.tendon, np.ones(model.ntendon, dtype=bool)),
        ("equalities {}, so any loop that they close is open", model.equality, other_equalities),
        ("actuators {}, which act on no joint", model.actuator, ~np.isin(model.actuator_trntype, JOINT_TRANSMISSIONS)),
        (
            "the armature and damping of actuators {}: give those to the joints",
            model.actuator,
            _is_set(model, "actuator_armature") | _is_set(model, "actuator_damping"),
        ),
        ("the margin of geoms {}", model.geom, model.geom_margin != 0),
    ]
    for words, find, is_unused in kinds:
        if is_unused.any():
            yield words.format(listed([f"'{find(k).name or k}'" for k in np.flatnonzero(is_unused).tolist()]))
    if model.nflex or model.nplugin:
        yield "flexes and plugins"
    has_gravity = not model.opt.disableflags & mujoco.mjtDisableBit.mjDSBL_GRAVITY
    if not np.allclose(has_gravity * model.opt.gravity, [0, 0, -GRAVITY]):
        yield f"its gravity, which here is always {GRAVITY:g} m/s² down the world's z"
    if model.opt.density or model.opt.viscosity:
        yield "the density and the viscosity of the air"


def _is_set(model: mujoco.MjModel, field: str) -> Array:
    """Return whether each object has a value other than 0. Earlier versions of MuJoCo lack some fields."""
    count = {"jnt": model.njnt, "dof": model.nv, "actuator": model.nu}[field.partition("_")[0]]
    values = np.asarray(getattr(model, field, np.zeros(count)))
    return np.asarray(values.any(axis=tuple(range(1, values.ndim))))
