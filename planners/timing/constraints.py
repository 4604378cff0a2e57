"""Limits as constraints on the path parameter.

Every limit becomes a row ``lower ≤ a·s̈ + b·ṡ² + f·ṡ + c ≤ upper`` whose terms depend on s alone. The terms are
sampled once, on panels short enough for a quintic to hold them, so the solver never calls the dynamics again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from planners.timing.jerk_limit import JerkLimit
from sim.arrays import Array
from sim.motion.path import JointPath, subdivide

SET_SPEED = "set speed"
"""The kind of the row that keeps a tool from going faster than the speed that was set for it."""
SAMPLES = 6
_NODES = (1 - np.cos(np.pi * np.arange(SAMPLES) / (SAMPLES - 1))) / 2
_POWERS = np.vander(_NODES, increasing=True)
_FIT = np.linalg.inv(_POWERS)
_PANEL_ANGLE = 0.6
_UNBOUNDED = 1e30


class Label(NamedTuple):
    """What a row limits, such as the torque of joint 'j2'."""

    kind: str
    subject: str


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of one kind: ``bounds`` is 2 × rows, and each term is samples × rows, or 0."""

    kind: str
    subjects: Sequence[str]
    bounds: Array
    a: Array | float = 0.0
    b: Array | float = 0.0
    f: Array | float = 0.0
    c: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class Panels:
    """Stretches of a path within which every term is smooth."""

    path: JointPath
    edges: Array

    @classmethod
    def along(cls, path: JointPath, turning: Array, breaks: Sequence[Array] = ()) -> "Panels":
        """Angles enter the terms through sines, so none may change much within a panel.

        ``turning`` is the radians turned for a unit of each joint.
        """
        edges = path.knots
        if turning.any():
            angle = (np.abs(path.envelope(edges, 1)).max(axis=0) * turning).max(axis=1) * np.diff(edges)
            edges = subdivide(edges, np.ceil(angle / _PANEL_ANGLE + np.cbrt(angle) + 0.6).astype(int))
        for extra in breaks:
            after = np.clip(np.searchsorted(edges, extra), 1, len(edges) - 1)
            edges = np.union1d(edges, extra[np.minimum(extra - edges[after - 1], edges[after] - extra) > 1e-10])
        return cls(path, edges)

    @property
    def samples(self) -> Array:
        """Where to evaluate the terms: every panel's first sample, then every second, and so on.

        The last is just inside its panel, so on its own side of a corner.
        """
        s = self.edges[:-1] + _NODES[:, None] * (self.edges[1:] - self.edges[:-1])
        s[-1] = np.nextafter(self.edges[1:], 0)
        return s.ravel()

    def fit(self, values: Array) -> Array:
        """The coefficients, powers × panels × columns, of columns of values at the `samples`."""
        return (_FIT @ values.reshape(SAMPLES, -1)).reshape(SAMPLES, -1, values.shape[1])

    def locate(self, s: Array) -> tuple[Array, Array]:
        """The panel of each s, and the powers of its place there."""
        panel = np.searchsorted(self.edges[1:-1], s, side="right")
        return panel, np.vander((s - self.edges[panel]) / np.diff(self.edges)[panel], SAMPLES, increasing=True)

    def evaluate(self, coefficients: Array, s: Array) -> Array:
        panel, powers = self.locate(s)
        return np.einsum("np,pnc->nc", powers, coefficients[:, panel])


@dataclass(frozen=True, eq=False)
class Constraints:
    """``coefficients`` is powers × panels × columns. Its columns are a, b, f and c for each of the ``general`` rows,
    then f for the rest, which limit a speed and have no other term. A ``jerk`` limit is kept beside the rows.
    """

    panels: Panels
    coefficients: Array
    bounds: Array
    general: int
    labels: list[Label] = field(repr=False)
    jerk: JerkLimit | None = None

    @classmethod
    def fit(
        cls, panels: Panels, general: Sequence[Rows], speeds: Sequence[Rows], jerk: JerkLimit | None = None
    ) -> "Constraints":
        count = SAMPLES * (len(panels.edges) - 1)
        blocks = [(rows, term) for term in "abfc" for rows in general] + [(rows, "f") for rows in speeds]
        values = np.empty((count, sum(len(rows.subjects) for rows, _ in blocks)))
        column = 0
        for rows, term in blocks:
            values[:, column : column + len(rows.subjects)] = getattr(rows, term)
            column += len(rows.subjects)
        every = [*general, *speeds]
        return cls(
            panels,
            panels.fit(values),
            np.clip(np.hstack([rows.bounds for rows in every]), -_UNBOUNDED, _UNBOUNDED),
            sum(len(rows.subjects) for rows in general),
            [Label(rows.kind, subject) for rows in every for subject in rows.subjects],
            jerk,
        )

    @property
    def set_speed_row(self) -> int | None:
        """The index of that row, if there is one."""
        return self.general - 1 if self.labels[self.general - 1].kind == SET_SPEED else None

    def holding(self) -> Array:
        """The c of each general row at the panels' samples: what it takes to stand still there."""
        columns = self.coefficients[:, :, 3 * self.general : 4 * self.general]
        return (_POWERS @ columns.reshape(SAMPLES, -1)).reshape(-1, self.general)

    def term(self, which: int, rows: Array, s: Array) -> Array:
        """Term a, b, f or c (0 to 3) of one general row at each s; 0 for a row that limits a speed."""
        panel, powers = self.panels.locate(s)
        columns = which * self.general + np.minimum(rows, self.general - 1)
        return np.einsum("np,pn->n", powers, self.coefficients[:, panel, columns]) * (rows < self.general)

    def one_sided(self, values: Array) -> Array:
        """From a last axis of rows to one of the general rows' finite bounds, as shares of those."""
        rows, sides = np.nonzero(np.abs(self.bounds[:, : self.general].T) < _UNBOUNDED / 2)
        return values[..., rows] / self.bounds[sides, rows]

    def terms(self, s: Array) -> Array:
        """a, b, f and c of every row, as 4 × len(s) × rows."""
        values = self.panels.evaluate(self.coefficients, s)
        terms = np.zeros((4, len(s), len(self.labels)))
        split = 4 * self.general
        terms[:, :, : self.general] = values[:, :split].reshape(len(s), 4, self.general).transpose(1, 0, 2)
        terms[2, :, self.general :] = values[:, split:]
        return terms
