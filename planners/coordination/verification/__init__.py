"""Stage 4: that a plan keeps the clearance, that no plan beats a bound, or that there is no plan."""
