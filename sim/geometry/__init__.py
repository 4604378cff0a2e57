"""Convex shapes and the distance between them."""
