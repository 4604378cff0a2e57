"""A damaged file of waypoints either loads or gets an `InputError`, and soon.

For a longer search, set FUZZ_CASES to the number of mutations of each file.
"""

import json
import os
import random
import re
import time

import pytest
import yaml

from experiments import load_scenario
from experiments.formats import bags
from experiments.formats.waypoints import read_waypoints
from sim import InputError
from tests.experiments.test_recordings import CONTROLLER_FILES, FILES
from tests.ros_support import JOINTS, joint_states, stamp, trajectory, write_bag
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::sim.ArmduetWarning", "error::RuntimeWarning")
CASES = int(os.environ.get("FUZZ_CASES", 6))
SLOWEST_SECONDS = 10  # of processor time: only a hang comes near it
POINTS = [
    {"positions": [t / 4, 0], "velocities": [0, 0], "accelerations": [0, 0], "time_from_start": stamp(t)}
    for t in range(3)
]
MESSAGE = {"header": {"stamp": stamp(5)}, "joint_names": JOINTS, "points": POINTS}
TEXTS = {
    **FILES,
    **{f"controller-{name}": text for name, text in CONTROLLER_FILES.items()},
    "message.yaml": yaml.dump({"goal": {"trajectory": MESSAGE}}),
    "message.json": json.dumps(MESSAGE),
    "table.tsv": "# title\nt\tj1\tj2\ns\tdeg\tdeg\n" + "".join(f"0,{k}\t{k},5\t{k * k}\n" for k in range(10)),
    "plan.csv": "t,s,q_j1,q_j2,v_j1,v_j2,a_j1,a_j2\n0,0,0,0,0,0,1,1\n1,0.5,0.5,0.5,1,1,0,0\n2,1,1,1,0,0,-1,-1\n",
    "headerless.txt": "0 0 0\n1 0.5 0.2\n2 1 0.4\n",
    "copy-of-bag.json": json.dumps({"bag_topics": {"/a": [MESSAGE]}, "unreadable_topics": {"/b": "why"}}),
}
NUMBERS = "nan inf -inf .nan .inf NaN Infinity -1 0 1e308 -1e308 1e99 1e29 1e9 1e-9 1e-308 1e999 2020-13-45 ² ٣"
MARKS = """" ' [ ] ( ) [] {} [[]] [{}] [1,2] [0.1] {"a":1} , ; : # % ° é ? ~ ... --- &a *a <<:"""
TAGS = "!!int !!bool !!set !!binary !!timestamp !degrees true null"
NAMES = "name position positions points joint_names header stamp sec t j1 actual field.name0"
JUNK = [*f"{NUMBERS} {MARKS} {TAGS} {NAMES}".split(), " ", "\t", "\n", "\0", "\ue000]", "9" * 30, "9" * 400, "9" * 5000]
VALUES = [
    None,
    True,
    -1,
    0,
    1e308,
    1e-300,
    10**400,
    "",
    "x",
    "...",
    [],
    {},
    [[]],
    [None],
    [1, [2]],
    {"sec": []},
    [1, 2],
]


def mutate_text(text, generator):
    pieces = re.findall(generator.choice([r"[\w.-]+|\W", r"[\w.-]+|\W", r".*\n?"]), text)
    for _ in range(generator.randint(1, 3)):
        place, other = generator.randrange(len(pieces)), generator.choice(pieces)
        junk = generator.choice(JUNK)
        pieces[place] = generator.choice([junk, junk, junk, "", other, pieces[place] * 2, f"{junk} {pieces[place]}"])
    text = "".join(pieces)
    return text[: generator.randrange(len(text) + 1)] if generator.random() < 0.1 else text


def mutate_tree(node, generator):
    """Replace or delete one value, at any depth."""
    if not isinstance(node, dict | list) or not node or generator.random() < 0.15:
        return generator.choice(VALUES)
    node = node.copy()
    key = generator.choice(list(node) if isinstance(node, dict) else range(len(node)))
    node[key] = mutate_tree(node[key], generator)
    if generator.random() < 0.1:
        del node[key]
    return node


def mutate_bytes(content, generator):
    content = bytearray(content)
    used = [place for place, byte in enumerate(content) if byte]
    for _ in range(generator.randint(1, 4)):
        place = generator.choice(used)
        content[place : place + 1] = generator.choice([b"\0", b"\xff", generator.randbytes(1), generator.randbytes(1)])
    return content[: generator.randrange(len(content))] if generator.random() < 0.1 else content


