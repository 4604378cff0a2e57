"""The keys of a scenario file. docs/scenarios.md describes each."""

import json
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from planners.targets import MAX_TARGETS

MAX_ARMS, MAX_OBSTACLES, MAX_PARTS = 32, 1000, 200
MAX_STEPS = 2 * MAX_TARGETS + 1
"""So many that one arm's program for all the targets can be read again."""

Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Triple = Annotated[list[Number], Field(min_length=3, max_length=3)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
Parts = Annotated[int, Field(ge=1, le=256)]
Size = Annotated[float, Field(ge=0, le=1e9)]
Unit = Literal["rad", "deg"]
Collide = Literal["hull", "triangles"]
NamePair = Annotated[list[str], Field(min_length=2, max_length=2)]
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
XacroValue = Annotated[
    str, BeforeValidator(lambda value: json.dumps(value) if isinstance(value, int | float) else value)
]
"""xacro takes every argument as text."""
Bounds = float | list[float | list[float]]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True, defer_build=True)

    def exactly_one(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}; found {' and '.join(given) or 'none'}")


class PoseKeys(Section):
    xyz: Triple = [0.0, 0.0, 0.0]
    rpy: Triple = [0.0, 0.0, 0.0]
    unit: Unit | None = None


class LimitKeys(Section):
    model_config = ConfigDict(allow_inf_nan=True)

    torque: Bounds | None = None
    velocity: Bounds | None = None
    acceleration: Bounds | None = None
    no_load_speed: float | list[float] | None = None
    corner_speed: float | list[Number] | None = None
    tool_speed: Positive | None = None
    file: str | None = None
    jerk: Bounds | None = None
    rms_torque: float | list[float] | None = None


class MassKeys(Section):
    mass: Positive
    centre: Triple = [0.0, 0.0, 0.0]
    moments: Triple = [0.0, 0.0, 0.0]
    products: Triple = [0.0, 0.0, 0.0]


class PoseToleranceKeys(Section):
    position: Size = 0.0
    angle: Size = 0.0


class PatternKeys(Section):
    counts: list[Annotated[int, Field(ge=1, le=10_000)]]
    pitch: list[Number]


class ProcessKeys(Section):
    """What a path and a step both take."""

    speed: Positive | None = None
    blend: Positive | None = None
    via: list[Number] | None = None
    free: Literal["z"] | None = None
    tolerance: PoseToleranceKeys | None = None
    frame: str | None = None
    uninterrupted: bool | None = None


class PathKeys(ProcessKeys):
    joints: list[list[Number]] | None = None
    file: str | None = None
    tool: list[list[Number]] | None = None
    start: list[Number] | None = None
    goal: list[Number] | None = None
    unit: Unit | None = None
    shape: Literal["spline", "linear"] = "spline"
    smooth: Positive | None = None
    duration: Positive | None = None
    columns: list[str | int] | None = None
    unwrap: bool | None = None
    times: list[float] | None = None
    velocities: list[list[Number]] | None = None
    accelerations: list[list[Number]] | None = None
    start_time: Size | None = None
    tool_goal: list[Number] | None = None
    recorded: bool | None = None

    @model_validator(mode="after")
    def _require_one_source(self) -> Self:
        self.exactly_one("joints", "file", "tool", "goal", "tool_goal")
        has_goal = self.goal is not None or self.tool_goal is not None
        if has_goal and self.start is None:
            raise ValueError("a goal needs a start")
        has_own_times = self.file is not None or self.times is not None
        if self.start is not None and self.tool is None and not has_goal and not has_own_times:
            raise ValueError(
                "start picks the branch of a tool path, and a joint path starts at its first waypoint, unless it has "
                "times or a file"
            )
        if self.recorded is not None and not has_own_times:
            raise ValueError("recorded is for a file, or for joints with times")
        if self.smooth is not None and (self.tool is not None or has_goal or self.shape != "spline"):
            raise ValueError("smooth is for a spline through joint waypoints")
        if self.columns is not None and self.file is None:
            raise ValueError("columns picks among those of a file")
        if self.unwrap is not None and (self.tool is not None or self.tool_goal is not None):
            raise ValueError("unwrap is for joint positions, and a tool path never wraps")
        if self.times is not None and self.joints is None:
            raise ValueError("times are for the rows of joints. A file has its own")
        if (self.velocities and not self.times) or (self.accelerations and not self.velocities):
            raise ValueError("velocities need times, and accelerations need velocities")
        if self.via is not None and self.tool is None:
            raise ValueError("via is for a tool path")
        if has_goal and (self.speed or self.blend):
            raise ValueError("speed and blend are for a path that is given, and not for a goal")
        if (self.free or self.tolerance) and self.tool is None and self.tool_goal is None:
            raise ValueError("free and tolerance are for tool and tool_goal")
        if self.speed and self.duration:
            raise ValueError("speed and duration both say how long the move takes: leave one out")
        return self


