"""Judges the moving links that have shapes but no mass, in an arm that has some mass elsewhere.

Many complete URDFs have such links: a camera, a cover, or a coarse shape for self-collision. Their arms are used as
given. But the mass of a tool must not hide that the arm itself has none.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.description.masses import DENSITY, fill_link, has_mass
from sim.description.records import Inertia, Link
from sim.errors import InputError, silence
from sim.geometry.convex import convex_parts
from sim.geometry.meshes import require_modest_total
from sim.geometry.poses import apply
from sim.model.arm import Arm
from sim.model.chain import WORLD

# These shares are of the moving mass that the URDF does give.
_NEGLIGIBLE_SHARE = 0.001
"""If less than this is missing in all, a note is enough."""
_SIGNIFICANT_SHARE = 0.05
"""If the arm's structure lacks more than this, its masses are estimated."""
_ATTACHMENT_SHARE, _ATTACHMENT_MASS = 0.25, 1.0
"""Attachments get a warning if they lack more than this share, or a significant share that is over so many kg."""
_TOKEN_MASS = 0.01
"""In kg. URDFs give a link a mass up to this only because some simulators need one."""
_TOKEN_SHARE = 0.01
"""A given mass below this share of a link's estimated mass is not believed to be that link's."""
_NEAREST_LINKS = 4
"""So many links with mass are asked whether they hold the mass of a link that has none."""
_CENTRAL_SHARE = 0.8
"""A link's centre of mass lies within this share of each side of its bounding box. A tool at its end does not."""


class MasslessLinks(NamedTuple):
    """The moving links that have shapes and no mass.

    Attributes:
        names: all of them.
        needs_estimate: whether the arm's own structure lacks so much mass that its torques would be meaningless.
        missing: the estimated mass in kg of each link that is too heavy to pass over with only a note. These may
            include links that have a token mass.
    """

    names: list[str]
    needs_estimate: bool
    missing: dict[str, float]


def find_massless_links(arm: Arm) -> MasslessLinks:
    bodies: dict[int, list[Link]] = {}
    for name, mount in arm.mounts.items():  # Each link comes after the link that it hangs from.
        if mount.body != WORLD:
            bodies.setdefault(mount.body, []).append(arm.description.links[name])
    moving = [link for links in bodies.values() for link in links]
    given_mass = sum(map(_given_mass, moving))
    names = [link.name for link in moving if link.collisions and not has_mass(link)]

    structure: dict[str, float] = {}
    attachments: dict[str, float] = {}
    # A mesh that cannot be read is reported when the arm's shapes are first needed, which `retime` never does.
    with silence(), contextlib.suppress(InputError):
        estimates = _estimate_light_links(moving)
        if sum(estimate.mass for estimate in estimates.values()) > _NEGLIGIBLE_SHARE * given_mass:
            structure, attachments = _sort_by_role(arm, bodies, estimates)

    significant_mass = _SIGNIFICANT_SHARE * given_mass
    # A token mass is the user's own figure, so an estimate never replaces it.
    needs_estimate = sum(mass for name, mass in structure.items() if name in names) > significant_mass
    attachment_limit = min(_ATTACHMENT_SHARE * given_mass, max(significant_mass, _ATTACHMENT_MASS))
    missing = structure | attachments if sum(attachments.values()) > attachment_limit else structure
    return MasslessLinks(names, needs_estimate, missing)


def _estimate_light_links(links: list[Link]) -> dict[str, Inertia]:
    """Estimate the inertia of each link with shapes whose given mass is zero, or only a token."""
    light = [link for link in links if link.collisions and _given_mass(link) <= _TOKEN_MASS]
    require_modest_total(placed.shape for link in light for placed in link.collisions)
    estimates = {link: fill_link(link).scaled(DENSITY) for link in light}
    return {link.name: one for link, one in estimates.items() if _given_mass(link) < _TOKEN_SHARE * one.mass}


def _sort_by_role(
    arm: Arm, bodies: dict[int, list[Link]], estimates: dict[str, Inertia]
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the missing masses in kg: of the links that are the arm's structure, and of those attached to it.

    A link is left out if another link of the same body accounts for its mass.
    """
    structure, attachments = {}, {}
    for links in bodies.values():
        weighed = [link for link in links if has_mass(link) and link.name not in estimates]
        boxes = {link.name: _find_bounding_box(link) for link in links if link.collisions}
        centres = np.reshape(
            [_locate_in_body(arm, link.name, link.inertia) for link in weighed if link.inertia], (-1, 3)
        )
        is_attachment = False
        for link in links:
            if link.name not in estimates:
                # Whatever follows a link that has both a shape and a mass is only attached to it.
                is_attachment |= bool(link.collisions) and has_mass(link)
                continue
            estimate = estimates[link.name]
            distances = np.linalg.norm(centres - _locate_in_body(arm, link.name, estimate), axis=1)
            nearest = [weighed[index] for index in distances.argsort()[:_NEAREST_LINKS]]
            if any(_accounts_for(arm, other, link, estimate, boxes) for other in nearest):
                continue
            if not is_attachment:
                structure[link.name] = estimate.mass
            elif not has_mass(link):  # A token mass on an attachment is meant as it is given.
                attachments[link.name] = estimate.mass
    return structure, attachments


def _locate_in_body(arm: Arm, link: str, inertia: Inertia) -> Array:
    """Return the (3,) centre of mass in the frame of the link's body, in metres."""
    return apply(arm.mounts[link].body_from_link, inertia.centre)


def _accounts_for(arm: Arm, weighed: Link, massless: Link, estimate: Inertia, boxes: dict[str, Array]) -> bool:
    """Whether two links of one body describe the same solid, of which ``weighed`` has the mass."""
    assert weighed.inertia is not None
    if weighed.inertia.mass < _TOKEN_SHARE * estimate.mass:
        return False
    body_from_weighed, body_from_massless = (arm.mounts[link.name].body_from_link for link in (weighed, massless))
    weighed_from_massless = np.linalg.inv(body_from_weighed) @ body_from_massless
    if weighed.collisions:
        return _is_inside(apply(weighed_from_massless, estimate.centre), boxes[weighed.name], 1.0)
    centre = apply(np.linalg.inv(weighed_from_massless), weighed.inertia.centre)
    return _is_inside(centre, boxes[massless.name], _CENTRAL_SHARE)


def _find_bounding_box(link: Link) -> Array:
    """Return its (2, 3) lower and upper corners in the link's frame, in metres."""
    parts = convex_parts(link.collisions, may_be_empty=True)
    points = np.vstack([part.points + side * part.radius for part in parts for side in (-1, 1)] or [np.zeros(3)])
    return np.array([points.min(axis=0), points.max(axis=0)])


def _is_inside(point: Array, box: Array, share: float) -> bool:
    return bool((np.abs(point - box.mean(axis=0)) <= share * (box[1] - box[0]) / 2).all())


def _given_mass(link: Link) -> float:
    return link.inertia.mass if link.inertia else 0.0
