"""Checks that real bodies could have the inertias of an arm's links."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sim.description.records import Description
from sim.errors import InputError, note, warn
from sim.model.missing import inertia_advice

_ROUNDING = 1e-9
"""A moment of inertia may be below zero by this share of the link's greatest moment."""


def check_inertias(description: Description, moving: Sequence[str], arm_name: str) -> Description:
    """Refuse a negative inertia on a link that the ``moving`` joints move, and warn of an impossible one.

    Pinocchio accepts no negative entry on a tensor's diagonal. So where one is only rounding, or its link never moves,
    the description that is returned has it raised to zero.
    """
    moving_links = description.moved_by([*moving, *(joint.name for joint in description.followers)])
    links = dict(description.links)
    for name, link in description.links.items():
        if link.inertia is None:
            continue
        tensor = link.inertia.tensor
        least, middle, most = np.linalg.eigvalsh(tensor)
        if name in moving_links:
            if link.inertia.mass < 0 or least < -_ROUNDING * abs(most):
                raise InputError(f"link '{name}' has a negative mass or moment of inertia. {inertia_advice(name)}")
            if least + middle < most * (1 - 1e-6):
                warn(
                    f"arm '{arm_name}': no real body has the inertia of link '{name}': its moments {least:.3g} and "
                    f"{middle:.3g} add up to less than {most:.3g}. It is used as given. {inertia_advice(name)}"
                )
        if tensor.diagonal().min() < 0:
            note(f"link '{name}' has a negative moment of inertia that cannot affect the arm, so it is raised to zero")
            raised = tensor - np.diag(np.minimum(tensor.diagonal(), 0.0))
            links[name] = replace(link, inertia=replace(link.inertia, tensor=raised))
    return replace(description, links=links)
