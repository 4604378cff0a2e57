"""Lee and Bien's coordination of arms on given paths. docs/coordination.md explains the method."""
