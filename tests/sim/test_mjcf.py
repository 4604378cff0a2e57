"""Robots in MJCF, beside MuJoCo's own kinematics and inverse dynamics."""

import logging
import sys

import numpy as np
import pytest

from experiments.benchmarks.mujoco_peer import compare_with_mujoco
from sim import ArmduetWarning, Cell, InputError, Limits, Obstacle, Proximity, Sphere, load_arm, pose
from tests.support import write

# Degrees, default classes, inertia from shapes, a joint off its body's origin, a ref, and two joints in one body.
ARM = """<mujoco>
  <default><joint armature="0.05" damping="0.4" range="-120 120"/>
    <default class="light"><joint armature="0.01" frictionloss="0.2"/><geom density="300"/></default></default>
  <worldbody><body name="base" pos="0.1 0 0.2" euler="0 10 30"><geom type="cylinder" size="0.05 0.05"/>
    <body name="upper" pos="0 0 0.1"><joint name="turn" axis="0 0 1" ref="20"/>
      <geom type="capsule" fromto="0 0 0 0.3 0 0" size="0.03"/>
      <body name="fore" pos="0.3 0 0" quat="1 1 0 0"><joint name="bend" axis="0 1 1" pos="0.02 0 0.03"/>
        <joint name="slide" type="slide" axis="1 0 0" range="-0.1 0.2" ref="0.05"/>
        <geom type="box" size="0.1 0.02 0.02" pos="0.2 0 0"/>
        <body name="hand" pos="0.4 0 0" childclass="light"><joint name="roll" axis="1 0 0" limited="false"/>
          <inertial pos="0.01 0.02 0" mass="0.5" fullinertia="0.003 0.004 0.005 0.001 0 -0.0005"/>
          <geom type="sphere" size="0.04"/><site name="attachment_site" pos="0.05 0 0" euler="0 90 0"/>
        </body></body></body></body></worldbody>
  <actuator><motor joint="turn" gear="50" ctrlrange="-2 2"/><position joint="bend" kp="99" forcerange="-40 40"/>
    <motor joint="slide" ctrlrange="-500 500" forcerange="-200 200"/><motor joint="roll" ctrlrange="-5 5"/></actuator>
</mujoco>"""


def load(tmp_path, text=ARM, name="arm.xml", **keys):
    return load_arm(write(tmp_path, name, text), "a", limits=Limits(velocity=2), **keys)


@pytest.mark.parametrize("name", ["arm.xml", "arm.mjcf"])
def test_kinematics_and_inverse_dynamics_are_mujocos(name, tmp_path):
    arm = load(tmp_path, name=name)
    assert arm.joints == ("turn", "bend", "slide", "roll") and arm.tool == "attachment_site"
    assert max(compare_with_mujoco(arm, write(tmp_path, "peer.xml", ARM), 20)) < 1e-9


def test_armature_friction_ranges_and_force_limits_are_used(tmp_path):
    arm = load(tmp_path)
    assert arm.rotor_inertia.tolist() == [0.05, 0.05, 0.05, 0.01]
    assert arm.viscous.tolist() == [0.4] * 4 and arm.coulomb.tolist() == [0, 0, 0, 0.2]
    assert arm.limits.torque[1].tolist() == [100, 40, 200, 5]
    assert arm.position_range[1] == pytest.approx([np.radians(120), np.radians(120), 0.2, np.inf])
    assert load(tmp_path, rotor_inertia=[1, 2, 3, 4]).rotor_inertia.tolist() == [1, 2, 3, 4]


def test_a_joint_equality_is_a_mimic_joint(tmp_path):
    text = ARM.replace("</mujoco>", '<equality><joint joint1="slide" joint2="turn" polycoef="0.01 0.04"/></equality>')
    arm = load(tmp_path, text + "</mujoco>")
    assert arm.joints == ("turn", "bend", "roll")
    assert max(compare_with_mujoco(arm, tmp_path / "arm.xml", 20)) < 1e-9


def test_shapes_collide_where_mujoco_puts_them(tmp_path):
    arm, q = load(tmp_path), np.array([0.3, -0.4, 0.1, 1.0])
    ball = Obstacle("ball", Sphere(0.01), arm.link_pose(q, "hand") @ pose((0.2, 0, 0)))
    assert Proximity(Cell([arm], [ball])).distance(q) == pytest.approx(0.15)
    ghost = load(tmp_path, ARM.replace('type="sphere"', 'type="sphere" contype="0" conaffinity="0"'), "ghost.xml")
    assert Proximity(Cell([ghost], [ball])).distance(q) == pytest.approx(0.29)


def test_included_files_and_meshes_are_read(tmp_path):
    write(tmp_path, "parts/tip.obj", "v 0 0 0\nv 100 0 0\nv 0 50 0\nv 0 0 50\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n")
    write(tmp_path, "body.xml", ARM.replace('type="sphere" size="0.04"', 'type="mesh" mesh="tip"'))
    assets = '<compiler meshdir="parts"/><asset><mesh file="tip.obj" scale="0.001 0.001 0.001"/></asset>'
    arm, q = load(tmp_path, f'<mujoco>{assets}<include file="body.xml"/></mujoco>'), np.zeros(4)
    ball = Obstacle("ball", Sphere(0.01), arm.link_pose(q, "hand") @ pose((0.2, 0, 0)))
    assert Proximity(Cell([arm], [ball])).distance(q) == pytest.approx(0.09, abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('ref="20"', 'stiffness="3"', "the springs of joints 'turn'"),
        ('name="upper"', 'name="upper" gravcomp="1"', "gravcomp of bodies 'upper'"),
        ("<default><joint", '<option gravity="0 0 -1.6"/><default><joint', "its gravity"),
        ("<worldbody>", '<worldbody><geom name="floor" type="plane" size="1 1 1"/>', "'floor' is a plane"),
        ('ctrlrange="-5 5"', 'ctrlrange="-3 5"', "forces from -3 to 5, and 3 is used both ways"),
        (
            "</mujoco>",
            '<tendon><fixed name="t"><joint joint="turn" coef="1"/></fixed></tendon></mujoco>',
            "tendons 't'",
        ),
        ("</mujoco>", '<equality><weld name="w" body1="hand"/></equality></mujoco>', "equalities 'w'"),
    ],
)
def test_what_could_change_a_motion_and_is_not_used_gets_a_warning(old, new, words, tmp_path):
    with pytest.warns(ArmduetWarning, match=words):
        load(tmp_path, ARM.replace(old, new))


def test_what_is_harmless_and_not_used_gets_a_note(tmp_path, caplog):
    caplog.set_level(logging.INFO, "armduet")
    load(tmp_path, ARM.replace("<worldbody>", "<worldbody><light/><camera/>"))
    assert "cameras, lights" in caplog.text


def test_mujocos_complaint_is_passed_on_and_no_log_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"MuJoCo cannot load .*arm\.xml.*colour"):
        load(tmp_path, ARM.replace('ref="20"', 'colour="red"'))
    assert [file.name for file in tmp_path.iterdir()] == ["arm.xml"]


def test_mjcf_names_its_extra(tmp_path, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("sim.description.mjcf.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(InputError, match=r"armduet\[mujoco\]"):
        load(tmp_path)
