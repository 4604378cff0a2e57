"""Numbers, poses and names, from MuJoCo's forms to URDF's."""

import itertools
import xml.etree.ElementTree as ET
from collections.abc import Iterable

import numpy as np
from scipy.spatial.transform import Rotation

from sim.arrays import Array
from sim.geometry.poses import matrix_of, rpy_of


def read_pose(xyz: Array, wxyz: Array) -> Array:
    return matrix_of(xyz[None], Rotation.from_quat([np.roll(wxyz, -1)]))[0]


def add_origin(element: ET.Element, placement: Array) -> None:
    ET.SubElement(element, "origin", xyz=format_numbers(placement[:3, 3]), rpy=format_numbers(rpy_of(placement)))


def format_numbers(numbers: Iterable[float]) -> str:
    return " ".join(repr(float(number)) for number in numbers)


def name_uniquely(wanted: str, taken: set[str]) -> str:
    """Return that name, or else it with a number. It is then ``taken`` too."""
    numbered = (f"{wanted}_{number}" for number in itertools.count(2))
    name = next(name for name in itertools.chain([wanted], numbered) if name not in taken)
    taken.add(name)
    return name
