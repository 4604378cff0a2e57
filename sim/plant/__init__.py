"""The simulated robot: command -> delay -> drives -> engine -> sensors. docs/plant.md describes each."""
