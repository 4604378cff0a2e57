from pathlib import Path

import numpy as np
import pytest

from experiments.benchmarks.peers import robot
from tests.support import UR5_LEFT, read_table, write

UR_JOINTS = [f"{name}_joint" for name in ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")]


def test_without_a_model(armduet):
    write(".", "in.csv", "a,b\n0,0\n4,1\n")
    result = armduet("retime", "in.csv", "--velocity", "2,9", "--acceleration", "9,0.5", "--out", "out.csv")
    assert "speed of joint 'a'" in result.stdout
    assert Path("out.csv").read_text().startswith("t,s,q_a,q_b,v_a,v_b,a_a,a_b\n")
    table = read_table("out.csv")
    assert table["t"][-1] == pytest.approx(3, rel=1e-3)
    assert table["q"][[0, -1]].tolist() == [[0, 0], [4, 1]]


def test_with_a_model_both_sets_of_limits_apply_whatever_the_column_order(armduet):
    np.savetxt("in.csv", np.fliplr(UR5_LEFT), delimiter=",", header=",".join(UR_JOINTS[::-1]), comments="")
    flags = ["--model", robot("ur5"), "--velocity", "0.5,9,9,9,9,9", "--plot", "plane.png"]
    assert armduet("retime", "in.csv", *flags, "--out", "out.csv").returncode == 0
    table = read_table("out.csv")
    assert np.abs(table["v"][:, 0]).max() == pytest.approx(0.5, rel=1e-3)
    assert np.abs(table["v"]).max() <= 3.2
    assert np.abs(table["tau"] / [28, 28, 28, 150, 150, 150]).max() == pytest.approx(1, abs=1e-3)
    assert Path("plane.png").stat().st_size > 20_000


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        ("j1,j2\n0,0\n1,x\n", ["--acceleration", "1"], "line 3, column 'j2'"),
        ("j1,j2\n0,0\n1,1\n", ["--acceleration", "1;2"], "--acceleration takes numbers"),
        ("j1,j2\n0,0\n1,1\n", ["--acceleration", "1", "--tool-speed", "1"], "--tool-speed needs --model"),
        ("j1,j2\n0,0\n1,1\n", ["--acceleration", "1", "--dt", "0"], "dt must be a positive number"),
        ("j1,j2\n0,0\n1,1\n", ["--acceleration", "1", "--plot", "a.txt"], "a picture is a .png"),
        ("j1,j3\n0,0\n1,1\n", ["--model", "scara"], "unknown movable joint 'j3'"),
        ("j1,j2\n0,0\n3.1,0\n3.1,1\n0,1\n", ["--model", "scara"], "between waypoints 2 and 3"),
    ],
)
def test_a_refusal_writes_nothing(rows, flags, words, armduet):
    write(".", "in.csv", rows)
    result = armduet("retime", "in.csv", *flags, "--out", "out.csv")
    assert (result.returncode, [file.name for file in Path().iterdir()]) == (2, ["in.csv"])
    assert words in result.stderr
