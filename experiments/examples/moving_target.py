"""A SCARA follows a target that a camera sees only 0.3 s ahead, and loses sight of for a second."""

import numpy as np

from planners import Knot, SplineStream, StreamingController
from sim import Cell, load_arm, simulate, tool_path

PERIOD, FORESIGHT, BLIND, KNOTS = 0.1, 0.3, (2.0, 3.0), 50
arm = load_arm("scara-300")


def target(t: float) -> list[float]:
    return [0.4 + 0.08 * np.cos(2 * t), 0.15 * np.sin(t)]


class Camera:
    def __init__(self) -> None:
        self.count, self.q = 0, np.array([-0.6, 1.3])

    def __call__(self, now: float) -> Knot | None:
        t = self.count * PERIOD
        if t > now + FORESIGHT or BLIND[0] < now < BLIND[1]:
            return None
        self.count, self.q = self.count + 1, tool_path(arm, [target(t)], start=self.q)(0)
        return Knot(t, self.q, last=self.count == KNOTS)


cell, first = Cell([arm]), Camera()(0)
assert first is not None
log = simulate(cell, StreamingController(cell, lambda: [(Camera(), SplineStream("3-2"))]), first.q)

seen = (log.t > 0.3) & (log.t < BLIND[0])
misses = [np.linalg.norm(arm.link_pose(q)[:2, 3] - target(t)) for t, q in zip(log.t[seen], log.q[seen], strict=True)]
print(f"within {1000 * max(misses):.2f} mm of the target while it is in sight")
print(f"stopped {log.report['source_stalls']} time, and finished at t = {log.done_at:.2f} s")
