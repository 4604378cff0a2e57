"""``armduet inspect``."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.commands.terminal import notices, print_table, say
from sim import InputError, load_arm
from sim.errors import warn


def inspect_model(model: str, package_dirs: Sequence[Path], root: str | None) -> None:
    """What would stop a run is a warning here, after the tables that help to mend it."""
    with notices():
        arm = load_arm(model, package_dirs=package_dirs, root=root)
        say(arm.description.file.name, f"has {arm.dof} moving joints. Its tool is '{arm.tool}'.", "bold")
        kinds = {joint.name: joint.kind for joint in arm.description.joints}
        columns = (
            *arm.position_range,
            arm.limits.torque[1],
            arm.limits.velocity[1],
            arm.rotor_inertia,
            arm.viscous,
            arm.coulomb,
        )
        rows = [[name, kinds[name], *(f"{column[k]:.4g}" for column in columns)] for k, name in enumerate(arm.joints)]
        rows += [[name, f"held at {position:.4g}"] for name, position in arm.description.held.items()]
        print_table(rows, ["joint", "kind", "from", "to", "torque", "speed", "rotor", "viscous", "Coulomb"])
        print()
        rows = []
        for name, link in arm.description.links.items():
            place = " ".join(f"{x:7.4f}" for x in arm.link_pose(np.zeros(arm.dof), name)[:3, 3].round(4) + 0.0)
            rows.append(
                [name, place, f"{link.inertia.mass:.4g}" if link.inertia else "none", str(len(link.collisions))]
            )
        print_table(rows, ["link", "origin with all joints at 0", "mass", "collision shapes"])
        for check in (arm.require_motor_limits, arm.require_inertia, lambda: arm.link_parts):
            try:
                check()
            except InputError as error:
                warn(str(error))
