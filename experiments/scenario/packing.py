"""Copies of the files that a scenario reads, which can travel to another machine."""

import contextlib
import hashlib
import uuid
import xml.etree.ElementTree as ET
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from assets import builtin_models
from experiments.formats import bags
from experiments.scenario.keys import ArmKeys, ScenarioKeys
from experiments.scenario.loading import map_paths
from sim.description.packages import Packages
from sim.description.robot_files import read_robot
from sim.errors import InputError, silence
from sim.geometry.mesh_files import step
from sim.geometry.meshes import mesh_objects
from sim.geometry.shapes import Mesh

_SPLIT_MESHES = (".gltf", ".glb", *step.SUFFIXES)


class Packed(NamedTuple):
    """A scenario's ``keys`` with bare file names, which are digests of their contents; and those ``files``."""

    keys: ScenarioKeys
    files: dict[str, bytes]


class Packer:
    """Reads each file once. Models keep all their visual shapes only ``with_visuals``.

    A glTF mesh may keep its numbers in other files, and a STEP file needs an extra. So with ``convert_meshes`` their
    faces are taken, as an OBJ.
    """

    def __init__(self, convert_meshes: bool = True, with_visuals: bool = False) -> None:
        self.convert_meshes, self.with_visuals = convert_meshes, with_visuals
        self._files: dict[Path, dict[str, bytes]] = {}
        self._models: dict[str, dict[str, bytes]] = {}

    def pack(self, keys: ScenarioKeys) -> Packed:
        """Models, the meshes that collide, SRDFs, waypoints and plugin files."""
        keys, files = keys.model_copy(deep=True), dict[str, bytes]()

        def add(own: dict[str, bytes]) -> str:
            files.update(own)
            return next(reversed(own))

        for arm in keys.arm:
            arm.model = _builtin_name(arm.model) or add(self._model(arm))
            if arm.srdf:
                arm.srdf = add(name_by_digest(ET.tostring(_srdf(arm.srdf, arm)), ".srdf"))
            arm.package_dirs, arm.xacro_args = [], None
            for move in (arm.path, *(arm.step or ())):
                if move and move.file and bags.is_bag(Path(move.file)):
                    move.file = add(self._bag(move.file))
        map_paths(keys, lambda path: path if path in files else add(self._file(Path(path))))
        return Packed(keys, files)

    def name_of(self, path: str) -> str:
        """The name under which a file is packed."""
        return next(iter(self._file(Path(path))))

    def _file(self, file: Path) -> dict[str, bytes]:
        if file not in self._files:
            try:
                if self.convert_meshes and file.suffix.lower() in _SPLIT_MESHES:
                    self._files[file] = name_by_digest(_as_obj(file), ".obj")
                else:
                    self._files[file] = name_by_digest(file.read_bytes(), file.suffix)
            except OSError as error:
                raise InputError(f"cannot read {file}: {error.strerror}") from None
        return self._files[file]

    def _bag(self, path: str) -> dict[str, bytes]:
        if Path(path) not in self._files:
            self._files[Path(path)] = name_by_digest(bags.as_json(Path(path)), ".json")
        return self._files[Path(path)]

    def _model(self, arm: ArmKeys) -> dict[str, bytes]:
        """Its meshes, and last a URDF that names them."""
        key = repr((arm.model, arm.package_dirs, arm.xacro_args, arm.collide_visuals))
        if key not in self._models:
            self._models[key] = self.flattened(arm, keep_bare_visuals=arm.collide_visuals is not False)
        return self._models[key]

    def flattened(self, arm: ArmKeys, keep_bare_visuals: bool) -> dict[str, bytes]:
        """The files of a model with no includes or packages; and as a rule no visuals but those that collide."""
        packages, files = Packages(Path(arm.model), arm.package_dirs), dict[str, bytes]()
        with silence():  # loading the model says all that there is to say
            robot = read_robot(Path(arm.model), packages, arm.xacro_args)
        for link in robot.findall("link"):
            if not self.with_visuals and (link.find("collision") is not None or not keep_bare_visuals):
                for visual in link.findall("visual"):
                    link.remove(visual)
            for mesh in link.iter("mesh"):
                with contextlib.suppress(InputError):  # loading the model says whether it matters
                    files |= (own := self._file(packages.existing(mesh.get("filename", ""))))
                    mesh.set("filename", next(iter(own)))
        return files | name_by_digest(ET.tostring(robot), ".urdf")


def unpack(keys: ScenarioKeys, files: Mapping[str, bytes], store: Path) -> ScenarioKeys:
    """`Packed` keys that point into ``store``. A file that is there already is left, and so is not read again."""
    store.mkdir(parents=True, exist_ok=True)
    for name in files:
        if not (store / name).exists():
            draft = store / uuid.uuid4().hex
            draft.write_bytes(files[name])
            draft.replace(store / name)
    keys = keys.model_copy(deep=True)
    map_paths(keys, lambda name: str(store / name))
    return keys


def name_by_digest(content: bytes, suffix: str) -> dict[str, bytes]:
    """Return one file, as ``{name: content}``."""
    return {hashlib.sha256(content).hexdigest()[:20] + suffix: content}


def _as_obj(file: Path) -> bytes:
    lines = []
    for number, surface in enumerate(mesh_objects(Mesh(file))):
        lines += [f"o {number}", *(f"v {x!r} {y!r} {z!r}" for x, y, z in surface.vertices.tolist())]
        lines += [f"f {a} {b} {c}" for a, b, c in (surface.faces - len(surface.vertices)).tolist()]
    return "\n".join(lines).encode()


def _srdf(file: str, arm: ArmKeys) -> ET.Element:
    return read_robot(Path(file), Packages(Path(file), arm.package_dirs), arm.xacro_args, shared_args=True)


def _builtin_name(model: str) -> str | None:
    """A built-in robot is more than its URDF, even when it is given by that file's path."""
    builtins = builtin_models().items()
    return next((name for name, file in builtins if model == name or Path(model).resolve() == file.resolve()), None)
