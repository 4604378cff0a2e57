"""``python -m experiments`` is ``armduet``."""

from experiments.cli import main

if __name__ == "__main__":
    main()
