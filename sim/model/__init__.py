"""Arms and cells: limits, kinematics, dynamics and inverse kinematics."""
