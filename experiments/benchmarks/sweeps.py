"""One sweep on one worker, on two, and on a Dask cluster that loses a worker."""

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import distributed
import psutil

from experiments.benchmarks.measure import ARMDUET, Result
from experiments.sweeps.journal import JOURNAL


def start_sweep(arguments: Sequence[object], out: Path, *flags: object) -> subprocess.Popen:
    command = [ARMDUET, "sweep", *arguments, "--out", out, *flags]
    return subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def await_runs(sweep: subprocess.Popen, out: Path, count: int) -> None:
    while not (out / JOURNAL).exists() or (out / JOURNAL).read_text().count("\n") <= count:
        if sweep.poll() is not None:
            raise RuntimeError(f"the sweep ended with code {sweep.returncode} before {count} runs")
        time.sleep(0.02)


def loopback_scheduler() -> distributed.LocalCluster:
    return distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50)


@contextlib.contextmanager
def worker_of(cluster: distributed.LocalCluster, name: str, threads: int = 1) -> Iterator[subprocess.Popen]:
    """A process of its own, in a folder that has none of the sweep's files."""
    command = [str(ARMDUET.with_name("dask")), "worker", cluster.scheduler_address, "--no-nanny"]
    command += ["--nthreads", str(threads)]
    command += ["--name", name, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    others = len(cluster.scheduler.workers)
    with (
        tempfile.TemporaryDirectory() as elsewhere,
        subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL) as worker,
    ):
        try:
            cluster.wait_for_workers(others + 1, timeout=120)
            yield worker
        finally:
            worker.kill()


def on_cluster_losing_a_worker(arguments: Sequence[object], out: Path, after: int) -> None:
    with loopback_scheduler() as cluster, worker_of(cluster, "doomed") as doomed, worker_of(cluster, "spared"):
        sweep = start_sweep(arguments, out, "--scheduler", cluster.scheduler_address)
        await_runs(sweep, out, after)
        doomed.kill()
        sweep.wait()


def largest() -> Result:
    rows = []
    for draws in (100, 30_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            out, began = Path(folder) / "out", time.perf_counter()
            sweep = start_sweep(["scara-crossing", "--draws", draws, "--set", "plant.mass_spread=0.05"], out)
            figures = []
            for count in (1, 90):
                await_runs(sweep, out, count)
                figures += [
                    f"{time.perf_counter() - began:.1f} s",
                    f"{psutil.Process(sweep.pid).memory_info().rss / 1e6:.0f} MB",
                ]
            sweep.terminate()
            sweep.wait()
        rows.append([f"{draws:,}", figures[0], figures[1], figures[3]])
    method = "`scara-crossing` with a random plant, on two workers. Memory is the main process's."
    return Result("Sweeps: size", method, ["Runs", "To the first result", "Memory then", "After 90 runs"], rows)


def workers() -> Result:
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
    return Result("Sweeps", method, ["Workers", "Time", "Speed", "Result"], rows)


BENCHMARKS = [workers, largest]
