"""``armduet inspect``."""

import json

import numpy as np

from experiments.commands.arm_flags import description_of, load_any_arm, srdf_of
from experiments.commands.terminal import notices, print_table, say
from experiments.scenario.keys import ArmKeys
from sim import Arm, InputError
from sim.description.chains import chains
from sim.errors import warn

_HOW = "Here a key is given as --set KEY=VALUE"


def inspect_model(keys: ArmKeys) -> None:
    """What would stop a run is a warning here, after the tables that help to fix it."""
    with notices():
        try:
            arm, has_several = load_any_arm(keys)
        except InputError as error:
            raise InputError(f"{error}\n{_HOW}") from None
        if has_several:
            say(arm.description.file.name, "has several arms: choose by joints or group. The first is shown.", "bold")
        say(arm.description.file.name, f"has {arm.dof} moving joints. Its tool is '{arm.tool}'.", "bold")
        _print_joints(arm)
        print()
        _print_choices(keys)
        print()
        _print_links(arm)
        for check in (arm.require_motor_limits, arm.require_inertia, lambda: arm.link_parts):
            try:
                check()
            except InputError as error:
                warn(f"{error}\n{_HOW}")


def _print_joints(arm: Arm) -> None:
    kinds = {joint.name: joint.kind for joint in arm.description.joints}
    limits = [np.where(bounds[1] > 0, bounds[1], np.inf) for bounds in (arm.limits.torque, arm.limits.velocity)]
    limits += [arm.limits.acceleration[1], arm.limits.jerk[1]]
    columns = (*arm.position_range, *limits, arm.rotor_inertia, arm.viscous, arm.coulomb)
    rows = [
        [name, kinds[name], *(f"{column[k]:.4g}" if np.isfinite(column[k]) else "none" for column in columns)]
        for k, name in enumerate(arm.joints)
    ]
    for joint in arm.description.followers:
        rows += [[joint.name, f"follows {joint.mimic.leader} × {joint.mimic.multiplier:g}"]] if joint.mimic else []
    rows += [[name, f"held at {position:.4g}"] for name, position in arm.description.held.items()]
    print_table(
        rows, ["joint", "kind", "from", "to", "torque", "speed", "acceleration", "jerk", "rotor", "viscous", "Coulomb"]
    )


def _print_choices(keys: ArmKeys) -> None:
    """As lines to paste, so they are never wrapped."""
    description = description_of(keys)
    for chain in sorted(chains(description), key=len, reverse=True):
        say("  chain", f"joints = {json.dumps(chain)}", "dim")
    srdf = srdf_of(keys)
    for group in srdf.groups if srdf else ():
        try:
            joints = ", ".join(srdf.joints(group, description) if srdf else ()) or "no driven joint"
        except InputError as error:
            joints = str(error)
        say("  group", f"group = {json.dumps(group)}  # {joints}", "dim")


def _print_links(arm: Arm) -> None:
    rows, estimated = [], arm.description.estimated.links if arm.description.estimated else ()
    for name, link in arm.description.links.items():
        place = " ".join(f"{x:7.4f}" for x in arm.link_pose(np.zeros(arm.dof), name)[:3, 3].round(4) + 0.0)
        mass = f"{link.inertia.mass:.4g}{' (estimated)' * (name in estimated)}" if link.inertia else "none"
        rows.append([name, place, mass, str(len(link.collisions))])
    print_table(rows, ["link", "origin with all joints at 0", "mass", "collision shapes"])
