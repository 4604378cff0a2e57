"""Planners, and what it takes to write one."""

from planners.planning import plan
from planners.protocol import Job, Planner, PlannerOptions, Solution, Task
from planners.timing.retime import retime
from planners.tracking import TrackingController, tracked

__all__ = ["Job", "Planner", "PlannerOptions", "Solution", "Task", "TrackingController", "plan", "retime", "tracked"]
