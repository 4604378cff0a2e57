"""Says which plant a run had."""

from experiments.formats.files import Summary
from experiments.scenario.keys import PlantKeys
from experiments.scenario.loading import Scenario


def summarise_plant(scenario: Scenario) -> Summary:
    """Return the summary's ``plant``: its preset and engine, the other ``[plant]`` keys that are set, and servos."""
    plant = scenario.keys.plant
    preset = PlantKeys(preset=plant.preset, seed=plant.seed)
    return {
        "preset": plant.preset,
        "engine": scenario.keys.sim.engine,
        "changed": [key for key, value in plant if value != getattr(preset, key)],
        "servos": {arm.name: str(arm.servo.kind).rpartition(":")[2] for arm in scenario.cell.arms},
    }


def describe_plant(scenario: Scenario) -> str:
    """Return the same in a few words."""
    figures = summarise_plant(scenario)
    changed = ", ".join(figures["changed"])
    if figures["preset"] == "typical":
        words = "typical, with assumed drives, friction and errors of mass" + (
            f", and its own {changed}" if changed else ""
        )
    else:
        words = f"the planner's own model, with changes to {changed}" if changed else "ideal: the planner's own model"
    servos = [f"{arm.name} {figures['servos'][arm.name]}" for arm in scenario.cell.arms if not arm.servo.is_default]
    engine = {"pybullet": "PyBullet", "mujoco": "MuJoCo"}[figures["engine"]]
    return f"{words}; in {engine}" + (f"; servos: {', '.join(servos)}" if servos else "")
