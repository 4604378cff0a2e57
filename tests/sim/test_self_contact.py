import numpy as np
import pytest
import trimesh

from planners import Job, Task, plan
from sim import ArmduetWarning, Cell, InfeasibleError, InputError, JointPath, Proximity, load_arm, pose, simulate
from sim.contact.link_pairs import self_pairs
from sim.contact.self_contact import SelfProximity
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


def watched_links(cell):
    return {tuple(cell.parts[part].label.partition("/")[2] for part in pair) for pair in self_pairs(cell, 0).watched}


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
    """Rolled by 45°, the forearm does not fit the slot: the straight path enters it too soon."""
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
    assert (("head", "fore") in watched_links(Cell([arm]))) != allowed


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


def shapes_xml(name, *boxes):
    """A fixed link of several boxes, each a centre and a size."""
    box = '<collision><origin xyz="{}"/><geometry><box size="{}"/></geometry></collision>'
    return f'<link name="{name}">{"".join(box.format(*one) for one in boxes)}</link>'


def booth(half_width):
    """Two links of 0.4 m that swing in a plane, inside four walls that belong to the base."""
    far, size = half_width + 0.3, 2 * half_width + 1.2
    walls = [(f"{x} 0 0", f"0.6 {size} 0.2") for x in (-far, far)] + [
        (f"0 {y} 0", f"{size} 0.6 0.2") for y in (-far, far)
    ]
    return robot_xml(
        shapes_xml("booth", *walls),
        link_xml("upper", None),
        link_xml("fore", '<sphere radius="0.01"/>', "0.4 0 0"),
        joint_xml("j1", "booth", "upper"),
        joint_xml("j2", "upper", "fore", "0.4 0 0"),
    )


@pytest.mark.parametrize("half_width", [0.3, 0.07])
def test_a_wall_is_watched_however_many_poses_touch_it(half_width, tmp_path):
    """The tip is 0.8·cos(q₂ / 2) from the axis: in the narrow booth, it is in a wall in 99% of the poses."""
    cell = Cell([load_arm(write(tmp_path, "arm.urdf", booth(half_width)), "a")])
    with pytest.warns(ArmduetWarning, match="a/booth meets a/fore"):
        assert driven(cell, [0, 3], [0, 1]).contacts


@pytest.mark.parametrize("as_mesh", [False, True])
def test_a_post_of_the_base_is_watched_though_its_link_meets_the_bar_at_a_joint(as_mesh, tmp_path):
    """As a mesh, the hull of the two posts always holds the bar. At zero, the bar is in the first post."""
    posts = [trimesh.creation.box((0.04, 0.04, 0.3), pose((x, 0, 0))) for x in (0.3, -0.6)]
    trimesh.util.concatenate(posts).export(tmp_path / "posts.stl")
    base = link_xml("base", '<mesh filename="posts.stl"/>', "0 0 0")
    base = base if as_mesh else shapes_xml("base", ("0.3 0 0", "0.04 0.04 0.3"))
    cell = Cell(
        [load_arm(write(tmp_path, "arm.urdf", robot_xml(base, link_xml("bar"), joint_xml("j", "base", "bar"))))]
    )
    assert not driven(cell, [0.5], [2]).contacts
    with pytest.warns(ArmduetWarning, match="arm/base meets arm/bar"):
        assert driven(cell, [-1], [1]).contacts


ELBOW = robot_xml(
    '<link name="base"/>',
    link_xml("upper", '<box size="0.3 0.05 0.05"/>'),
    link_xml("fore", '<box size="0.3 0.05 0.05"/>'),
    joint_xml("j1", "base", "upper"),
    joint_xml("j2", "upper", "fore", "0.4 0 0"),
)


