"""Stage 1: where two arms, or their parts, could collide."""
