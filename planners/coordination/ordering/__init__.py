"""Stage 2: which arm goes first at each conflict."""
