"""Coordinates arms on given paths, after Lee and Bien. `pipeline` has the stages in order.

conflicts      where two arms, or their parts, could collide
ordering       which arm goes first at each conflict
scheduling     timings that keep that order within the motors' limits. For interlocked arms, see `interlocking`
verification   proofs that the plan is safe, that no plan is much faster, or that there is none

docs/coordination.md and docs/work-cycles.md have worked examples.
"""
