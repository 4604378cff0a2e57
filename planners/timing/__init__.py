"""Minimum-time timing of one path in the phase plane. docs/timing.md explains the method."""
