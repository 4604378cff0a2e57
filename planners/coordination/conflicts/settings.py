"""The tuning of the algorithms that find conflicts. Distances are in metres."""

from typing import NamedTuple


class CollisionMapSettings(NamedTuple):
    """For the lazy map, and the grid that it begins with."""

    grid_spacing: float = 0.025
    """Travel between the grid's nodes. That is about twice as far as any point really moves."""
    arms_at_full_resolution: int = 4
    """With more arms the spacing grows in proportion, since each two have a map."""
    fewest_nodes: int = 96
    """Along one arm's axis."""
    most_nodes: int = 1024
    """Along one arm's axis."""
    inner_steps: int = 24
    """To prove a line inside a region. Many other lines can stand in for it, so few are spent."""
    ray_spacings: float = 2.0
    """How far a boundary is looked for, in spacings of the grid."""
    join_spacings: float = 4.0
    """How far another region to join is looked for, in spacings of the grid."""
    most_failed_joins: int = 4
    """Regions that one point tries to join in vain."""
    most_trace_steps: int = 4000
    """Along one thin region."""
    small_piece: int = 8
    """A piece with no more grid nodes than this on its outline is traced."""
    most_traced: int = 500
    """Thin regions, in a long program."""


class CoverSettings(NamedTuple):
    """For the cover of all the collisions, and its sharpening."""

    graze_refinement: int = 8
    """How many times as finely a region is examined if the arms were not seen to touch in it."""
    short_cycle: float = 5.0
    """Travel. A longer cycle is covered more coarsely, which the sharpening then makes up for."""
    single_move_share: float = 0.6
    """Of the resolution. The cover of single moves is not sharpened, so it is made finer instead."""
    wait_tolerance: float = 2e-4
    """The share of the cycle by which a cover may ask for a longer wait than is needed."""
    finest_block: float = 4e-5
    """Travel."""
    most_splits: int = 3000
    """Of one region in one round. Where two arms move in step, much of a boundary costs alike."""


MAP = CollisionMapSettings()
COVER = CoverSettings()