def test_joined_links_that_fold_into_each_other_are_a_warning_or_a_contact_if_the_srdf_asks(tmp_path):
    file, srdf = write(tmp_path, "arm.urdf", ELBOW), robot_xml('<enable_collisions link1="fore" link2="upper"/>')
    assert not driven(Cell([load_arm(file)]), [0, 0], [0, 2]).contacts
    with pytest.warns(ArmduetWarning, match=r"arm/upper and arm/fore overlap by \d+ mm .* <enable_collisions>"):
        assert not driven(Cell([load_arm(file)]), [0, 0], [0, 3]).contacts
    with pytest.warns(ArmduetWarning, match="touches itself"):
        assert driven(Cell([load_arm(file, srdf=write(tmp_path, "arm.srdf", srdf))]), [0, 0], [0, 3]).contacts
    assert not driven(Cell([load_arm(file, allow_contact=[["upper", "fore"]])]), [0, 0], [0, 3]).contacts


def test_a_further_shape_of_links_that_always_touch_is_a_warning(tmp_path):
    base = shapes_xml("base", ("0 0 -0.05", "0.2 0.2 0.05"), ("0 0.3 0", "0.04 0.04 0.3"))
    cell = Cell(
        [load_arm(write(tmp_path, "arm.urdf", robot_xml(base, link_xml("bar"), joint_xml("j", "base", "bar"))))]
    )
    assert not driven(cell, [-1], [1]).contacts
    with pytest.warns(ArmduetWarning, match=r"overlap by \d+ mm .* give it a link of its own"):
        driven(cell, [-1], [2])


def test_a_link_that_rests_on_its_base_may_not_run_into_the_rest_of_it_unsaid(tmp_path):
    """One mesh holds the plate under the bar, and a post beside it."""
    solids = [((0.2, 0.2, 0.05), (0, 0, -0.05)), ((0.04, 0.04, 0.3), (0, 0.3, 0))]
    trimesh.util.concatenate([trimesh.creation.box(size, pose(at)) for size, at in solids]).export(tmp_path / "b.stl")
    base = link_xml("base", '<mesh filename="b.stl"/>', "0 0 0")
    file = write(tmp_path, "arm.urdf", robot_xml(base, link_xml("bar"), joint_xml("j", "base", "bar")))
    assert not driven(Cell([load_arm(file)]), [-1], [1]).contacts
    with pytest.warns(ArmduetWarning, match=r"arm/base and arm/bar run into each other at s = 0\.8[01]"):
        driven(Cell([load_arm(file)]), [-1], [2])


def test_a_slide_may_rest_on_a_floor_or_a_rail_but_not_sink_into_it_unsaid(tmp_path):
    def load(axis):
        slide = joint_xml("j", "floor", "bar", kind="prismatic", axis=axis)
        slide = slide.replace('lower="-3" upper="3"', 'lower="-1.3" upper="0"')
        floor = shapes_xml("floor", ("0 0 -1.025", "1.6 2 2"))
        return Cell([load_arm(write(tmp_path, "arm.urdf", robot_xml(floor, link_xml("bar"), slide)))])

    assert not driven(load("1 0 0"), [0], [-0.3]).contacts
    with pytest.warns(ArmduetWarning, match="arm/floor and arm/bar run into each other"):
        driven(load("0 0 1"), [0], [-0.3])


def test_links_that_only_sampling_shows_to_touch_always_are_a_warning(tmp_path):
    ball = '<sphere radius="0.05"/>'
    links = [link_xml("base", ball, "0 0 0"), link_xml("ring", None), link_xml("hand", ball, "0.02 0 0")]
    joints = [joint_xml("j1", "base", "ring"), joint_xml("j2", "ring", "hand", axis="0 1 0")]
    file = write(tmp_path, "arm.urdf", robot_xml(*links, *joints))
    with pytest.warns(ArmduetWarning, match="arm/base and arm/hand touch in every pose that was tried"):
        assert not driven(Cell([load_arm(file)]), [0, 0], [1, 1]).contacts
    assert not driven(Cell([load_arm(file, allow_contact=[["base", "hand"]])]), [0, 0], [1, 1]).contacts
