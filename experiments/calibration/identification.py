"""`identify`: from logs to a calibration, with its errors on motion that it did not fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w
from numpy.typing import ArrayLike

from experiments.calibration.doubts import doubt_errors, doubt_motion, doubt_parameters
from experiments.calibration.fitting import Fit, fit_parameters
from experiments.calibration.mistakes import require_plausible_motion, require_plausible_torques
from experiments.calibration.regressor import Body, Equations, Layout, list_bodies, to_inertia
from experiments.calibration.settings import FIT
from experiments.calibration.signals import (
    Piece,
    TorqueLog,
    check_log,
    choose_cutoff,
    differentiate,
    filter_low,
    read_torque_log,
    split_evenly,
)
from experiments.formats.files import plain
from experiments.formats.staging import OutputFiles
from sim import Arm, InputError
from sim.arrays import Array, finite_array, positive
from sim.description.amend import is_tool_load, with_load
from sim.description.calibration import Calibration, JointValues
from sim.description.records import CoupledMotor, Inertia
from sim.errors import listed, warn
from sim.model.loading import calibrate_arm
from sim.motion.path_dynamics import compute_torques

Log = str | Path | TorqueLog
_BODY_COLUMNS = {"mass": 0, "centre.x": 1, "centre.y": 2, "centre.z": 3}
_BODY_COLUMNS |= {"moments.xx": 4, "moments.yy": 6, "moments.zz": 9}
_BODY_COLUMNS |= {"products.xy": 5, "products.xz": 7, "products.yz": 8}
_FIRST_PAYLOAD = Inertia(1.0, np.zeros(3), 0.005 * np.eye(3))


class Comparison(NamedTuple):
    """Filtered (samples, joints) torques at the times ``t``: as ``measured``, and by the model ``before`` and
    ``after`` the fit. They are NaN where a joint stands.
    """

    t: Array
    measured: Array
    before: Array
    after: Array

    def compute_errors(self, predicted: Array) -> tuple[float, Array]:
        """Return the RMS error as a share of the measured RMS: of all joints together, and of each."""
        errors, sizes = (np.nansum(values**2, axis=0) for values in (predicted - self.measured, self.measured))
        each = np.sqrt(np.divide(errors, sizes, out=np.full(len(sizes), np.nan), where=sizes > 0))
        return math.sqrt(errors.sum() / sizes.sum()) if sizes.any() else math.nan, each


@dataclass(frozen=True, eq=False)
class Identification:
    """What `identify` found.

    Attributes:
        arm: the calibrated arm.
        held_out: the torques on motion that was not fitted. ``held_out_words`` say which that was.
        unexcited: the parameters that the logs say next to nothing about, and that stay near the model's values.
        cutoff: of the filter, in Hz.
    """

    arm: Arm
    calibration: Calibration
    held_out: Comparison
    held_out_words: str
    unexcited: list[str]
    cutoff: float

    @property
    def error(self) -> float:
        """The held-out RMS error, as a share of the measured RMS torque."""
        return self.held_out.compute_errors(self.held_out.after)[0]

    @property
    def torque_margin(self) -> float | None:
        """The share of each torque limit that covers 99% of the held-out errors. None if there are no limits."""
        shares = np.abs(self.held_out.after - self.held_out.measured) / np.abs(self.arm.limits.torque).min(axis=0)
        worst = max((np.nanpercentile(column, 99) for column in shares.T if not np.isnan(column).all()), default=0.0)
        return math.ceil(100 * worst) / 100 if worst > 0 else None

    def to_toml(self) -> str:
        fit: dict = {"held_out": self.held_out_words, "cutoff": self.cutoff, "unexcited": self.unexcited}
        for when in ("before", "after"):
            whole, each = self.held_out.compute_errors(getattr(self.held_out, when))
            by_joint = zip(self.arm.joints, each.tolist(), strict=True)
            fit[f"error_{when}"] = round(whole, 4)
            fit[f"joint_errors_{when}"] = {name: round(error, 4) for name, error in by_joint if not math.isnan(error)}
        if self.torque_margin is not None:
            fit["torque_margin"] = self.torque_margin
        title = f"# Fitted to logs by armduet identify, for {self.arm.description.file.name}.\n"
        return title + tomli_w.dumps(plain(self.calibration.to_document() | {"fit": fit}))  # type: ignore[arg-type]

    def save(self, file: str | Path) -> None:
        """Write the file that an arm's ``calibration`` names."""
        with OutputFiles(Path(file)).stage() as (draft,):
            draft.write_text(self.to_toml(), encoding="utf-8")