def try_to_load(file, generator):
    """As replay does, or as retime does with no model."""
    began = time.process_time()
    try:
        if generator.random() < 0.25:
            read_waypoints(file).in_si(None)
        else:
            start = "path.start = [0.1, 0]" if generator.random() < 0.2 else ""
            text = f'planner.name = "replay"\n[[arm]]\nname = "a"\nmodel = "scara"\npath.file = "{file.name}"\n{start}'
            load_scenario(write(file.parent, "cell.toml", text))
    except InputError:
        pass
    assert time.process_time() - began < SLOWEST_SECONDS


@pytest.mark.parametrize("name", TEXTS)
def test_a_damaged_text(name, tmp_path):
    generator, file = random.Random(name), tmp_path / name
    for _ in range(CASES):
        if name.endswith((".json", ".yaml")) and name != "states.yaml" and generator.random() < 0.5:
            documents = mutate_tree(list(yaml.safe_load_all(TEXTS[name])), generator)
            file.write_text(json.dumps(documents))
        elif generator.random() < 0.1:
            file.write_bytes(mutate_bytes(TEXTS[name].encode(generator.choice(["utf-8", "utf-16"])), generator))
        else:
            file.write_text(mutate_text(TEXTS[name], generator), encoding="utf-8")
        try_to_load(file, generator)


@pytest.mark.parametrize("kind", ["ros1", "SQLITE3", "MCAP", "zstd", "no definitions"])
def test_a_damaged_bag(kind, tmp_path):
    topics, types = {"/joint_states": ("sensor_msgs/msg/JointState", joint_states())}, None
    if kind == "no definitions":
        types = {"moveit_msgs/msg/RobotTrajectory": "trajectory_msgs/JointTrajectory joint_trajectory\nint64[8] rest"}
        topics = {"/p": ("moveit_msgs/msg/RobotTrajectory", [(1, {"joint_trajectory": trajectory()})])}
    storage = {"zstd": "MCAP", "no definitions": "SQLITE3"}.get(kind, kind)
    bag = tmp_path / ("run.bag" if kind == "ros1" else "run")
    write_bag(bag, topics, storage, types, "FILE" if kind == "zstd" else None, definitions=types is None)
    assert bags.read_bag(bag).topics
    originals = {file: file.read_bytes() for file in sorted(bag.glob("*")) or [bag]}
    generator = random.Random(kind)
    for _ in range(CASES):
        file = generator.choice(list(originals))
        is_text = file.suffix == ".yaml"
        content = originals[file]
        file.write_bytes(
            mutate_text(content.decode(), generator).encode() if is_text else mutate_bytes(content, generator)
        )
        try_to_load(bag, generator)
        file.write_bytes(content)


def multiply_aliases(first, repeat):
    return f"a0: &a0 {first}\n" + "".join(f"a{k + 1}: &a{k + 1} {repeat.replace('@', f'*a{k}')}\n" for k in range(40))


HOSTILE = {
    "lists.yaml": multiply_aliases("[1, 1]", "[@, @]") + "joint_names: [*a40]\npoints: [{positions: *a40}]",
    "merges.yaml": multiply_aliases("{x: 1}", "{<<: [@, @]}"),
    "cycle.yaml": "&a {joint_names: [*a], points: [*a]}",
    "deep.yaml": "- " * 5000 + "1",
    "deep.json": "[" * 100_000 + "]" * 100_000,
    "deep-name.json": '{"points": [{}], "joint_names": ' + "[" * 900 + "]" * 900 + "}",
    "sparse.json": json.dumps([{"name": [f"j{k}"], "position": [0]} for k in range(5000)]),
    "digits.csv": "j1,j2\n0,0\n" + "1" * 100_000 + "x,0\n",
    "spaces.csv": "j1" + " " * 100_000 + "x,j2\n0,0\n",
    "slashes.csv": "/a" * 50_000 + ",j2\n0,0\n",
    "one-long-name.csv": "/a" * 50_000 + "\n0\n",
    "brackets.csv": "j1,j2\n" + "[ " * 20_000,
    "columns.csv": ",".join(f"c{k}" for k in range(20_000)) + "\n" + "0," * 20_000,
}


@pytest.mark.parametrize("name", HOSTILE)
def test_a_file_that_is_built_to_exhaust_the_reader_is_refused(name, tmp_path):
    began = time.process_time()
    with pytest.raises(InputError):
        read_waypoints(write(tmp_path, name, HOSTILE[name]), timed=True)
    assert time.process_time() - began < SLOWEST_SECONDS
