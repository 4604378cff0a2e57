"""Clearance and contact along a whole motion, between its samples too."""
