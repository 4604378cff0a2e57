"""Reactive filters that wrap a controller. docs/avoidance.md explains them."""
