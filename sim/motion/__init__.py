"""Paths q(s) and trajectories q(t)."""
