"""The planner ``optimal-path``. docs/optimal-path.md explains its method."""