def identify(
    arm: Arm,
    logs: Log | Sequence[Log],
    validate: Log | Sequence[Log] = (),
    *,
    payload: bool = False,
    cutoff: float | None = None,
    torque_constants: ArrayLike | None = None,
    unit: str | None = None,
    columns: Sequence[str] | None = None,
) -> Identification:
    """Fit an arm's link inertias, rotor inertias and friction to logs of the real robot.

    Args:
        arm: from `sim.load_arm`. Its own values are kept for whatever the logs do not show.
        logs: files of any recording format, or `TorqueLog` records.
        validate: logs on which to measure the error. Default: the last 30% of each log, for a fit to the rest.
        payload: fit only a load at the tool and the friction, for an ``arm`` that has a calibration already.
        cutoff: of the low-pass filter, in Hz. Default: chosen from the motion.
        torque_constants: (joints,) in N·m/A at the joints, by which the files' currents or efforts are multiplied.
        unit: of the files' angles, "rad" or "deg", if their headers do not say.
        columns: a topic, or the files' own names for the joints, in the arm's order.

    Returns:
        The calibrated ``arm``, the held-out ``error``, a ``torque_margin``, and ``save(file)``.

    Raises:
        InputError: if a log cannot be read, has no motion, or shows a wrong unit, sign or order of joints.
    """
    constants = None if torque_constants is None else finite_array(torque_constants, "torque_constants", (arm.dof,))

    def load(given: Log | Sequence[Log]) -> list[list[Piece]]:
        each = [given] if isinstance(given, Log) else given
        records = [
            one if isinstance(one, TorqueLog) else read_torque_log(Path(one), arm, columns, unit, constants)
            for one in each
        ]
        return [list(split_evenly(check_log(record, arm))) for record in records]

    fitted, others = load(logs), load(validate)
    if not fitted or not all(fitted + others):
        raise InputError("identify needs logs that each have 50 samples or more with no gap between them")
    pieces = [piece for own in fitted for piece in own]
    for piece in (piece for own in fitted + others for piece in own):
        require_plausible_motion(piece, arm)
    cutoff = choose_cutoff(pieces) if cutoff is None else positive(cutoff, "the cutoff")
    motions = [[differentiate(piece, cutoff, arm) for piece in own] for own in fitted + others]
    for of_one_log in motions:
        require_plausible_torques(of_one_log, cutoff, arm)

    fitter = _Fitter(arm, cutoff, payload)
    if others:
        tested = [piece for own in others for piece in own]
        words = listed(list(dict.fromkeys(piece.name for piece in tested)))
        calibration, fit = trial = fitter.fit(pieces)
    else:
        first, tested = _hold_out(fitted)
        words = f"the last {FIT.held_out_share:.0%} of each log, for a fit to the rest. The result is fitted to all"
        trial, (calibration, fit) = fitter.fit(first), fitter.fit([*first, *tested])
    held_out = _compare(tested, cutoff, arm, calibrate_arm(fitter.bare, trial[0]))
    found = Identification(
        calibrate_arm(fitter.bare, calibration), calibration, held_out, words, fitter.name_unexcited(fit), cutoff
    )
    if math.isnan(found.error):
        raise InputError(
            f"{tested[0].name} has too little motion on which to measure the error. Record for longer, or give another "
            "log to validate with"
        )
    for doubt in (
        *doubt_motion(arm, [motion for own in motions[: len(fitted)] for motion in own]),
        *doubt_errors(held_out.compute_errors(held_out.before)[0], found.error),
        *doubt_parameters(arm, calibration, trial[0]),
    ):
        warn(doubt)
    return found


