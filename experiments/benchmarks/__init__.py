"""Benchmarks beside independent peers. They need the ``peers`` extra."""
