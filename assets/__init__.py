"""The built-in robots: one folder each, with a URDF, its meshes and a ``model.toml``."""

from pathlib import Path

__all__ = ["builtin_models"]


def builtin_models() -> dict[str, Path]:
    """The URDF of each built-in robot, by name."""
    return {urdf.parent.name: urdf for urdf in sorted(Path(__file__).parent.glob("*/*.urdf"))}
