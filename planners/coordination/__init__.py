"""Lee and Bien's coordination of arms on given paths, in four stages. docs/coordination.md has a worked example.

mapping      where each two arms collide: regions of their coordination space
ordering     who goes first at each region
scheduling   timings that keep that order within the motors' limits
proof        that the plan is safe, that none is much faster, or that there is none
"""
