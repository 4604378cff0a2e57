"""Loads the models of a run's folder that may have come from a stranger.

The usual readers follow whatever a file refers to, and so does PyBullet when it draws a mesh. So they never see the
folder's own files. Each file is checked, stripped of what could lead elsewhere, and copied to a private folder.
"""

import functools
import os
import sys
import tempfile
import xml.etree.ElementTree as ET
from dataclasses import replace
from pathlib import Path

from assets import builtin_models
from experiments.formats.plain_files import require_plain, require_plain_tree
from experiments.formats.staging import writing_to
from experiments.run.migration import keep_first_release_models
from experiments.scenario.keys import ArmKeys, PlannerKeys, ScenarioKeys
from experiments.scenario.loading import Scenario, build_scenario, map_paths
from experiments.scenario.packing import name_by_digest, unpack
from planners import PlannerOptions
from sim.description.packages import Packages, split_entry
from sim.description.robot_files import read_robot
from sim.description.trust import UntrustedFileError, distrust_files
from sim.errors import InputError, listed, note, silence, warn
from sim.geometry.mesh_files.limits import MAX_BYTES

TRUST_ADVICE = "If you made this folder yourself, open it with --trust, or with read_run(folder, trust=True)"
_MESH_SUFFIXES = (".stl", ".obj", ".dae", ".ply", ".off", ".scene")
"""The formats that hold their shapes themselves. Others, such as glTF, can refer to any file for them."""
_MODEL_SUFFIXES = (".urdf", ".xml")


def build_received_scenario(name: str, keys: ScenarioKeys, folder: Path, is_first_release: bool) -> Scenario:
    """Build a stored scenario, without its planner, from checked copies of the files that ``keys`` name.

    Raises:
        InputError: if it needs a file that the run's ``folder`` may not lead to, or needs xacro or MJCF.
    """
    # Any folder can claim that release. It never wrote a model into a run's folder, so one that has a model is not its.
    holds_model = any(Path(arm.model).is_relative_to(folder.absolute()) for arm in keys.arm)
    copier = _Copier(folder, is_first_release and not holds_model)
    try:
        # The summary has all that there is to say of the models, under the names that the user knows.
        with distrust_files(), silence():
            scenario = build_scenario(name, copier.copy_scenario(keys), with_planner=False)
    except InputError as error:
        raise InputError(copier.explain(error)) from None
    if copier.outside_files:
        files = ", ".join(map(str, copier.outside_files))
        warn(f"{folder} is from release 0.1 and has no copies of its models, so it is shown with your files: {files}")
    if copier.dropped_visuals:
        note(f"visual meshes that are missing, or that need --trust, are not drawn: {listed(copier.dropped_visuals)}")
    return replace(scenario, keys=keys)


class _RefusedError(InputError):
    """A file is not used, because the folder is not trusted."""


