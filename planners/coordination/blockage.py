"""Says why no timing exists: which links of which arms are in each other's way, and where."""

from collections.abc import Sequence

import numpy as np

from planners.clearance import gap_in_words
from planners.coordination.encounter import Encounter
from planners.coordination.region import Region
from sim.contact.swept_check import RESOLUTION
from sim.errors import InfeasibleError


def require_passable(encounter: Encounter) -> None:
    """Raises if the arms collide at their starts or ends, or one region shuts both ways past it."""
    for s, name in ((0.0, "start"), (1.0, "end")):
        distance, link, other = _closest(encounter, np.array([s, s]))
        if distance < encounter.clearance + RESOLUTION:
            meets = gap_in_words(distance, encounter.clearance)
            raise InfeasibleError(f"with both arms at the {name} of their paths, {link} {meets} {other}")
    for region in encounter.regions:
        if not region.gates(0).passable and not region.gates(1).passable:
            reasons = "\n".join(f"  {why_not_first(encounter, region, side)}" for side in (0, 1))
            raise InfeasibleError(f"arms {_names(encounter)} block each other, whatever their timing:\n{reasons}")


def why_not_first(encounter: Encounter, region: Region, side: int) -> str:
    """Why ``region.arms[side]`` cannot pass first, given that it cannot."""
    points = region.guarded
    waits = region.gates(side).stop[0] <= 0
    parked, end = (1 - side, 0.0) if waits else (side, 1.0)
    edge = points[points[:, parked] == end]
    worst = edge[encounter.proximity.along(encounter.positions(edge)).distance.argmin()]
    distance, *links = _closest(encounter, worst)
    arms = [encounter.proximity.cell.arms[arm].name for arm in region.arms]
    return (
        f"'{arms[side]}' cannot pass first: {encounter.sweeps[1 - parked].path.place(worst[1 - parked])}, "
        f"{links[1 - parked]} {gap_in_words(distance, encounter.clearance)} {links[parked]}, while "
        f"'{arms[parked]}' is parked at its {'start' if waits else 'end'}"
    )


def deadlock(involved: Sequence[tuple[Encounter, Region]], headline: str) -> InfeasibleError:
    """Lists regions that cannot all be passed."""
    lines = []
    for encounter, region in involved:
        points = region.guarded
        _, link, other = _closest(
            encounter, points[encounter.proximity.along(encounter.positions(points)).distance.argmin()]
        )
        spans = [f"s = {low:.3f} to {high:.3f}" for low, high in zip(points.min(0), points.max(0), strict=True)]
        lines.append(f"  {link} ({spans[0]}) meets {other} ({spans[1]})")
        lines += [f"    {why_not_first(encounter, region, side)}" for side in (0, 1) if not region.gates(side).passable]
    return InfeasibleError("\n".join([f"{headline}:", *lines]))


def _closest(encounter: Encounter, point: np.ndarray) -> tuple[float, str, str]:
    distance, pair = encounter.proximity.along(encounter.positions(point[None]))
    return float(distance[0]), *encounter.proximity.labels(pair[0])


def _names(encounter: Encounter) -> str:
    return " and ".join(f"'{encounter.proximity.cell.arms[arm].name}'" for arm in encounter.arms)
