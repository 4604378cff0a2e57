"""Where release 0.1 defines `read_run`, so where programs may import it from."""

from experiments.run.reading import read_run

__all__ = ["read_run"]
