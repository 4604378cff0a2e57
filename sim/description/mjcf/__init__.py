"""Robots in MJCF. MuJoCo compiles the file, and its model is written as the URDF that the rest of armduet reads."""