class _Fitter:
    def __init__(self, arm: Arm, cutoff: float, weighs_payload: bool) -> None:
        self.bare, self._cutoff, self._weighs_payload = arm, cutoff, weighs_payload
        if weighs_payload:
            if any(is_tool_load(name, arm.flange) for name in arm.description.links):
                raise InputError(
                    "the arm has a tool_load or a calibrated payload already, or a tooling.mass. Leave it out, to "
                    "weigh one"
                )
            if arm.mounts[arm.tool].body < 0:
                raise InputError(f"the tool '{arm.tool}' does not move, so nothing can be weighed there")
            arm = arm.with_description(with_load(arm.description, arm.flange, _FIRST_PAYLOAD))
            self.layout = Layout(arm, [Body(arm.flange, [], _FIRST_PAYLOAD, arm.mounts[arm.tool].body)])
        else:
            self.layout = Layout(arm, list(list_bodies(arm)))
        self._equations: dict[int, list[Equations]] = {}

    def fit(self, pieces: Sequence[Piece]) -> tuple[Calibration, Fit]:
        layout, known = self.layout, self.layout.list_known_parameters()
        for piece in pieces:
            if id(piece) not in self._equations:
                motion = differentiate(piece, self._cutoff, layout.arm)
                self._equations[id(piece)] = layout.build_equations(motion, self._cutoff, known)
        by_joint = zip(*(self._equations[id(piece)] for piece in pieces), strict=True)
        equations = [Equations(*map(np.concatenate, zip(*own, strict=True))) for own in by_joint]
        if not any(one.torques.any() for one in equations):
            raise _explain_lack_of_motion(pieces[0])
        fit = fit_parameters(layout, equations, self._weighs_payload)
        return self._build_calibration(fit), fit

    def name_unexcited(self, fit: Fit) -> list[str]:
        layout, names = self.layout, []
        for index, body in enumerate(layout.bodies):
            owner = "payload" if self._weighs_payload else body.link
            is_excited = fit.excited[layout.get_body_columns(index)]
            names += [f"{owner}.{name}" for name, column in _BODY_COLUMNS.items() if not is_excited[column]]
        for index, joint in enumerate(layout.arm.joints):
            kinds = zip(JointValues._fields, fit.excited[layout.get_motor_columns(index)], strict=False)
            names += [f"{joint}.{kind}" for kind, is_excited in kinds if not is_excited]
        return names

    def _build_calibration(self, fit: Fit) -> Calibration:
        layout, theta, names = self.layout, fit.theta, self.layout.arm.joints
        motors = [theta[layout.get_motor_columns(motor)].tolist() for motor in range(len(layout.gears))]
        joints = {name: JointValues(*motors[k], float(theta[layout.first_offset + k])) for k, name in enumerate(names)}  # type: ignore[call-arg]
        coupled = [
            CoupledMotor({name: gear for name, gear in zip(names, gears.tolist(), strict=True) if gear}, *values)
            for gears, values in list(zip(layout.gears, motors, strict=True))[len(names) :]
            if any(values)
        ]
        fitted = [to_inertia(theta[layout.get_body_columns(index)]) for index in range(len(layout.bodies))]
        bodies = list(list_bodies(self.bare))
        inertias = [body.inertia for body in bodies] if self._weighs_payload else fitted
        links = {body.link: inertia for body, inertia in zip(bodies, inertias, strict=True)}
        includes = {body.link: body.others for body in bodies}
        return Calibration(links, joints, includes, coupled, fitted[0] if self._weighs_payload else None)


def _hold_out(logs: Sequence[Sequence[Piece]]) -> tuple[list[Piece], list[Piece]]:
    """Split each log where most of its motion is behind it, so that a standstill at its end is not what is tested."""
    first, last = [], []
    for pieces in logs:
        travel = np.concatenate(
            [np.abs(np.gradient(filter_low(one.q, 5.0, one.dt), axis=0)).sum(axis=1) for one in pieces]
        ).cumsum()
        rest = int(np.searchsorted(travel, (1 - FIT.held_out_share) * travel[-1]))
        for piece in pieces:
            middle, rest = int(np.clip(rest, 0, len(piece.q))), rest - len(piece.q)
            first += [piece.cut(slice(0, middle))] if middle > 10 else []
            last += [piece.cut(slice(middle, None))] if len(piece.q) - middle > 10 else []
    if not first or not last:
        raise _explain_lack_of_motion(logs[0][0])
    return first, last


def _explain_lack_of_motion(piece: Piece) -> InputError:
    return InputError(
        f"no joint moves for long enough in {piece.name}, so there is nothing to fit. Its samples are {piece.dt:.3g} s "
        "apart: if that is wrong, check that the times are in seconds"
    )


def _compare(pieces: Sequence[Piece], cutoff: float, before: Arm, after: Arm) -> Comparison:
    parts, start = [], pieces[0].start
    for piece in pieces:
        motion = differentiate(piece, cutoff, before)
        torques = [motion.tau, *(compute_torques(arm, motion.q, motion.v, motion.a) for arm in (before, after))]
        is_scored, inner = np.zeros_like(motion.moves), motion.select_inner_rows(cutoff)
        is_scored[inner] = motion.moves[inner]
        filtered = [np.where(is_scored, filter_low(one, cutoff, piece.dt), np.nan) for one in torques]
        parts.append([start + motion.t - motion.t[0], *filtered])
        start = parts[-1][0][-1] + piece.dt
    return Comparison(*map(np.concatenate, zip(*parts, strict=True)))
