"""Meshes that collide as triangles, beside coal; and convex decomposition, beside CoACD."""

import functools
import itertools
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import trimesh

from experiments.benchmarks.measure import Result
from experiments.benchmarks.mesh_probes import (
    KINDS,
    PROBES,
    MeshProbe,
    draw_probe_poses,
    list_coal_placements,
    write_mesh,
)
from experiments.papers.stopwatch import best_time
from sim import Mesh
from sim.arrays import Array
from sim.errors import silence
from sim.simulation import ENGINES

_SIZES = (2_000, 20_000, 200_000)
_TOUCHING = 1e-9
"""Metres. Where two meshes cross, coal gives a distance of about zero."""
_LOADING = """
import pathlib, re, sys, time
from experiments.benchmarks.slides import slide
from sim import Cell, Mesh, Obstacle, Proximity, Simulation, pose

def load(file):
    began = time.perf_counter()
    cell = Cell([slide("a")], [Obstacle("mesh", Mesh(file, collide="triangles"), pose((3, 0, 0)))])
    Proximity(cell).distance([0.0])
    measured = time.perf_counter()
    with Simulation(cell, engine=sys.argv[1]) as plant:
        plant.reset([0.0])
        plant.step([0.0])
    kibibytes = re.search("VmHWM:(.*)kB", pathlib.Path("/proc/self/status").read_text())[1]
    return measured - began, time.perf_counter() - began, int(kibibytes) * 1024 / 1e6

print(load(sys.argv[2])[2], *load(sys.argv[3]))
"""


class Agreement(NamedTuple):
    """Counts of poses, and the ``worst`` difference from coal in metres where the surfaces do not cross.

    A pose is ``misjudged`` if only one of the two finds a contact there.
    """

    apart: int
    enclosed: int
    crossing: int
    misjudged: int
    worst: float


def compare_with_coal(kind: str, probe: str, triangles: int, poses: int, seed: int = 0) -> Agreement:
    pair, q = MeshProbe(write_mesh(kind, triangles), probe), draw_probe_poses(poses, seed)
    pair.ask_coal_for(1e-10)
    ours = pair.proximity.along(q).distance
    theirs = np.array([pair.measure_by_coal(placement) for placement in list_coal_placements(q)])
    crosses = theirs <= _TOUCHING
    is_enclosed = ~crosses & np.array([kind == "closed" and pair.is_enclosed(row) for row in q])
    is_apart = ~crosses & ~is_enclosed
    worst = np.abs(ours - np.where(is_enclosed, -theirs, theirs))[~crosses].max()
    counts = (is_apart, is_enclosed, crosses, is_apart != (ours > 0))
    apart, enclosed, crossing, misjudged = (int(one.sum()) for one in counts)
    return Agreement(apart, enclosed, crossing, misjudged, float(worst))


def agreement() -> Result:
    rows = []
    for kind in KINDS:
        found = [compare_with_coal(kind, probe, 20_000, 2000, seed) for seed, probe in enumerate(PROBES)]
        *counts, differences = zip(*found, strict=True)
        rows.append([kind, *(f"{sum(column):,}" for column in counts), f"{max(differences):.1e} m"])
    method = (
        "10,000 random poses beside each mesh of 20,000 triangles: a wavy sheet, a bin of five flat sheets, and a\n"
        "closed ring with bumps. A sphere, a box, a cylinder, a hull of 162 vertices and a ring of 256 triangles take\n"
        "a fifth each. coal's tolerance is 10⁻¹⁰. It measures only to the surface, so a sum of solid angles says\n"
        "which poses are wholly inside. Where the surfaces cross, only the contact is compared, and not its depth."
    )
    header = ["Mesh", "Apart", "Wholly inside", "Crossing", "Contact misjudged", "Worst difference"]
    return Result("Triangles: agreement", method, header, rows)


