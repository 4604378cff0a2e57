"""Finds paths from starts to goals: by sampling, for the least time, or by optimization, for the least effort."""
