import numpy as np
import pytest
import trimesh

from planners import Job, Task, plan
from sim import ArmduetWarning, Cell, InfeasibleError, InputError, JointPath, Proximity, load_arm, pose, simulate
from sim.contact.self_contact import SelfProximity, self_pairs
from tests.support import joint_xml, link_xml, robot_xml, write

pytestmark = pytest.mark.filterwarnings("error::sim.ArmduetWarning")


def folding_arm(folder, upper, fore='<box size="0.2 0.05 0.05"/>', **keys):
    """The forearm folds back along the upper arm, two joints on."""
    upper.export(folder / "upper.stl")
    links = [
        link_xml("upper", '<mesh filename="upper.stl"/>', "0 0 0"),
        link_xml("elbow", None),
        link_xml("fore", fore, "0.15 0 0"),
    ]
    joints = [
        joint_xml("j1", "base", "upper"),
        joint_xml("j2", "upper", "elbow", "0.4 0 0"),
        joint_xml("j3", "elbow", "fore", axis="1 0 0"),
    ]
    return Cell([load_arm(write(folder, "arm.urdf", robot_xml('<link name="base"/>', *links, *joints)), "a", **keys)])


def fork(slot):
    """Two plates, ``slot`` apart, with the forearm's plane between them."""
    plates = [trimesh.creation.box((0.4, 0.1, 0.01), pose((0.2, 0, z * (slot / 2 + 0.005)))) for z in (-1, 1)]
    return trimesh.util.concatenate(plates)


def driven(cell, *waypoints, dt=0.001):
    solution = plan(cell, [JointPath.through(waypoints, "linear")], "independent")
    return simulate(cell, solution.controller, solution.start, dt=dt)


@pytest.mark.parametrize("decompose", [1, 4])
@pytest.mark.parametrize(
    "fore",
    [
        '<box size="0.2 0.05 0.05"/>',
        '<sphere radius="0.025"/>',
        '<capsule radius="0.025" length="0"/>',
        '<cylinder radius="0.04" length="0.05"/>',
    ],
)
def test_a_hull_alone_is_no_contact(fore, decompose, tmp_path):
    cell, folded = folding_arm(tmp_path, fork(0.0506), fore, decompose=decompose), np.array([0, 2.95, 0])
    pairs = self_pairs(cell, 0).watched
    assert decompose > 1 or Proximity(cell, pairs).distance(folded) < -0.02
    assert SelfProximity(cell, pairs).distance(folded) == pytest.approx(0.0003, abs=1e-6)
    assert not driven(cell, [0, 0.5, 0], folded).contacts


def test_a_path_is_found_into_a_hollow_and_round_its_walls(tmp_path):
    """Rolled by 45°, the forearm does not fit the slot: the straight way enters it too soon."""
    cell = folding_arm(tmp_path, fork(0.056))
    start, goal = np.array([0, 1.3, 1.4]), np.array([1, 2.95, 0])
    with pytest.warns(ArmduetWarning, match="touches itself"):
        assert driven(cell, start, goal).contacts
    solution = plan(cell, Task([Job(start=start, goal=goal)]))
    assert not simulate(cell, solution.controller, solution.start).contacts


def test_a_contact_begins_at_the_step_where_the_surfaces_meet(tmp_path):
    """A square of side 50 mm, rolled by θ, is 50·(cos θ + sin θ) high."""
    with pytest.warns(ArmduetWarning, match="a/upper meets a/fore"):
        log = driven(folding_arm(tmp_path, fork(0.06)), [0, 3, 0], [0, 3, 1.5])
    touching = log.t[0.05 * (np.cos(log.q[:, 2]) + np.sin(log.q[:, 2])) > 0.06]
    assert [(contact.start, contact.end) for contact in log.contacts] == [(touching[0], touching[-1])]


def test_a_link_wholly_inside_another_is_a_contact(tmp_path):
    cell = folding_arm(tmp_path, trimesh.creation.box((0.3, 0.2, 0.2), pose((0.2, 0, 0))), '<sphere radius="0.01"/>')
    with pytest.warns(ArmduetWarning, match="touches itself"):
        assert driven(cell, [0, 2.9, 0], [1, 3, 0]).contacts[0].start == 0


def test_a_self_contact_between_two_steps(tmp_path):
    foil = trimesh.creation.box((1e-4, 0.3, 0.1), pose((0.4, 0.2, 0)))
    with pytest.warns(ArmduetWarning, match="touches itself"):
        log = driven(cell := folding_arm(tmp_path, foil, '<sphere radius="1e-4"/>'), [0, 1.0, 0], [0, 2.1, 0], dt=0.02)
    assert SelfProximity(cell, self_pairs(cell, 0).watched).along(log.q).distance.min() > 0
    assert [contact.start for contact in log.contacts] == [log.t[log.q[:, 1] < np.pi / 2][-1]]


HEAD = robot_xml(
    link_xml("head", '<sphere radius="0.08"/>', "0.6 0.1 0", mass=0),
    link_xml("upper"),
    link_xml("fore"),
    joint_xml("j1", "head", "upper"),
    joint_xml("j2", "upper", "fore", "0.4 0 0"),
)
AWAY = Task([Job(start=np.zeros(2), goal=np.array([-1.0, 0]))])


@pytest.mark.parametrize(
    ("srdf", "allowed"),
    [
        ('<disable_collisions link1="fore" link2="head"/>', True),
        ('<disable_default_collisions link="head"/>', True),
        ('<disable_default_collisions link="head"/><enable_collisions link1="fore" link2="head"/>', False),
        ('<disable_collisions link1="upper" link2="head"/>', False),
    ],
)
def test_an_srdf_says_which_links_may_touch(srdf, allowed, tmp_path):
    arm = load_arm(write(tmp_path, "arm.urdf", HEAD), srdf=write(tmp_path, "arm.srdf", robot_xml(srdf)))
    assert bool(self_pairs(Cell([arm]), 0).watched) != allowed


def test_the_advice_of_a_refusal_works(tmp_path):
    file = write(tmp_path, "arm.urdf", HEAD)
    with pytest.raises(InfeasibleError, match=r'allow_contact = \[\["head", "fore"\]\]'):
        plan(Cell([load_arm(file)]), AWAY)
    solution = plan(cell := Cell([load_arm(file, allow_contact=[["head", "fore"]])]), AWAY)
    assert not simulate(cell, solution.controller, solution.start).contacts
    with pytest.raises(InputError, match=r"allow_contact: unknown link 'for'. Did you mean 'fore'"):
        load_arm(file, allow_contact=[["head", "for"]])
    with pytest.warns(ArmduetWarning, match="does not have.*forearm"):
        load_arm(
            file, srdf=write(tmp_path, "arm.srdf", robot_xml('<disable_collisions link1="forearm" link2="head"/>'))
        )


def test_a_fixture_on_the_base_is_watched_though_it_is_one_joint_away(tmp_path):
    elements = [
        link_xml("base", '<sphere radius="0.1"/>', "0 0 0"),
        link_xml("mast", '<sphere radius="0.05"/>', "0 0.3 0"),
        link_xml("bar"),
    ]
    joints = [joint_xml("weld", "base", "mast", kind="fixed"), joint_xml("j", "base", "bar")]
    cell = Cell([load_arm(write(tmp_path, "arm.urdf", robot_xml(*elements, *joints)), "a")])
    assert not driven(cell, [-1], [1]).contacts
    with pytest.warns(ArmduetWarning, match="a/mast meets a/bar"):
        assert driven(cell, [-1], [2]).contacts
