"""Planners, and what it takes to write one."""

from planners.avoidance.repulsion import Repulsion
from planners.avoidance.safety_filter import SafetyFilter
from planners.execution.servos.law import Reference, ServoLaw
from planners.online.controller import StreamingController
from planners.online.stream import Knot, SplineStream
from planners.plan_record import Plan
from planners.planning import plan
from planners.protocol import Job, Planner, PlannerOptions, Solution, Task
from planners.steps import Pattern, Step
from planners.targets import Target
from planners.timing.retime import retime
from planners.tracking import TrackingController, tracked

__all__ = [
    "Job",
    "Knot",
    "Pattern",
    "Plan",
    "Planner",
    "PlannerOptions",
    "Reference",
    "Repulsion",
    "SafetyFilter",
    "ServoLaw",
    "Solution",
    "SplineStream",
    "Step",
    "StreamingController",
    "Target",
    "Task",
    "TrackingController",
    "plan",
    "retime",
    "tracked",
]
