"""One run of a sweep, and the files that have to travel with it to another machine."""

import functools
import hashlib
import tempfile
import threading
import warnings
import xml.etree.ElementTree as ET
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from assets import builtin_models
from experiments.run import Run, run_scenario
from experiments.scenario import build_scenario, map_paths
from experiments.schema import ScenarioKeys
from sim import ArmduetError, ArmduetWarning, InfeasibleError
from sim.description.robot_files import MeshFinder, read_robot
from sim.errors import blame

Row = dict[str, Any]
COLUMNS = ["status", "duration", "min_clearance", "contacts", "peak_torque_ratio", "max_tracking_error", "message"]

_ONE_AT_A_TIME = threading.Lock()
"""A run redirects the process's output and warnings, so a worker's threads take turns."""


def outcome(run: Run) -> Row:
    """What is the same wherever and whenever it ran, so no compute times."""
    summary, arms = run.summary, run.summary["arms"].values()
    row = {key: summary.get(key) for key in COLUMNS} | {"message": "; ".join(summary["failures"])}
    for key in ("peak_torque_ratio", "max_tracking_error"):
        row[key] = max((figures[key] for figures in arms if key in figures), default=None)
    return row


def refusal(error: BaseException | str) -> Row:
    if isinstance(error, ArmduetError):
        status, message = "infeasible" if isinstance(error, InfeasibleError) else "invalid", str(error)
    else:
        status, message = "crashed", error if isinstance(error, str) else blame(error)
    return dict.fromkeys(COLUMNS) | {"status": status, "message": " ".join(message.split())}


def run_job(keys: ScenarioKeys) -> Row:
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmduetWarning)
        try:
            return outcome(run_scenario(build_scenario("sweep", keys)))
        except Exception as error:  # one run must not end the sweep
            return refusal(error)


def run_packed(keys: ScenarioKeys, files: Mapping[str, bytes]) -> Row:
    """Runs what `pack` made, in a folder of its own."""
    with tempfile.TemporaryDirectory(prefix="armduet-") as folder:
        for name, content in files.items():
            (Path(folder) / name).write_bytes(content)
        keys = keys.model_copy(deep=True)
        map_paths(keys, lambda name: str(Path(folder) / name))
        return run_job(keys)


def pack(keys: ScenarioKeys) -> tuple[ScenarioKeys, dict[str, bytes]]:
    """The scenario with bare file names, and those files: models, collision meshes, waypoints and plugins."""
    keys, files = keys.model_copy(deep=True), {}
    for arm in keys.arm:
        if arm.model not in builtin_models():
            arm.model, own = _packed_model(
                Path(arm.model), tuple(map(Path, arm.package_dirs)), tuple((arm.xacro_args or {}).items())
            )
            files.update(own)
        arm.package_dirs = []

    def packed(path: str) -> str:
        if path not in files and Path(path).is_file():
            path, files[path] = _named(Path(path).read_bytes(), Path(path).suffix)
        return path

    map_paths(keys, packed)
    return keys, files


def _named(content: bytes, suffix: str) -> tuple[str, bytes]:
    return hashlib.sha256(content).hexdigest()[:20] + suffix, content


@functools.lru_cache(maxsize=32)
def _packed_model(file: Path, package_dirs: tuple[Path, ...], xacro_args: tuple) -> tuple[str, dict[str, bytes]]:
    robot, find, files = read_robot(file, package_dirs, dict(xacro_args)), MeshFinder(file, package_dirs), {}
    for link in robot.findall("link"):
        for visual in link.findall("visual"):
            link.remove(visual)
        for mesh in link.iter("mesh"):
            if (found := Path(find(mesh.get("filename", "")))).is_file():
                name, files[name] = _named(found.read_bytes(), found.suffix)
                mesh.set("filename", name)
    name, files[name] = _named(ET.tostring(robot), ".urdf")
    return name, files
