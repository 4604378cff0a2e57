"""A robot as its files give it: URDF, xacro, SRDF, packages, and the choice of joints."""
