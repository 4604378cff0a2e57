"""Outputs that only some scenarios have."""

import numpy as np
import pytest

from experiments import load_scenario, run_scenario
from experiments.compiling import signatures
from experiments.plots.measured import jerk_plot
from experiments.scenario.packing import Packer
from sim import TimeLaw
from sim.motion.clocked_law import ClockedLaw
from tests.support import write


def test_the_plot_of_jerks_reaches_the_limit_and_no_further():
    run = run_scenario(load_scenario("scara-crossing", {"arm.0.limits.jerk": 300, "expect": {}}))
    peak = max(np.nanmax(np.abs(curve.y)) for curve in jerk_plot(run, run.log, 0).curves)
    assert 95 < peak < 100.5


def test_a_runs_waits_are_those_of_its_summary():
    run = run_scenario(load_scenario("scara-crossing"))
    assert run.waits and run.waits == run.summary["waits"]


def test_an_srdf_is_packed_with_its_scenario(tmp_path):
    pair = '<disable_collisions link1="link1" link2="link2" />'
    srdf = write(tmp_path, "arm.srdf", f'<robot name="scara">{pair}</robot>')
    packer = Packer()
    packed = packer.pack(load_scenario("scara-crossing", {"arm.0.srdf": str(srdf)}).keys)
    assert pair.encode() in packed.files[packed.keys.arm[0].srdf]
    assert packer.name_of(str(srdf)).endswith(".srdf")


def test_every_listed_signature_is_written_as_it_was_read():
    for name, listed in signatures._read_listing()["kernels"].items():
        assert [signatures._encode_type(kind, {}) for kind in signatures.read_signature(name)] == listed


def test_a_stretched_clocked_law_passes_each_place_later_in_proportion():
    law = ClockedLaw.of(TimeLaw.steady(1.0), TimeLaw.steady(2.0))
    assert law.stretched(3.0).time_at([0.25, 1.0]) == pytest.approx([1.5, 6.0])
