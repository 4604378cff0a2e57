"""Stage 1: the collision regions of each two arms, made only of what is proved."""
