"""Estimates the inertias that a URDF leaves out, by filling the links' hulls evenly."""

from dataclasses import replace

from sim.description.records import Description, Inertia, Link, MassEstimate, combined
from sim.errors import InputError, listed, located, warn
from sim.geometry.meshes import require_modest_total
from sim.geometry.shapes import Sphere
from sim.geometry.solids import UniformSolid, hull_solids, solid_properties

DENSITY = 1200.0
"""kg/m³. Thirteen arms of 18 to 1,800 kg have 860 to 1,920 for each cubic metre of their hulls."""
_FLANGE = Sphere(0.02)
"""Stands for a link that a joint moves, and that has no shape."""


def with_estimated_masses(description: Description, total: float | None) -> Description:
    """Gives an inertia to each link that has a shape and no mass. ``total`` is the whole robot's, in kg."""
    bare = [link for link in description.links.values() if not has_mass(link)]
    require_modest_total(placed.shape for link in bare for placed in link.collisions)
    volumes = {link.name: filled for link in bare if (filled := fill_link(link)).mass > 0}
    for joint in reversed(description.joints):
        moved = description.moved_by([joint.name]) if joint.is_driven else ()
        if moved and not any(name in volumes or has_mass(description.links[name]) for name in moved):
            volumes[joint.child] = _compute_inertia_at_unit_density(solid_properties(_FLANGE))
    known = sum(link.inertia.mass for link in description.links.values() if link.inertia)
    if not volumes:
        if total is not None:
            warn(f"mass is not used: every link with a shape has a mass already, {known:.4g} kg in all")
        return description
    if total is not None and total <= known:
        raise InputError(
            f"mass is {total:g} kg, but the links that have masses weigh {known:.4g} kg already, which leaves nothing "
            f"for {listed(list(volumes))}"
        )
    volume = sum(filled.mass for filled in volumes.values())
    density = DENSITY if total is None else (total - known) / volume
    links = {name: replace(description.links[name], inertia=filled.scaled(density)) for name, filled in volumes.items()}
    estimate = MassEstimate(tuple(volumes), known + density * volume, given=total is not None)
    return replace(description, links=description.links | links, estimated=estimate)


def in_words(estimate: MassEstimate) -> str:
    whole = "as given" if estimate.given else f"at {DENSITY:g} kg/m³; give the arm its true mass to fix that"
    return (
        f"the masses of {listed(estimate.links)} are estimated from their shapes, so its torques are estimates too. "
        f"The robot weighs {estimate.mass:.4g} kg, {whole}"
    )


def has_mass(link: Link) -> bool:
    return link.inertia is not None and link.inertia.mass != 0


def fill_link(link: Link) -> Inertia:
    """Return the inertia of the link's hulls at 1 kg/m³, so that its mass is its volume."""
    with located(f"link '{link.name}'"):
        solids = [
            (solid, placed.parent_from_shape) for placed in link.collisions for solid in hull_solids(placed.shape)
        ]
    return combined((_compute_inertia_at_unit_density(solid), placement) for solid, placement in solids)


def _compute_inertia_at_unit_density(solid: UniformSolid) -> Inertia:
    return Inertia(1.0, solid.centre, solid.unit_tensor).scaled(solid.volume)
