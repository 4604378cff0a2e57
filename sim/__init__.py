"""The world: arms, cells, paths, distances and the engine. It knows no planner.

Units are SI, angles are radians, and z is up. A pose is a 4 × 4 matrix. A joint vector follows the arm's ``joints``,
and a cell's joint vector is its arms' stacked in order.
"""

from sim.control import Chart, Controller, Stall, State, Touch
from sim.errors import ArmduetError, ArmduetWarning, InfeasibleError, InputError
from sim.geometry.poses import pose
from sim.geometry.shapes import Box, Cylinder, Mesh, Sphere
from sim.log import RunLog
from sim.loop import simulate
from sim.mismatch import Mismatch
from sim.model.arm import Arm
from sim.model.cell import Cell, growth_distance
from sim.model.limits import Limits
from sim.model.loading import Mass, load_arm
from sim.model.obstacle import Obstacle
from sim.model.payload import Payload
from sim.model.servo import Servo
from sim.model.tolerance import Tolerance
from sim.model.tooling import Tool, ToolShape
from sim.model.workpiece import Workpiece
from sim.motion.path import JointPath
from sim.motion.pose_curve import PoseCurve
from sim.motion.timed import timed_trajectory
from sim.motion.tool_path import tool_path
from sim.motion.trajectory import TimeLaw, Trajectory
from sim.plant.drive_settings import Drive
from sim.proximity import Proximity
from sim.simulation import Simulation, SimulationError

__all__ = [
    "Arm",
    "ArmduetError",
    "ArmduetWarning",
    "Box",
    "Cell",
    "Chart",
    "Controller",
    "Cylinder",
    "Drive",
    "InfeasibleError",
    "InputError",
    "JointPath",
    "Limits",
    "Mass",
    "Mesh",
    "Mismatch",
    "Obstacle",
    "Payload",
    "PoseCurve",
    "Proximity",
    "RunLog",
    "Servo",
    "Simulation",
    "SimulationError",
    "Sphere",
    "Stall",
    "State",
    "TimeLaw",
    "Tolerance",
    "Tool",
    "ToolShape",
    "Touch",
    "Trajectory",
    "Workpiece",
    "growth_distance",
    "load_arm",
    "pose",
    "simulate",
    "timed_trajectory",
    "tool_path",
]
