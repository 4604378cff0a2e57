"""Judges a plan, and what the arms achieved, against the job and the limits. docs/verdict.md lists the checks."""
