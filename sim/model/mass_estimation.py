"""Decides when an arm's masses are estimated, and whether its URDF's efforts can be believed beside them."""

import copy
from dataclasses import replace

import numpy as np

from sim.description.amend import with_load
from sim.description.masses import DENSITY, in_words, with_estimated_masses
from sim.description.records import Description, Inertia
from sim.errors import listed, note, warn
from sim.geometry.mesh_sizes import warn_of_implausible_sizes
from sim.model.arm import Arm
from sim.model.chain import WORLD
from sim.model.massless_links import MasslessLinks, find_massless_links
from sim.model.missing import inertia_advice

_POSES = 200
_MOST_FOR_HOLDING = 0.75
"""The greatest believable share of a motor's torque that holding up the bare arm takes."""


def estimate_masses(arm: Arm, mass: float | None, load: Inertia | None) -> Arm:
    """With a ``load`` at its tool, and with estimated masses if the whole ``mass`` is given or if it needs them."""

    def loaded(description: Description) -> Arm:
        return arm.with_description(with_load(description, arm.tool, load) if load else description)

    as_given = loaded(arm.description) if load else arm
    moving = [link for link in arm.description.links.values() if arm.mounts[link.name].body != WORLD]
    only_kinematic = np.isinf(arm.limits.torque).all() and not any(link.inertia for link in moving)
    if mass is None and not only_kinematic and as_given.joint_without_inertia is None:
        massless = find_massless_links(arm)
        if not massless.needs_estimate:
            _report_massless_links(arm, massless)
            return as_given
    description = with_estimated_masses(arm.description, mass)
    if description.estimated:
        warn(f"arm '{arm.name}': {in_words(description.estimated)}")
        for name in description.estimated.links:  # A wrong scale makes a wrong estimate.
            warn_of_implausible_sizes(description.links[name].collisions, arm.mounts[name].fixed_pose)
    return loaded(description)


def _report_massless_links(arm: Arm, massless: MasslessLinks) -> None:
    if massless.missing:
        heaviest = max(massless.missing, key=massless.missing.__getitem__)
        warn(
            f"arm '{arm.name}': its torques may be too low, since these moving links have shapes but next to no mass: "
            f"{listed(list(massless.missing))}. At {DENSITY:g} kg/m³ they would weigh "
            f"{sum(massless.missing.values()):.3g} kg. For '{heaviest}', the heaviest: {inertia_advice(heaviest)}"
        )
    if slight := [name for name in massless.names if name not in massless.missing]:
        note(f"{arm.description.file.name}: these moving links have shapes but no mass of their own: {listed(slight)}")


def drop_placeholder_efforts(arm: Arm) -> Arm:
    """A real arm holds itself up with torque to spare. If an estimated one cannot, one of the two is wrong.

    Its acceleration limits then stand in for its efforts, if it has them.
    """
    if arm.description.estimated is None or not np.isfinite(arm.limits.acceleration).all():
        return arm
    rest, poses = np.zeros(arm.dof), arm.random_positions(np.random.default_rng(0), _POSES)
    holding = np.abs([arm.inverse_dynamics(q, rest, rest) for q in poses]).max(axis=0)
    joint = int((holding / arm.limits.torque[1]).argmax())
    if holding[joint] <= _MOST_FOR_HOLDING * arm.limits.torque[1, joint]:
        return arm
    warn(
        f"arm '{arm.name}': its effort limits are not used, since joint '{arm.joints[joint]}' has "
        f"{arm.limits.torque[1, joint]:.4g} and would need {holding[joint]:.4g} just to hold the estimated masses. "
        "To use them anyway, give them as limits.torque"
    )
    arm = copy.copy(arm)
    arm.limits = replace(arm.limits, torque=np.zeros((2, arm.dof))).with_free_motors(arm.joints)
    return arm
