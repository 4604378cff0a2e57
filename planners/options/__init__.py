"""Describes a planner's keys to editors, and explains what is wrong with them."""
