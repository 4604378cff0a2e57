"""What turns each arm's reference into torques. docs/plant.md says which suits what."""
