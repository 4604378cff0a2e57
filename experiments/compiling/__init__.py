"""Compiles all the kernels at once and on every core, so that a user waits for the compiler only one time."""
