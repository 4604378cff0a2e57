"""Paths from start to goal for any number of arms, chosen for the time that the whole motion takes."""
