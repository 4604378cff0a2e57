"""Fits an arm's inertias and friction to logs of a real robot."""
