"""Scenario files, run folders and the command line."""
