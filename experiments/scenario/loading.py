"""Loads a scenario file into a cell, a task and a planner."""

import copy
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tomli_w
from pydantic import ValidationError

from assets import builtin_models
from experiments.formats.columns import DEGREE
from experiments.scenario.documents import parse_toml
from experiments.scenario.jobs import Setting, jobs_of, poses_of, program_of
from experiments.scenario.keys import (
    ArmKeys,
    ObstacleKeys,
    PartKeys,
    PayloadKeys,
    PlantKeys,
    PoseKeys,
    ProgramKeys,
    ScenarioKeys,
    ShapeKeys,
    ToolingKeys,
)
from experiments.scenario.overrides import override
from experiments.scenario.targets import load_targets
from planners import Job, Planner, PlannerOptions, Task
from planners.execution.servos.law import find_servo_law
from planners.options.validation import explain
from planners.paths.tool_goals import choose_joint_goals
from planners.planning import planner_options
from planners.registry import find_planner, planner_names
from sim import (
    Arm,
    Box,
    Cell,
    Cylinder,
    JointPath,
    Limits,
    Mass,
    Mesh,
    Mismatch,
    Obstacle,
    Payload,
    PoseCurve,
    Servo,
    Sphere,
    Tool,
    ToolShape,
    Workpiece,
    load_arm,
    pose,
)
from sim.arrays import Array
from sim.description.packages import split_entry
from sim.errors import InputError, Said, located, note, record_messages, unknown_name
from sim.geometry.shapes import Shape
from sim.model.servo import CASCADE, COMPUTED_TORQUE
from sim.text_files import read_text


@dataclass(frozen=True, eq=False)
class Scenario:
    """``keys`` are resolved: their paths are absolute, and waypoint files are read into them.

    ``said`` has the warnings and notes of its loading.
    """

    name: str
    keys: ScenarioKeys
    cell: Cell
    task: Task
    planner: type[Planner]
    options: PlannerOptions
    said: Said | None = None

    @property
    def mismatch(self) -> Mismatch:
        """Its ``[plant]``, for `sim.Simulation` or `sim.simulate`."""
        return Mismatch(**self.keys.plant.model_dump(exclude_none=True))

    def to_toml(self) -> str:
        """Enough to run it again, with every default written out."""
        document = self.keys.model_dump(exclude_none=True)
        document["planner"] |= self.options.model_dump(mode="json", exclude_none=True)
        return tomli_w.dumps(document)


def builtin_scenarios() -> dict[str, Path]:
    return {file.stem: file for file in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}


def load_scenario(source: str | Path, overrides: Mapping[str, object] | None = None) -> Scenario:
    """Reads a scenario, and loads its arms and paths.

    Args:
        source: a TOML file, or a built-in name from ``armduet list``.
        overrides: values by dotted key, as ``--set`` gives them: ``{"planner.clearance": 0.03}``.

    Returns:
        Its ``keys``, and the ``cell``, ``task``, ``planner`` and ``options`` that they describe.

    Raises:
        InputError: naming the file and the key, if one is wrong.
        InfeasibleError: if an arm cannot follow its tool path.
    """
    keys = read_keys(source, overrides)
    with located(str(source)), record_messages() as said:
        return replace(build_scenario(scenario_file(source).stem, keys), said=said)


def read_keys(source: str | Path, overrides: Mapping[str, object] | None = None) -> ScenarioKeys:
    """The scenario's keys, checked, and with absolute paths."""
    return keys_of(read_document(source), source, overrides or {})


def read_document(source: str | Path) -> dict[str, object]:
    text = read_text(scenario_file(source)).replace("\u00a0", " ")
    try:
        with located(str(source)):
            return parse_toml(text)
    except ValueError as error:
        raise InputError(f"{source} is not valid TOML: {error}") from None


def keys_of(document: dict[str, object], source: str | Path, overrides: Mapping[str, object]) -> ScenarioKeys:
    """`read_keys`, from the ``document`` that ``source`` holds."""
    file, (document, overrides) = scenario_file(source), copy.deepcopy((document, overrides))
    written = planner if isinstance(planner := document.get("planner"), dict) else {}
    if overrides.get("planner.name", written.get("name")) != written.get("name"):
        # Another planner would not know this one's own keys.
        document["planner"] = {key: written[key] for key in PlannerOptions.model_fields if key in written}
    for key, value in overrides.items():
        override(document, key, value)
    try:
        keys = ScenarioKeys.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error, ScenarioKeys)}") from None

    def anchored(path: str) -> str:
        # A file that only the working directory has is what someone typing --set means.
        given, folder = Path(os.path.expanduser(path)), file.absolute().parent  # noqa: PTH111  (pathlib's raises)
        return str(given.absolute() if os.path.exists(given) and not os.path.exists(folder / given) else folder / given)  # noqa: PTH110

    map_paths(keys, anchored)
    return keys


