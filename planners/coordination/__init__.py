"""Lee and Bien's coordination of arms on given paths, in four stages. docs/coordination.md has a worked example.

conflicts      where each two arms collide: regions of their coordination space
ordering       which arm goes first at each region
scheduling     timings that keep that order within the motors' limits
verification   proofs that the plan is safe, that no plan is much faster, or that there is none
"""
