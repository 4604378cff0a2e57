"""Park's optimal paths among obstacles. docs/optimal-path.md explains the method."""
