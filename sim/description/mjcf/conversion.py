"""Writes a compiled MJCF model as URDF. What URDF cannot say goes in one ``<armduet>`` element."""

import xml.etree.ElementTree as ET
from pathlib import Path

import mujoco
import numpy as np

from sim.arrays import Array
from sim.description.mjcf.elements import add_origin, format_numbers, name_uniquely, read_pose
from sim.description.mjcf.geoms import add_geom, list_excluded_bodies
from sim.description.mjcf.joints import add_joint_details
from sim.description.mjcf.unused import report_unused
from sim.errors import InputError, warn
from sim.geometry.poses import pose

_WORLD = 0
_FLANGE_SITE = "attachment_site"
"""MuJoCo Menagerie's name for an arm's flange."""


def convert_mjcf(file: Path) -> ET.Element:
    """Each body, each site and each geom of the world becomes a link. Joint positions mean what they do in MuJoCo."""
    model = _compile(file)
    report_unused(model, file.name)
    return _Converter(model, file.name).robot


def _compile(file: Path) -> mujoco.MjModel:
    said: list[str] = []
    handler = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(said.append)  # or else it writes a log file into the working directory
    try:
        return mujoco.MjModel.from_xml_path(str(file.absolute()))
    except (ValueError, mujoco.FatalError) as error:
        raise InputError(f"MuJoCo cannot load {file}: {' '.join(str(error).split())}") from None
    finally:
        mujoco.set_mju_user_warning(handler)
        for words in said:
            warn(f"{file.name}: MuJoCo says: {words}")


class _Converter:
    def __init__(self, model: mujoco.MjModel, file_name: str) -> None:
        self.robot = ET.Element("robot", name=file_name)
        self._model, self._file_name = model, file_name
        self._extension = ET.SubElement(self.robot, "armduet", collide_visuals="false")
        self._link_names: set[str] = set()
        self._joint_names: set[str] = set()
        self._bodies = [name_uniquely(model.body(k).name or f"body{k}", self._link_names) for k in range(model.nbody)]
        self._joints = [name_uniquely(model.joint(k).name or f"joint{k}", self._joint_names) for k in range(model.njnt)]

        ET.SubElement(self.robot, "link", name=self._bodies[_WORLD])
        is_used = model.body_mocapid[model.body_rootid] < 0
        for geom in np.flatnonzero(model.geom_bodyid == _WORLD).tolist():
            self._add_geom_of_the_world(geom)
        for body in np.flatnonzero(is_used)[1:].tolist():
            self._add_body(body)
        for site in np.flatnonzero(is_used[model.site_bodyid]).tolist():
            self._add_site(site)
        for pair in list_excluded_bodies(model):
            if is_used[list(pair)].all():
                first, second = (self._bodies[body] for body in pair)
                ET.SubElement(self._extension, "allow_contact", link1=first, link2=second)

    def _add_geom_of_the_world(self, geom: int) -> None:
        """It gets a link of its own, so that an arm's ``fixtures`` can name it."""
        link = ET.Element("link")
        add_geom(self._model, geom, link, self._file_name)
        if len(link):
            link.set("name", name := name_uniquely(self._model.geom(geom).name or f"geom{geom}", self._link_names))
            self.robot.append(link)
            self._fix(self._bodies[_WORLD], name, np.eye(4))

    def _add_body(self, body: int) -> None:
        model, name = self._model, self._bodies[body]
        link = ET.SubElement(self.robot, "link", name=name)
        if model.body_mass[body] > 0:
            inertial = ET.SubElement(link, "inertial")
            add_origin(inertial, read_pose(model.body_ipos[body], model.body_iquat[body]))
            ET.SubElement(inertial, "mass", value=format_numbers([model.body_mass[body]]))
            ixx, iyy, izz = format_numbers(model.body_inertia[body]).split()
            ET.SubElement(inertial, "inertia", ixx=ixx, iyy=iyy, izz=izz, ixy="0", ixz="0", iyz="0")
        for geom in np.flatnonzero(model.geom_bodyid == body).tolist():
            add_geom(model, geom, link, self._file_name)

        # A URDF link has one joint, at its origin. Any other joint of a body gets a link with no mass before it.
        parent, placement = (
            self._bodies[model.body_parentid[body]],
            read_pose(model.body_pos[body], model.body_quat[body]),
        )
        joints = np.flatnonzero(model.jnt_bodyid == body).tolist()
        for joint in joints:
            is_direct = joint == joints[-1] and not model.jnt_pos[joint].any()
            child = name if is_direct else name_uniquely(f"{name}~{self._joints[joint]}", self._link_names)
            element = self._join(self._joints[joint], parent, child)
            add_origin(
                element, placement @ pose(model.jnt_pos[joint]) @ add_joint_details(model, joint, element, self._joints)
            )
            if armature := model.dof_armature[model.jnt_dofadr[joint]]:
                ET.SubElement(self._extension, "armature", joint=self._joints[joint], value=format_numbers([armature]))
            if is_direct:
                return
            ET.SubElement(self.robot, "link", name=child)
            parent, placement = child, pose(-model.jnt_pos[joint])
        self._fix(parent, name, placement)

    def _add_site(self, site: int) -> None:
        model = self._model
        if own_name := model.site(site).name:
            ET.SubElement(self.robot, "link", name=(name := name_uniquely(own_name, self._link_names)))
            self._fix(
                self._bodies[model.site_bodyid[site]], name, read_pose(model.site_pos[site], model.site_quat[site])
            )
            if own_name == _FLANGE_SITE:
                self._extension.set("tool", name)

    def _fix(self, parent: str, child: str, placement: Array) -> None:
        element = self._join(name_uniquely(f"{child}~fixed", self._joint_names), parent, child)
        element.set("type", "fixed")
        add_origin(element, placement)

    def _join(self, name: str, parent: str, child: str) -> ET.Element:
        element = ET.SubElement(self.robot, "joint", name=name)
        ET.SubElement(element, "parent", link=parent)
        ET.SubElement(element, "child", link=child)
        return element
