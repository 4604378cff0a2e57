"""Cho and Jeon's arms that carry one object. docs/carry.md explains the method."""