def build_scenario(name: str, keys: ScenarioKeys, with_planner: bool = True) -> Scenario:
    """Without the planner, its own keys are passed over and no plugin's code is run."""
    planner, given = find_planner(keys.planner.name if with_planner else "independent"), keys.planner.model_extra or {}
    options = planner_options(
        planner, {k: v for k, v in given.items() if with_planner or k in PlannerOptions.model_fields}
    )
    arms = [arm_of(arm) for arm in keys.arm]
    for arm in arms:
        arm.servo = _fill_in_servo_timing(arm.servo, keys)
    obstacles = [_obstacle(obstacle) for obstacle in keys.obstacle]
    parts, cycles = [_workpiece(part) for part in keys.part or ()], _count_cycles(keys)
    has_steps = cycles > 1 or any(arm.step for arm in keys.arm) or bool(keys.target)
    if parts and not has_steps:
        note("no arm has steps, so the parts count as obstacles. To pick one or have it ride, give a home and steps")
        obstacles += [Obstacle(one.name, one.shape, one.pose, [n for n in one.ignore if "/" in n]) for one in parts]
    cell = Cell(arms, obstacles, _payload(keys.payload) if keys.payload else None, parts if has_steps else ())
    setting = Setting(cell, _list_frames(keys, cell), options.clearance)
    jobs = jobs_of(arms, [arm.path for arm in keys.arm], _wants_times(keys, planner, with_planner), setting)
    for index, (arm, own) in enumerate(zip(arms, keys.arm, strict=True)):
        if own.home is not None:
            job = program_of(arm, own, setting)
            jobs[index] = job if has_steps else Job(JointPath.through([np.asarray(job.start)]))
    task = Task(jobs, cycles=cycles, targets=load_targets(keys, setting))
    if keys.payload is None and not task.has_steps:
        task = choose_joint_goals(cell, task, options.clearance)
    if keys.payload is not None:
        path, starts = keys.payload.path, [keys.payload.grasp[arm.name].start for arm in arms]
        jobs = [replace(job, start=None if q is None else np.array(q)) for job, q in zip(jobs, starts, strict=True)]
        curve = PoseCurve(poses_of(path.poses, path.unit, "payload.path.poses"), path.shape)
        task = replace(task, jobs=jobs, payload_path=curve, payload_duration=path.duration)
    scenario = Scenario(name, keys, cell, task, planner, options)
    if with_planner:
        _check_plant(scenario)
    return scenario


def _count_cycles(keys: ScenarioKeys) -> int:
    """A scenario with patterns and no ``[program]`` has a cycle for each place of the largest."""
    places = [math.prod(step.pattern.counts) for arm in keys.arm for step in arm.step or () if step.pattern]
    if keys.program is None and places:
        keys.program = ProgramKeys(cycles=max(places))
        note(f"the program runs for {max(places)} cycles, one for each place of its pattern. See program.cycles")
    return keys.program.cycles if keys.program else 1


def _list_frames(keys: ScenarioKeys, cell: Cell) -> dict[str, Array]:
    """Return the pose of each ``[[frame]]`` and obstacle by name. A MoveIt scene counts, and so do its objects."""
    frames = {one.name: _pose(one.pose) for one in keys.obstacle} | {one.name: one.pose for one in cell.obstacles}
    for frame in keys.frame or ():
        if frame.name in frames or any(frame.name == part.name for part in keys.part or ()):
            raise InputError(f"the name '{frame.name}' is used twice: give each frame, obstacle and part its own")
        frames[frame.name] = _pose(frame.pose)
    return frames


def change_plant(scenario: Scenario, plant: PlantKeys) -> Scenario:
    """Return the same cell and task with another ``[plant]``. Its delay must be the same, if any arm has a servo."""
    changed = replace(scenario, keys=scenario.keys.model_copy(update={"plant": plant}))
    changed.mismatch.resolve_drives(changed.cell)
    return changed


def _fill_in_servo_timing(servo: Servo, keys: ScenarioKeys) -> Servo:
    """A planner sees neither ``[sim]`` nor ``[plant]``, but must know at what rate and how late a servo works."""
    if servo.is_default:
        return servo
    return replace(servo, period=servo.period or keys.sim.dt, delay=keys.plant.control_delay)


def _check_plant(scenario: Scenario) -> None:
    """A wrong drive or servo should be named before any planning."""
    scenario.mismatch.resolve_drives(scenario.cell)
    for arm in scenario.cell.arms:
        if arm.servo.kind not in (COMPUTED_TORQUE, CASCADE):
            find_servo_law(arm.servo.kind)


