"""Limits on what one mesh file may expand to. A small file can place one shape very many times."""

MAX_BYTES = 100_000_000
MAX_TRIANGLES = 5_000_000
MAX_OBJECTS = 20_000
MAX_PLACEMENTS = 100_000
"""Nodes and instances in a COLLADA scene, counted each time that they are placed."""
MAX_CONCAVE_CORNERS = 2_000
"""In one concave polygon."""
MAX_CUTTING_STEPS = 100_000
"""Corners that are tried in cutting a file's concave polygons into triangles. Most corners take one or two."""


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"it has more than the limit of {limit:,} {what}. Simplify it")
