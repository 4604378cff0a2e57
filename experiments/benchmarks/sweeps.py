"""One sweep on one worker, on two, and on a Dask cluster that loses a worker."""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from experiments.benchmarks.measure import Table
from experiments.sweeps.journal import JOURNAL

_BIN = Path(sys.executable).parent


def start_sweep(arguments: Sequence[object], out: Path, *flags: object) -> subprocess.Popen:
    command = [_BIN / "armduet", "sweep", *arguments, "--out", out, *flags]
    return subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def await_runs(sweep: subprocess.Popen, out: Path, count: int) -> None:
    while not (out / JOURNAL).exists() or (out / JOURNAL).read_text().count("\n") <= count:
        if sweep.poll() is not None:
            raise RuntimeError(f"the sweep ended with code {sweep.returncode} before {count} runs")
        time.sleep(0.02)


@contextlib.contextmanager
def loopback_cluster() -> Iterator[tuple[str, list[subprocess.Popen]]]:
    """A scheduler's address, and its two workers' processes."""
    import distributed

    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(**options) as cluster, tempfile.TemporaryDirectory() as elsewhere:
        command = [str(_BIN / "dask"), "worker", cluster.scheduler_address, "--nthreads", "1", "--no-nanny"]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            yield cluster.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def on_cluster_losing_a_worker(arguments: Sequence[object], out: Path, after: int) -> None:
    with loopback_cluster() as (address, workers):
        sweep = start_sweep(arguments, out, "--scheduler", address)
        await_runs(sweep, out, after)
        workers[0].kill()
        sweep.wait()


def workers() -> Table:
    arguments = ["puma-crossing", "--grid", "planner.clearance=0.005,0.02", "--draws", "100"]
    arguments += ["--random", "plant.late_start.right=uniform(0,0.03)", "--set", "plant.mass_spread=0.05"]
    rows, seconds = [], []
    with tempfile.TemporaryDirectory() as folder:
        for name in ("1", "2", "Dask, 2, one killed midway"):
            out, began = Path(folder) / name, time.perf_counter()
            if name.isdecimal():
                start_sweep(arguments, out, "--workers", name).wait()
            else:
                on_cluster_losing_a_worker(arguments, out, after=100)
            seconds.append(time.perf_counter() - began)
            same = (out / "sweep.csv").read_bytes() == (Path(folder) / "1/sweep.csv").read_bytes()
            rows.append(
                [name, f"{seconds[-1]:.0f} s", f"{seconds[0] / seconds[-1]:.2f}×", "the same" if same else "DIFFERENT"]
            )
    method = "200 runs of `puma-crossing` with a random plant: the whole command, start-up included."
    return Table("Sweeps", method, ["Workers", "Time", "Speed", "Table"], rows)


BENCHMARKS = [workers]
