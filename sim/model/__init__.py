"""Arms and cells: URDF loading, kinematics, dynamics and inverse kinematics."""
