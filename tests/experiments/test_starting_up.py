"""The command line in a process of its own: what it imports, compiles and draws."""

import os
import subprocess
import sys

import numpy as np
from PIL import Image

from experiments.benchmarks.measure import ARMDUET
from experiments.compiling.signatures import all_kernels, list_kernels
from tests.support import write

CALL = """
import numpy as np
import sim.motion.smooth_law
from experiments.commands.terminal import notices
from experiments.compiling import ahead
from sim import JointPath, jit

ahead.list_kernels = lambda: ["sim.motion.path._evaluate", "sim.motion.smooth_law._invert"]
if __name__ == "__main__":
    with notices():
        print(JointPath.through([[0.0], [2.0]]).derivatives(np.array([0.25]), 1).item())
    cached = jit.KERNELS["sim.motion.path._evaluate"].stats
    print(len(cached.cache_hits), len(cached.cache_misses), len(jit.cached_signatures("sim.motion.smooth_law._invert")))
"""
WITHOUT_EXTRAS = """
import sys

sys.modules.update(dict.fromkeys("mujoco gymnasium pandas cascadio rosbags xacro dask distributed".split()))
from experiments.cli import main

main()
"""


def test_the_kernels_are_compiled_with_no_extra_installed():
    result = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS, "compile"], capture_output=True, text=True)
    assert (result.returncode, result.stdout.strip()) == (0, "compiled for this machine"), result.stderr


def test_every_kernel_is_listed():
    assert all_kernels() == list_kernels()


def test_the_first_miss_compiles_the_other_kernels_too(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, write(tmp_path, "call.py", CALL)]
    first, second = (subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2))
    assert first.stdout.split() == second.stdout.split() == ["0.5", "1", "0", "1"], first.stderr
    assert "compiling: 2 of 2" in first.stderr and second.stderr == ""


def test_a_run_is_not_fooled_by_files_with_our_names_and_draws_what_it_would_itself(armduet, tmp_path):
    for name in ("sim", "planners", "assets"):
        write(tmp_path, f"{name}.py", "raise SystemExit('fooled')")
    for launcher, out in (([ARMDUET], "a"), ([sys.executable, "-m", "experiments"], "b")):
        command = [*launcher, "run", "scara-crossing", "--out", out]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)
    armduet("run", "scara-crossing", "--out", "here")
    assert np.array_equal(Image.open("a/overview.png"), Image.open("here/overview.png"))
