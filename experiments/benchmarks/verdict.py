"""Plants one fault in a good run, and holds the verdict to what coal and Pinocchio see in the log."""

import functools
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from experiments.benchmarks.faulty_runs import BARE_WRIST, MODELS, Twins, make_twins
from experiments.benchmarks.faulty_welds import breaks_a_touch, make_weld_twins
from experiments.benchmarks.log_referee import Findings, examine_run, make_peer, touches_along
from experiments.benchmarks.measure import Result
from sim import ArmduetError, ArmduetWarning

FAULTS = {
    "thin obstacle": "contact",
    "folded arm": "self-contact",
    "part through the arm": "contact",
    "overload": "job",
    "too fast": "speed",
    "frozen joint": "job",
    "joint freezes later": "job",
    "thin sheet": "contact",
    "touch outside its step": "contact",
    "touch too deep": "contact",
}
"""Each fault, and the kind that it must be reported as."""
_FAULTS_BY_JOB = {
    "path": ["thin obstacle", "thin sheet", "folded arm", "overload", "too fast", "frozen joint"],
    "program": ["thin obstacle", "folded arm", "overload", "frozen joint", "joint freezes later"],
    "held part": ["thin obstacle", "thin sheet", "part through the arm", "overload", "frozen joint"],
    "replay": ["thin obstacle", "folded arm", "overload", "too fast", "frozen joint"],
    "two arms with parts": ["frozen joint"],
    "weld": ["touch outside its step", "touch too deep"],
}
CASES = [(job, fault) for job, faults in _FAULTS_BY_JOB.items() for fault in faults]
_TRIALS_A_CASE = 70
_WORDS = {
    "self-contact": ["touches itself"],
    "contact": ["contact at t"],
    "job": ["from its goal", "skipped part of its path", "from where step", "from its place", "never arrived"],
    "speed": ["a speed of"],
    "hard stop": ["hit its hard stop"],
}
_COUNTED = {
    "redrawn": "Redrawn",
    "planted": "Took effect",
    "between_steps": "No step overlaps",
    "ended_early": "Ended in `error`",
    "missed": "Misses",
    "false_alarm": "False alarms",
}


class Trial(NamedTuple):
    """A good run's status and what the referee saw in it; then the kinds of fault ``named`` and seen in its twin.

    ``redrawn`` counts the random jobs before it that could not be used.
    """

    job: str
    fault: str
    good_status: str
    good_saw: set[str]
    named: set[str]
    saw: Findings
    between_steps: bool
    ended_early: bool
    redrawn: int

    @property
    def planted(self) -> bool:
        return FAULTS[self.fault] in self.saw.must

    @property
    def missed(self) -> bool:
        is_unnamed = bool(self.saw.must - self.named) and not self.ended_early
        return is_unnamed or (self.good_status == "ok" and bool(self.good_saw))

    @property
    def false_alarm(self) -> bool:
        return bool(self.named - self.saw.may) or (self.good_status != "ok" and not self.good_saw)


def trial(seed: int) -> Trial:
    """The cases take turns, and so do the robots."""
    turn, case = divmod(seed, len(CASES))
    job, fault = CASES[case]
    models = [BARE_WRIST, *MODELS] if job == "held part" else MODELS
    return run_trial(job, fault, models[turn % len(models)], seed)


def run_trial(job: str, fault: str, model: str, seed: int) -> Trial:
    generator = np.random.default_rng(seed)
    make = make_weld_twins if job == "weld" else functools.partial(make_twins, job)
    with warnings.catch_warnings(action="ignore", category=ArmduetWarning):
        redrawn = 0
        while True:
            try:
                twins = make(fault, model, generator)
            except ArmduetError:
                redrawn += 1
            else:
                return _judge_twins(job, fault, model, twins, redrawn)


def _judge_twins(job: str, fault: str, model: str, twins: Twins, redrawn: int) -> Trial:
    good, faulty, self_peer = twins
    assert good.log is not None and faulty.log is not None
    named = {_classify(failure) for failure in faulty.failures} - {""}
    good_saw, saw = (examine_run(run, self_peer) for run in (good, faulty))
    if job == "weld":
        good_saw = _add_contact(good_saw) if breaks_a_touch(good, model) else good_saw
        saw = _add_contact(saw) if breaks_a_touch(faulty, model) else saw
    # The engine may turn the arm aside just short of a needle that its path runs through.
    if fault.startswith("thin") and touches_along(make_peer(faulty.scenario.cell, good.log.q[0]), good.log.q):
        saw = _add_contact(saw)
    between_steps = "contact" in saw.must and bool(faulty.log.distance.min() > 0)
    return Trial(job, fault, good.status, good_saw.must, named, saw, between_steps, bool(faulty.error), redrawn)


def _add_contact(findings: Findings) -> Findings:
    return Findings(findings.must | {"contact"}, findings.may | {"contact"})


def _classify(failure: str) -> str:
    return next((kind for kind, phrases in _WORDS.items() if any(words in failure for words in phrases)), "")


def planted_faults() -> Result:
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        return tabulate(list(pool.map(trial, range(_TRIALS_A_CASE * len(CASES)), chunksize=10)))


def tabulate(trials: list[Trial]) -> Result:
    rows = []
    for case in CASES:
        own = [one for one in trials if (one.job, one.fault) == case]
        counts = [sum(getattr(one, name) for one in own) for name in _COUNTED]
        rows.append([*case, *map(str, [len(own), sum(one.good_status == "ok" for one in own), *counts])])
    method = (
        "Seeded runs of a PUMA, UR5, UR10, Panda or xArm7 that pass 1 to 10 mm from a ball, in steps of 1 to 10 ms;\n"
        "then each again with one fault. A held part is a rod, which an arm with no shape at its wrist holds too.\n"
        "A weld has no ball: an electrode visits a sheet of triangles twice, and may sink into it by 1, 3 or 6 mm.\n"
        "Programs, held parts and replays end where they began, so the goal does not show a frozen joint.\n"
        "From the logs, coal finds the contacts (for self-contact, on the meshes' triangles), and the job, the speeds\n"
        "and the hard stops are checked directly. The verdict must name what they find, and nothing that they rule\n"
        "out, in both runs. They leave open the job of an arm that strays on the way but arrives, a gentle touch of a\n"
        "hard stop, contacts in the cells of two arms, and those of a part that an overload has pulled out of its\n"
        "grasp. A job is redrawn if it leaves a range, touches the arm itself without the fault, or cannot be\n"
        "planned. To the verdict, a push by the engine is a contact. In steps of 10 ms, the engine can stop an arm\n"
        "just short of the ball, where coal sees no contact. That counts here as a false alarm."
    )
    header = ["Job", "Fault", "Cases", "`ok` without it", *_COUNTED.values()]
    return Result("Verdict", method, header, rows)


BENCHMARKS = [planted_faults]