class StepKeys(ProcessKeys):
    """`planners.Step` checks which of these go together."""

    name: str | None = None
    joints: list[list[Number]] | None = None
    file: str | None = None
    tool: list[list[Number]] | None = None
    goal: list[Number] | None = None
    tool_goal: list[Number] | None = None
    unit: Unit | None = None
    shape: Literal["spline", "linear"] | None = None
    smooth: Positive | None = None
    duration: Positive | None = None
    columns: list[str | int] | None = None
    unwrap: bool | None = None
    dwell: Size | None = None
    pick: str | None = None
    place: str | None = None
    after: Names | None = None
    touch: list[NamePair] | None = None
    touch_depth: Positive | None = None
    approach: Number | None = None
    pattern: PatternKeys | None = None

    @model_validator(mode="after")
    def _require_one_source(self) -> Self:
        if self.file is not None and self.joints is not None:
            raise ValueError("a step does one thing, but this has joints and file. Make a step of each")
        if self.columns is not None and self.file is None:
            raise ValueError("columns picks among those of a file")
        if self.unwrap is not None and self.joints is None and self.file is None:
            raise ValueError("unwrap is for joint waypoints")
        return self


class TargetKeys(Section):
    """One target; or those of a ``file``, for each of which the other keys are defaults."""

    name: str | None = None
    tool_goal: list[Number] | None = None
    file: str | None = None
    unit: Unit | None = None
    dwell: Size | None = None
    free: Literal["z"] | None = None
    tolerance: PoseToleranceKeys | None = None
    frame: str | None = None
    arms: Names | None = None
    after: Names | None = None
    optional: bool | None = None
    touch: list[NamePair] | None = None
    touch_depth: Positive | None = None
    approach: Number | None = None
    uninterrupted: bool | None = None

    @model_validator(mode="after")
    def _require_one_source(self) -> Self:
        self.exactly_one("tool_goal", "file")
        return self


class ServoKeys(Section):
    """`sim.Servo` checks which of these go together."""

    kind: str = "computed-torque"
    bandwidth: Positive | None = None
    position_gain: Positive | None = None
    feedforward: Annotated[float, Field(ge=0, le=1)] = 1.0
    period: Annotated[float, Field(gt=0, le=1)] | None = None
    saturation: Literal["scale", "clip"] | None = None


class ShapeKeys(Section):
    box: Annotated[list[Positive], Field(min_length=3, max_length=3)] | None = None
    sphere: Positive | None = None
    cylinder: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    mesh: str | None = None
    scale: Positive | Triple | None = None
    decompose: Parts | None = None
    collide: Collide | None = None

    @model_validator(mode="after")
    def _require_one_shape(self) -> Self:
        self.exactly_one("box", "sphere", "cylinder", "mesh")
        if (self.scale or self.decompose) and self.mesh is None:
            raise ValueError("scale and decompose are for a mesh")
        if self.collide == "triangles" and self.mesh is None:
            raise ValueError("collide is for a mesh. A box, a sphere and a cylinder always collide exactly")
        return self


class ToolShapeKeys(ShapeKeys):
    name: str
    pose: PoseKeys = Field(default_factory=PoseKeys)


class ToolingKeys(Section):
    """`sim.Tool` checks which of these go together."""

    mount: str | None = None
    tcp: PoseKeys = Field(default_factory=PoseKeys)
    mass: Positive | None = None
    centre: Triple = [0.0, 0.0, 0.0]
    moments: Triple = [0.0, 0.0, 0.0]
    products: Triple = [0.0, 0.0, 0.0]
    shape: Annotated[list[ToolShapeKeys], Field(max_length=MAX_OBSTACLES)] = []


class ArmKeys(Section):
    name: str
    model: str
    package_dirs: list[str] = []
    base: PoseKeys = Field(default_factory=PoseKeys)
    root: str | None = None
    xacro_args: dict[str, XacroValue] | None = None
    tool: str | None = None
    joints: list[str] | None = None
    held: dict[str, float] | None = None
    limits: LimitKeys | None = None
    rotor_inertia: list[Number] | None = None
    viscous: list[Number] | None = None
    coulomb: list[Number] | None = None
    tool_load: MassKeys | None = None
    inertia: dict[str, MassKeys] | None = None
    decompose: Parts = 1
    path: PathKeys | None = None
    allow_contact: list[NamePair] | None = None
    srdf: str | None = None
    collide_visuals: bool | None = None
    group: str | None = None
    mass: Positive | None = None
    home: list[Number] | None = None
    step: Annotated[list[StepKeys], Field(max_length=MAX_STEPS)] | None = None
    fixtures: list[str] | None = None
    servo: ServoKeys | None = None
    calibration: str | None = None
    tooling: ToolingKeys | None = None
    collide: Collide | None = None

    @model_validator(mode="after")
    def _require_one_job(self) -> Self:
        if self.path is not None and (self.step is not None or self.home is not None):
            raise ValueError("a home and steps stand in place of a path: leave one or the other out")
        if self.step is not None and self.home is None:
            raise ValueError("steps begin at the arm's home, so give it one: home = [its joint positions]")
        return self


class ObstacleKeys(ShapeKeys):
    name: str
    pose: PoseKeys = Field(default_factory=PoseKeys)
    ignore: list[str] = []


