"""Named, seeded families of cells, each with a motion that proves it feasible."""
