import os
import subprocess
import sys

import pytest

from experiments.cli import main

# As the command line does, before NumPy loads: idle BLAS threads would spin on the other test worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def armduet(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["armduet", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return subprocess.CompletedProcess(arguments, ended.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def brief_target_search(monkeypatch):
    """A shorter search, for the tests that do not judge how fast the plan is."""
    from planners.assignment import search

    settings = search.PASSES._replace(least_work=3e5, work_for_a_choice=1e4, small_size=0, most_trials=2)
    monkeypatch.setattr(search, "PASSES", settings)


@pytest.fixture(autouse=True, scope="session")
def kernels_are_called_as_listed():
    """Or else users would wait for the compiler twice. experiments/compiling/signatures.py says what to do."""
    yield
    from experiments.compiling.signatures import list_kernels, read_signature
    from sim.jit import KERNELS

    used = (name for name in list_kernels() if name in KERNELS and KERNELS[name].signatures)
    assert [name for name in used if read_signature(name) not in KERNELS[name].signatures] == []
