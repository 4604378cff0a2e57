"""Coordinates programs of steps, as a cyclic job shop (Hanen, 1994). docs/work-cycles.md has a worked example.

conflicts    where two things could meet: arms, the parts that they carry, and parts at rest
offsets      who goes first at each, and by how many cycles, so that the period is least
job_shop     real timings that keep that order, through all the cycles
bound        that no order and no timing is much faster
"""