def _wants_times(keys: ScenarioKeys, planner: type[Planner], with_planner: bool) -> bool:
    """Whether the planner does, or one that it wraps."""
    if not with_planner:
        return any(arm.path and arm.path.times for arm in keys.arm)
    wrapped = (keys.planner.model_extra or {}).get("nominal")
    is_known = isinstance(wrapped, str) and (wrapped in planner_names() or ":" in wrapped)
    return planner.needs == "trajectories" or (is_known and find_planner(str(wrapped)).needs == "trajectories")


def scenario_file(source: str | Path) -> Path:
    file = Path(source)
    if file.is_file() or file.suffix:
        return file
    if str(source) not in builtin_scenarios():
        raise InputError(unknown_name("scenario", str(source), builtin_scenarios()) + ", or a .toml file")
    return builtin_scenarios()[str(source)]


def map_paths(keys: ScenarioKeys, anchored: Callable[[str], str]) -> None:
    """Replaces every path to a file or folder."""

    def map_plugin(name: str) -> str:
        plugin = re.fullmatch(r"(.+\.py):(\w+)", name)
        return f"{anchored(plugin[1])}:{plugin[2]}" if plugin else name

    for arm in keys.arm:
        if arm.model not in builtin_models() and Path(arm.model).suffix:
            arm.model = anchored(arm.model)
        entries = map(split_entry, arm.package_dirs)
        arm.package_dirs = [
            f"{package}={anchored(folder)}" if package else anchored(folder) for package, folder in entries
        ]
        if arm.srdf:
            arm.srdf = anchored(arm.srdf)
        if arm.calibration:
            arm.calibration = anchored(arm.calibration)
        if arm.servo:
            arm.servo.kind = map_plugin(arm.servo.kind)
        for section in (arm.limits, arm.path, *(arm.step or ())):
            if section and section.file:
                section.file = anchored(section.file)
    for target in keys.target or ():
        if target.file:
            target.file = anchored(target.file)
    for solid in keys.list_shapes():
        if solid.mesh:
            solid.mesh = anchored(solid.mesh)
    for key, value in keys.planner:  # the planner's own name, and any planner that it wraps
        if isinstance(value, str) and (mapped := map_plugin(value)) != value:
            setattr(keys.planner, key, mapped)


def _pose(keys: PoseKeys) -> Array:
    return pose(keys.xyz, np.multiply(keys.rpy, DEGREE if keys.unit == "deg" else 1))


def arm_of(keys: ArmKeys) -> Arm:
    records = {"base", "limits", "tool_load", "inertia", "servo", "tooling"}
    plain = keys.model_dump(exclude={*records, "path", "home", "step"}, exclude_none=True)
    limits = Limits(**keys.limits.model_dump()) if keys.limits else None
    load = Mass(**keys.tool_load.model_dump()) if keys.tool_load else None
    inertia = {link: Mass(**mass.model_dump()) for link, mass in (keys.inertia or {}).items()}
    with located(f"arm '{keys.name}'"):
        servo = Servo(**keys.servo.model_dump()) if keys.servo else None
        tooling = _tool(keys.tooling) if keys.tooling else None
    base = _pose(keys.base)
    arm = load_arm(**plain, base=base, limits=limits, tool_load=load, inertia=inertia, servo=servo, tooling=tooling)
    keys.joints, keys.tool = list(arm.joints), arm.flange  # so that the saved scenario shows what the defaults chose
    return arm


def _tool(keys: ToolingKeys) -> Tool:
    shapes = [ToolShape(one.name, _shape(one), _pose(one.pose)) for one in keys.shape]
    return Tool(shapes, _pose(keys.tcp), **keys.model_dump(exclude={"shape", "tcp"}))


def _shape(keys: ShapeKeys) -> Shape:
    if keys.box:
        return Box((keys.box[0], keys.box[1], keys.box[2]))
    if keys.sphere:
        return Sphere(keys.sphere)
    if keys.cylinder:
        return Cylinder(*keys.cylinder)
    with located(f"the mesh {keys.mesh}"):
        scale = tuple(np.broadcast_to(keys.scale or 1.0, 3))
        return Mesh(str(keys.mesh), scale, keys.decompose or 1, keys.collide or "hull")


def _obstacle(keys: ObstacleKeys) -> Obstacle:
    return Obstacle(keys.name, _shape(keys), _pose(keys.pose), keys.ignore)


def _workpiece(keys: PartKeys) -> Workpiece:
    return Workpiece(keys.name, _shape(keys), keys.mass, _pose(keys.pose), keys.ignore, keys.reach, bool(keys.stays))


def _payload(keys: PayloadKeys) -> Payload:
    tensor = None if keys.inertia is None else np.array(keys.inertia)
    grasps = {arm: _pose(grasp) for arm, grasp in keys.grasp.items()}
    tensor = np.diag(tensor) if tensor is not None and tensor.ndim == 1 else tensor
    return Payload(_shape(keys), grasps, keys.mass, keys.density, keys.centre, tensor, keys.ignore)
