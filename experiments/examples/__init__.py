"""Short examples, one idea each. Run one with ``python -m experiments.examples.NAME``."""
