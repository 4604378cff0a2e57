"""The default engine, PyBullet."""
