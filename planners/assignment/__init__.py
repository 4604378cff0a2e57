"""Which arm takes which target, in which order and in which pose. docs/targets.md gives the method."""