def speed() -> Result:
    q = draw_probe_poses(1000, 0)
    rows = []
    for kind, probe in itertools.product(KINDS, PROBES):
        times = [_time_queries(MeshProbe(write_mesh(kind, size), probe), q) for size in _SIZES]
        cells = [f"{1e6 * ours:.0f} / {1e6 * theirs:.0f} µs" for ours, theirs in times]
        rows.append([kind, probe, *cells, f"{times[-1][0] / times[0][0]:.1f}×"])
    method = (
        "The mean time of one distance query from Python: armduet / coal's OBBRSS tree with its default tolerance.\n"
        "The 1,000 poses are unrelated, and include those in contact. armduet's time includes the kinematics of six\n"
        "joints, while coal is given the placement. Growth is armduet's, from the smallest mesh to the largest. The\n"
        f"logarithm of the size grows {np.log(_SIZES[-1]) / np.log(_SIZES[0]):.1f}×."
    )
    return Result("Triangles: speed", method, ["Mesh", "Other shape", *(f"{n:,}" for n in _SIZES), "Growth"], rows)


def _time_queries(pair: MeshProbe, q: Array) -> Array:
    """Return our seconds for each query, and coal's. The two take turns."""

    def ask(query: Callable[[Any], float], poses: Sequence[Any] | Array) -> None:
        for pose in poses:
            query(pose)

    works = [
        functools.partial(ask, pair.proximity.distance, q),
        functools.partial(ask, pair.measure_by_coal, list_coal_placements(q)),
    ]
    return np.min([[best_time(work, 1) for work in works] for _ in range(3)], axis=0) / len(q)


def loading() -> Result:
    rows = []
    for kind, engine in itertools.product(KINDS, ENGINES):
        command = [sys.executable, "-c", _LOADING, engine, *(str(write_mesh(kind, size)) for size in (20, 200_000))]
        printed = subprocess.run(command, capture_output=True, check=True, text=True).stdout
        before, measured, stepped, peak = map(float, printed.split())
        rows.append(
            [kind, engine, f"{measured:.1f} s", f"{stepped:.1f} s", f"{peak - before:.0f} MB", f"{peak:.0f} MB"]
        )
    method = (
        "An STL file of 200,000 triangles, in a process that has already done the same with a tiny one. The memory is\n"
        "the peak, with the engine loaded."
    )
    header = ["Mesh", "Engine", "To the first distance", "To the first step", "Added memory", "Whole process"]
    return Result("Triangles: loading", method, header, rows)


def decomposition() -> Result:
    rows, q = [], draw_probe_poses(4000, 0)
    for kind, threshold in itertools.product(KINDS, (0.1, 0.05)):
        file = write_mesh(kind, 20_000)
        exact = MeshProbe(file, "sphere")
        true = np.array([exact.measure_by_coal(placement) for placement in list_coal_placements(q)])
        is_free = (true > 0) & np.array([kind != "closed" or not exact.is_enclosed(row) for row in q])

        began = time.perf_counter()
        theirs = exact.measure_against(_split_by_coacd(file, threshold))
        between = time.perf_counter()
        with silence():  # it warns of hulls that stand out far
            ours = exact.measure_against(Mesh(file, decompose=min(len(theirs.pairs), 256)))
        methods = [("armduet", ours, time.perf_counter() - between), (f"CoACD, {threshold}", theirs, between - began)]
        for name, proximity, seconds in methods:
            lost = 1000 * (true - np.maximum(proximity.along(q).distance, 0))[is_free]
            figures = [f"{lost.mean():z.1f} mm", f"{lost.max():.1f} mm", f"{max(-lost.min(), 0):.3f} mm"]
            rows.append([kind, name, str(len(proximity.pairs)), f"{seconds:.1f} s", *figures])
    method = (
        "The same meshes of 20,000 triangles. CoACD has its default settings, with a threshold of 0.1 and with its\n"
        "default of 0.05. armduet may use as many hulls as CoACD did. A ball is put at 4,000 random places, and coal\n"
        "gives its true distance. Where it is free, the hulls lose some of that room. They should never overstate it."
    )
    header = ["Mesh", "Method", "Hulls", "Time", "Mean loss", "Worst loss", "Most overstated"]
    return Result("Convex decomposition", method, header, rows)


def _split_by_coacd(file: Path, threshold: float) -> Mesh:
    import coacd

    coacd.set_log_level("error")
    mesh = trimesh.load_mesh(file)
    hulls = coacd.run_coacd(coacd.Mesh(mesh.vertices, mesh.faces), threshold, seed=0)
    parts = file.with_name(f"{file.stem}-{threshold}.obj")
    trimesh.Scene([trimesh.Trimesh(*hull) for hull in hulls]).export(parts)
    return Mesh(parts)


BENCHMARKS = [agreement, speed, loading, decomposition]