class PartKeys(ShapeKeys):
    name: str
    mass: Positive
    pose: PoseKeys = Field(default_factory=PoseKeys)
    ignore: list[str] = []
    reach: Positive = 0.05
    stays: bool | None = None


class FrameKeys(Section):
    name: str
    pose: PoseKeys = Field(default_factory=PoseKeys)


class ProgramKeys(Section):
    cycles: Annotated[int, Field(ge=1)] = 1


class GraspKeys(PoseKeys):
    start: list[Number] | None = None


class PayloadPathKeys(Section):
    poses: Annotated[list[Annotated[list[Number], Field(min_length=6, max_length=6)]], Field(min_length=1)]
    unit: Unit | None = None
    shape: Literal["spline", "linear"] = "spline"
    duration: Positive | None = None


class PayloadKeys(ShapeKeys):
    mass: Positive | None = None
    density: Positive | None = None
    centre: Triple | None = None
    inertia: Triple | list[Triple] | None = None
    ignore: list[str] = []
    grasp: dict[str, GraspKeys]
    path: PayloadPathKeys


class PlannerKeys(Section):
    """The other keys are the planner's own, and it checks them."""

    model_config = ConfigDict(extra="allow")

    name: str = "coordinate"


class SimKeys(Section):
    dt: Annotated[float, Field(gt=0, le=0.1)] = 0.001
    settle: Size = 0.1
    max_time: Positive | None = None
    engine: Literal["pybullet", "mujoco"] = "pybullet"
    max_settle: Size = 5.0


class StallKeys(Section):
    at: Size
    duration: Size


class DriveKeys(Section):
    """`sim.Drive` checks the values. A rigid joint's stiffness is inf."""

    model_config = ConfigDict(allow_inf_nan=True)

    stiffness: float | list[float] | None = None
    damping: float | list[float] | None = None
    backlash: float | list[float] | None = None
    torque_lag: float | list[float] | None = None
    encoder_step: float | list[float] | None = None


class PlantKeys(Section):
    """A ``mass_spread`` or a ``coulomb_share`` that is None is the preset's."""

    seed: Annotated[int, Field(ge=0)] = 0
    mass_scale: Positive = 1.0
    mass_spread: Size | None = 0.0
    payload_scale: Positive = 1.0
    tool_mass: Size = 0.0
    friction_scale: Size = 1.0
    coulomb_share: Size | None = 0.0
    position_noise: Size = 0.0
    velocity_noise: Size = 0.0
    control_delay: Annotated[float, Field(ge=0, le=1)] = 0.0
    late_start: dict[str, Size] = {}
    stall: dict[str, StallKeys] = {}
    speed_override: dict[str, Annotated[float, Field(gt=0, le=1)]] = {}
    preset: Literal["ideal", "typical"] = "ideal"
    drive: dict[str, DriveKeys] = {}

    @model_validator(mode="after")
    def _leave_to_the_preset(self) -> Self:
        for key in {"mass_spread", "coulomb_share"} - self.model_fields_set if self.preset != "ideal" else ():
            setattr(self, key, None)
        return self


class ToleranceKeys(Section):
    duration: Size = 0.01
    clearance: Size = 0.001
    torque_ratio: Size = 0.02
    tracking_error: Size = 0.001


class ExpectKeys(Section):
    contact: bool = False
    deadlock: bool | None = None
    max_duration: Positive | None = None
    min_clearance: float | None = None
    max_torque_ratio: Positive | None = None
    max_tracking_error: Positive | None = None
    tolerance: ToleranceKeys = Field(default_factory=ToleranceKeys)
    max_goal_error: Positive | None = None
    max_speed_ratio: Positive = 1.1
    self_contact: bool = False
    hard_stop: bool = False
    max_demand_ratio: Positive = 1.05
    max_part_error: Positive | None = None
    max_cycle_time: Positive | None = None
    max_tool_speed_error: Positive | None = None


class ScenarioKeys(Section):
    description: str = ""
    arm: Annotated[list[ArmKeys], Field(min_length=1, max_length=MAX_ARMS)]
    obstacle: Annotated[list[ObstacleKeys], Field(max_length=MAX_OBSTACLES)] = []
    payload: PayloadKeys | None = None
    planner: PlannerKeys = Field(default_factory=PlannerKeys)
    sim: SimKeys = Field(default_factory=SimKeys)
    plant: PlantKeys = Field(default_factory=PlantKeys)
    expect: ExpectKeys = Field(default_factory=ExpectKeys)
    part: Annotated[list[PartKeys], Field(max_length=MAX_PARTS)] | None = None
    program: ProgramKeys | None = None
    frame: Annotated[list[FrameKeys], Field(max_length=MAX_OBSTACLES)] | None = None
    target: Annotated[list[TargetKeys], Field(max_length=MAX_TARGETS)] | None = None

    def list_shapes(self) -> list[ShapeKeys]:
        """Return every table that has a shape."""
        of_tools = [shape for arm in self.arm if arm.tooling for shape in arm.tooling.shape]
        return [*self.obstacle, *filter(None, [self.payload]), *(self.part or ()), *of_tools]
