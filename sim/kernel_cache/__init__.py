"""Keeps compiled kernels on disk, so that each is compiled only once on a machine."""