class _Copier:
    """Copies the files of one scenario.

    Attributes:
        outside_files: those that were read from outside the run's folder, which only release 0.1's may need.
        dropped_visuals: the addresses of the visual meshes that are left out.
    """

    def __init__(self, folder: Path, is_first_release: bool) -> None:
        self.outside_files: list[Path] = []
        self.dropped_visuals: list[str] = []
        self._folder = folder.absolute()
        self._is_first_release = is_first_release
        self._contents: dict[str, bytes] = {}
        self._sources: dict[str, Path] = {}
        self._mesh_errors: dict[str, InputError] = {}

    def copy_scenario(self, original: ScenarioKeys) -> ScenarioKeys:
        """Return keys that name only the copies."""
        keys = original.model_copy(deep=True)
        planner_keys = keys.planner.model_dump(include=set(PlannerOptions.model_fields))
        keys.planner = PlannerKeys(**planner_keys)
        if any(target.file is not None for target in keys.target or ()):
            raise _RefusedError("it names a file of targets, but a run's scenario holds its own")
        for arm in keys.arm:
            if any(move and move.file is not None for move in (arm.path, *(arm.step or ()))):
                raise _RefusedError(f"arm '{arm.name}' names a file of waypoints, but a run's scenario holds its own")
            if arm.servo and ":" in arm.servo.kind:  # only its class's name is shown, so its file is never opened
                arm.servo.kind = f"plugin:{arm.servo.kind.rpartition(':')[2]}"
            arm.model = _builtin_name(arm.model)
            if arm.model not in builtin_models():
                self._check_model(arm)
        if self._is_first_release:
            keep_first_release_models(keys)
        for arm in keys.arm:
            if arm.model not in builtin_models():
                arm.model = self._copy_model(arm)
            arm.package_dirs, arm.xacro_args = [], None
        for solid in keys.list_shapes():
            if solid.mesh is not None:
                solid.mesh = self._copy_mesh(Path(solid.mesh))
        map_paths(keys, lambda path: path if path in self._contents else self._copy_other(Path(path)))
        if not self._contents:
            return keys
        with writing_to("a temporary copy of the run's models"):
            return unpack(keys, self._contents, Path(_private_folder().name))

    def explain(self, error: InputError) -> str:
        """Return the error's message in terms of the folder's own files, with advice if it was a refusal."""
        error = next((cause for address, cause in self._mesh_errors.items() if address in str(error)), error)
        message = str(error)
        for name, source in self._sources.items():
            message = message.replace(str(Path(_private_folder().name, name)), str(source))
        return f"{message}. {TRUST_ADVICE}" if isinstance(error, _RefusedError | UntrustedFileError) else message

    def _check_model(self, arm: ArmKeys) -> None:
        self._check(Path(arm.model), _MODEL_SUFFIXES)
        if self._is_first_release:
            # Its packages are searched for, and the search may pass through any part of the run's folder.
            require_plain_tree(self._folder, "")
            for entry in arm.package_dirs:
                self._require_users_own(Path(split_entry(entry)[1]))

    def _check(self, file: Path, outside_suffixes: tuple[str, ...] = ()) -> None:
        """Raise `InputError` unless the file may be read. One outside the folder needs one of these suffixes."""
        if file.is_relative_to(self._folder):
            try:
                require_plain(self._folder, file.relative_to(self._folder))
            except InputError as error:
                raise _RefusedError(str(error)) from None
        elif self._is_first_release and Path(os.path.realpath(file)).suffix.lower() in outside_suffixes:
            self._require_users_own(file)
            self.outside_files += [] if file in self.outside_files else [file]
        else:
            raise _RefusedError(f"{self._folder} needs {file}, which is outside it")
        if not os.path.isfile(file):  # noqa: PTH113  (pathlib's raises)
            raise InputError(f"cannot read {file}: there is no ordinary file of that name")

    def _require_users_own(self, path: Path) -> None:
        real_path = Path(os.path.realpath(path))
        if not any(real_path.is_relative_to(place) for place in _project_folders(self._folder)):
            raise _RefusedError(f"{self._folder} needs {path}, which is outside it and outside your project's folder")

    def _copy_model(self, arm: ArmKeys) -> str:
        file = Path(arm.model)
        packages = Packages(file, arm.package_dirs)
        robot = read_robot(file, packages)
        addresses = {element: element.attrib.pop("filename") for element in robot.iterfind(".//*[@filename]")}
        for link in robot.findall("link"):
            for holder in (*link.findall("visual"), *link.findall("collision")):
                for mesh in holder.findall("geometry/mesh"):
                    address = addresses.get(mesh, "")
                    try:
                        found = packages.existing(address) if self._is_first_release else file.parent / address
                        mesh.set("filename", self._copy_mesh(found))
                    except InputError as error:
                        self._leave_out(link, holder, mesh, address, error)
        return self._add(file, ET.tostring(robot), ".urdf")

    def _leave_out(self, link: ET.Element, holder: ET.Element, mesh: ET.Element, address: str, why: InputError) -> None:
        if holder.tag == "visual":
            self.dropped_visuals.append(address)
            link[:] = [child for child in link if child is not holder]
        else:
            # The arm may not include this link. If it does, loading fails at this address, and `explain` says why.
            unusable = f"unusable-mesh-{len(self._mesh_errors)}.stl"
            self._mesh_errors[unusable] = why
            mesh.set("filename", unusable)

    def _copy_mesh(self, file: Path) -> str:
        self._check(file, _MESH_SUFFIXES)
        suffix = file.suffix.lower()
        if suffix not in _MESH_SUFFIXES:
            raise _RefusedError(f"the mesh {file} is not one of {', '.join(_MESH_SUFFIXES)}, so may name other files")
        content = _read_bytes(file)
        if suffix == ".obj":
            content = content.replace(b"mtllib", b"#")  # PyBullet would open the materials, and their textures
        return self._add(file, content, suffix)

    def _copy_other(self, file: Path) -> str:
        """An SRDF or a file of limits, which names no other file."""
        self._check(file)
        return self._add(file, _read_bytes(file), file.suffix)

    def _add(self, source: Path, content: bytes, suffix: str) -> str:
        (name,) = named = name_by_digest(content, suffix)
        self._contents |= named
        self._sources[name] = source
        return name


def _builtin_name(model: str) -> str:
    """Return the name of a built-in robot that is given by its path, in any installation. Others stay as they are."""
    names = (name for name, file in builtin_models().items() if Path(model).parts[-3:] == file.parts[-3:])
    return next(names, model)


def _project_folders(run_folder: Path) -> list[Path]:
    """Return the folders in which a run from release 0.1 may find its models.

    These are the working directory, the folder that holds the run's ``runs``, and Python's installed packages.
    """
    real_folder = run_folder.resolve()
    places = [Path.cwd().resolve(), Path(sys.prefix).resolve()]
    if real_folder.parent.name == "runs":
        places.append(real_folder.parents[1])
    home = Path(os.path.realpath(os.path.expanduser("~")))  # noqa: PTH111  (pathlib's raises)
    return [place for place in places if not home.is_relative_to(place)]


def _read_bytes(file: Path) -> bytes:
    try:
        if file.stat().st_size > MAX_BYTES:
            raise InputError(f"{file} is over {MAX_BYTES // 10**6} MB, which is the most that is read")
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None


@functools.cache
def _private_folder() -> tempfile.TemporaryDirectory:
    """It lasts as long as the process, since meshes are read again whenever a run is drawn."""
    return tempfile.TemporaryDirectory(prefix="armduet-models-")
